import csv
import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore import InputError
from simcore.analysis._display.csv import write_csv
from simcore.analysis._display.files import check_target, replacing
from simcore.cli._output import print_table, show_table


def written(table):
    stream = io.StringIO()
    write_csv(table, stream)
    return stream.getvalue()


@given(st.text("=+-@;,\t\r\n\"' a", min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_whatever_the_spreadsheet_splits_at(name, separator):
    text = written(pd.DataFrame({name: [name], "kind": pd.Categorical([name])}))
    for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator):
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)


def test_numbers_and_plain_names_are_untouched():
    table = pd.DataFrame(
        {"name": ["-0.5", "beta=0.2, R0=-1", "Zoë"], "x": [-1 / 1024, 1e-300, 2.0]}
    )
    back = pd.read_csv(io.StringIO(written(table)))
    pd.testing.assert_frame_equal(back, table)


def test_a_pipe_gets_csv_with_the_named_index(capsys):
    table = pd.DataFrame({"x": [1.5]}, index=pd.Index(["=1+1"], name="name"))
    show_table(table)
    assert capsys.readouterr().out == "name,x\n'=1+1,1.5\n"
    assert table.index[0] == "=1+1"


def test_people_get_aligned_text_that_cannot_steer_the_terminal(capsys):
    print_table(pd.DataFrame({"name": ["[red]\x1b", "東京"], "x": [12345.6, 0.5]}))
    assert capsys.readouterr().out.splitlines() == [
        "name            x",
        "---------  ------",
        r"[red]\x1b  12,346",
        "東京          0.5",
    ]


def test_inputs_and_results_are_never_replaced(tmp_path):
    (tmp_path / "data.csv").write_text("x")
    try:
        (tmp_path / "link.csv").symlink_to(tmp_path / "data.csv")
    except OSError:  # on Windows that takes a privilege
        (tmp_path / "link.csv").hardlink_to(tmp_path / "data.csv")
    (tmp_path / "runs").write_bytes(b"\x89HDF\r\n\x1a\n")
    for name, message in {
        "link.csv": "also an input",
        "runs": "holds results",
        "model.toml": "not a .toml",
        "absent/table.csv": "does not exist",
        ".": "is a folder",
    }.items():
        with pytest.raises(InputError, match=message):
            check_target(tmp_path / name, [tmp_path / "data.csv"])


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    (out := tmp_path / "table.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(out) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
