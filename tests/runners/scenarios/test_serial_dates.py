import pandas as pd
import pytest

from simcore import Model, SimcoreWarning
from simcore.runners._scenarios.scenario import read_scenarios

MODEL = Model(
    start="2021-03-01",
    parameters={"begin": "2021-03-10", "day": 5, "N": 10_000},
    compartments={"X": "N"},
    transitions={"out": {"from": "X", "hazard": "where(t < begin + 2, 1, 0.5) * X / N"}},
    events={"cull": {"at": "day", "set": {"X": 0}}},
)


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("cell", ["44270", "20210315"])
@pytest.mark.parametrize("name", ["begin", "day"])
def test_a_time_saved_as_a_serial_number_is_its_date(save, name, cell, as_frame):
    path = save(f"scenario,N,{name} / a,44270,{cell} / b,44270,3")
    with pytest.warns(SimcoreWarning, match="read as the date 2021-03-15"):
        scenarios = read_scenarios(MODEL, pd.read_csv(path) if as_frame else path)
    values = [scenario.apply(MODEL).parameters for scenario in scenarios]
    assert [(own[name], own["N"]) for own in values] == [(14, 44270), (3, 44270)]


@pytest.mark.filterwarnings("ignore:.*read as the date")
def test_dates_serial_numbers_and_times_share_a_column(save):
    scenarios = read_scenarios(MODEL, save("scenario,day / a,44270 / b,16/03/2021 / c,99999 / d,"))
    assert [s.apply(MODEL).parameters["day"] for s in scenarios] == [14, 15, 99999, 5]
