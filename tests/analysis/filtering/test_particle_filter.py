import pickle
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampling import assert_distribution, assert_mean
from scipy import special, stats

from simcore import InputError, Model, SimcoreWarning, SimulationError, Transition, simulate
from simcore._engine.running.block import Block
from simcore._engine.simulate import prepare
from simcore._engine.simulator import Simulator
from simcore.analysis import particle_filter, read_series
from simcore.analysis._filtering.particle import _Resampler, run_particles
from simcore.analysis._filtering.reports import align


def replicates(model, data, *, filters, particles, **settings):
    """The log-likelihoods of separate filters, run as the groups of one block."""
    model, settings = prepare(model, seed=1, **settings)
    block = Block(Simulator(model, settings), filters * particles, 1)
    done = run_particles(block, align(model, data, settings.t0), groups=filters)
    return done.log_likelihoods.sum(axis=1)


def test_an_impossible_report_is_named(arrivals, table):
    model = arrivals("binomial(X, 0.5)", k=0, X=5)
    with pytest.warns(SimcoreWarning, match="can produce y = 6 at time 2"):
        result = particle_filter(model, table([1, 2, 3], [2, 6, 1]), seed=1)
    assert result.log_likelihood == -np.inf and "y = 6 at time 2" in repr(result)
    assert result.table["log_likelihood"].tolist() == [pytest.approx(np.log(10 / 32)), -np.inf]
    assert result.states.sizes["time"] == 1
    with pytest.raises(InputError, match="stopped early"):
        result.simulate(until=9)


def test_a_very_unlikely_report_is_not_impossible(arrivals, table):
    result = particle_filter(arrivals("poisson(1)"), table([1], [1000]), seed=1)
    assert result.log_likelihood == pytest.approx(-5913.128, abs=5e-4)


def test_a_collapse_is_reported(arrivals, table):
    with pytest.warns(SimcoreWarning, match="collapsed at 1 of 2 reports, first at time 2"):
        result = particle_filter(
            arrivals("normal(case, 1)", k=1e4), table([1, 2], [1e4, 2e4]), seed=1
        )
    assert np.isfinite(result.log_likelihood) and result.problems


def test_invalid_arguments_are_explained(arrivals, table):
    with pytest.raises(SimulationError, match=r"time 2, the observation 'y' is poisson\(mean=-1\)"):
        particle_filter(arrivals("poisson(3 - 2 * t)"), table([1, 2], [1, 1]), seed=1)


@pytest.mark.parametrize("settings", [{"method": "exact"}, {"method": "binomial", "dt": 0.4}])
def test_the_likelihood_is_unbiased_even_with_few_particles(table, settings):
    """Against the forward algorithm on a death process, which both methods simulate exactly."""
    model = Model(
        {"X": 20}, {"death": Transition("X", hazard=0.3)}, observations={"y": "poisson(X + 0.1)"}
    )
    times, reported = [1, 1.5, 3, 4, 6], [17, 9, None, 8, 2]
    sizes = np.arange(21)
    masses = (sizes == 20).astype(float)
    for gap, y in zip(np.diff([0, *times]), reported, strict=True):
        masses = masses @ stats.binom.pmf(sizes, sizes[:, None], np.exp(-0.3 * gap))
        masses *= 1 if y is None else stats.poisson.pmf(y, sizes + 0.1)
    data = table(times, reported)
    assert_mean(
        np.exp(replicates(model, data, filters=20_000, particles=3, **settings)), masses.sum()
    )


def test_waiting_individuals_are_resampled_with_their_clocks(table):
    model = Model(
        {"X": 6},
        {"leave": Transition("X", dwell="uniform(0, 4)")},
        observations={"y": "binomial(leave, 0.5)"},
    )
    expected = stats.multinomial.pmf([1, 0, 2, 3], 6, [1 / 8, 1 / 8, 1 / 8, 5 / 8])
    found = replicates(model, table([1, 2, 3], [1, 0, 2]), filters=200, particles=20)
    assert_mean(np.exp(found), expected)


def test_past_counts_are_resampled_with_their_particles(arrivals, table):
    model = arrivals({"y": {"distribution": "poisson(case)", "delay": [0.5, 0.5]}}, k=2)
    a, b, c = np.ix_(*[np.arange(25)] * 3)
    pairs = [(a, 2), (b, 2), (c, 2), (3, a / 2), (4, (a + b) / 2), (0, (b + c) / 2)]
    expected = np.exp(sum(stats.poisson.logpmf(*pair) for pair in pairs)).sum()
    found = replicates(model, table([1, 2, 3], [3, 4, 0]), filters=4000, particles=10)
    assert_mean(np.exp(found), expected)


@given(
    st.lists(st.floats(0.01, 6), min_size=2, max_size=8),
    st.sampled_from(
        [{}, {"interval": 2.5}, {"delay": [0.1, 0, 0.6, 0.3]}, {"delay": "fixed(1.5)"}]
    ),
)
def test_stepping_and_scoring_at_once_agree(arrivals, table, gaps, timing):
    declared = {"distribution": "normal(case + X / 9, 2)", "weekdays": {"monday": 3}, **timing}
    model = arrivals({"y": declared, "z": "normal(case, 3)"}, start="2020-03-01")
    data = table(np.cumsum(gaps), gaps, z=gaps)
    reports = align(model, data, -9)
    simulator = Simulator(*prepare(model, t0=-9, method="ode"))
    stepped = run_particles(Block(simulator, 1, 1), reports).log_likelihoods
    np.testing.assert_allclose(stepped, reports.log_likelihoods(Block(simulator, 1, 1)), rtol=1e-9)


def test_filtered_states_are_the_posterior(arrivals, table):
    """Those who were not seen are still Poisson, whatever was seen."""
    model, data = arrivals("binomial(case, 0.3)"), table([1, 2], [5, 1])
    states = particle_filter(model, data, particles=100_000, seed=1, t0=0).states
    assert states.sizes == {"run": 1000, "time": 2}
    assert_distribution(states["case"][:, 1] - 1, stats.poisson(7))
    assert_distribution(states["X"][:, 1] - 6, stats.poisson(14))


def test_filtered_counts_cover_the_row_whatever_the_stops(arrivals, table):
    model = arrivals({"y": {"distribution": "poisson(case)", "delay": [0.5, 0.5]}})
    result = particle_filter(model, table([7, 14], [70, 70]), t0=-30, method="ode", particles=2)
    np.testing.assert_allclose(result.states["case"], 70)


def test_carrying_on_remembers_delayed_counts(arrivals, table):
    model = arrivals({"y": {"distribution": "normal(case, b)", "delay": "fixed(2)"}})
    result = particle_filter(model, table([1, 2, 3], [0, 0, 10]), method="ode", particles=2)
    runs = result.simulate(until=7, parameters={"k": 1, "b": 0}, runs=3)
    np.testing.assert_allclose(runs["y"], [[0, 10, 10, 1, 1]] * 3)
    np.testing.assert_allclose(runs["X"][0], [30, 31, 32, 33, 34])


def test_a_dead_or_failed_group_does_not_stop_the_others(arrivals, table):
    model, settings = prepare(arrivals("binomial(X, b)", k=0, X=5))
    given = {"k": np.repeat([0, 0, -1, 0], 4), "b": np.repeat([0.5, 0, 0.5, 2], 4)}
    reports, blocks = align(model, table([1, 2], [2, 3]), 0), []
    for _ in range(2):
        blocks.append(Block(Simulator(model, settings), 16, 1, given))
        blocks[-1].tolerate = True
    expected = [2 * np.log(10 / 32), -np.inf, -np.inf, -np.inf]
    done = run_particles(blocks[0], reports, groups=4)
    np.testing.assert_allclose(done.log_likelihoods.sum(axis=1), expected)
    np.testing.assert_allclose(reports.log_likelihoods(blocks[1]).sum(axis=1)[::4], expected)


@given(
    st.lists(st.floats(-800, 800) | st.just(-np.inf), min_size=1, max_size=40), st.integers(0, 99)
)
def test_offspring_are_within_one_of_their_expectation(log_weights, seed):
    size = len(log_weights := np.array([*log_weights, -3.0]))
    resampler = _Resampler(2, size, 1, seed)
    resampler.log_weights[:] = [*log_weights[::-1], *log_weights]
    assert resampler.resample(0) == 0
    weights = special.softmax(log_weights)
    offspring = np.bincount(resampler.ancestors[size:] - size, minlength=size)
    assert (abs(offspring - size * weights) < 1 + 1e-9).all() and not offspring[weights == 0].any()
    expected = [special.logsumexp(log_weights) - np.log(size), 1 / (weights @ weights)]
    np.testing.assert_allclose(resampler.results[0].T, [expected] * 2, atol=1e-12)


def test_a_result_is_reproducible_and_can_be_shown_and_sent(arrivals):
    model = arrivals("poisson(case)", name="<b>")
    data = simulate(model, until=5, seed=1)
    result = particle_filter(model, data)
    again = pickle.loads(pickle.dumps(particle_filter(model, data, seed=result.seed)))
    assert again.table.equals(result.table) and again.states.equals(result.states)
    assert "&lt;b&gt;" in result._repr_html_() and f"{result.log_likelihood:.2f}" in repr(result)


@pytest.mark.parametrize("particles", [0, 1.5, "many", 10**12])
def test_bad_numbers_of_particles(arrivals, table, particles):
    with pytest.raises(InputError, match="particles"):
        particle_filter(arrivals("poisson(1)"), table([1], [1]), particles=particles)


def combined(model, data, filters, particles, **options):
    scores = [
        particle_filter(model, data, particles=particles, seed=seed, **options).log_likelihood
        for seed in range(filters)
    ]
    return special.logsumexp(scores) - np.log(filters)


@pytest.mark.parametrize(
    ("values", "published"),
    [
        ((3.629251, 2, 0.0556942, 0.612564), -104.27),
        ((3.963714, 2, 0.0601756, 0.561807), -104.28),
        ((3.312645, 1.415900, 0.6, 0.398262), -117.34),
        ((9.088415, 1.7, 0.6, 0.174620), -117.38),
        ((44.72361, 0.2, 0.6, 0.0199973), -117.37),
    ],
)
def test_consett(repository, data, values, published):
    reports = read_series(data / "outbreaks/consett_1948.csv", through=42)
    parameters = dict(zip(("beta", "mu", "rho", "eta"), values, strict=True))
    found = combined(repository / "examples/consett.toml", reports, 10, 5000, parameters=parameters)
    assert found == pytest.approx(published, abs=0.4)


def test_boarding_school(data):
    reports = data / "outbreaks/boarding_school_1978.csv"
    assert combined("boarding-school", reports, 10, 20_000) == pytest.approx(-73.55, abs=1.5)


@pytest.mark.filterwarnings("ignore:the filter collapsed")
def test_london(repository, data, tmp_path):
    shutil.copy(data / "outbreaks/london_covariates.csv", tmp_path)
    model = shutil.copy(repository / "examples/london.toml", tmp_path)
    start = simulate(model, until=1950).isel(run=0, time=0)
    assert [start[name] for name in "SEI"] == [100_754, 175, 174]
    found = combined(model, data / "outbreaks/london_cases.csv", 2, 3000)
    assert found == pytest.approx(-3801.9, abs=5)
