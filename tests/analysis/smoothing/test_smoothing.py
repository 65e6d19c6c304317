from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sampling import assert_mean

from simcore import InputError, Model, SimcoreWarning, SimulationError, simulate
from simcore.analysis import compare, fit, particle_filter, report, reproduction_number, smooth
from simcore.analysis._filtering.lineage import effective_lines
from simcore.analysis._smoothing.steps import check_walks
from simcore.cli._commands.smooth import command as smooth_command
from simcore.runners import open_results

SIR = {
    "compartments": {"S": 1980, "I": 20},
    "transitions": {
        "infection": {
            "from": "S",
            "to": "I",
            "hazard": "beta * contact * I / 2000",
            "infection": True,
        },
        "recovery": {"from": "I", "hazard": 0.25},
    },
    "parameters": {
        "beta": {"value": 0.5, "walk": "sigma"},
        "sigma": 0.1,
        "cut": 0.5,
        "contact": {"at": [0, 6], "values": [1, "cut"]},
    },
    "observations": {"cases": "negbin(mean=0.5 * recovery + 0.1, size=20)"},
    "simulation": {"method": "binomial", "dt": 0.5},
}
CASES = pd.DataFrame({"cases": [6, 12, 18, 22, 20, 17]}, np.arange(2.0, 13, 2))


def sir(**sections):
    return Model(**SIR | {key: SIR.get(key, {}) | more for key, more in sections.items()})


def paths(model, data=CASES, particles=100, blocks=None, runs=20, **options):
    result = particle_filter(model, data, particles=particles, blocks=blocks, seed=1)
    return smooth(result, runs=runs, seed=1, jobs=1, **options)


def assert_normal(values, mean, covariance):
    """Independent (runs, size) values have these moments, each within 4.5 standard errors."""
    runs, variances = len(values), covariance.diagonal()
    assert (abs(values.mean(axis=0) - mean) < 4.5 * np.sqrt(variances / runs)).all()
    errors = np.sqrt((covariance**2 + np.outer(variances, variances)) / runs)
    assert (abs((values - mean).T @ (values - mean) / runs - covariance) < 4.5 * errors).all()


def test_blocks_give_the_kalman_smoothers_means_and_covariances(gaussian):
    exact = gaussian(keep=1, sd=1.5)
    data = exact.data(5)
    found = paths(exact.model, data, 200, "region", runs=200, record=["x", "total(x)"])
    assert_normal(found["x"].values[0, :, 1:].reshape(200, -1), *exact.smoothed(data))
    assert np.allclose(found["total_x"], found["x"].sum("region"))


def test_a_walk_has_the_kalman_smoothers_path_and_not_the_filters():
    seen = pd.DataFrame({"y": [-0.7, -0.7, -0.6, -0.3, -0.2, -0.2]}, np.arange(1.0, 7))
    model = Model(**SIR | {"observations": {"y": "normal(log(beta), 0.2)"}})
    prior = 0.1**2 * np.minimum.outer(seen.index.values, seen.index.values)
    gain = np.linalg.solve(prior + 0.2**2 * np.eye(6), prior).T
    mean = np.log(0.5) + gain @ (seen["y"] - np.log(0.5))
    found = paths(model, seen, 300, runs=200, record="beta")
    assert_normal(np.log(found["beta"].values[0, :, 1:]), mean, prior - gain @ prior)


def test_a_fit_gives_paths_with_the_uncertainty_of_its_parameters(conjugate, counts):
    """Given k, the unreported arrivals are Poisson(k / 2) whatever the data are."""
    found = smooth(conjugate, runs=200, particles=100, seed=1, jobs=1).isel(scenario=0)
    hidden = found["arrival"].values[:, 1:] - counts["cases"].values
    assert hidden.min() >= 0
    assert_mean(hidden.mean(axis=1) - found["parameter_k"].values / 2, 0)
    assert_mean((found["parameter_k"].values - 88 / 4.2) ** 2, 88 / 4.2**2)
    other = smooth(conjugate, runs=4, particles=100, scenarios={"none": {"k": 0}}, jobs=1)
    assert other["X"].sel(scenario="none").max() == other["parameter_k"][1].max() == 0


def test_runs_are_whole_trajectories_with_their_own_rt():
    found = paths(sir(), CASES.set_axis(CASES.index + 5)).isel(scenario=0)
    assert found["time"].values.tolist() == [0, 7, 9, 11, 13, 15, 17]
    assert (found["S"] == 1980 - found["infection"].cumsum("time")).all()
    assert (found["I"] == 20 + (found["infection"] - found["recovery"]).cumsum("time")).all()
    contact = np.where(found["time"] < 6, 1, 0.5)
    assert np.allclose(found["Rt"], found["beta"] * contact * found["S"] / 2000 / 0.25)


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"simulation": {"method": "exact", "dt": None}},
        {"simulation": {"method": "tau", "dt": None}},
        {"compartments": {"I": "poisson(20)"}},
        {
            "observations": {
                "cases": {"distribution": "poisson(recovery / 2 + 1)", "delay": [0.5, 0.5]}
            }
        },
    ],
)
def test_a_scenario_that_changes_nothing_gives_the_past_itself(sections):
    model = sir(**sections)
    found = paths(model, scenarios={"same": {"cut": 0.5, "sigma": 0.1}, "open": {"cut": 1}})
    past = paths(model).isel(scenario=0)
    for name in past.data_vars:
        assert (found[name].values[:2] == past[name].values).all()
    opened = found.sel(scenario="open")
    assert (opened["I"].sel(time=slice(5)) == past["I"].sel(time=slice(5))).all()
    assert np.allclose(opened["beta"], past["beta"], rtol=1e-12)
    assert opened["S"][:, -1].mean() < past["S"][:, -1].mean()


@pytest.mark.parametrize("blocks", [None, "region"])
def test_a_change_to_a_linear_model_has_exactly_its_effect(gaussian, blocks):
    exact, effect = gaussian(sd=3, couple=0.1), gaussian(drift=1, couple=0.1).joint(4)[0]
    found = paths(exact.model, exact.data(4), blocks=blocks, scenarios={"up": {"drift": 1}})
    assert np.allclose(np.diff(found["x"], axis=0)[0, :, 1:].reshape(20, -1), effect)


def test_scenarios_with_blocks_hold_each_places_past_and_walk():
    late = {"distribution": "poisson(recovery / 2 + 1)", "delay": [0.5, 0.5]}
    own = {"beta": {"over": "town", "value": 0.5, "walk": "sigma"}}
    model = sir(strata={"town": ["a", "b"]}, parameters=own, observations={"cases": late})
    data = pd.DataFrame({"a": CASES["cases"], "b": CASES["cases"] + 3})
    scenarios = {"same": {"cut": 0.5}, "open": {"cut": 1}}
    found = paths(model, data, blocks="town", scenarios=scenarios)
    past, opened = paths(model, data, blocks="town").isel(scenario=0), found.sel(scenario="open")
    for name in past.data_vars:
        assert (found[name].values[:2] == past[name].values).all()
    assert (opened["I"].sel(time=slice(5)) == past["I"].sel(time=slice(5))).all()
    assert np.allclose(opened["beta"], past["beta"], rtol=1e-12)
    assert (opened["S"] == 1980 - opened["infection"].cumsum("time")).all()
    assert (opened["S"][:, -1].mean("run") < past["S"][:, -1].mean("run")).all()
    with pytest.raises(SimulationError, match="negative"):
        paths(model, data, blocks="town", scenarios={"odd": {"cut": -1}})


def test_a_walk_keeps_its_steps_from_another_start_or_at_another_size():
    scenarios = {"low": {"beta": 0.25}, "calm": {"sigma": 0.05}, "still": {"sigma": 0}}
    actual, low, calm, still = np.log(paths(sir(), scenarios=scenarios)["beta"].values / 0.5)
    assert np.allclose(low, actual - np.log(2)) and np.allclose(calm, actual / 2)
    assert (still == 0).all() and actual[:, -1].std() > 0


def test_a_scenario_may_add_a_walk_and_is_told_if_it_sets_what_only_priors_use():
    fixed = {"beta": {"value": 0.5, "prior": "lognormal(median=usual, sdlog=1)"}, "usual": 0.5}
    scenarios = {"drift": {"beta": {"value": 0.5, "walk": 0.1}}, "idle": {"usual": 0.1}}
    with pytest.warns(SimcoreWarning, match="only priors use usual"):
        found = paths(sir(parameters=fixed), scenarios=scenarios).isel(time=-1)
    assert (found["beta"].std("run") > 0).values.tolist() == [False, True, False]
    assert np.allclose(found["Rt"], found["beta"] * 0.5 * found["S"] / 2000 / 0.25)


def test_an_event_may_replace_or_multiply_a_walk_at_the_moment_of_its_step():
    events = {"a": {"at": 4, "set": {"beta": "cut"}}, "b": {"at": 8, "set": {"beta": "beta * cut"}}}
    actual, other = paths(sir(events=events), scenarios={"o": {"cut": 0.25}})["beta"].values
    assert np.allclose(other / actual, [1, 1, 0.5, 0.5, 0.25, 0.25, 0.25])


def test_the_collapse_of_lines_is_measured_countered_and_reported(gaussian):
    assert effective_lines(np.array([[3, 1, 3, 1], [0, 1, 2, 3], [5] * 4])).tolist() == [2, 4, 1]
    exact = gaussian()
    with pytest.warns(SimcoreWarning) as caught:
        found = paths(exact.model, exact.data(8), particles=10, runs=400)
    assert "lines collapse" in str(caught[-1].message)
    assert found.attrs["effective_paths"][0] == 200 < found.attrs["effective_paths"][-1]
    assert (found["run_group"] == np.arange(400) // 2).all()


def test_the_file_is_an_ordinary_one(tmp_path):
    out = tmp_path / "past.h5"
    with paths(sir(), out=out, scenarios={"open": {"cut": 1}}) as found:
        assert np.allclose(reproduction_number(out), found["Rt"])
    assert "given all the data" in report(out, tmp_path / "past.html").read_text()
    with pytest.raises(InputError, match="overwrite"):
        paths(sir(), out=out)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["past.h5", "past.html"]


def test_an_event_that_reads_a_walk_refuses_scenarios():
    system = sir(events={"e": {"at": 4, "set": {"beta": "min(beta, 0.3)"}}})._system
    model = SimpleNamespace(parameters=sir().parameters)
    with pytest.raises(InputError, match="steps of 'beta' cannot be held, since the event 'e'"):
        check_walks(*[SimpleNamespace(system=system, model=model)] * 2)


def test_commands_write_the_past_and_a_fits_report_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = sir(parameters={"cut": {"value": 0.5, "prior": "uniform(0.1, 1)"}})
    quick = {"algorithm": "pmcmc", "chains": 1, "iterations": 20, "particles": 20}
    with pytest.warns(SimcoreWarning, match="not converged"):
        fit(model, CASES, **quick, seed=1, jobs=1, out="fit.h5")
        smooth_command(Path("fit.h5"), Path("past.h5"), runs=5, particles=50, jobs=1)
    assert "peak" in capsys.readouterr().out
    with open_results("past.h5") as past:
        assert np.allclose(reproduction_number(past), past["Rt"])
        assert np.allclose(past["contact"][..., -1], past["parameter_cut"])
    assert "100 paths" in report("fit.h5", "fit.html").read_text()


def test_what_cannot_be_done_is_refused(gaussian):
    exact, shared = gaussian(), {"up": {"sd": {"value": 0.8, "walk": 0.1}}}
    with pytest.raises(InputError, match=r"scenario 'up'.*blocks cannot split 'sd'"):
        paths(exact.model, exact.data(2), blocks="region", scenarios=shared)
    with pytest.raises(InputError, match="from a prior"):
        paths(sir(), scenarios={"a": {"cut": {"value": 1, "prior": "uniform(0, 1)"}}})
    with pytest.raises(InputError, match="expected a fit"):
        smooth(simulate(sir(), until=1))
    model = sir(observations={"cases": "binomial(recovery, 0.5)"})
    with pytest.warns(SimcoreWarning), pytest.raises(InputError, match=r"no path.*cases = 9999"):
        paths(model, CASES.assign(cases=9999))


def test_a_grid_that_holds_the_actual_past_gets_no_second_baseline():
    observed = {"cases": "negbin(mean=seen * recovery + 0.1, size=20)"}
    model = sir(parameters={"seen": 0.5}, observations=observed)
    found = paths(model, scenarios={"grid": {"seen": [0.5, 1]}}, record="cases")
    assert found.scenario.values.tolist() == ["seen=0.5", "seen=1"]
    assert (found.cases[0] == paths(model, record="cases").cases[0]).all()
    assert set(compare(found, {"seen": 0.5})["baseline"]) == {"seen=0.5"}
    changed = paths(model, scenarios={"grid": {"seen": [0.4, 1]}}, record="cases")
    assert changed.scenario.values.tolist() == ["baseline", "seen=0.4", "seen=1"]
