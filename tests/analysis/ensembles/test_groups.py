"""Monte Carlo errors of runs that share a draw or an ancestor."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from sampling import assert_same_mean

from simcore import Parameter, SimcoreWarning
from simcore.analysis import (
    compare,
    forecast,
    outcomes,
    particle_filter,
    plot_ensemble,
    report,
    sensitivity,
)
from simcore.analysis._ensembles.statistics import error_of_mean
from simcore.runners import open_results


def assert_errors_match_the_spread(means, errors):
    squares = (means - means.mean()) ** 2 * len(means) / (len(means) - 1)
    assert_same_mean(squares, errors**2)


@given(st.integers(0, 1000), st.integers(2, 30), st.integers(1, 10))
def test_copies_of_runs_do_not_shrink_the_error(seed, runs, copies):
    random = np.random.default_rng(seed)
    values, groups = random.random((2, runs)), random.permutation(np.arange(runs).repeat(copies))
    np.testing.assert_allclose(
        error_of_mean(values[:, groups], groups), error_of_mean(values, None)
    )


@pytest.fixture(scope="module")
def vague(conjugate):
    """Five runs share each draw, and the draws differ far more than runs do."""
    draws = pd.DataFrame({"k": np.linspace(10, 40, 50)})
    return replace(
        conjugate,
        draws=draws,
        data=conjugate.data.iloc[:1],
        diagnostics={"particles": 1000},
        warnings=("A doubt.",),
    )


def test_a_forecasts_errors_match_its_spread_over_seeds(vague):
    options, chosen = {"baseline": {}, "fixed": {"k": 20}}, {"variables": "arrival"}
    found = []
    for seed in range(40):
        runs = forecast(vague, runs=100, seed=seed, scenarios=options, record="arrival", jobs=1)
        own = outcomes(runs, outcomes="total", **chosen)[["mean", "mc_error"]].values[:1]
        effects = compare(runs, outcomes="total", **chosen)[["estimate", "mc_error"]].values
        found.append(np.vstack([own, effects]))
    for means, errors in np.transpose(found, (1, 2, 0)):
        assert_errors_match_the_spread(means, errors)


def test_a_default_forecast_takes_200_draws_however_large_its_filters(vague):
    runs = forecast(replace(vague, diagnostics={"particles": 2000}), horizon=1, seed=1, jobs=1)
    assert len(np.unique(runs["run_group"])) == 200


def test_the_groups_are_stored_and_survive_selection(vague, tmp_path):
    forecast(vague, tmp_path / "f.h5", runs=200, seed=1, jobs=1).close()
    chosen = {"variables": "arrival", "outcomes": "total"}
    with open_results(tmp_path / "f.h5") as runs:
        totals = runs["arrival"].sum("time").values.reshape(40, 5)
        for part, kept in (
            (tmp_path / "f.h5", totals),
            (runs.drop_vars("run_group"), totals.reshape(20, 10)),  # as older files may be
            (runs.isel(run=np.isin(np.arange(200) % 5, [1, 3])), totals[:, 1::2]),
        ):
            expected = kept.mean(axis=1).std(ddof=1) / np.sqrt(len(kept))
            assert outcomes(part, **chosen)["mc_error"][0] == pytest.approx(expected)
        assert np.isnan(outcomes(runs.isel(run=slice(5)), **chosen)["mc_error"][0])
        lower, upper = np.arctanh(sensitivity(runs, **chosen)[["lower", "upper"]].values[0])
        assert upper - lower == pytest.approx(2 * 1.96 / np.sqrt(40 - 3), rel=1e-4)
    page = report(tmp_path / "f.h5", tmp_path / "f.html").read_text()
    assert "From the fit: A doubt." in page


def test_a_filters_errors_allow_for_shared_ancestors(half_reported, counts):
    model, found = half_reported(parameters={"k": 20}), []
    for seed in range(100):
        runs = particle_filter(model, counts[:3], particles=200, seed=seed).simulate(
            until=4, runs=1000
        )
        found.append(outcomes(runs, variables="X", outcomes="final").iloc[0])
    table = pd.DataFrame(found)
    assert_errors_match_the_spread(table["mean"], table["mc_error"])


def test_runs_of_two_filters_can_be_compared(half_reported, counts):
    model = half_reported(parameters={"k": 20})
    both = [particle_filter(model, counts[:1], seed=s).simulate(until=2) for s in (1, 2)]
    scenario = xr.DataArray(["baseline", "other"], dims="scenario")
    joined = xr.concat(both, scenario, coords="different", compat="equals")
    effect = compare(joined, variables="X", outcomes="final").iloc[0]
    assert abs(effect["estimate"]) < 4 * effect["mc_error"]


def test_what_a_filter_cannot_tell_is_said(half_reported, tmp_path):
    model = half_reported(parameters={"k": Parameter(20, walk=0.2)})
    result = particle_filter(
        model, pd.DataFrame({"cases": 10}, range(1, 41)), particles=100, seed=1
    )
    with pytest.warns(SimcoreWarning, match="few ancestors from its first"):
        table = outcomes(result.simulate(until=41), outcomes=["final", "total"])
    blank = table.groupby("variable")["mc_error"].agg(lambda errors: errors.isna().all())
    assert blank.to_dict() == {"X": True, "arrival": False, "cases": False}
    page = report(result.states, tmp_path / "a.html").read_text()
    assert "not paths through time" in page and "unfinished" not in page


def test_the_single_runs_that_are_drawn_come_from_many_families(half_reported, counts):
    runs = particle_filter(half_reported(), counts[:1], particles=20, seed=1).simulate(
        until=2, runs=400
    )
    starts = runs["X"].values[:, 0]
    lines = plot_ensemble(runs, "X", bands="none", trajectories=20).lines
    assert sorted(line.get_ydata()[0] for line in lines) == sorted(starts[::20])
    assert len({*starts[:20]}) == 1 < len({*starts})
