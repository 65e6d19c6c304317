"""Doing what a message says gives the right answer."""

import numpy as np
import pandas as pd
import pytest

from simcore import InputError, Model, SimcoreWarning, simulate
from simcore.analysis import (
    fit,
    fit_survival_convolution,
    forecast,
    outcomes,
    read_series,
    reproduction_number,
)

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
QUICK = {"seed": 1, "jobs": 1}
FLAT = {
    "start": "2023-12-31",
    "parameters": {"k": {"value": 12, "prior": "uniform(1, 50)"}},
    "compartments": {"X": 0},
    "transitions": {"a": {"to": "X", "rate": "k"}},
    "observations": {"y": "poisson(a)"},
    "simulation": {"method": "ode"},
}


def daily(first):
    return pd.Series(10, pd.date_range(first, periods=14), name="y")


def test_data_that_begin_before_the_model():
    model, data = Model(**FLAT), daily("2023-12-28")
    with pytest.raises(InputError, match=r"earlier t0 .* leave out the early rows"):
        fit(model, data, **QUICK)
    for found in (
        fit(model, data, t0="2023-12-27", **QUICK),
        fit(model, read_series(data, since="2024-01-01"), **QUICK),
    ):
        assert found.parameters["k"] == pytest.approx(10, rel=1e-4)


def test_weeks_that_a_year_would_date():
    data = pd.DataFrame({"week": [1, 2, 3], "y": 70})
    with pytest.warns(SimcoreWarning, match=r"the first one's year.*take out its start"):
        fit(Model(**FLAT), data, **QUICK)
    for model, table, rate in (
        (Model(**FLAT), read_series(data, year=2024, weeks="iso"), 10),
        (Model(**FLAT), read_series(data.assign(year=2024), weeks="iso"), 10),
        (Model(**FLAT | {"start": None}), data.assign(y=35), 35),
    ):
        assert fit(model, table, **QUICK).parameters["k"] == pytest.approx(rate, rel=1e-4)


def test_an_until_that_was_meant_as_a_horizon():
    found = fit(Model(**FLAT), daily("2024-01-01"), **QUICK)
    with pytest.raises(InputError, match="give horizon"):
        forecast(found, until=3, **QUICK)
    assert forecast(found, horizon=3, runs=10, **QUICK)["time"].values[-1] == 17


def test_totals_that_lack_their_lead_in():
    runs = simulate(Model(**FLAT), times=[2, 3, 4])
    chosen = {"variables": "a", "outcomes": "total"}
    with pytest.warns(SimcoreWarning, match=r"run with 0 among the times.*--since 2"):
        outcomes(runs, **chosen)
    assert outcomes(runs, since=2, **chosen)["mean"][0] == pytest.approx(24)
    whole = simulate(Model(**FLAT), times=[0, 2, 3, 4])
    assert outcomes(whole, **chosen)["mean"][0] == pytest.approx(48)


def test_an_infection_that_multiplies_unmarked():
    def number(*, marked):
        transitions = {
            "contact": {"to": "I", "rate": "0.1 * I", "infection": True},
            "birth": {"to": "I", "rate": "0.4 * I", "infection": marked},
            "recovery": {"from": "I", "hazard": 0.25},
        }
        return reproduction_number(Model(compartments={"I": 1}, transitions=transitions))

    with pytest.raises(InputError, match="mark every transition that multiplies them"):
        number(marked=False)
    assert number(marked=True) == pytest.approx(2)


def test_rates_that_the_results_do_not_hold():
    infection = {"from": "S", "to": "I", "hazard": "I / 2000", "infection": True}
    model = Model(
        compartments={"S": 990, "I": 10},
        transitions={"infection": infection, "recovery": {"from": "I", "hazard": 0.25}},
        simulation={"method": "ode", "until": 5},
    )
    with pytest.raises(InputError, match=r"again with record = \['S', 'I'\]"):
        reproduction_number(simulate(model, record=["I"]))
    runs = simulate(model, record=["S", "I"])
    np.testing.assert_allclose(reproduction_number(runs), runs["S"] / 500)


def test_one_series_of_several():
    cases = pd.Series([1, 2, 2, 4, 6, 9, 12, 17], pd.RangeIndex(1, 9, name="day"))
    table = pd.DataFrame({"north": cases, "south": 2 * cases})
    long = table.melt(var_name="region", ignore_index=False).reset_index()

    def rate(data):
        found = fit_survival_convolution(data, incubation=[0, 0.5, 0.5], lead=2, refits=0)
        return found.estimates.loc["rate", "estimate"]

    with pytest.raises(InputError, match=r"columns \(--column\), or a region with where"):
        rate(table)
    assert rate(read_series(table, columns="north")) == rate(cases)
    assert rate(read_series(long, where={"region": "north"})) == rate(cases)
