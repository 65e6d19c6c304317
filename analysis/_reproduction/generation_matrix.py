"""F and V in numbers, at a batch of points: parameter samples, or states along trajectories."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcore import InputError
from simcore._internals import Distribution, Node, symbols
from simcore.analysis._reproduction.linear_rates import drivers
from simcore.analysis._reproduction.transmission import Term, Transmission
from simcore.analysis._reproduction.waiting_times import Law, Race

MAX_TRAVELLING_CELLS = 200
MAX_POOLED_CELLS = 2000


@dataclass(frozen=True)
class Entries:
    """Part of a sparse matrix, with one row of values for each point, or one for them all."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Matrices:
    """`values` gives each symbol as (points or 1, *strata)."""

    def __init__(self, model: Transmission, values: Mapping[Node, np.ndarray], points: int) -> None:
        self.model, self.points, self._values = model, points, values
        self._shape = model.system.evaluator.shape(model.system.dims)
        for term in model.infections:
            self._checked(term, self._evaluate(term, np.ones((1, 1, model.size))))
        self._parts = [(term, part) for term in model.transfers for part in self._entries(term)]
        self.races = {
            source: Race(
                [self._dwell_law(name, terms[0]) for name, terms in dwells.items()], model.step
            )
            for source, dwells in model.dwells.items()
        }

    def infections(self, occupants: np.ndarray) -> np.ndarray:
        """Apply F to vectors of occupants, (points or 1, vectors, states)."""
        total = np.zeros((self.points, *occupants.shape[1:]))
        for term in self.model.infections:
            rates = self._evaluate(term, occupants)
            gains = term.effect @ rates.reshape(-1, self.model.cells).T
            total += gains.T.reshape(*rates.shape[:2], -1)
        return total

    def transfers(self, growth: np.ndarray) -> tuple[list[Entries], np.ndarray]:
        """Return -(V + growth), and the points at which the dwells cannot decline so fast."""
        states, step = np.arange(self.model.size), self.model.step
        factor = np.exp(growth * (step or 0))  # by which the infected grow in one step
        growth = np.expm1(growth * step) / step if step else growth
        parts = [part for _, part in self._parts]
        parts.append(Entries(states, states, -growth[:, None] * np.ones(len(states))))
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
                    chance = self._checked(term, self._cells(term.form))
                    rates = scale * hazard * (chance[..., None] if travelling else chance)
                    parts.append(self._spread(term, source, rates))
        return parts, diverges

    def _loss(self, source: str, growth: np.ndarray) -> tuple[np.ndarray, bool]:
        """What competes with a compartment's dwells: a matrix if travellers keep their clocks."""
        first, cells = self.model.first[source], self.model.cells
        own = [(term, part) for term, part in self._parts if drivers(term.form) == {source}]
        moves = {term.name: part for term, part in own if term.keeps_clock and part.values.any()}
        loss = growth[:, None] + np.zeros((self.points, cells))
        for term, part in own:
            if term.loss:
                np.subtract.at(loss.T, part.columns - first, part.values.T)
        if not moves:
            return loss, False
        system = self.model.system
        for name in moves:
            move = str(system.flows[name].move)
            stratum = system.scope.matrices.get(move, move)
            for dwell in map(system.flows.__getitem__, self.model.dwells[source]):
                varies = dwell.dwell and (stratum in dwell.dwell.dims or stratum == dwell.move)
                if varies or cells > MAX_TRAVELLING_CELLS:
                    raise InputError(
                        f"transitions.{name}: those who move keep the clock of their dwell. That "
                        f"is worked out for up to {MAX_TRAVELLING_CELLS} strata, with a dwell that "
                        f"is the same for every {stratum}. Write the wait as stages with hazards."
                    )
        matrix = loss[..., None] * np.eye(cells)
        for part in moves.values():
            places = (part.columns - first, part.rows - first)
            np.subtract.at(matrix.T, places, part.values.T)
        return matrix, True

    def _entries(self, term: Term) -> list[Entries]:
        size, cells, found = self.model.size, self.model.cells, []
        if not term.local and cells > MAX_POOLED_CELLS:
            raise InputError(
                f"transitions.{term.name}: it passes the infection between strata by mix() or "
                f"total(). With over {MAX_POOLED_CELLS:,} strata, mark it with infection = true, "
                "which makes it a generation of its own."
            )
        for source in sorted(drivers(term.form)):
            probes = np.zeros((1, 1 if term.local else cells, size))
            first = self.model.first[source]
            probes[0, :, first : first + cells] = 1 if term.local else np.eye(cells)
            rates = self._checked(term, self._evaluate(term, probes))
            found.append(
                self._spread(term, source, rates[:, 0] if term.local else rates.swapaxes(1, 2))
            )
        return found

    def _spread(self, term: Term, source: str, rates: np.ndarray) -> Entries:
        """Send firings where they go. They are for each occupant: by cell, or by pair of cells."""
        effect, first, cells = term.effect, self.model.first[source], self.model.cells
        if rates.ndim == 2:
            rates = np.broadcast_to(rates, (len(rates), cells))
            return Entries(effect.row, first + effect.col, rates[:, effect.col] * effect.data)
        values = (rates[:, effect.col] * effect.data[:, None]).reshape(len(rates), -1)
        columns = first + np.tile(np.arange(cells), effect.nnz)
        return Entries(np.repeat(effect.row, cells), columns, values)

    def _evaluate(self, term: Term, occupants: np.ndarray) -> np.ndarray:
        """A term's rate, (points or 1, vectors, cells), averaged over any draws."""
        system, cells = self.model.system, self.model.cells

        def rate(drawn: Mapping[Node, np.ndarray]) -> np.ndarray:
            def lookup(node: Node) -> np.ndarray:
                if node.value[0] == "members":
                    part = occupants[..., self.model.first[node.value[1]] :][..., :cells]
                    return part.reshape(*occupants.shape[:2], *self._shape)
                return drawn[node] if node.value[0] == "draw" else self._values[node][:, None]

            found = system.evaluator(term.form, lookup)
            found = np.broadcast_to(found, (*found.shape[:2], *self._shape))
            return found.reshape(*found.shape[:2], cells)

        def averaged(draws: list[Node], drawn: dict[Node, np.ndarray]) -> np.ndarray:
            if not draws:
                return rate(drawn)
            law = self._law(self.model.draws[draws[0]], np.ones((1, 1), bool))
            values, weights = np.broadcast_arrays(*law.nodes([]))
            values = np.broadcast_to(values, (len(values), cells, values.shape[-1]))
            shares = [
                averaged(draws[1:], drawn | {draws[0]: value.reshape(-1, 1, *self._shape)})
                * weights[:, None, :, node]
                for node, value in enumerate(np.moveaxis(values, -1, 0))
            ]
            mean, ends = np.sum(shares, axis=0), np.abs(shares[0] + shares[-1])
            # A mean that the outermost nodes still add to does not exist.
            return np.where(law.atoms is not None or ends <= 1e-6 * np.abs(mean), mean, np.inf)

        return averaged(symbols([term.form], "draw"), {})

    def _cells(self, node: Node) -> np.ndarray:
        """An expression as (points or 1, cells or 1)."""
        found = self.model.system.evaluator(node, self._values.__getitem__)
        found = found if found.ndim > len(self._shape) else found[None]
        if node.dims:
            found = np.broadcast_to(found, (len(found), *self._shape))
        return found.reshape(len(found), -1)

    def _law(self, declared: Distribution, present: np.ndarray) -> Law:
        return Law(declared, list(map(self._cells, declared.arguments)), present)

    def _dwell_law(self, name: str, loss: Term) -> Law:
        flow = self.model.system.flows[name]
        assert flow.dwell
        # The last label has no next one to move to.
        present = np.isin(np.arange(self.model.cells if flow.move else 1), loss.effect.col)
        law = self._law(flow.dwell, present[None])
        if not law.is_wait:
            raise InputError(f"transitions.{name}: the arguments of its dwell are out of range.")
        return law

    def _checked(self, term: Term, rates: np.ndarray) -> np.ndarray:
        if not np.isfinite(rates).all() or (rates < -1e-9).any():
            raise InputError(
                f"transitions.{term.name}: its rate for each infected individual is "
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
