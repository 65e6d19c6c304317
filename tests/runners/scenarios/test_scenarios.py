"""Scenarios and sampled parameters."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sampling import assert_distribution, assert_mean
from scipy import stats

from simcore import InputError, Model, SimcoreWarning, load_model, simulate
from simcore.runners import run_ensemble
from simcore.runners._scenarios.scenario import read_scenarios

SIR = load_model("sir")
UNCERTAIN = SIR.replace(
    parameters={
        **SIR.parameters,
        "gamma": {"value": 0.1, "prior": "gamma(shape=4, scale=0.025)"},
        "I0": {"value": 10, "prior": "uniform(5, 20)"},
    },
    simulation={"until": 20, "every": 10, "seed": 3},
)
GRID = """
[scenarios]
baseline = {}
"größer" = { setting = "town", beta = 0.3 }

[scenarios.bundles.setting]
town = { N = 2000, I0 = 20 }
village = { N = 500, labels = { rural = true } }

[[scenarios.grid]]
setting = ["town", "village"]
gamma = [0.05, 0.1]

[[scenarios.grid]]
setting = "village"
beta = [0.2]
I0 = 5
labels = { stand_in = true }
"""


def test_a_grid_over_bundles_and_parameters():
    Path("s.toml").write_text(GRID, encoding="utf-8")
    results = run_ensemble("sir", scenarios="s.toml", runs=10, seed=2)
    expected = {
        "baseline": {},
        "größer": {"N": 2000, "I0": 20, "beta": 0.3},
        "setting=town,gamma=0.05": {"N": 2000, "I0": 20, "gamma": 0.05},
        "setting=town,gamma=0.1": {"N": 2000, "I0": 20, "gamma": 0.1},
        "setting=village,gamma=0.05": {"N": 500, "gamma": 0.05},
        "setting=village,gamma=0.1": {"N": 500, "gamma": 0.1},
        "setting=village,beta=0.2": {"N": 500, "beta": 0.2, "I0": 5},
    }
    assert results.scenario.values.tolist() == list(expected)
    for name, parameters in expected.items():
        alone = simulate("sir", runs=10, seed=2, parameters=parameters)
        assert np.array_equal(results.I.sel(scenario=name), alone.I)
    assert results.stand_in.values.tolist() == [False] * 6 + [True]
    assert results.gamma.values.tolist() == [0.077, 0.077, 0.05, 0.1, 0.05, 0.1, 0.077]
    assert results.sel(setting="town").sizes["scenario"] == 3
    chosen = results.sel(scenario=results.rural & (results.gamma == 0.1))
    assert chosen.scenario.values.tolist() == ["setting=village,gamma=0.1"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_file_loads_however_it_was_saved(encoding):
    Path("clean.toml").write_text(GRID, encoding="utf-8")
    Path("other.TOML").write_text(GRID, encoding=encoding, newline="\r\n")
    assert read_scenarios(SIR, "other.TOML") == read_scenarios(SIR, "clean.toml")


def test_every_source_gives_the_same_scenarios():
    table = {
        "01": {"beta": 0.25, "labels": {"kind": "x"}},
        "b": {"N": 500, "labels": {"kind": "y"}},
    }
    frame = pd.DataFrame(
        {"beta": [0.25, None], "N": [None, 500], "labels.kind": ["x", "y"]}, index=["01", "b"]
    )
    Path("a.csv").write_text("scenario,beta,N,labels.kind\n01,0.25,,x\nb,,500,y\n")
    Path("b.csv").write_text("Name;beta;N;labels.kind\n01;0,25;;x\nb;;500;y\n", encoding="utf-16")
    frame.to_csv("c.csv")
    frame.rename_axis("scenario").reset_index().to_csv("d.csv")
    expected = read_scenarios(SIR.replace(scenarios=table))
    for source in (table, frame, "a.csv", "b.csv", "c.csv", "d.csv"):
        assert read_scenarios(SIR, source) == expected


def test_rows_without_names_are_named_by_their_values():
    Path("a.csv").write_text("beta,N\n0.2,500\n0.3,500\n")
    grid = read_scenarios(SIR, {"grid": {"beta": np.array([0.2, 0.3]), "N": [500]}})
    assert read_scenarios(SIR, "a.csv") == grid
    assert [scenario.name for scenario in grid] == ["beta=0.2,N=500", "beta=0.3,N=500"]


def test_a_row_that_is_left_out_is_named():
    Path("a.csv").write_text("scenario,beta\na,0.2\nb,0.3\ntotal,0.5\n")
    with pytest.warns(SimcoreWarning, match="line 4, total"):
        assert [scenario.name for scenario in read_scenarios(SIR, "a.csv")] == ["a", "b"]


def test_a_scenario_cannot_change_the_strata_of_what_is_stored():
    model = SIR.replace(strata={"age": 2})
    scenarios = {"a": {}, "b": {"beta": {"over": "age", "value": [0.1, 0.2]}}}
    for options in ({"record": ["beta"]}, {"sample": "random"}):
        with pytest.raises(InputError, match="scenario 'b': 'beta' must have the same strata"):
            run_ensemble(model, scenarios=scenarios, **options)


def test_dates_as_values():
    model = SIR.replace(start="2020-03-01", parameters={**SIR.parameters, "day": 0})
    Path("a.csv").write_text("scenario,day\nlate,2020-03-11\nusual,\n")
    Path("a.toml").write_text("late = { day = 2020-03-11 }\nusual = {}\n")
    for source in ("a.csv", "a.toml"):
        assert [s.parameters for s in read_scenarios(model, source)] == [{"day": 10}, {}]


def test_a_scenario_may_give_a_schedule_or_a_count():
    changes = {"beta": {"at": [0, 10], "values": [0.3, 0]}, "I": "2 * I0"}
    results = run_ensemble("sir", scenarios={"a": {"I": 3}, "b": changes}, runs=4, seed=1)
    alone = simulate("sir", runs=4, seed=1, parameters=changes)
    assert np.array_equal(results.I.sel(scenario="b"), alone.I)
    assert np.array_equal(results.factor_I, [3, np.nan], equal_nan=True)


def test_scenarios_are_laid_over_parameters():
    results = run_ensemble("sir", parameters={"N": 50}, scenarios={"a": {}, "b": {"N": 70}})
    assert results.N.values.tolist() == [50, 70]
    with pytest.warns(SimcoreWarning, match="setting N has no effect"):
        run_ensemble("sir", "other.h5", parameters={"N": 50}, scenarios={"b": {"N": 70}})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"a": {"bta": 1}}, "a: unknown parameter or key 'bta'. Did you mean 'beta'"),
        ({"a": {"I0": -1}}, "a: compartments.I"),
        ({"beta": [1, 2]}, r"beta: expected a table.*\[scenarios.grid\]"),
        ({"gird": {"beta": [1, 2]}}, "gird: parameters.beta"),
        ({"grid": {"beta": []}}, "beta has no values"),
        ({"grid": {"beta": 1}}, "needs a list"),
        ({"grid": {"beta": [1, 1.0]}}, "two scenarios are named 'beta=1'"),
        ({"grid": {"beta": [[1, 2]]}}, "single values"),
        ({"grid": {"beta": range(1000), "N": range(1000)}}, "1,000,000 scenarios; the limit"),
        ({"bundles": {"s": {"x": {}}}}, "no scenarios"),
        ({"bundles": {"beta": {"x": {}}}}, "cannot be a label"),
        ({"bundles": {"s": {"town": {}}}, "grid": {"s": ["twn"]}}, "Did you mean 'town'"),
        ({"bundles": {"s": {"x": {"N": 50}}}, "grid": {"s": ["x"], "N": [60]}}, "set twice"),
        ({"a": {"labels": {"x": 1}}, "b": {"labels": {"x": "1"}}}, "one kind"),
        ({" ": {}}, "needs a name"),
        ([{"beta": 1}], "expected a table"),
    ],
)
def test_bad_scenarios_are_refused(table, message):
    with pytest.raises(InputError, match=f"^scenarios: .*{message}"):
        read_scenarios(SIR, table)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.csv", "scenario,bta\na,1\n", "line 1: unknown parameter 'bta'"),
        ("s.csv", "scenario,beta\na,1\nb,high\n", "line 3.*'high'"),
        ("s.csv", "scenario,beta\na,1\na,2\n", "line 3: two scenarios"),
        ("s.csv", "scenario,beta,beta\na,1,2\n", "two columns"),
        ("s.toml", "[scenarios]\na = { beta = 0,2 }", "not valid TOML.*line 2"),
        ("s.toml", "runs = 3\n[scenarios]\na = {}", "'runs' is outside"),
        ("s.toml", "", "no scenarios"),
    ],
)
def test_bad_scenario_files_are_refused(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        read_scenarios(SIR, name)


def test_draws_follow_their_priors_independently():
    results = run_ensemble(UNCERTAIN, runs=5000, sample="random").isel(scenario=0)
    beta, gamma = results.parameter_beta.values, results.parameter_gamma.values
    assert_distribution(beta, stats.uniform(0.1, 0.2))
    assert_distribution(gamma, stats.gamma(4, scale=0.025))
    assert_mean((beta - 0.2) * (gamma - 0.1), 0)
    assert np.array_equal(results.I.sel(time=0), results.parameter_I0)


@pytest.mark.parametrize("sample", ["random", "lhs"])
def test_each_run_used_the_draws_that_are_stored(sample):
    results = run_ensemble(UNCERTAIN, runs=300, sample=sample).isel(scenario=0)
    for run in (0, 9, 299):
        drawn = {n: results[f"parameter_{n}"][run].item() for n in ("beta", "gamma", "I0")}
        alone = simulate(UNCERTAIN, runs=run + 1, parameters=drawn)
        assert np.array_equal(results.I[run], alone.I[run])


def test_random_draws_depend_on_the_seed_and_the_run_alone():
    scenarios = {"a": {}, "b": {"N": 50}, "fixed": {"beta": 0.5}}
    many = run_ensemble(UNCERTAIN, runs=300, sample="random", scenarios=scenarios)
    few = run_ensemble(UNCERTAIN, "few.h5", runs=7, sample="random", parameters={"beta": 0.5})
    assert "parameter_beta" not in few.coords
    assert (many.parameter_gamma[:, :7].values == few.parameter_gamma.values).all()
    assert np.array_equal(many.I.sel(scenario="fixed")[:7], few.I[0])
    assert np.array_equal(many.parameter_beta[0], many.parameter_beta[1])
    assert (many.parameter_beta.sel(scenario="fixed") == 0.5).all()
    assert run_ensemble("few.h5", "again.h5").equals(few)


def test_a_latin_hypercube_has_one_run_in_each_slice_even_in_shards():
    whole = run_ensemble(UNCERTAIN, "whole.h5", runs=500, sample="lhs")
    for shard in range(2):
        run_ensemble(UNCERTAIN, runs=500, sample="lhs", shard=(shard, 2))
    assert run_ensemble("results.h5", resume=True).identical(whole)
    beta = (whole.parameter_beta.values[0] - 0.1) / 0.2
    gamma = stats.gamma(4, scale=0.025).cdf(whole.parameter_gamma.values[0])
    for shares in (beta, gamma):
        assert sorted((500 * shares).astype(int)) == list(range(500))
    assert_mean((beta - 0.5) * (gamma - 0.5), 0)


def test_a_scenario_may_have_a_prior_of_its_own():
    higher = {"beta": {"value": 1.2, "prior": "uniform(1.1, 1.3)"}}
    results = run_ensemble("sir", runs=9, sample="random", scenarios={"a": {}, "b": higher})
    assert np.allclose(results.parameter_beta[1] - results.parameter_beta[0], 1)


def test_sampling_needs_a_prior():
    with pytest.raises(InputError, match="nothing to sample"):
        run_ensemble("sir", sample="lhs", parameters={"beta": 0.2})


@pytest.mark.parametrize("method", ["exact", "ode"])
def test_scenarios_of_plain_values_share_a_simulator_and_give_the_same_runs(method):
    model = Model(
        {"S": "round(1000 * N / total(N))", "I": 0},
        {"infection": {"from": "S", "to": "I", "hazard": "beta * contact"}},
        strata={"age": 2, "place": 3},
        parameters={
            "N": {"over": ["place", "age"], "value": 1},
            "beta": 0.1,
            "day": 2,
            "lag": 1,
            "contact": {"at": [0, "day"], "values": [1, 0.5]},
        },
        observations={"seen": {"distribution": "poisson(infection)", "delay": "fixed(lag)"}},
    )
    scenarios = {
        "number": {"beta": 0.3},
        "array": {"N": [[1, 2], [3, 4], [5, 6]]},
        "baseline": {},
        "knot": {"day": 1, "beta": 0.2},
        "delay": {"lag": 2},
        "count": {"I": 4},
        "schedule": {"beta": {"at": [0, 1], "values": [0.1, 0.4]}},
    }
    shared = [s.name for s in read_scenarios(model, scenarios) if s.plain_values(model) is not None]
    assert shared == ["number", "array", "baseline"]
    settings = {"until": 4, "runs": 3, "seed": 1, "method": method}
    results = run_ensemble(model, scenarios=scenarios, jobs=1, **settings)
    for name, parameters in scenarios.items():
        alone = simulate(model, parameters=parameters, **settings)
        assert all(np.array_equal(results[key].sel(scenario=name), alone[key]) for key in alone)
