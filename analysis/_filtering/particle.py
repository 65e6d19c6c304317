"""The bootstrap particle filter, whole or in blocks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore._inputs import Time
from simcore._internals import WIDTH, Block, ModelSource, Seed, Splice, compiled, prepare, side_seed
from simcore.analysis._filtering.blocks import advice_on_blocks, check_blocks
from simcore.analysis._filtering.follower import Follower
from simcore.analysis._filtering.guide import Steering
from simcore.analysis._filtering.lineage import Families, Lineage
from simcore.analysis._filtering.reports import Reports, align
from simcore.analysis._filtering.result import FilterResult
from simcore.analysis._filtering.states import States, has_one_course, start_particles

_RESAMPLE = (
    "simcore._engine.running.resampling_kernel",
    "resample",
    "frame int int floats floats longs floats",
)
# Below this many effective particles, a report's likelihood rests on one or two runs.
_COLLAPSED = 2.0


@dataclass
class Pass:
    """What one pass gave. Rows that it did not reach hold 0 and NaN.

    Attributes:
        terms, sizes: Log-likelihoods and effective sizes, as (labels, groups, rows). A filter
            without blocks has one label.
        impossible: Names the first report that left some group without any weight.
    """

    terms: np.ndarray
    sizes: np.ndarray
    impossible: str | None = None

    @property
    def log_likelihoods(self) -> np.ndarray:
        """(groups, rows)."""
        return self.terms.sum(axis=0)

    @property
    def effective_sizes(self) -> np.ndarray:
        """(groups, rows), in the label that has fewest."""
        return self.sizes.min(axis=0)


def particle_filter(
    model: ModelSource,
    data: Any,
    *,
    particles: int = 1000,
    seed: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    t0: Time | None = None,
    record: Sequence[str] | None = None,
    blocks: str | None = None,
) -> FilterResult:
    """Estimate the likelihood of data, and the hidden states, with a bootstrap particle filter.

    The estimate of the likelihood is unbiased, so that of its logarithm is a little low. Data
    that no particle can produce give -inf and a warning that names the report.

    Args:
        model: A model with observations, its file, or a plug-in's name.
        data: A table indexed by time or date with a column for each observation, or its file.
        particles: The number of runs that are weighed and resampled at each report.
        seed, method, dt, parameters, t0: As in `simulate`.
        record: The names to keep in the result's `states`. By default: compartments,
            transitions, and parameters that change in a run.
        blocks: A stratum, each of whose labels is weighed and resampled by its own reports. That
            lets a filter follow many places, but biases the likelihood where they are coupled.
    """
    model, settings = prepare(model, parameters, seed=seed, method=method, dt=dt, t0=t0)
    reports = align(model, data, settings.t0)
    block = start_particles(model, settings, particles, least=1)
    check_blocks(block.simulator.system, reports, blocks)
    states = States(block, reports, record)
    done, lineage = _follow(block, reports, blocks, states, None)
    problems = [done.impossible] if done.impossible else _collapses(block, reports, done, blocks)
    columns = {
        "log_likelihood": done.log_likelihoods[0],
        "effective_particles": done.effective_sizes[0],
    }
    if blocks:
        names = (f"log_likelihood[{label}]" for label in model.strata[blocks])
        columns |= zip(names, done.terms[:, 0], strict=True)

    def again(fresh: Block, stops: np.ndarray) -> Families | None:
        repeat, lineage = _follow(fresh, reports, blocks, None, stops)
        return None if repeat.impossible else lineage.families()

    return FilterResult(
        "particle", block, reports, columns, states, problems, lineage.families, again, blocks
    )


def _follow(
    block: Block,
    reports: Reports,
    blocks: str | None,
    states: States | None,
    stops: np.ndarray | None,
) -> tuple[Pass, Lineage]:
    """One filter's pass, and the ancestry of its particles."""
    lineage = Lineage(block.size)

    def after(block: Block, row: int, ancestors: np.ndarray) -> None:
        lineage.add(ancestors)
        if states:
            states.keep(block, row, ancestors, blocks)

    done = run_particles(block, reports, after=after, stops=stops, blocks=blocks)
    return done, lineage


def run_particles(
    block: Block,
    reports: Reports,
    *,
    groups: int = 1,
    before: Callable[[Block, int], object] | None = None,
    after: Callable[[Block, int, np.ndarray], object] | None = None,
    stops: np.ndarray | None = None,
    blocks: str | None = None,
    steering: Steering | None = None,
) -> Pass:
    """Filter a block that holds `groups` separate filters, one after another.

    `before(block, row)` is called ahead of each advance, and `after(block, row, ancestors)` just
    ahead of resampling. The block ends equally weighted, unless every group lost its weight.
    `ancestors` is (labels, runs), for the labels of the stratum `blocks`, or else for just one.
    With `steering`, `after` is also called between reports, and only a whole pass's sum of terms
    is a log-likelihood.
    """
    follower, rows, system = (
        Follower(block, reports, stops),
        len(reports.times),
        block.simulator.system,
    )
    labels = len(system.scope.strata[blocks]) if blocks else 1
    # To the compiled step, each label of each group is a filter of its own.
    resampler = _Resampler(labels * groups, block.size // groups, rows, block.seed)
    done = Pass(*resampler.results.reshape(rows, 2, labels, groups).transpose(1, 2, 3, 0))
    log_weights = resampler.log_weights.reshape(labels, block.size)
    ancestors, firsts = resampler.ancestors.reshape(labels, -1), block.size * np.arange(labels)
    splice = Splice(system, blocks, ancestors) if blocks else None
    between = _Between(follower, groups, steering, after) if steering else None
    for row, names in enumerate(follower.names):
        if before:
            before(block, row)
        gained = between.approach(row) if between else 0.0
        follower.advance(row)
        log_weights[:] = 0.0
        for name in names:
            scores = follower.log_density(name, row, follower.arguments(name, row))
            if follower.densities[name].faulty:
                scores[np.isnan(scores)] = -np.inf
            log_weights += splice.totals(scores) if splice else _totals(scores)
        if block.tolerate:
            log_weights[:, block.failed] = -np.inf
        if steering:
            steering.weigh(resampler.log_weights)
        lost = resampler.resample(row)
        done.terms[0, :, row] += gained
        if lost:
            dead = np.isneginf(done.log_likelihoods)
            if done.impossible is None:
                group = int(np.argmax(dead[:, row]))
                done.impossible = _blame(follower, row, group, block.size // groups)
            if dead.any(axis=1).all():
                break
        if splice:
            ancestors -= firsts[:, None]
        if after:
            after(block, row, ancestors)
        if steering:
            steering.follow(ancestors[0])
        if names or block.tolerate or steering:
            block.splice(splice) if splice else block.resample(ancestors[0])
    return done


class _Between:
    """Weighs and resamples by a guide alone, at its stops between reports."""

    def __init__(
        self,
        follower: Follower,
        groups: int,
        steering: Steering,
        after: Callable[..., object] | None,
    ) -> None:
        block, self._stops = follower.block, steering.guide.stops
        self._follower, self._steering, self._after = follower, steering, after
        self._firsts = [0, *np.searchsorted(self._stops, follower.reports.times)]
        seed = side_seed(block.seed, "between reports")
        self._resampler = _Resampler(groups, block.size // groups, len(self._stops), seed)

    def approach(self, row: int) -> np.ndarray:
        """Return each group's sum of the logarithms of its mean weights."""
        resampler, block = self._resampler, self._follower.block
        for stop in range(self._firsts[row], self._firsts[row + 1]):
            self._follower.advance_partway(float(self._stops[stop]))
            resampler.log_weights[:] = 0.0
            self._steering.weigh(resampler.log_weights)
            resampler.resample(stop)
            if self._after:
                self._after(block, row, resampler.ancestors[None])
            self._steering.follow(resampler.ancestors)
            block.resample(resampler.ancestors)
        return resampler.results[self._firsts[row] : self._firsts[row + 1], 0].sum(axis=0)


def _totals(scores: np.ndarray) -> np.ndarray:
    return scores if scores.ndim == 1 else scores.reshape(len(scores), -1).sum(axis=1)


class _Resampler:
    """Holds the memory of the compiled step. `results` is (rows, 2, groups)."""

    def __init__(self, groups: int, size: int, rows: int, seed: Seed) -> None:
        self._offsets = generator(seed, "resampling").random((rows, groups))
        self._weights = np.zeros((2, groups * size + WIDTH))
        self.log_weights = self._weights[0, : groups * size]
        self.ancestors = np.zeros(groups * size, np.int64)
        self.results = np.zeros((rows, 2, groups))
        self.results[:, 1] = np.nan
        arrays = (*self._weights, self.ancestors)
        self._arguments = (None, groups, size, *(array.ctypes.data for array in arrays))
        self._function, self._address = compiled(*_RESAMPLE), self.results.ctypes.data

    def resample(self, row: int) -> int:
        self.results[row, 0] = self._offsets[row]
        return self._function(*self._arguments, self._address + row * self.results.strides[0])


def generator(seed: Seed, purpose: str) -> np.random.Generator:
    entropy, *path = side_seed(seed, purpose)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=path))


def _blame(follower: Follower, row: int, group: int, size: int) -> str:
    reports, runs = follower.reports, slice(group * size, (group + 1) * size)
    if follower.block.failed[runs].all():
        return f"every particle failed before {reports.label(row)}."
    culprit = f"all the reports at {reports.label(row)} together"
    for name in reversed(follower.names[row]):
        scores = follower.densities[name].result[runs]
        possible = np.isfinite(scores.reshape(size, -1)).any(axis=0)
        if not possible.all():
            culprit = reports.describe(name, row, int(np.argmin(possible)))
    # The particles of an ODE are all one run, so more of them would not help.
    simulator = follower.block.simulator
    if has_one_course(simulator.system, simulator.settings):
        nobody, more = "the ODE cannot", ""
    else:
        nobody, more = f"none of the {size:,} particles can", "use more particles, "
    return (
        f"{nobody} produce {culprit}, so the likelihood is zero. Check that report and the "
        f"parameters, {more}or let the observation allow for it, as with a small constant added "
        "to its mean."
    )


def _collapses(block: Block, reports: Reports, done: Pass, blocks: str | None) -> list[str]:
    sizes, particles, strata = done.effective_sizes[0], block.size, block.simulator.model.strata
    collapsed = np.flatnonzero(sizes < min(_COLLAPSED, particles / 10))
    if not collapsed.size:
        return []
    row = collapsed[0]
    place = f" in {strata[blocks][np.argmin(done.sizes[:, 0, row])]}" if blocks else ""
    return [
        f"the filter collapsed at {len(collapsed)} of {len(sizes)} reports, first at "
        f"{reports.label(row)}{place}, where only {sizes[row]:.1f} of {particles:,} "
        "particles counted. The log-likelihood is noisy and too low. Use more particles, other "
        "parameters, or an observation with more noise."
        + ("" if blocks else advice_on_blocks(block.simulator.system, reports))
    ]
