import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampling import STANDARD_ERRORS, assert_mean, assert_variance
from scipy import stats

from simcore import InputError, Model, Parameter, SimcoreWarning, Transition, load_model, simulate
from simcore._engine.running.block import Block
from simcore._engine.simulate import prepare
from simcore._engine.simulator import Simulator
from simcore.analysis import kalman_filter
from simcore.analysis._filtering.kalman import run_kalman
from simcore.analysis._filtering.repair import Repair, conservation_laws
from simcore.analysis._filtering.reports import align

MEMBERS = 200_000


def everyone(result, name):
    """All members at the last report; `states` keeps only a sample."""
    return result.simulate(until=result.table.index[-1], record=[name])[name].values[:, 0]


@pytest.mark.parametrize(("update", "variance"), [("square-root", 50), ("half-gain", 56.25)])
def test_one_update_is_kalmans(arrivals, table, update, variance):
    model = arrivals("normal(X, 10)", k=100, X=900)
    result = kalman_filter(model, table([1], [1010]), particles=MEMBERS, seed=1, update=update)
    members = everyone(result, "X")
    assert_mean(members, 1005)
    assert_variance(members, variance + 1 / 6)  # what rounding at random adds
    # The error of the ensemble's mean moves the score by 0.5 / sqrt(members), its variance less.
    assert result.log_likelihood == pytest.approx(-3.818, abs=STANDARD_ERRORS / MEMBERS**0.5)


@pytest.mark.parametrize("rounding", ["random", "nearest"])
def test_small_counts_stay_whole_and_non_negative(arrivals, table, rounding):
    model, settings = prepare(arrivals("normal(X, 1)", k=1))
    block = Block(Simulator(model, settings), 5000, 1)
    run_kalman(block, align(model, table([1], [0]), 0), rounding=rounding)
    members = block.read(model._system.scope.names["X"])
    assert members.min() == 0 and (members == members.round()).all() and members.mean() < 0.9


def test_random_rounding_keeps_an_update_of_less_than_a_half(arrivals, table):
    model = arrivals("normal(X, 10)", k=1, X=99)
    result = kalman_filter(model, table([1], [130]), particles=MEMBERS, seed=1)
    assert_mean(everyone(result, "X"), 100 + 30 / 101, variance=1.5)


def test_several_series_and_gaps_against_the_exact_filter(arrivals, table):
    """A random walk with drift, seen twice over. Its steps are so large that they are normal."""
    model = arrivals({"y": "normal(X, 100)", "z": "normal(2 * X, 300)"}, k=10_000)
    data = table([1, 2, 3], [10_100, None, 29_900], z=[19_800, None, None])
    covariance = 10_000 * np.array([[1, 2, 1], [2, 4, 2], [1, 2, 3]]) + np.diag([1e4, 9e4, 1e4])
    law = stats.multivariate_normal([10_000, 20_000, 30_000], covariance)
    options = {"particles": 20_000, "method": "binomial", "dt": 1}
    scores = [kalman_filter(model, data, seed=s, **options).log_likelihood for s in range(12)]
    assert_mean(scores, law.logpdf([10_100, 19_800, 29_900]))


def test_a_delayed_report_corrects_past_counts(arrivals, table):
    model = arrivals({"y": {"distribution": "normal(case, 50)", "delay": [0.5, 0.5]}}, k=10_000)
    mix = np.array([[0.5, 0], [0.5, 0.5]])
    law = stats.multivariate_normal([5000, 10_000], 10_000 * mix @ mix.T + 2500 * np.eye(2))
    data, options = table([1, 2], [5150, 10_150]), {"particles": 20_000, "method": "binomial"}
    scores = [kalman_filter(model, data, seed=s, dt=1, **options).log_likelihood for s in range(12)]
    assert_mean(scores, law.logpdf([5150, 10_150]))


def test_a_random_walk_follows_the_data(arrivals, table):
    model = arrivals("poisson(case)", k=Parameter(100, walk=0.2))
    options = {"seed": 1, "method": "binomial", "dt": 1}
    rates = kalman_filter(model, table(range(1, 21), [300] * 20), **options).states["k"][:, -1]
    low, high = rates.quantile([0.25, 0.75])
    assert 200 < low < 300 < high < 400


def test_a_certain_ensemble(arrivals, table):
    assert kalman_filter(arrivals("poisson(X)", k=0), table([1], [0])).log_likelihood == 0
    with pytest.warns(SimcoreWarning, match="cannot produce the report at time 2"):
        result = kalman_filter(arrivals("normal(X, 0)", k=0), table([1, 2], [0, 3]))
    assert result.table["log_likelihood"].tolist() == [0, -np.inf]


@given(st.lists(st.integers(0, 2000), min_size=1, max_size=10), st.integers(0, 99))
def test_any_data_leave_the_school_whole(table, in_bed, seed):
    data = table(range(1, len(in_bed) + 1), B=in_bed)
    states = kalman_filter("boarding-school", data, particles=20, seed=seed).states
    counts = states[["S", "I", "Q", "R"]].to_dataarray()
    assert (counts >= 0).all() and (counts.sum("variable") == 763).all()


def reactions(*pairs, **sections):
    names = sorted(
        {name for pair in pairs for side in pair for name in side or "" if name.isupper()}
    )
    moves = {f"r{i}": Transition(a, b, rate=1) for i, (a, b) in enumerate(pairs)}
    return Model(dict.fromkeys(names, 0), moves, **sections)._system


@pytest.mark.parametrize(
    ("system", "laws"),
    [
        (reactions(("A", "B"), ("B", "C")), [[1, 1, 1]]),
        (reactions(("A", "B"), ("B", None)), []),
        (reactions(("2 A", "B")), [[1, 2]]),
        (reactions(("A + B", "C"), ("C", "A + D")), [[1, 0, 1, 0], [0, 1, 1, 1]]),
        (reactions(("A", "B + C")), [[1, 1, 0], [1, 0, 1]]),
    ],
)
@given(seed=st.integers(0, 10**6), spread=st.sampled_from([0.3, 5, 100]))
def test_repairs_keep_every_conservation_law(system, laws, seed, spread):
    generator, found = np.random.default_rng(seed), conservation_laws(system)
    laws = np.reshape(laws, (-1, found.shape[1]))
    assert len(found) == len(laws)
    before = np.repeat(generator.integers(0, 20, (found.shape[1], 2, 1)), 9, axis=2).astype(float)
    after = before + spread * generator.normal(size=before.shape)
    mended = Repair(system, whole=True)(before, after, generator.random(before.shape))
    assert (mended >= 0).all() and (mended == mended.round()).all()
    assert not np.tensordot(laws, mended - before, 1).any()


def test_totals_are_kept_within_strata_but_over_those_that_people_move_between():
    system = Model(
        {"A": 50, "B": 50},
        {"on": Transition("A", "B", hazard=1), "age": Transition("A", "A", hazard=1, move="band")},
        strata={"town": 2, "band": 3},
    )._system
    before = np.full((2, 2, 3, 1, 40), 50.0)
    after = np.random.default_rng(1).normal(50, size=(12, 1, 40))
    mended = Repair(system, whole=True)(before.reshape(12, 1, 40), after, np.array(0.5))
    mended = mended.reshape(before.shape)
    assert (mended.sum(axis=(0, 2)) == 300).all() and (mended.sum(axis=0) != 100).any()


def test_it_tracks_a_hidden_compartment():
    model = load_model("county-seir")
    truth = simulate(model, until=25, seed=1, parameters={"beta": 0.7}).isel(run=0)
    states = kalman_filter(model, truth, seed=1).states.isel(time=-1)
    unfiltered = simulate(model, until=25, seed=1, runs=100)["E"][:, -1]
    assert abs(states["E"].mean() - truth["E"][-1]) < abs(unfiltered.mean() - truth["E"][-1]) / 2


def test_bad_options(arrivals, table):
    for options in ({"particles": 1}, {"update": "root"}, {"rounding": "down"}):
        with pytest.raises(InputError, match=next(iter(options))):
            kalman_filter(arrivals("poisson(1)"), table([1], [1]), **options)
