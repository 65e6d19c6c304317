import numpy as np
import pandas as pd
import pytest

from simcore.analysis import fit_latent_infections, fit_survival_convolution
from simcore.cli._app import main

DELAY = "gamma(mean=5, shape=3)"


@pytest.fixture
def counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = np.arange(40)
    wave = np.exp(6 - (days - 25) ** 2 / 120)
    table = pd.DataFrame(
        np.random.default_rng(1).poisson(np.outer(wave, [1, 2])),
        pd.date_range("2021-06-01", periods=40, name="date"),
        ["north", "south"],
    )
    table.to_csv("daily.csv")
    table.cumsum().to_csv("totals.csv")
    return table


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    return stop.value.code


def test_survival_gives_the_projections_of_the_function(counts, capsys, tmp_path):
    flags = "--column north --knot 2021-06-15 --lead 1:9 --fit-through 2021-07-05 --refits 10"
    flags += " --seed 1 --until 2021-08-01 --slope-factor 0.5 --out out.csv --plot fit.svg"
    assert run("survival", "daily.csv", "--incubation", DELAY, *flags.split()) == 0
    fit = fit_survival_convolution(
        counts["north"],
        incubation=DELAY,
        knots=["2021-06-15"],
        lead=(1, 9),
        fit_through="2021-07-05",
        refits=10,
        seed=1,
    )
    written = pd.read_csv("out.csv", index_col=["slope_factor", "variable", "date"])
    expected = fit.project(until="2021-08-01", slope_factor=0.5)
    assert written.loc[0.5].to_numpy() == pytest.approx(expected.to_numpy())
    printed = capsys.readouterr().out
    assert "held_out" in printed and "multiplied by 0.5" in printed
    assert "<svg" in (tmp_path / "fit.svg").read_text()


def test_latent_gives_the_infections_of_the_function(counts, capsys):
    flags = "--infectious-period 4 --ascertainment 0.5 --phase 2021-06-20=shut --cumulative"
    flags += " --beds south=2021-06-10 --stay fixed(30) --late-reports 0.7,0.3 --out out.csv"
    assert run("latent", "totals.csv", "--delay", DELAY, "--delay", "fixed(1)", *flags.split()) == 0
    fit = fit_latent_infections(
        counts.cumsum(),
        delay=[DELAY, "fixed(1)"],
        infectious_period=4,
        ascertainment=0.5,
        phases={"2021-06-20": "shut"},
        cumulative=True,
        beds={"south": "2021-06-10"},
        stay="fixed(30)",
        late_reports=[0.7, 0.3],
    )
    written = pd.read_csv("out.csv", index_col=["region", "date"])
    assert written.loc["south", "active"].to_numpy() == pytest.approx(fit.active["south"])
    assert "R[shut]" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("survival daily.csv --incubation fixed(3)", "daily.csv: the model is fitted to one"),
        ("survival daily.csv --incubation fixed(3) --lead 1-9", "such as 10 or 1:21"),
        ("survival daily.csv --incubation fixed(3) --out daily.csv", "also an input"),
        ("survival daily.csv --incubation fixed(3) --plot a.doc", "kind of picture"),
        ("survival daily.csv --column north --incubation 5.2", "add up to 5.2"),
        ("latent daily.csv --delay fixed(3) --infectious-period 4 --phase shut", "expected a date"),
        ("latent totals.csv --delay 0,1 --infectious-period 4 --beds a --falling zero", "--beds"),
    ],
)
def test_bad_input_exits_with_2(counts, capsys, line, message):
    assert run(*line.split()) == 2
    assert message in capsys.readouterr().err
