"""Counts and totals where the first output comes after the start."""

import warnings

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import run

from simcore import Model, SimcoreWarning, simulate
from simcore.analysis import compare, outcomes, plot_ensemble, report, summarize
from simcore.runners import run_ensemble

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")
ARRIVALS = Model(
    {"X": 0},
    {"a": {"to": "X", "rate": "k"}},
    parameters={"k": 10},
    observations={"y": "normal(mean=a, sd=0)"},
    simulation={"method": "ode"},
)
SCENARIOS = {"baseline": {}, "more": {"k": 20}}


def total(runs, variable="a", **options):
    return outcomes(runs, variables=variable, outcomes="total", **options)["mean"].iloc[0]


@settings(max_examples=40)
@given(
    st.sampled_from(["exact", "tau", "binomial", "ode"]),
    st.lists(st.integers(0, 30), min_size=1, max_size=5, unique=True).map(sorted),
    st.sampled_from([0, -4]),
)
def test_a_total_is_all_that_happened_or_says_what_it_lacks(method, times, t0):
    runs = run(ARRIVALS, method, dt=1, times=times, t0=t0, runs=3)
    arrived = runs["X"].mean("run").values
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = total(runs)
    if caught:
        assert f"--since {times[0]}" in str(caught[0].message) and times[0] > t0
        assert found == total(runs, since=times[0]) == pytest.approx(arrived[-1] - arrived[0])
    else:
        assert found == pytest.approx(arrived[-1]) == total(runs, "y")


def test_stored_runs_count_from_the_start_and_older_files_say_that_they_do_not(tmp_path):
    file, options = tmp_path / "runs.h5", {"variables": "a", "outcomes": "total"}
    run_ensemble(ARRIVALS, file, times=[10, 20, 30], scenarios=SCENARIOS, jobs=1).close()
    assert total(file) == pytest.approx(300)
    assert compare(file, **options)["estimate"][0] == pytest.approx(300)
    assert summarize(file, variables="a")["mean"][0] == pytest.approx(100)
    with h5py.File(file, "r+") as stored:
        del stored.attrs["counts_from"]
        stored["a"][:, :, 0] = 0
    for tabulate in (outcomes, compare):
        with pytest.warns(SimcoreWarning, match="leave out the time from t0 = 0 to .* 10"):
            tabulate(file, **options)
    assert "Totals leave out" in report(file, tmp_path / "a.html", variables="a").read_text()


def test_a_long_lead_in_is_neither_a_lump_nor_a_zero():
    runs = simulate(ARRIVALS, times=[100, 101, 102])
    assert outcomes(runs, variables="a", outcomes="peak")["mean"][0] == pytest.approx(10)
    np.testing.assert_allclose(summarize(runs, variables="a")["mean"], [np.nan, 10, 10])
    assert list(plot_ensemble(runs, "a").lines[0].get_xdata()) == [101, 102]


def test_a_peak_over_uneven_intervals_is_pointed_out():
    runs = simulate(ARRIVALS, times=[0, 100, 101, 102])
    with pytest.warns(SimcoreWarning, match="intervals from 1 to 100 long"):
        outcomes(runs, variables="a")
    assert outcomes(runs, variables="a", since=100)["mean"][0] == pytest.approx(10)
    outcomes(simulate(ARRIVALS, until=8, every=7), variables="a")


def test_a_plot_knows_what_each_count_covers():
    weeks = pd.Series(70, range(7, 29, 7)).reindex(range(1, 29))
    ax = plot_ensemble(simulate(ARRIVALS, times=[7, 14, 21, 28]), "a", data=weeks)
    assert (ax.get_ylabel(), len(ax.lines[0].get_xdata())) == ("a per 7 time units", 4)
    thinned = simulate(ARRIVALS, until=28).sel(time=[7, 14, 21, 28])
    with pytest.warns(SimcoreWarning, match="counted over intervals of 1, .* --every 7"):
        assert plot_ensemble(thinned, "a", data=weeks.dropna()).get_ylabel() == "a"


def test_an_observation_is_drawn_with_its_own_column_and_interval():
    weekly = {"distribution": "normal(mean=a, sd=0)", "interval": 7}
    runs = simulate(ARRIVALS.replace(observations={"a": weekly}), until=14)
    ax = plot_ensemble(runs, "observed_a", data=pd.DataFrame({"b": 1, "a": 70}, [7, 14]))
    assert ax.get_ylabel() == "observed_a per 7 time units"
    assert (ax.lines[0].get_xdata()[0], list(ax.lines[-1].get_ydata())) == (1, [70, 70])
