"""Uniformised batches, which take over from the direct method at large counts."""

import numpy as np
import pytest
from methods import last, run
from sampling import assert_distribution, assert_mean
from scipy import stats

from simcore import Event, Model, SimulationError, Transition
from simcore._engine.running.block import Block
from simcore._engine.simulate import prepare
from simcore._engine.simulator import Simulator
from simcore._kernel.layout import BATCH_BOUND


def batched(model, **settings):
    """Simulate, having checked that the model really goes by batches."""
    block = Block(Simulator(*prepare(model)), 1, 1)
    block.advance(1e-3)
    assert block.rows[BATCH_BOUND, 0] > 0
    return run(model, **settings)


def arrivals(rate="k", **sections):
    transitions = {"arrival": Transition(None, "X", rate=rate)}
    return Model({"X": 0}, transitions, parameters={"k": 1000}, **sections)


def losses(hazard):
    exits = {"loss": Transition("X", "Y", hazard=hazard), "other": Transition("X", hazard=1)}
    return Model({"X": 600, "Y": 0}, exits)


def test_outputs_inside_one_batch_see_a_poisson_process():
    counts = batched(arrivals(), until=0.1, every=0.005, runs=20_000).arrival.values[:, 1:]
    assert_distribution(counts, stats.poisson(5))
    for lag in (1, 2, 7):
        assert_mean((counts[:, lag:] - 5) * (counts[:, :-lag] - 5), 0)


def test_competing_exits_down_into_the_direct_method():
    results = batched(losses("2"), times=[0, 0.05, 0.3, 1], runs=20_000)
    for moment, time in enumerate(results.time.values[1:], 1):
        assert_distribution(results.Y[:, moment], stats.binom(600, -np.expm1(-3 * time) * 2 / 3))


def test_growth():
    model = Model({"X": 300}, {"birth": Transition("X", "2 X", hazard=1)})
    sizes = last(batched(model, until=1, runs=20_000), "X")
    assert_distribution(sizes, stats.nbinom(300, np.exp(-1), loc=300))


def test_a_rate_that_is_not_a_product_of_counts():
    model = Model(
        {"X": 5000},
        {
            "birth": Transition(None, "X", rate="max(10_000 - X, 0)"),
            "death": Transition("X", rate="X^1.0001 / max(X, 1)^0.0001"),
        },
    )
    sizes = last(batched(model, times=[0, 3], runs=1000), "X")
    assert_distribution(sizes, stats.binom(10_000, 0.5))


def test_thinning():
    results = batched(arrivals("k * (1 + t / 10)"), until=20, every=10, runs=10_000)
    assert_distribution(results.arrival[:, 1], stats.poisson(15_000))
    assert_distribution(results.arrival[:, 2], stats.poisson(25_000))


@pytest.mark.parametrize("when", ["X > 700", "t >= 0.6 and X > 700"])
def test_a_batch_never_crosses_a_condition(when):
    model = arrivals(events={"off": Event(when=when, set={"k": 0})})
    results = batched(model, times=[0, 0.6, 2], runs=2000)
    assert (last(results, "X") == np.maximum(results.X[:, 1], 701)).all()


def test_an_event_ends_the_open_batch():
    model = arrivals(events={"double": Event(at=0.01, set={"k": 2000})})
    assert_distribution(last(batched(model, times=[0, 0.02], runs=20_000), "X"), stats.poisson(30))


def test_a_batch_never_overdraws():
    model = Model({"X": 1000}, {"loss": Transition("X", rate=500)})
    with pytest.raises(SimulationError, match=r"below zero.*X = 0"):
        batched(model, until=10)


@pytest.mark.parametrize("model", ["seir", arrivals("k * (1 + t / 10)")])
def test_neither_outputs_nor_neighbours_change_a_run(model):
    fine, coarse = run(model, until=90, every=0.05, runs=3), run(model, until=90, every=9, runs=11)
    name = next(iter(fine.data_vars))
    np.testing.assert_array_equal(fine[name].sel(time=coarse.time), coarse[name][:3])


def test_a_condition_whose_bounds_are_not_numbers_is_still_watched():
    # Y could reach 0 within a batch, which makes the bounds infinity times 0.
    model = Model(
        {"X": 0, "Y": 10},
        {"arrival": Transition(None, "X", rate="k"), "loss": Transition("Y", hazard=0.01)},
        parameters={"k": 1000},
        events={"off": Event(when="X / Y * Y > 700.5", set={"k": 0})},
    )
    assert (last(run(model, times=[0, 2], runs=100), "X") == 701).all()


def test_a_test_on_time_whose_bounds_are_not_numbers_may_be_true():
    model = arrivals("k * (t * log(t) < 0)")
    assert_distribution(last(run(model, times=[0, 2], runs=2000), "X"), stats.poisson(1000))
