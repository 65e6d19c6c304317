"""What the fitted model expected of each report, and the paths of parameters that vary in time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from simcore._inputs import to_dates
from simcore._internals import Block, System, symbols
from simcore.analysis._filtering.follower import Follower
from simcore.analysis._filtering.states import changing_parameters, spaced
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.work import Arrays, Work

_SAMPLES, _MOST_VALUES = 2000, 2**24
_PARTICLES_IN_ALL, _FEWEST_FILTERS = 20_000, 24
_TASKS = 4


def predict(
    work: Work, draws: np.ndarray, particles: int, tails: list[float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `predictions` and `paths`, from filters at some of these (draws, size) values."""
    problem = work.problem
    system, reported = problem.simulator.system, problem.reports.values
    samples = np.clip(_MOST_VALUES // sum(v.size for v in reported.values()), 100, _SAMPLES)
    filters = int(np.clip(_PARTICLES_IN_ALL // particles, _FEWEST_FILTERS, samples))
    shared = {"particles": particles, "each": min(int(samples) // filters, particles)}
    parts = np.array_split(work.random().choice(draws, filters), _TASKS)
    found = work.map("Predicting the data", _sample, [{"natural": p, **shared} for p in parts])
    arrays = [np.concatenate(pieces) for pieces in zip(*found, strict=True)]
    observations = [system.observations[name] for name in reported]
    expected = {o.output: (o.dims, array) for o, array in zip(observations, arrays, strict=False)}
    paths = zip(varying_parameters(system), arrays[len(reported) :], strict=True)
    predictions = _table(problem, expected, tails)
    observed = np.concatenate([values.ravel() for values in reported.values()])
    predictions.insert(predictions.shape[1] - 4, "observed", observed, allow_duplicates=True)
    if bounds := problem.reports.bounds:
        ends = (
            bounds.get(n, np.full((v.size, 2), np.nan)).reshape(-1, 2) for n, v in reported.items()
        )
        predictions[["at_least", "at_most"]] = np.concatenate(list(ends))
    dims = {name: node.dims for name, node in system.scope.names.items()}
    return predictions, _table(problem, {name: (dims[name], a) for name, a in paths}, tails)


def inside_intervals(predictions: pd.DataFrame) -> pd.Series:
    """For each report that was predicted, whether it is in its interval, or can be if censored."""
    rows = predictions.dropna(subset="lower")
    least, most = (rows["observed"].fillna(rows.get(e, np.nan)) for e in ("at_least", "at_most"))
    return ((most >= rows["lower"]) & (least <= rows["upper"]))[least.notna()]


def varying_parameters(system: System) -> list[str]:
    """Random walks, what events set, and the schedules that hold an estimate."""
    return changing_parameters(system) + [
        name
        for name, knots in system.schedules.items()
        if any(node.value[1] in system.priors for node in symbols(knots.expressions, "parameter"))
    ]


def _sample(problem: Problem, seed: Path, natural: np.ndarray, particles: int, each: int) -> Arrays:
    """Reports and then parameters, (samples, rows, *strata). A filter that has failed gives NaN."""
    system, reports = problem.simulator.system, problem.reports
    nodes = [system.scope.names[name] for name in varying_parameters(system)]
    shapes = [values.shape[1:] for values in reports.values.values()]
    shapes += [system.evaluator.shape(node.dims) for node in nodes]
    found = [np.full((len(natural) * each, len(reports.times), *s), np.nan) for s in shapes]
    for positions, block in problem.blocks(natural, particles, seed):
        sampler = _Sampler(problem, block, len(positions), each, shapes)
        terms = problem.filter(block, len(positions), sampler.predict, sampler.track)
        # A filter's last prediction is of the report that it then fails on.
        lost = np.repeat(~np.isfinite(terms), each, axis=0).cumsum(axis=1) > 0
        for index, array in enumerate(sampler.arrays):
            late = int(index < len(reports.values))
            array[:, late:][lost[:, : lost.shape[1] - late]] = np.nan
            found[index][(positions[:, None] * each + np.arange(each)).ravel()] = array
    return tuple(found)


class _Sampler:
    def __init__(
        self, problem: Problem, block: Block, groups: int, each: int, shapes: list[tuple[int, ...]]
    ) -> None:
        system, reports = problem.simulator.system, problem.reports
        self._follower, self._reported = Follower(block, reports), reports.values
        self._nodes = [system.scope.names[name] for name in varying_parameters(system)]
        self._runs = spaced(groups * each, block.size)
        self.arrays = [np.full((groups * each, len(reports.times), *s), np.nan) for s in shapes]

    def predict(self, block: Block, row: int) -> None:
        for name, array in zip(self._reported, self.arrays, strict=False):
            array[:, row] = self._follower.sample(name, row, self._runs)
            array[block.failed[self._runs], row] = np.nan

    def track(self, block: Block, row: int) -> None:
        for node, array in zip(self._nodes, self.arrays[len(self._reported) :], strict=True):
            array[:, row] = block.evaluate(node)[self._runs]


def _table(
    problem: Problem, samples: Mapping[str, tuple[frozenset[str], np.ndarray]], tails: list[float]
) -> pd.DataFrame:
    model, rows = problem.simulator.model, []
    for name, (dims, array) in samples.items():
        axes = [labels if stratum in dims else [""] for stratum, labels in model.strata.items()]
        keys = itertools.product([name], problem.reports.times, *axes)
        for key, values in zip(keys, array.reshape(len(array), -1).T, strict=True):
            values = values[~np.isnan(values)] if not np.isnan(values).all() else values
            quantiles = np.quantile(values, [0.5, *tails], method="inverted_cdf")
            rows.append((*key, values.mean(), *quantiles))
    names = ["variable", "time", *model.strata, "mean", "median", "lower", "upper"]
    table = pd.DataFrame(rows, columns=names)
    table = table.astype(
        {name: str if name in ("variable", *model.strata) else float for name in names}
    )
    if model.start:
        table.insert(2, "date", to_dates(table["time"], model.start))
    return table
