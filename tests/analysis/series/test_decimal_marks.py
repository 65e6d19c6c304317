import pandas as pd

from simcore.analysis import read_series


def test_a_frame_takes_its_mark_from_a_column_that_is_not_read():
    frame = pd.DataFrame({"day": [1, 2], "a": ["1,234", "2,345"], "b": ["2,5", "3,25"]})
    assert read_series(frame, time="day", columns="a", by=[])["a"].tolist() == [1.234, 2.345]
