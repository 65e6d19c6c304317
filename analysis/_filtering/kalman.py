"""The ensemble Kalman filter."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simcore import InputError
from simcore._inputs import Time, check_choice
from simcore._internals import Block, History, ModelSource, Node, after_revision, prepare
from simcore.analysis._filtering.as_normal import (
    checked_moments,
    widened,
)
from simcore.analysis._filtering.assimilation import assimilate
from simcore.analysis._filtering.follower import Follower
from simcore.analysis._filtering.lineage import Families
from simcore.analysis._filtering.particle import generator
from simcore.analysis._filtering.repair import Repair
from simcore.analysis._filtering.repeats import Reversals
from simcore.analysis._filtering.reports import Reports, align
from simcore.analysis._filtering.result import FilterResult
from simcore.analysis._filtering.states import States, start_particles

UPDATES = ("square-root", "half-gain")
ROUNDINGS = ("random", "nearest")
# With less variance than this, a normal density would give a count a probability above 1.
_LEAST_COUNT_VARIANCE = 1 / (2 * math.pi)

Hook = Callable[[Block, int], object]


def kalman_filter(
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
    update: str = "square-root",
    rounding: str = "random",
) -> FilterResult:
    """Follow data with an ensemble Kalman filter. Counts stay whole, non-negative and conserved.

    It moves runs toward each report by linear regression, so it cannot collapse and needs few of
    them. Its likelihood treats each predicted report as normal, which is rough for small counts.

    Args:
        model, data, seed, method, dt, parameters, t0, record: As in `particle_filter`.
        particles: The number of members of the ensemble.
        update: "square-root" gives the Kalman mean and variance. "half-gain" gives that mean
            and a somewhat larger variance.
        rounding: "random" rounds counts up or down without bias; "nearest" as usual.
    """
    model, settings = prepare(model, parameters, seed=seed, method=method, dt=dt, t0=t0)
    reports = align(model, data, settings.t0)
    block = start_particles(model, settings, particles, least=2)
    states = States(block, reports, record)
    reversals = Reversals(block.simulator.system)

    def after(block: Block, row: int) -> None:
        states.keep(block, row)
        reversals.look(block, row)

    (scores,) = run_kalman(block, reports, after=after, update=update, rounding=rounding)
    problems = [
        f"the ensemble cannot produce the report at {reports.label(row)}: its members agree on "
        "another value, and the observation has no noise. So the likelihood is zero."
        for row in np.flatnonzero(np.isneginf(scores))[:1]
    ]
    problems += reversals.problems(reports)
    columns, members = {"log_likelihood": scores}, Families(np.arange(block.size))

    def again(fresh: Block, stops: np.ndarray) -> Families:
        run_kalman(fresh, reports, stops=stops, update=update, rounding=rounding)
        return members

    return FilterResult("enkf", block, reports, columns, states, problems, lambda: members, again)


def kalman_options(algorithm: str, update: str | None, rounding: str | None) -> dict[str, Any]:
    """Check the options that were given where either filter can be chosen."""
    given = {"update": (update, UPDATES), "rounding": (rounding, ROUNDINGS)}
    options = {k: check_choice(k, v, known) for k, (v, known) in given.items() if v is not None}
    if options and algorithm != "enkf":
        raise InputError(f"{next(iter(options))} applies to the algorithm 'enkf' alone.")
    return options


def run_kalman(
    block: Block,
    reports: Reports,
    *,
    groups: int = 1,
    extra: np.ndarray | None = None,
    before: Hook | None = None,
    predicted: Hook | None = None,
    after: Hook | None = None,
    stops: np.ndarray | None = None,
    update: str = "square-root",
    rounding: str = "random",
) -> np.ndarray:
    """Filter `groups` ensembles that lie one after another. Returns (groups, rows) log-likelihoods.

    `extra`, (runs, k), is updated in place with the state. `before(block, row)` is called ahead
    of each advance, `predicted` after it, and `after` after the update.
    """
    if block.crowds:
        raise InputError(
            "the Kalman filter revises counts, and cannot tell which of the [people] to move. "
            "Use the particle filter."
        )
    halved = check_choice("update", update, UPDATES) == "half-gain"
    follower = Follower(block, reports, stops)
    state = _State(follower, groups, extra, check_choice("rounding", rounding, ROUNDINGS))
    scores = np.zeros((groups, len(reports.times)))
    for row, names in enumerate(follower.names):
        if before:
            before(block, row)
        follower.advance(row)
        if predicted:
            predicted(block, row)
        if names:
            reported, means, noise, least, bounds = _predict(follower, row, groups)
            broken = block.failed.reshape(groups, -1).any(axis=1)
            broken |= np.isnan(means).any(axis=(0, 2))
            means[:, broken], noise[:, broken] = 0.0, 1.0
            updated, scores[:, row] = assimilate(
                state.read(), means, reported, noise, least, bounds, halved=halved
            )
            scores[broken, row] = -np.inf
            state.write(updated)
        if after:
            after(block, row)
    return scores


def _predict(follower: Follower, row: int, groups: int) -> list[np.ndarray]:
    """For each value in the row: itself, the members' means, the noise, its floor, any bounds."""
    parts = []
    for name in follower.names[row]:
        observation, reported = follower.observations[name], follower.reports.values[name][row]
        shape, arguments = (follower.block.size, *reported.shape), follower.arguments(name, row)
        checked = follower.log_density(name, row, arguments)
        mean, variance = checked_moments(name, observation, arguments)
        bounds = np.full((reported.size, 2), np.nan)
        if name in follower.reports.bounds:
            bounds = widened(observation, follower.reports.bounds[name][row].reshape(-1, 2))
        present = ~(np.isnan(reported.ravel()) & np.isnan(bounds[:, 0]))
        mean, variance = (
            _by_member(np.broadcast_to(array, shape), groups)[present]
            for array in (np.where(np.isnan(checked), np.nan, mean), variance)
        )
        least = np.full(len(mean), _LEAST_COUNT_VARIANCE * observation.whole)
        noise = variance.mean(axis=2).clip(0)
        parts.append((reported.ravel()[present], mean, noise, least, bounds[present]))
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _by_member(values: np.ndarray, groups: int) -> np.ndarray:
    """(runs, ...) as (cells, groups, members)."""
    return values.reshape(len(values), -1).T.reshape(-1, groups, len(values) // groups)


class _State:
    """All that an update moves: counts, levels, recent events, walks, and the caller's extras."""

    def __init__(
        self, follower: Follower, groups: int, extra: np.ndarray | None, rounding: str
    ) -> None:
        self._block = block = follower.block
        self._groups, self._counters = groups, follower.counters
        self._extra = np.empty((block.size, 0)) if extra is None else extra
        self._system, model = block.simulator.system, block.simulator.model
        self._walks = [n for n, p in model.parameters.items() if getattr(p, "walk", None)]
        self._whole = block.simulator.settings.whole
        self._repair = Repair(self._system, whole=self._whole, room=self._room)
        self._random = generator(block.seed, "rounding") if rounding == "random" else None
        self._clocks = generator(block.seed, "clocks")
        self._parts: list[np.ndarray] = []

    def read(self) -> np.ndarray:
        block, names = self._block, self._system.scope.names
        walks = block.parameters if self._walks else {}
        counts = [block.read(names[name]).reshape(block.size, -1) for name in self._system.initial]
        self._parts = [
            np.concatenate([np.empty((block.size, 0)), *counts], axis=1),
            *(block.read(names[name]) for name in self._system.levels),
            *(block.read(node) for node in self._counters),
            *(np.log(np.maximum(abs(walks[name]), 1e-300)) for name in self._walks),
            *(block.history.counts.values() if block.history else ()),
            self._extra,
        ]
        return np.concatenate([_by_member(p, self._groups) for p in self._parts if p.size])

    def write(self, values: np.ndarray) -> None:
        block, ends = self._block, np.cumsum([part[0].size for part in self._parts])
        pieces = np.split(values, ends[:-1])
        shaped = zip(pieces[1:], self._parts[1:], strict=True)
        rest = (piece.reshape(-1, block.size).T.reshape(part.shape) for piece, part in shaped)
        changes = self._counts(pieces[0])
        for name in self._system.levels:
            changes[name] = self._level(name, next(rest))
        for node in self._counters:
            events = np.maximum(next(rest), 0)
            block.read(node)[...] = np.rint(events) if self._whole else events
        for name in self._walks:
            changes[name] = np.sign(block.parameters[name]) * np.exp(next(rest))
        if block.history:
            past = {node: np.maximum(next(rest), 0) for node in block.history.counts}
            block.history = History(block.history.edges, past)
        self._extra[...] = next(rest)
        block.set(changes)
        after_revision(block, self._clocks.random(block.size // self._groups))

    def _counts(self, updated: np.ndarray) -> dict[str, np.ndarray]:
        """The repaired compartments, as the block takes them."""
        before = self._parts[0].T.reshape(updated.shape)
        # Groups share their random numbers, so that none depends on the others.
        shape = (len(updated), 1, updated.shape[2])
        offsets = self._random.random(shape) if self._random else np.array(0.5)
        counts = self._repair(before, updated, offsets)
        return {name: self._squeezed(name, self._of(name, counts)) for name in self._repair.rows}

    def _level(self, name: str, updated: np.ndarray) -> np.ndarray:
        """A level may have either sign, but one that no member has below zero is kept so."""
        before = self._block.read(self._system.scope.names[name])
        by_group = before.reshape(self._groups, -1)
        signed = by_group.min(axis=1) < -1e-6 * abs(by_group).max(axis=1)
        signed = np.repeat(signed, len(before) // self._groups)
        updated[~signed] = np.maximum(updated[~signed], 0)
        return self._squeezed(name, updated)

    def _room(self, limit: Node, counts: np.ndarray) -> np.ndarray:
        def lookup(node: Node) -> np.ndarray:
            kind, name = node.value
            return self._of(name, counts) if kind == "compartment" else block.read(node)

        block = self._block
        places = self._system.evaluator(block.simulator.plan.lowered(limit), lookup)
        return _by_member(np.broadcast_to(places, (block.size, *block.shape(limit))), self._groups)

    def _of(self, name: str, counts: np.ndarray) -> np.ndarray:
        """One compartment as (runs, *strata)."""
        return counts.reshape(len(counts), -1).T[:, self._repair.rows[name]]

    def _squeezed(self, name: str, values: np.ndarray) -> np.ndarray:
        dims, sizes = self._system.scope.names[name].dims, self._system.evaluator.sizes
        return values.reshape(len(values), *(size for each, size in sizes.items() if each in dims))
