"""Iterated filtering, IF2 (Ionides et al. 2015, doi:10.1073/pnas.1410597112).

Each particle carries its own parameters, which take random steps that shrink from pass to pass.
With blocks, each label's parameters follow its own ancestors, and the labels' copies of a shared
one are drawn toward each other (Ionides, Ning and Wheeler 2022, arXiv:2206.03837).
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simcore import InputError
from simcore._internals import Block, initial_only
from simcore.analysis._filtering.changes import names_in, timed_by
from simcore.analysis._filtering.guide import Guide, Steering
from simcore.analysis._filtering.states import changing_parameters
from simcore.analysis._fitting.copies import SHARED, owners_of
from simcore.analysis._fitting.problem import Path, Problem, random_from
from simcore.analysis._fitting.proposal import axes_within
from simcore.analysis._fitting.work import Arrays

PASSES = 60
# A point of a profile starts near its top, so it needs only this share of the passes.
PROFILE_SHARE = 0.25
# The steps of one whole pass, in units of the estimates' own uncertainty.
_FIRST_STEP, _LAST_STEP = 1.0, 0.25
# The part of the prior's spread that a search from afar begins with is gone by this share of it.
_SETTLED = 0.6
_AVERAGED = 0.25
_LOST = 25.0  # how far a block's log-likelihood may fall below its best
_PULL = 0.1  # the share of its distance from the others that a copy loses at each report


def iterate_filters(
    problem: Problem,
    seed: Path,
    starts: np.ndarray,
    free: np.ndarray,
    covariance: np.ndarray,
    roaming: np.ndarray,
    particles: int,
    iterations: int,
    copies: Sequence[np.ndarray] = (),
) -> Arrays:
    """Climb side by side from `starts`, each moving its `free` columns. Return ends and traces.

    Steps are shaped like `covariance`. At first they also have the standard deviations `roaming`.
    With blocks, `copies` has the columns of each shared unknown.
    """
    random, system, space = random_from(seed), problem.simulator.system, problem.space
    # Later steps would do nothing to an initial value, would undo what an event has set, and
    # could take an event's time across the present, so that it happened twice or never.
    timing = names_in(system, (n for each in system.triggers.values() for n in timed_by(each)))
    moving = free & ~space.mask([*initial_only(system), *changing_parameters(system), *timing])
    swarms = np.repeat(starts[:, None], particles, axis=1)
    traces = np.empty((len(starts), iterations, space.size + 1))
    rescue = _Rescue(owners_of(problem), copies, swarms)
    for iteration in range(iterations):
        done = iteration / max(iterations - 1, 1)
        steps = covariance * (_FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** done) ** 2
        steps += np.diag(roaming * 0.01 ** (done / _SETTLED) * (done < _SETTLED)) ** 2
        walk = _Walk(problem, random, swarms, moving, steps, copies)
        # A guide knows only the place where it was learnt, and would draw every climb there.
        guided = not roaming.any() or done >= _SETTLED
        terms = walk.run(free, (*seed, iteration), problem.guide if guided else None)
        found, began = terms.sum(axis=0), swarms
        swarms = np.where(np.isfinite(found)[:, None, None], walk.swarms, swarms)
        if problem.stratum:
            swarms = rescue(began, swarms, terms)
        traces[:, iteration] = np.column_stack([swarms.mean(axis=1), found])
    ends = traces[:, -math.ceil(_AVERAGED * iterations) :, :-1].mean(axis=1)
    return np.where(free, ends, starts), traces


class _Rescue:
    """Sends a block that has lost the data back to where its best pass began.

    A block's own parameters have only its reports to steer them, and among many blocks some stray.
    """

    def __init__(
        self, owners: np.ndarray, copies: Sequence[np.ndarray], swarms: np.ndarray
    ) -> None:
        self._owners, self._own = owners, owners != SHARED
        for columns in copies:
            self._own[columns] = False
        self._swarms, self._best = swarms, np.array(-np.inf)

    def __call__(self, began: np.ndarray, ended: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """`terms` is (labels, climbs). A pass that was cut short says nothing of any block."""
        whole = np.isfinite(terms).all(axis=0)
        better, lost = whole & (terms > self._best), whole & (terms < self._best - _LOST)
        self._best = np.where(better, terms, self._best)
        self._swarms = np.where(self._columns(better), began, self._swarms)
        return np.where(self._columns(lost), self._swarms, ended)

    def _columns(self, chosen: np.ndarray) -> np.ndarray:
        return (chosen[self._owners].T & self._own)[:, None]


class _Walk:
    """One pass of the filter, in which (climbs, particles, size) swarms step and are resampled."""

    def __init__(
        self,
        problem: Problem,
        random: np.random.Generator,
        swarms: np.ndarray,
        moving: np.ndarray,
        steps: np.ndarray,
        copies: Sequence[np.ndarray],
    ) -> None:
        self.problem, self.random, self.swarms, self._steps = problem, random, swarms, steps
        self._axes = self._axes_for(moving) / math.sqrt(len(problem.reports.times))
        columns = problem.space.columns
        self._names = [name for name in columns if moving[:, columns[name]].any()]
        # A shared column is the same throughout its swarm, so any label's ancestors will do.
        self._owners, self._copies = owners_of(problem).clip(0), copies

    def run(self, free: np.ndarray, seed: Path, guide: Guide | None) -> np.ndarray:
        """Return the (labels, climbs) log-likelihoods."""
        problem, groups = self.problem, len(self.swarms)
        self.swarms = self._stepped(self._axes_for(free))
        stuck: Any = False
        try:
            block = problem.start(self._natural(self.swarms), 1, seed)
        except InputError:
            usable = problem.can_start(self._natural(self.swarms)).reshape(groups, -1)
            if (stuck := ~usable.any(axis=1)).all():
                return np.full((problem.labels, groups), -np.inf)
            spare = self.swarms[usable]
            for swarm, kept in zip(self.swarms, usable, strict=True):
                swarm[:] = np.resize(swarm[kept] if kept.any() else spare, swarm.shape)
            block = problem.start(self._natural(self.swarms), 1, seed)
        hooks = {"before": self._step, "after": self._select}
        done = problem.particle_pass(
            block, groups, steering=guide and Steering(guide, block), **hooks
        )
        self._pull(1.0)
        return np.where(stuck, -np.inf, done.terms.sum(axis=2))

    def _natural(self, swarms: np.ndarray) -> np.ndarray:
        return self.problem.space.natural(swarms.reshape(-1, swarms.shape[2]))

    def _axes_for(self, free: np.ndarray) -> np.ndarray:
        return np.stack([axes_within(self._steps, columns) for columns in free])

    def _stepped(self, axes: np.ndarray) -> np.ndarray:
        # Only the variance of a step matters, and uniform numbers cost less than normal ones.
        noise = self.random.random(self.swarms.shape)
        noise -= 0.5
        stepped = noise @ (math.sqrt(12) * axes)
        stepped += self.swarms
        return stepped

    def _step(self, block: Block, row: int) -> None:
        if not (row and self._names):
            return
        # A step that would put some particle's schedule out of order is left out.
        for swarms in (self._stepped(self._axes), self.swarms):
            with contextlib.suppress(InputError):
                values = self.problem.space.by_name(self._natural(swarms))
                block.set({name: values[name] for name in self._names})
                self.swarms = swarms
                return

    def _select(self, block: Block, row: int, ancestors: np.ndarray) -> None:
        flat = self.swarms.reshape(block.size, -1)
        if len(ancestors) == 1:
            flat = flat.take(ancestors[0], axis=0)
        else:
            flat = np.take_along_axis(flat, ancestors[self._owners].T, axis=0)
        self.swarms = flat.reshape(self.swarms.shape)
        self._pull(_PULL)

    def _pull(self, share: float) -> None:
        """Move each copy's mean toward their median, which a block that is lost cannot drag."""
        for columns in self._copies:
            means = self.swarms[..., columns].mean(axis=1, keepdims=True)
            self.swarms[..., columns] += share * (np.median(means, axis=2, keepdims=True) - means)
