"""A pool, stages, branches, a limit, a supply and a level, taken through everything."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simcore import InputError, Model, Parameter, simulate
from simcore._internals import prepare
from simcore.analysis import (
    fit,
    forecast,
    kalman_filter,
    outcomes,
    particle_filter,
    profile_over_time,
    report,
    reproduction_number,
    summarize,
)
from simcore.analysis._filtering.repair import Repair
from simcore.analysis._forecasting.regional import over_regions
from simcore.runners import run_ensemble
from simcore.runners._store.request import Request

MODEL = Model(
    {
        "S": "N - round(N * seeded)",
        "E": "round(N * seeded)",
        "I": 0,
        "H": 0,
        "V": 0,
        "R": {"over": [], "value": "immune"},
    },
    {
        "infect": {"from": "S", "to": "E", "hazard": "beta * W / 2000", "infection": True},
        "onset": {"from": "E", "to": {"I": 0.8, "R": 0.2}, "hazard": 0.4, "stages": 2},
        "admit": {"from": "I", "to": "H", "hazard": 0.1, "limit": "beds - total(H)"},
        "recover": {"from": ["I", "H"], "to": "R", "hazard": 0.25},
        "dose": {"from": "S", "to": "V", "supply": "doses", "priority": "rank"},
    },
    strata={"age": ["young", "old"]},
    levels={"W": {"value": "dirt", "over": [], "change": "total(I) - decay * W"}},
    parameters={
        "N": Parameter([1200, 800], over="age"),
        "rank": Parameter([2, 1], over="age"),
        "beta": Parameter(1.0, prior="uniform(0.5, 2)"),
        "immune": 50,
        "seeded": 0.01,
        "beds": 12,
        "doses": 10,
        "decay": 1,
        "dirt": 3,
    },
    observations={"cases": "poisson(total(onset_to_I) + 0.1)"},
    simulation={"method": "binomial", "dt": 0.5, "until": 20},
)
DECLARED = {*"SEIHVRW", *MODEL.transitions, "onset_to_I", "onset_to_R"}


@pytest.fixture(scope="module")
def cases():
    return simulate(MODEL, seed=1).cases[0, 1:].to_pandas().rename("cases")


def people(runs):
    return sum(runs[name] for name in "SEIHV").sum("age") + runs.R


def test_scenarios_set_pools_stages_and_levels_and_are_resumed(tmp_path):
    scenarios = {"baseline": {}, "set": {"R": 7, "E": [3, 4], "W": 0.5}, "short": {"beds": 2}}
    options = {"runs": 5, "seed": 1, "scenarios": scenarios, "jobs": 1}
    run_ensemble(MODEL, tmp_path / "a.h5", shard="1/2", **options)
    with run_ensemble(MODEL, tmp_path / "a.h5", resume=True, **options) as runs:
        for name, values in scenarios.items():
            alone = simulate(MODEL, runs=5, seed=1, parameters=values)
            assert all(
                (runs[v].sel(scenario=name).values == alone[v].values).all() for v in DECLARED
            )
        assert runs.H.sum("age").max(["run", "time"]).values.tolist()[::2] == [12, 2]
        assert reproduction_number(runs).notnull().all()
        assert {*summarize(runs)["variable"]} == DECLARED | {"cases"}
        assert outcomes(runs, variables="outbreak").attrs["threshold"]["baseline"] == 205
    report(tmp_path / "a.h5", tmp_path / "a.html")
    assert " stage " not in (tmp_path / "a.html").read_text()


def test_a_sampled_count_in_a_pool_is_whole(tmp_path):
    priors = {
        "immune": Parameter(50, prior="uniform(10, 90)"),
        "dirt": Parameter(3, prior="uniform(1, 5)"),
    }
    model = MODEL.replace(parameters={**MODEL.parameters, **priors})
    with run_ensemble(model, tmp_path / "a.h5", runs=20, seed=1, sample="lhs", jobs=1) as runs:
        assert (runs.R[0, :, 0] == runs.parameter_immune[0]).all()
        assert (runs.W[0, :, 0] == runs.parameter_dirt[0]).all() and (runs.W[0, :, 0] % 1).all()


@pytest.mark.parametrize("follow", [particle_filter, kalman_filter])
def test_filters_keep_people_and_beds(cases, follow):
    states = follow(MODEL, cases, particles=200, seed=1).states
    assert {*states.data_vars} == DECLARED
    assert (people(states) == 2050).all() and (states.W >= 0).all()
    assert states.H.sum("age").max() == 12


def test_the_kalman_filter_moves_a_level_as_the_closed_form_does():
    model = Model(
        {"X": 0},
        {"arrive": {"to": "X", "rate": 0}},
        levels={"W": {"value": 0, "change": "-0.1 * W"}},
        draws={"start": "normal(mean=-3, sd=2)"},
        events={"begin": {"at": 0, "set": {"W": "start"}}},
        observations={"y": "normal(mean=W, sd=1)"},
        simulation={"method": "binomial", "dt": 1},
    )
    level = kalman_filter(model, pd.Series([1.0], [1], name="y"), seed=1).states.W[:, 0]
    prior = simulate(model, times=[1], runs=20_000, seed=2).W
    mean, variance = -3 * np.exp(-0.1), 4 * np.exp(-0.2)
    assert prior.mean() == pytest.approx(mean, abs=4 * (variance / 20_000) ** 0.5)
    gain = variance / (variance + 1)
    # The ensemble's own mean and variance move the answer by a standard error of 0.035.
    assert level.mean() == pytest.approx(mean + gain * (1 - mean), abs=0.14)


@given(seed=st.integers(0, 10**6), spread=st.sampled_from([0.3, 5, 100]), whole=st.booleans())
def test_repairs_keep_limits_and_totals_beside_a_pool(seed, spread, whole):
    model = Model(
        {"C": {"over": [], "value": 0}, "S": 0, "H": 0},
        {"admit": {"from": "S", "to": "H + C", "hazard": 1, "limit": "30 - total(H)"}},
        strata={"age": 3},
    )
    random = np.random.default_rng(seed)
    beds = random.integers(5, 11, (3, 1, 9))
    before = np.concatenate([beds.sum(axis=0, keepdims=True), 14 - beds, beds]).astype(float)
    repair = Repair(model._system, whole=whole, room=lambda _, x: 30 - x[4:].sum(0, keepdims=True))
    after = before + spread * random.normal(size=before.shape)
    mended = repair(before, after, random.random(before.shape))
    assert (mended >= 0).all() and (mended[4:].sum(axis=0) <= 30 + 1e-6).all()
    assert mended[1:4] + mended[4:] == pytest.approx(14)
    assert mended[0] == pytest.approx(mended[4:].sum(axis=0))


def test_an_update_past_a_limit_fills_it_and_keeps_the_rest():
    model = Model(
        {"S": 0, "H": 0, "R": 0},
        {
            "admit": {"from": "S", "to": "H", "hazard": 1, "limit": "30 - H"},
            "on": {"from": "H", "to": "R", "hazard": 1},
        },
    )
    repair = Repair(model._system, whole=True, room=lambda _, x: 30 - x[1:2])
    before, after = np.reshape([[100.0, 28, 5], [80, 40, 13]], (2, 3, 1, 1))
    assert repair(before, after, np.array(0.5)).ravel().tolist() == [90, 30, 13]


@pytest.mark.parametrize("algorithm", ["enkf", "particle"])
def test_a_profile_finds_the_decay_of_a_level(cases, algorithm):
    grid = {"parameter": "decay", "values": [0.3, 1, 3]}
    assert profile_over_time(MODEL, cases, **grid, algorithm=algorithm, seed=1, jobs=1).overall == 1


def test_what_changes_after_the_data(cases):
    filtered = particle_filter(MODEL, cases, particles=100, seed=1)
    later = filtered.simulate(
        until=24, parameters={"doses": 20, "rank": [1, 2], "beds": 0, "decay": 9}
    )
    assert (later.dose.sel(age="young")[:, 1] == 20).all() and not later.admit.any()
    assert later.W[:, -1].mean() < filtered.simulate(until=24).W[:, -1].mean() / 5
    for name in ("W", "dirt", "E", "R", "immune", "seeded"):
        with pytest.raises(InputError, match=f"'{name}' only sets how runs begin"):
            filtered.simulate(until=24, parameters={name: 0})


def test_a_fit_rounds_stages_and_pools_and_is_forecast(cases, tmp_path):
    counts = {"S": "N - 10", "E": "500 * seeded", "R": {"over": [], "value": "900 * seeded"}}
    model = MODEL.replace(
        compartments={**MODEL.compartments, **counts},
        parameters={**MODEL.parameters, "seeded": Parameter(0.02, prior="uniform(0.01, 0.03)")},
    )
    found = fit(model, cases, algorithm="if2", particles=60, iterations=3, seed=1, jobs=1)
    scenarios = {"baseline": {}, "more": {"doses": 20}}
    runs = forecast(
        found, until=23, runs=20, seed=1, scenarios=scenarios, record=["dose", "W", "R"], jobs=1
    )
    assert (runs.dose.sum("age")[:, :, -1].T == [10, 20]).all() and runs.R.dims == runs.W.dims


def test_regions_that_were_fitted_apart_each_have_their_pools_and_levels():
    sewage = {"value": [0, 1], "change": "I + R - sewage"}
    model = MODEL.replace(levels={**MODEL.levels, "sewage": sewage})
    regions = {"north": model, "south": model.with_parameters({"beds": 3, "W": 5})}
    _, settings = prepare(model)
    described = over_regions(Request(model, settings), regions)
    names = described.model._system.scope.names
    assert [names[name].dims for name in ("R", "W", "sewage")] == [
        {"region"},
        {"region"},
        {"region", "age"},
    ]
    assert model.with_parameters(described.regions["south"]) == regions["south"]


def test_a_model_of_levels_alone_is_filtered():
    model = Model(
        {},
        levels={"x": {"value": 1, "change": "-x"}},
        observations={"y": "normal(mean=x, sd=1)"},
        simulation={"method": "ode"},
    )
    found = kalman_filter(model, pd.Series(np.exp([-1, -2]), [1, 2], name="y"), particles=3, seed=1)
    assert found.log_likelihood == pytest.approx(-np.log(2 * np.pi))
