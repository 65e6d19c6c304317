"""The gradient sampler, against hierarchies whose posteriors are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simcore import InputError, Model, Parameter, SimcoreWarning
from simcore.analysis import fit, forecast, open_fit
from simcore.analysis._fitting import work
from simcore.analysis._fitting.convergence import bulk_ess
from simcore.analysis._fitting.hamiltonian import nuts

SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
pytestmark = pytest.mark.filterwarnings("ignore:the fit has not converged")


def row(name, values):
    columns = [f"{name}[{k}]" for k in range(len(values))]
    return pd.DataFrame([values], pd.Index([1.0], name="time"), columns, dtype=float)


def assert_quantiles(found, label, quantiles):
    draws = found.draws[label].unstack().to_numpy()
    for share, quantile in zip(SHARES, quantiles, strict=True):
        below = draws < quantile
        error = np.sqrt(share * (1 - share) / bulk_ess(below * 1.0))
        assert abs(below.mean() - share) < 4 * error, (label, share)


def quantiles_on(grid, log_density):
    weights = np.exp(log_density - log_density.max())
    return np.interp(SHARES, (weights.cumsum() - weights / 2) / weights.sum(), grid)


def test_a_funnel_with_sharp_and_vague_groups_is_sampled_to_its_neck():
    """Neither the centred form nor the non-centred suits all of these groups."""
    seen, errors = np.array([0.1, 0.12, 0.07, 2, -3, 0.5]), np.array([0.02, 0.02, 0.02, 3, 3, 1])
    model = Model(
        {"X": 0},
        strata={"group": 6},
        parameters={
            "mu": Parameter(0, prior="normal(0, 2)"),
            "spread": Parameter(1, prior="halfnormal(2)"),
            "k": Parameter(0, over="group", prior="normal(mu, spread)"),
            "error": Parameter(errors, over="group"),
        },
        levels={"L": {"value": 0, "over": "group", "change": "k"}},
        observations={"y": "normal(L, error)"},
        simulation={"method": "ode"},
    )
    found = fit(model, row("y", seen), seed=1, jobs=1, chains=1, iterations=300)
    assert found.algorithm == "nuts" and "0 of 300 iterations diverged" in repr(found)
    grid = np.geomspace(1e-5, 10, 600)
    covariances = (4 + np.diag(errors**2 + each**2) for each in grid)
    heights = [stats.multivariate_normal(cov=each).logpdf(seen) for each in covariances]
    assert_quantiles(found, "spread", quantiles_on(grid, heights - grid**2 / 8 + np.log(grid)))
    assert found.to_arviz().posterior["k"].shape == (1, 300, 6)


@pytest.fixture(scope="module")
def arrivals():
    return Model(
        {"X": 0},
        {"arrival": {"to": "X", "rate": "k"}},
        strata={"town": 3},
        parameters={
            "b": Parameter(1, prior="gamma(shape=2, rate=4)"),
            "k": Parameter(5, over="town", prior="gamma(shape=3, rate=b)"),
        },
        observations={"cases": "poisson(arrival)"},
        simulation={"method": "ode"},
    )


def test_poisson_counts_with_gamma_rates(arrivals, tmp_path):
    seen = np.array([0, 4, 30])
    options = {"seed": 1, "jobs": 1, "chains": 1, "iterations": 200}
    fit(arrivals, row("cases", seen), out=tmp_path / "fit.h5", **options)
    found, grid = open_fit(tmp_path / "fit.h5"), np.linspace(1e-3, 2, 2000)
    heights = stats.nbinom(3, grid / (1 + grid)).logpmf(seen[:, None]).sum(axis=0)
    heights += stats.gamma(2, scale=1 / 4).logpdf(grid)
    assert_quantiles(found, "b", quantiles_on(grid, heights))
    rates = np.linspace(1e-3, 15, 1500)
    mixture = stats.gamma(3, scale=1 / (1 + grid)).pdf(rates[:, None]) @ np.exp(heights)
    assert_quantiles(found, "k[0]", quantiles_on(rates, np.log(mixture)))
    with pytest.warns(SimcoreWarning, match="only priors use b"):
        ahead = forecast(found, horizon=1, runs=5, jobs=1, scenarios={"other": {"b": 2}})
    assert ahead["parameter_k"].shape == (1, 5, 3)


def test_workers_and_interruptions_do_not_change_the_result(arrivals, tmp_path, monkeypatch):
    monkeypatch.setattr(nuts, "_WARM_UP", (10,))
    monkeypatch.setattr(nuts, "_SETTLING", 10)
    arrivals = arrivals.replace(observations={"cases": "poisson(arrival * data.effort)"})
    data = row("cases", [0, 4, 30]).join(row("effort", [1, 2, 1]))
    options = {"seed": 1, "iterations": 20, "chains": 2}
    whole, perform, done = fit(arrivals, data, jobs=2, **options), work._perform, []

    def counted(problem, task):
        done.append(task.seed)
        if len(done) == 8:
            raise KeyboardInterrupt
        return perform(problem, task)

    monkeypatch.setattr(work, "_perform", counted)
    with pytest.raises(KeyboardInterrupt):
        fit(arrivals, data, jobs=1, out=tmp_path / "fit.h5", **options)
    resumed = fit(arrivals, data, jobs=1, out=tmp_path / "fit.h5", resume=True, **options)
    pd.testing.assert_frame_equal(resumed.traces, whole.traces, check_exact=True)
    assert len(done) == len(set(done)) + 1


def test_what_has_no_gradient_falls_back_and_says_so(arrivals):
    model = arrivals.replace(events={"full": {"when": "X > 99", "set": {"X": 0}}})
    model = model.replace(observations={"cases": "poisson(X)"})
    found = fit(model, row("cases", [0, 4, 30]), seed=1, jobs=1, iterations=20)
    assert found.algorithm == "pmcmc"
    assert any("the condition of events.full depends on X" in text for text in found.warnings)
    with pytest.raises(InputError, match="'nuts' uses the method 'ode', not 'tau'"):
        fit(model, row("cases", [0, 4, 30]), algorithm="nuts", method="tau")
