"""Splines, walks that revert, drawn starts and computed matrices, from sampling to forecasts."""

import numpy as np
import pandas as pd
import pytest
from sampling import assert_distribution
from scipy import stats
from scipy.interpolate import CubicSpline

from simcore import InputError, Model, simulate
from simcore.analysis import fit, forecast, particle_filter, reproduction_number
from simcore.runners import run_ensemble

pytestmark = pytest.mark.filterwarnings("ignore::simcore.SimcoreWarning")

D = np.array([[0, 2, 8], [2, 0, 4], [8, 4, 0.0]])
MODEL = Model(
    {"X": "poisson(first)", "Y": 0},
    {"arrival": {"to": "Y", "rate": "200 * w * season * mix(D^-g, 1)"}},
    strata={"region": 3},
    parameters={
        "D": {"over": ["region", "region"], "value": D},
        "season": {"at": [0, 2, 4], "values": [1, "b", 1], "between": "spline", "period": 6},
        "w": {"value": 1, "walk": "sd", "revert": 0.5},
        **{"sd": 0, "g": 1, "b": 1.5, "first": 30},
    },
    observations={"cases": "poisson(arrival)", "stock": "poisson(X)"},
    simulation={"method": "binomial", "dt": 1},
)
PRIORS = {"g": "uniform(0.2, 2)", "b": "uniform(1, 2)", "w": "uniform(0.5, 2)"}


def unknown(*names, **more):
    priors = PRIORS | more
    declared = MODEL.to_dict()["parameters"]
    tables = {n: declared[n] if n == "w" else {"value": declared[n]} for n in (*names, *more)}
    return MODEL.with_parameters({n: table | {"prior": priors[n]} for n, table in tables.items()})


def mean_arrivals(g, b, w, times):
    """In the step that ends at each time, as (time, region)."""
    season = CubicSpline([0, 2, 4, 6], [1, b, 1, 1], bc_type="periodic")(np.subtract(times, 1))
    return 200 * w * np.outer(season, ((D + np.eye(3)) ** -g - np.eye(3)).sum(axis=1))


@pytest.fixture(scope="module")
def data():
    run = simulate(MODEL, until=8, seed=1, record=["cases", "stock"]).isel(run=0, drop=True)
    return run.isel(time=slice(1, None)).to_dataframe().reset_index()


def test_sampled_runs_and_scenarios_are_the_plain_ones_when_resumed(tmp_path):
    model, scenarios = unknown("g", "b", "w"), {"usual": {}, "far": {"g": 2, "first": 31}}
    options = {"runs": 20, "until": 8, "seed": 1, "jobs": 1, "sample": "random"}
    with run_ensemble(model, tmp_path / "all.h5", scenarios=scenarios, **options) as whole:
        whole = whole.load()
    options |= {"out": tmp_path / "cut.h5", "scenarios": scenarios}
    run_ensemble(model, shard=(1, 3), **options)
    with run_ensemble(model, resume=True, **options) as resumed:
        assert resumed.equals(whole)
    for name, changed in scenarios.items():
        own = whole.sel(scenario=name, run=13)
        given = {key: own[f"parameter_{key}"].item() for key in PRIORS} | changed
        plain = simulate(MODEL, runs=14, until=8, seed=1, parameters=given).isel(run=13)
        assert (plain.Y == own.Y).all() and (plain.X == own.X).all()


def test_the_filter_gives_the_exact_likelihood(data):
    cases, stock = (data[name].to_numpy().reshape(8, 3) for name in ("cases", "stock"))

    def mixed(reports, mean):
        hidden = np.arange(1000)
        given = stats.poisson.pmf(np.reshape(reports, (-1, 1)), hidden).prod(axis=0)
        return np.log(given @ stats.poisson.pmf(hidden, mean))

    exact = sum(map(mixed, cases.ravel(), mean_arrivals(1, 1.5, 1, range(1, 9)).ravel()))
    exact += sum(mixed(column, 30) for column in stock.T)
    found = [particle_filter(MODEL, data, particles=8000, seed=s).log_likelihood for s in range(8)]
    assert abs(np.mean(found) + np.var(found) / 2 - exact) < 4 * stats.sem(found)


@pytest.mark.parametrize("algorithm", ["if2", "pmcmc"])
def test_fits_find_the_exponent_and_the_season(data, algorithm):
    options = {"particles": 60, "chains": 2, "iterations": 20 if algorithm == "if2" else 150}
    reports = data.assign(stock=np.nan)
    fitted = fit(unknown("g", "b"), reports, algorithm=algorithm, seed=1, jobs=1, **options)
    g, b = np.meshgrid(np.linspace(0.7, 1.3, 41), np.linspace(1.1, 1.9, 41))
    means = np.array(
        [mean_arrivals(*p, 1, range(1, 9)).ravel() for p in zip(g.flat, b.flat, strict=True)]
    )
    weights = stats.norm.pdf(data["cases"].to_numpy(), means, np.sqrt(2 * means)).prod(axis=1)
    for name, grid in (("g", g.ravel()), ("b", b.ravel())):
        centre = np.average(grid, weights=weights)
        sd = np.average((grid - centre) ** 2, weights=weights) ** 0.5
        assert abs(fitted.estimates.loc[name, "estimate"] - centre) < sd


def test_a_forecast_keeps_each_draws_matrix_and_start(data):
    model = unknown("g", "w").replace(events={"shock": {"at": 8, "set": {"w": "2 * w"}}})
    options = {"particles": 30, "chains": 2, "iterations": 20, "seed": 1, "jobs": 1}
    fitted = fit(model, data.assign(stock=np.nan), algorithm="pmcmc", **options)
    scenarios = {"usual": {}, "reset": {"w": 3}, "far": {"g": 2}}
    record = ["w", "season", "arrival"]
    runs = forecast(fitted, until=12, runs=100, seed=1, jobs=1, scenarios=scenarios, record=record)
    usual, reset, far = (runs.sel(scenario=name, time=12) for name in scenarios)
    assert usual.parameter_w.std() > 0 and (reset.w == 3).all()
    assert usual.w.values == pytest.approx(usual.parameter_w.values * 2 ** np.exp(-2.0))
    for each in (usual, far):
        means = np.array([mean_arrivals(g, 1.5, 1, [12])[0] for g in each.parameter_g.values])
        means *= usual.parameter_w.values[:, None] * 2 ** np.exp(-1.5)
        assert_distribution(((each.arrival - means) / np.sqrt(means)).values, stats.norm())
    with pytest.raises(InputError, match="'first' only sets how runs begin"):
        forecast(fitted, until=12, runs=100, jobs=1, scenarios={"more": {"first": 50}})


@pytest.mark.parametrize("algorithm", [None, "pmcmc"])
def test_an_ode_that_begins_at_random_is_fitted_with_particles(algorithm):
    model = Model(
        {"X": "poisson(first)"},
        parameters={"first": {"value": 20, "prior": "uniform(1, 100)"}},
        observations={"y": "normal(X, 1)"},
        simulation={"method": "ode"},
    )
    data = pd.DataFrame({"time": [1, 2, 3], "y": 36.0})
    options = {"particles": 200, "chains": 2, "iterations": 400 if algorithm else 20}
    fitted = fit(model, data, algorithm=algorithm, seed=1, jobs=1, **options)
    # The count is known to be 36, which leaves its mean with a standard deviation of 6.
    lower, upper = fitted.estimates.loc["first", ["lower", "upper"]]
    assert 36 - 18 < lower < 36 - 6 and 36 + 6 < upper < 36 + 21
    with pytest.raises(InputError, match="the initial counts are random"):
        fit(model, data, algorithm="trajectory")


def test_the_reproduction_number_along_sampled_runs(tmp_path):
    transitions = {
        "birth": {"to": "X", "rate": "w * season * mix(D^-g, X)", "infection": True},
        "death": {"from": "X", "hazard": 1},
    }
    model = unknown("g", "b", "w").replace(transitions=transitions, observations={})
    options = {"runs": 3, "until": 2, "seed": 1, "jobs": 1, "record": ["X", "w"]}
    with run_ensemble(model, tmp_path / "runs.h5", sample="random", **options) as runs:
        found = reproduction_number(runs, method="exact").values[0, :, 2]
        drawn = zip(*(runs[f"parameter_{name}"].values[0] for name in PRIORS), strict=True)
    radius = [w * b * max(np.linalg.eigvalsh((D + np.eye(3)) ** -g) - 1) for g, b, w in drawn]
    assert found == pytest.approx(radius)
