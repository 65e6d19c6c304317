import inspect
import io

import pandas as pd
import pytest

from simcore.analysis import read_series
from simcore.cli._reading import _FLAGS

TOTALS = "Report / land;datum;summe / " + " / ".join(
    f"{land};{day}.3.2020;{100 * day}" for land in "AB" for day in range(1, 15)
)


def test_every_option_has_a_flag():
    options = set(inspect.signature(read_series).parameters) - {"path", "columns"}
    assert {flag.name for flag in _FLAGS} == options | {"column"}


def test_read_shows_how_and_then_the_table(command, save):
    flags = ["--column", "cases=summe", "--by", "land", "--where", "land=A", "--cumulative"]
    done = command("read", save(TOTALS), *flags)
    assert "semicolons" in done.stderr
    assert "line 1, title" in done.stderr
    assert done.stderr.count("A first total") == 1
    again = read_series(save(done.stdout, "clean.csv"))
    assert again["cases[A]"].tolist() == [100] * 14


def test_read_never_replaces_its_input(command, save):
    path = save(TOTALS)
    before = path.read_bytes()
    assert command("read", path, "--out", path).returncode == 2
    assert path.read_bytes() == before


def test_an_ambiguous_file_names_the_flag(command, save):
    done = command("read", save("date,x / 3/4/2020,1 / 3/5/2020,2"))
    assert (done.returncode, done.stdout) == (2, "")
    assert "--date-order" in done.stderr
    assert "Traceback" not in done.stderr


def test_rt(command, save):
    done = command("rt", save(TOTALS), "--cumulative", "--serial-interval", "0,0.5,0.5")
    last = pd.read_csv(io.StringIO(done.stdout)).iloc[-1]
    assert (last["series"], last["date"]) == ("B", "2020-03-14")
    assert last["mean"] == pytest.approx(701 / 700.2)
    assert "early (2 of 14 windows)" in done.stderr
