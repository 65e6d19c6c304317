"""Weekly counts beside daily ones are fitted rightly once the advice is followed."""

import pandas as pd
import pytest

from simcore import InputError, Model, SimcoreWarning
from simcore.analysis import fit

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
DAYS = pd.date_range("2024-01-01", periods=28, name="date")
WIDE = pd.DataFrame({"north": 10, "south": pd.Series(70, DAYS[6::7])}, DAYS)
LONG = WIDE.melt(var_name="area", value_name="y", ignore_index=False).dropna().reset_index()
REGIONS = list(WIDE)
QUICK = {"seed": 1, "jobs": 1}


def model(observations=None, *, strata=False):
    return Model(
        start="2023-12-31",
        strata={"area": ["north", "south"]} if strata else {},
        parameters={"k": {"value": 12, "prior": "uniform(1, 50)"}},
        compartments={"X": {"value": 0, "over": "area"} if strata else 0},
        transitions={"a": {"to": "X", "rate": "k"}},
        observations=observations or {"y": "poisson(a)"},
        simulation={"method": "ode"},
    )


def assert_fits(model, data, **options):
    found = fit(model, data, **QUICK, **options)
    assert found.estimates["estimate"].to_numpy() == pytest.approx(10, rel=1e-3)


def test_a_weekly_stratum_is_neither_dropped_nor_taken_as_daily():
    with pytest.raises(InputError, match=r"most reports of 'south'.*an observation of its own"):
        fit(model(strata=True), LONG, **QUICK)
    with pytest.warns(SimcoreWarning, match=r"'south'.*of its own.*that one interval = 7"):
        fit(model(strata=True), WIDE, **QUICK)
    apart = {area: f"poisson(a['{area}'])" for area in WIDE}
    assert_fits(model(apart, strata=True), LONG)
    apart["south"] = {"distribution": apart["south"], "interval": 7}
    assert_fits(model(apart, strata=True), WIDE)
    assert_fits(model(strata=True), WIDE.resample("W").sum())


def test_one_weekly_region_is_told_that_an_interval_holds_for_all():
    with pytest.warns(SimcoreWarning, match=r"holds for every region.*with no blanks"):
        fit(model(), WIDE, regions=REGIONS, **QUICK)
    assert_fits(model(), LONG, regions=REGIONS)


def test_weeks_of_an_outbreak_are_not_taken_for_days_in_silence():
    data = pd.DataFrame({"week_of_outbreak": [1, 2, 3, 4], "y": 70})
    with pytest.warns(SimcoreWarning, match=r"taken to be days.*add a column called date"):
        fit(model(), data, **QUICK)
    assert_fits(model(), data.assign(date=DAYS[6::7]))
