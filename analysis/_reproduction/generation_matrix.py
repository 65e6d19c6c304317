"""F and V in numbers, at a batch of points: parameter samples, or states along trajectories."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from simcore import InputError
from simcore._internals import Distribution, Node, symbols
from simcore.analysis._reproduction.linear_rates import drivers
from simcore.analysis._reproduction.steps import lag_of_levels
from simcore.analysis._reproduction.supplies import serving_hazard
from simcore.analysis._reproduction.transmission import Term, Transmission
from simcore.analysis._reproduction.waiting_times import Law, Race

MAX_TRAVELLING_CELLS = 200
MAX_STEPPED_LEVELS = 500
MAX_POOLED_CELLS, MAX_POOLED_PAIRS = 20_000, 2000**2
_PROBED_VALUES = 2**21


@dataclass(frozen=True)
class Entries:
    """Part of a sparse matrix, with one row of values for each point, or one for them all."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Matrices:
    """`values` gives each symbol as (points or 1, *strata)."""

    def __init__(self, model: Transmission, values: Mapping[Node, np.ndarray], points: int) -> None:
        self.model, self.points, self._values = model, points, dict(values)
        for served in symbols((term.form for term in model.transfers), "served"):
            self._values[served] = serving_hazard(
                model.system, served, values.__getitem__, stepped=bool(model.step)
            )
        for term in model.infections:
            self._checked(term, self._evaluate(term, self._by_name(np.ones((1, 1, model.size)))))
        self._parts = [(term, part) for term in model.transfers for part in self._entries(term)]
        self.races = {
            source: Race([self._dwell_law(terms[0]) for terms in dwells.values()], model.step)
            for source, dwells in model.dwells.items()
        }
        levels = [model.states[name] for name in model.system.levels if name in model.states]
        # The reservoirs that are solved over each step. They come last among the states.
        self.lagging = model.size - levels[0].start if levels and model.step else 0

    def infections(self, occupants: np.ndarray) -> np.ndarray:
        """Apply F to vectors of occupants, (points or 1, vectors, states)."""
        total = np.zeros((self.points, *occupants.shape[1:]))
        for term in self.model.infections:
            rates = self._evaluate(term, self._by_name(occupants))
            gains = term.effect @ rates.reshape(-1, rates.shape[-1]).T
            total += gains.T.reshape(*rates.shape[:2], -1)
        return total

    def transfers(self, growth: np.ndarray) -> tuple[list[Entries], np.ndarray]:
        """Return -(V + growth), and the points at which the dwells cannot decline so fast."""
        states, step = np.arange(self.model.size), self.model.step
        factor = np.exp(growth * (step or 0))  # by which the infected grow in one step
        growth = np.expm1(growth * step) / step if step else growth
        parts = [part for _, part in self._parts]
        parts.append(Entries(states, states, -growth[:, None] * np.ones(len(states))))
        if self.lagging and growth.any():
            parts.append(replace(self._lag, values=-growth[:, None] * self._lag.values))
        diverges = np.zeros(self.points, bool)
        for source, race in self.races.items():
            loss, travelling = self._loss(source, growth)
            scale = factor[:, None, None] if travelling else factor[:, None]
            loss = np.nan_to_num(loss / scale)
            if travelling:
                too_fast = race.diverges(np.linalg.eigvals(loss).real.min(axis=1, keepdims=True))
                hazards = race.hazard_matrices(np.where(too_fast[:, None, None], 0, loss))
            else:
                too_fast = race.diverges(loss)
                hazards = race.hazards(np.where(too_fast[:, None], 0, loss))
            diverges |= too_fast
            for hazard, terms in zip(hazards, self.model.dwells[source].values(), strict=True):
                for term in terms:
                    chance = self._checked(term, self._cells(term.form, term.change.flow.dims))
                    rates = scale * hazard * (chance[..., None] if travelling else chance)
                    parts.append(self._spread(term, source, rates))
        return parts, diverges

    @cached_property
    def _lag(self) -> Entries:
        """What to add to the identity that multiplies the growth, in the rows of the levels."""
        assert self.model.step
        size, first = self.model.size, self.model.size - self.lagging
        parts = [part for term, part in self._parts if term.change.of_level]
        if self.lagging > MAX_STEPPED_LEVELS:
            raise InputError(
                f"growth in steps is worked out for reservoirs of up to {MAX_STEPPED_LEVELS} "
                "strata in all. Leave out the method and dt, for that in continuous time."
            )
        slopes = np.zeros((self.lagging, size, self.points))
        for part in parts:
            np.add.at(slopes, (part.rows - first, part.columns), part.values.T)
        lag = lag_of_levels(np.moveaxis(slopes, -1, 0), self.model.step)
        rows, columns = np.nonzero(lag.any(axis=0))
        return Entries(first + rows, columns, lag[:, rows, columns])

    def _loss(self, source: str, growth: np.ndarray) -> tuple[np.ndarray, bool]:
        """What competes with a compartment's dwells: a matrix if travellers keep their clocks."""
        first, cells = self.model.states[source].start, math.prod(self.model.shape(source))
        own = [(term, part) for term, part in self._parts if drivers(term.form) == {source}]
        moves = {term.change: part for term, part in own if term.keeps_clock and part.values.any()}
        loss = growth[:, None] + np.zeros((self.points, cells))
        for term, part in own:
            if term.loss:
                np.subtract.at(loss.T, part.columns - first, part.values.T)
        if not moves:
            return loss, False
        system = self.model.system
        for change in moves:
            move = str(change.flow.move)
            stratum = system.scope.matrices.get(move, move)
            for dwell in map(system.flows.__getitem__, self.model.dwells[source]):
                varies = dwell.dwell and (stratum in dwell.dwell.dims or stratum == dwell.move)
                if varies or cells > MAX_TRAVELLING_CELLS:
                    raise InputError(
                        f"{change.place}: those who move keep the clock of their dwell. That "
                        f"is worked out for up to {MAX_TRAVELLING_CELLS} strata, with a dwell that "
                        f"is the same for every {stratum}. Write the wait as stages with hazards."
                    )
        matrix = loss[..., None] * np.eye(cells)
        for part in moves.values():
            places = (part.columns - first, part.rows - first)
            np.subtract.at(matrix.T, places, part.values.T)
        return matrix, True

    def _entries(self, term: Term) -> list[Entries]:
        found = []
        for source in sorted(drivers(term.form)):
            if term.local:
                probe = {source: np.ones((1, 1, math.prod(self.model.shape(source))))}
                rates = self._checked(term, self._evaluate(term, probe))[:, 0]
                found.append(self._spread(term, source, rates))
            else:
                found += self._pooled_entries(term, source)
        return found

    def _pooled_entries(self, term: Term, source: str) -> Iterator[Entries]:
        """Where a rate gathers from other cells, each cell of the source is tried by itself."""
        cells, effect, pairs = math.prod(self.model.shape(source)), term.effect, 0
        batch = max(1, _PROBED_VALUES // max(cells, effect.nnz))
        for first in range(0, cells, batch):
            probes = np.eye(min(batch, cells - first), cells, first)[None]
            rates = self._checked(term, self._evaluate(term, {source: probes}))
            values = rates[..., effect.col] * effect.data
            probe, entry = np.nonzero(values.any(axis=0))
            if (pairs := pairs + len(probe)) > MAX_POOLED_PAIRS or cells > MAX_POOLED_CELLS:
                raise InputError(
                    f"{term.change.place}: it passes the infection between strata by mix() or "
                    f"total(). That is worked out for up to {MAX_POOLED_CELLS:,} strata and "
                    f"{MAX_POOLED_PAIRS:,} pairs of them. A transition can be marked with "
                    "infection = true instead, which makes it a generation of its own."
                )
            columns = self.model.states[source].start + first + probe
            yield Entries(effect.row[entry], columns, values[:, probe, entry])

    def _spread(self, term: Term, source: str, rates: np.ndarray) -> Entries:
        """Send firings where they go. They are for each occupant: by cell, or by pair of cells."""
        effect, states = term.effect, self.model.states_in(source, term.change.flow.dims)
        if rates.ndim == 2:
            rates = np.broadcast_to(rates, (len(rates), len(states)))
            return Entries(effect.row, states[effect.col], rates[:, effect.col] * effect.data)
        values = (rates[:, effect.col] * effect.data[:, None]).reshape(len(rates), -1)
        return Entries(np.repeat(effect.row, len(states)), np.tile(states, effect.nnz), values)

    def _by_name(self, occupants: np.ndarray) -> dict[str, np.ndarray]:
        return {name: occupants[..., own] for name, own in self.model.states.items()}

    def _evaluate(self, term: Term, occupants: Mapping[str, np.ndarray]) -> np.ndarray:
        """A term's rate, (points or 1, vectors, cells), averaged over any draws."""
        system, dims = self.model.system, term.change.flow.dims
        shape, cells = system.evaluator.shape(dims), term.effect.shape[1]

        def rate(drawn: Mapping[Node, np.ndarray]) -> np.ndarray:
            def lookup(node: Node) -> np.ndarray:
                kind, name = node.value
                if kind == "members":
                    part = occupants.get(name, np.zeros((1, 1, 1)))
                    own = self.model.shape(name) if name in occupants else [1] * len(shape)
                    return part.reshape(*part.shape[:2], *own)
                return drawn[node] if kind == "draw" else self._values[node][:, None]

            found = system.evaluator(term.form, lookup)
            found = np.broadcast_to(found, (*found.shape[:2], *shape))
            return found.reshape(*found.shape[:2], cells)

        def averaged(draws: list[Node], drawn: dict[Node, np.ndarray]) -> np.ndarray:
            if not draws:
                return rate(drawn)
            law = self._law(self.model.draws[draws[0]], dims, np.ones((1, 1), bool))
            values, weights = np.broadcast_arrays(*law.nodes([]))
            values = np.broadcast_to(values, (len(values), cells, values.shape[-1]))
            shares = [
                averaged(draws[1:], drawn | {draws[0]: value.reshape(-1, 1, *shape)})
                * weights[:, None, :, node]
                for node, value in enumerate(np.moveaxis(values, -1, 0))
            ]
            mean, ends = np.sum(shares, axis=0), np.abs(shares[0] + shares[-1])
            # A mean that the outermost nodes still add to does not exist.
            return np.where(law.atoms is not None or ends <= 1e-6 * np.abs(mean), mean, np.inf)

        return averaged(symbols([term.form], "draw"), {})

    def _cells(self, node: Node, dims: frozenset[str]) -> np.ndarray:
        """An expression as (points or 1, cells over `dims` or 1)."""
        evaluator = self.model.system.evaluator
        found = evaluator(node, self._values.__getitem__)
        found = found if found.ndim > len(evaluator.sizes) else found[None]
        if node.dims:
            found = np.broadcast_to(found, (len(found), *evaluator.shape(dims)))
        return found.reshape(len(found), -1)

    def _law(self, declared: Distribution, dims: frozenset[str], present: np.ndarray) -> Law:
        return Law(declared, [self._cells(node, dims) for node in declared.arguments], present)

    def _dwell_law(self, loss: Term) -> Law:
        flow = loss.change.flow
        assert flow.dwell
        # The last label has no next one to move to.
        present = np.isin(np.arange(loss.effect.shape[1] if flow.move else 1), loss.effect.col)
        law = self._law(flow.dwell, flow.dims, present[None])
        if not law.is_wait:
            raise InputError(f"{loss.change.place}: the arguments of its dwell are out of range.")
        return law

    def _checked(self, term: Term, rates: np.ndarray) -> np.ndarray:
        signed = term.change.of_level and term.loss  # a reservoir may also multiply, or spread
        if not np.isfinite(rates).all() or ((rates < -1e-9).any() and not signed):
            raise InputError(
                f"{term.change.place}: its rate for each infected individual is "
                f"{'negative' if np.isfinite(rates).all() else 'not finite'}. Look for a "
                "parameter out of range, a division by an empty population, or a rate that is "
                "not in proportion to the first few cases, such as I^0.97."
            )
        return rates


def dense(parts: list[Entries], points: int, size: int) -> np.ndarray:
    """Add up entries as (points, states, states)."""
    total = np.zeros((size * size, points))
    for part in parts:
        np.add.at(total, part.rows * size + part.columns, part.values.T)
    return total.T.reshape(points, size, size)


def compressed(parts: list[Entries], size: int) -> sparse.csc_array:
    """Add up the entries of a single point."""
    rows, columns, values = (
        np.concatenate([getattr(part, key).ravel() for part in parts])
        for key in ("rows", "columns", "values")
    )
    return sparse.csc_array((values, (rows, columns)), shape=(size, size))
