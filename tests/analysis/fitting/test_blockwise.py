import numpy as np
import pytest
from sampling import assert_mean

from simcore import InputError, Model
from simcore._engine.simulate import prepare
from simcore.analysis import fit, forecast, open_fit
from simcore.analysis._filtering.reports import align
from simcore.analysis._fitting.copies import SHARED, _spread, owners_of, with_copies
from simcore.analysis._fitting.iterated import iterate_filters
from simcore.analysis._fitting.problem import Problem
from simcore.analysis._fitting.space import Space
from simcore.analysis._fitting.surface import Surface

DAYS = 20
PRIORS = {
    "drift": {"value": -1, "prior": "uniform(-3, 3)"},
    "bias": {"over": "region", "value": 4, "prior": "uniform(-9, 9)"},
}


@pytest.fixture(scope="module")
def known(gaussian):
    """The model, data, and by generalised least squares the exact estimates and their errors."""
    exact = gaussian(drift=0.5, bias=[-2, -1, 0, 1, 2, 3])
    data, (_, covariance) = exact.data(DAYS), exact.reports(DAYS)
    design = np.column_stack([gaussian(drift=1).joint(DAYS)[0], np.tile(np.eye(6), (DAYS, 1))])
    weighted = np.linalg.solve(covariance, design).T
    spread = np.linalg.inv(weighted @ design)
    best = spread @ weighted @ data.to_numpy().ravel()
    return exact.model.with_parameters(PRIORS), data, best, np.sqrt(spread.diagonal())


@pytest.fixture(scope="module")
def fitted(known, tmp_path_factory):
    out = tmp_path_factory.mktemp("blocks") / "fit.h5"
    return fit(*known[:2], blocks="region", chains=1, iterations=10, seed=1, jobs=1, out=out), out


def test_shared_and_own_estimates_and_their_intervals_are_the_exact_ones(known, fitted, gaussian):
    (_, data, best, errors), (found, _) = known, fitted
    assert found.converged and found.algorithm == "if2" and "a block for each region" in repr(found)
    noise = found.diagnostics["monte_carlo_share"]
    assert (abs(found.estimates["estimate"] - best) < 4 * noise * errors).all()
    widths = (found.estimates["upper"] - found.estimates["lower"]) / (2 * 1.96 * errors)
    assert (abs(widths - 1) < 4 * noise).all()
    exact = gaussian(**found.parameters).log_likelihood(data)
    assert abs(found.log_likelihood - exact) < 4 * found.diagnostics["log_likelihood_error"]


def test_a_stored_fit_forecasts_from_each_blocks_filtered_state(known, fitted, gaussian):
    found, out = fitted
    assert open_fit(out).blocks == "region"
    runs = forecast(out, runs=100, horizon=1, seed=1, jobs=1).isel(scenario=0, time=0)
    exact = gaussian(**found.parameters)
    expected = exact.smoothed(known[1])[0][-6:] + found.parameters["bias"]
    seen = (runs["x"] + runs["parameter_bias"]).values[::2]  # pairs share a filter
    for values, mean in zip(seen.T, expected, strict=True):
        assert_mean(values, mean)
    with pytest.raises(InputError, match="blocks"):
        fit(*known[:2], algorithm="if2", chains=1, iterations=10, out=out, resume=True)


def test_iterated_filtering_alone_brings_the_copies_together_at_the_top(known):
    model, data, best, errors = known
    model, settings = prepare(model, seed=1)
    problem = Problem.of(model, settings, align(model, data, 0), "if2", "region")
    copied, originals = with_copies(problem)
    assert owners_of(problem).tolist() == [SHARED, *range(6)]
    assert originals.tolist() == [0] * 6 + [*range(1, 7)]
    assert owners_of(copied).tolist() == [*range(6)] * 2
    start, steps = copied.space.points(copied.space.declared)[None], np.full(12, 0.2)
    arguments = np.ones((1, 12), bool), np.diag(steps**2), 4 * steps, 400, 40, [np.arange(6)]
    (end,) = copied.space.natural(iterate_filters(copied, (1,), start, *arguments)[0])
    assert np.ptp(end[:6]) < 1e-9 and (abs(end[5:] - best) < errors).all()


@pytest.mark.parametrize(
    ("sections", "spreads"),
    [
        ({}, True),
        ({"events": {"e": {"at": "k", "set": {"X": 0}}}}, False),
        ({"events": {"e": {"when": "t > k", "set": {"X": 0}}}}, False),
        ({"observations": {"y": "poisson(X * total(k * age))"}}, False),
        ({"draws": {"common": "gamma(mean=k, shape=2)"}}, False),
    ],
)
def test_a_shared_unknown_is_copied_only_if_the_model_stays_the_same(sections, spreads):
    declared = {
        "strata": {"age": 2, "region": 3},
        "parameters": {"k": {"value": 1, "prior": "uniform(0, 2)"}},
    } | sections
    model = Model({"X": 1}, {"a": {"to": "X", "rate": "k"}}, **declared)
    assert (_spread(model, "k", "region") is not None) == spreads


def test_an_unknown_that_cannot_be_copied_is_found_by_the_surface_alone(gaussian):
    exact = gaussian(sd=2)
    data, (_, covariance) = exact.data(6), exact.reports(6)
    design = gaussian(drift=1).joint(6)[0]
    weighted = np.linalg.solve(covariance, design)
    best, error = (
        weighted @ data.to_numpy().ravel() / (weighted @ design),
        (weighted @ design) ** -0.5,
    )
    scheduled = {"drift": {"at": [0], "values": ["k"]}, "k": PRIORS["drift"]}
    model = exact.model.replace(parameters={**exact.model.parameters, **scheduled})
    found = fit(model, data, blocks="region", chains=1, particles=200, seed=1, jobs=1)
    assert abs(found.parameters["k"] - best) < 4 * found.diagnostics["monte_carlo_share"] * error


def settled(priors, terms, start):
    """A surface over two blocks, with a shared k and a p of each block's own."""
    parameters = {"k": {"value": 1, "prior": priors[0]}}
    parameters["p"] = {"over": "region", "value": 0.5, "prior": priors[1]}
    space = Space(Model({"X": 1}, {}, strata={"region": 2}, parameters=parameters), whole=True)
    surface, random = Surface(space, np.array([SHARED, 0, 1]), 2, start), np.random.default_rng(1)
    for _ in range(12):
        trials = surface.trials(random)
        surface.add(
            trials, terms(trials[:, :1], trials[:, 1:]) + random.normal(0, 0.02, (len(trials), 2))
        )
        if surface.settled:
            return surface.estimate, *surface.intervals(0.95)
    raise AssertionError("it did not settle")


def test_a_top_at_a_bound_and_an_unknown_without_effect_have_open_intervals():
    def terms(k, p):
        return -(((p - [1.1, 0.2]) / 0.1) ** 2) / 2 + 0 * k

    estimate, lower, upper = settled(["uniform(-1, 5)", "uniform(-1, 1)"], terms, np.zeros(3))
    assert (lower[0], upper[0], estimate[1], upper[1]) == (-1, 5, 1, 1)
    assert lower[1] == pytest.approx(1.1 - 0.1 * np.hypot(1, 1.96), abs=0.01)
    assert [lower[2], estimate[2], upper[2]] == pytest.approx([0.004, 0.2, 0.396], abs=0.01)


def test_a_shared_unknown_that_sets_the_others_precision_is_not_pulled_away():
    """Without noise the top is at k = 0. Averaging over trials of p would lower it."""

    def terms(k, p):
        return -((p / 0.1) ** 2) * (1 + 0.5 * k) / 2 - (k / 0.2) ** 2 / 4

    estimate, _, _ = settled(["uniform(-1, 1)", "uniform(-1, 1)"], terms, np.zeros(3))
    assert abs(estimate[0]) < 0.01  # where the tilt alone would give 1.5^2 * 0.5 * 0.2^2


def test_skewed_likelihoods_are_climbed_from_afar_and_get_skewed_intervals():
    """Poisson counts of 20 and 50: the exact profile intervals are 12.5-30.1 and 37.4-65.2."""

    def terms(k, p):
        return np.log(p) * [20, 50] - p - (np.log(k / 3) / 0.1) ** 2 / 4

    priors = ["loguniform(0.01, 100)", "uniform(0, 1000)"]
    estimate, lower, upper = settled(priors, terms, np.array([1, 100, 10.0]))
    # On a square root, the cubic term moves the top by at most 3 * 1.5^2 / 6 counts.
    assert (
        estimate[0] == pytest.approx(3, rel=0.01) and (abs(estimate[1:] - [20, 50]) < 1.125).all()
    )
    assert [lower[0], upper[0]] == pytest.approx(3 * np.exp([-0.196, 0.196]), rel=0.01)
    assert [*lower[1:], *upper[1:]] == pytest.approx([12.5, 37.4, 30.1, 65.2], abs=1.125)


@pytest.mark.parametrize("algorithm", ["enkf", "abc"])
def test_algorithms_without_a_particle_filter_refuse_blocks(known, algorithm):
    with pytest.raises(InputError, match="blocks applies to"):
        fit(*known[:2], blocks="region", algorithm=algorithm)


def test_an_update_maps_the_top_without_climbing(known, fitted):
    (model, data, best, errors), (earlier, _) = known, fitted
    # To raise one region's reports raises its bias alone, by as much.
    revised = data + 0.3 * (np.arange(6) == 0)
    found = fit(model, revised, blocks="region", update=earlier, seed=2, jobs=1)
    noise, expected = found.diagnostics["monte_carlo_share"], best + 0.3 * (np.arange(7) == 1)
    assert found.converged and found.diagnostics["updates"] == 1
    assert (abs(found.estimates["estimate"] - expected) < 4 * noise * errors).all()
    widths = (found.estimates["upper"] - found.estimates["lower"]) / (2 * 1.96 * errors)
    assert (abs(widths - 1) < 4 * noise).all()
