"""Turning the real numbers of a Kalman update back into counts that the model could hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from simcore._internals import Node, System, symbols

_HALVINGS = 6
_RESIDUE = 1e-9

# The places that a limit leaves, (pools, groups, members), at some counts.
Room = Callable[[Node, np.ndarray], np.ndarray]


def conservation_laws(system: System) -> np.ndarray:
    """(laws, compartments): weighted sums that no transition changes.

    Each has a compartment that is in no other, and its smallest weight is 1.
    """
    if not (names := list(system.initial)):
        return np.zeros((0, 0))
    changes = np.array(
        [
            [branch.products.get(name, 0) - flow.reactants.get(name, 0) for name in names]
            for flow in system.flows.values()
            for branch in flow.branches
        ],
        dtype=float,
    ).reshape(-1, len(names))
    pivots: list[int] = []
    # With the most strata first, a law that holds in each stratum is not hidden in one with a pool.
    for column in np.argsort([-len(system.scope.names[n].dims) for n in names], kind="stable"):
        row, sizes = len(pivots), abs(changes[len(pivots) :, column])
        if sizes.max(initial=0) > _RESIDUE:
            best = row + int(sizes.argmax())
            changes[[row, best]] = changes[[best, row]]
            pivot = changes[row] / changes[row, column]
            changes -= np.outer(changes[:, column], pivot)
            changes[row] = pivot
            pivots.append(column)
    free = [column for column in range(len(names)) if column not in pivots]
    laws = np.eye(len(names))[free]
    laws[:, pivots] = -changes[: len(pivots), free].T
    laws[abs(laws) < _RESIDUE] = 0
    laws = laws[np.count_nonzero(laws, axis=1) > 1]
    return (laws / np.where(laws != 0, abs(laws), np.inf).min(axis=1, keepdims=True)).round(12)


class Repair:
    """Rounds counts and floors them at zero, keeps limits, and restores each conserved total.

    A total is conserved if no transition changes it and all members agree on it. Its largest
    compartment makes up the difference. Where that cannot, the member takes a smaller update.

    Counts are (cells, groups, members), with each compartment's cells in its `rows`.
    """

    def __init__(self, system: System, *, whole: bool, room: Room | None = None) -> None:
        self._system, self._whole, self._room = system, whole, room
        self.rows: dict[str, np.ndarray] = {}
        size = 0
        for name in system.initial:
            shape = system.evaluator.shape(system.scope.names[name].dims)
            self.rows[name] = size + np.arange(math.prod(shape)).reshape(shape)
            size += math.prod(shape)
        filled = _filled_under_limits(system) if room else {}
        self._limits = {limit: self._cells(names, limit.dims) for limit, names in filled.items()}
        capped = {name for names in filled.values() for name in names}
        laws, names = conservation_laws(system), np.array(list(system.initial))
        exclusive = (laws != 0) & (np.count_nonzero(laws, axis=0) == 1)
        self._laws = []
        for law, own in zip(laws, exclusive, strict=True):
            lightest = {*names[own & (abs(law) == abs(law[own]).min())]}
            held, kept = names[law != 0], self._strata_that_keep(names[law != 0])
            for dims in _through_transfers(system, kept):
                widths = [self._cells([name], dims).shape[0] for name in held]
                weights = np.repeat(law[law != 0], widths)
                balancing = np.repeat(np.isin(held, [*(lightest - capped or lightest)]), widths)
                self._laws.append((self._cells(held, dims), weights, np.flatnonzero(balancing)))

    def __call__(self, before: np.ndarray, after: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Counts are rounded down after adding `offsets`: a half, or uniform ones for no bias."""
        # Where some member is past a limit already, the model allows that much.
        least = {
            limit: np.minimum(self._places(limit, before).min(axis=-1, keepdims=True), 0)
            for limit in self._limits
        }
        result = self._mend(before, after, offsets, least)
        for halving in range(1, _HALVINGS + 2):
            faulty = (result < 0) | (self._whole & (result != np.floor(result)))
            for limit, cells in self._limits.items():
                faulty[cells] |= self._places(limit, result) < least[limit] - 1e-6
            if not faulty.any():
                break
            parts = np.zeros_like(faulty)
            cell, *member = np.nonzero(faulty)
            parts[self._parts[cell], *member] = True
            smaller = self._mend(before, before + (after - before) / 2**halving, offsets, least)
            smaller = smaller if halving <= _HALVINGS else before.clip(0)
            result = np.where(parts[self._parts], smaller, result)
        return result

    def _mend(
        self, old: np.ndarray, after: np.ndarray, offsets: np.ndarray, least: dict[Node, np.ndarray]
    ) -> np.ndarray:
        new = np.maximum(np.floor(after + offsets) if self._whole else after, 0.0)
        for limit in self._limits:
            self._share_places(limit, old, new, np.broadcast_to(offsets, new.shape), least[limit])
        for cells, weights, balancing in self._laws:
            totals = np.einsum("c,c...->...", weights, old[cells])
            spread = np.ptp(totals, axis=-1, keepdims=True)
            agreed = spread <= (_RESIDUE if self._whole else 1e-7 * abs(totals[..., :1]))
            missing = np.einsum("c,c...->...", weights, old[cells] - new[cells]) * agreed
            largest = balancing[new[cells[balancing]].argmax(axis=0)]
            change, (total, *member) = missing / weights[largest], np.indices(missing.shape)
            new[cells[largest, total], *member] += change.round(6) if self._whole else change
        return new

    def _share_places(
        self, limit: Node, old: np.ndarray, new: np.ndarray, offsets: np.ndarray, least: np.ndarray
    ) -> None:
        """Cut the rises that would pass a limit, in proportion."""
        cells = self._limits[limit]
        rises, left = np.maximum(new[cells] - old[cells], 0), self._places(limit, new)
        new[cells] -= rises
        free = self._places(limit, new)
        with np.errstate(all="ignore"):
            share = np.where((left < least) & (free > left), (free - least) / (free - left), 1)
        passed = rises.cumsum(axis=0) * share.clip(0, 1)
        if self._whole:
            passed = np.minimum(np.floor(passed + offsets[cells[0]]), np.floor(passed[-1] + 1e-6))
        new[cells] += np.diff(passed, axis=0, prepend=0)

    def _places(self, limit: Node, counts: np.ndarray) -> np.ndarray:
        assert self._room
        return self._room(limit, counts)

    def _cells(self, names: Iterable[str], kept: frozenset[str]) -> np.ndarray:
        """The rows of some compartments, with a column for each combination of the kept strata."""
        axes = [axis for axis, name in enumerate(self._system.scope.strata) if name in kept]
        columns = math.prod(self._system.evaluator.shape(kept))
        moved = (np.moveaxis(self.rows[name], axes, range(-len(axes), 0)) for name in names)
        return np.concatenate([rows.reshape(-1, columns) for rows in moved])

    def _strata_that_keep(self, names: np.ndarray) -> frozenset[str]:
        """A total is kept within the strata that all its parts have, and nobody moves between."""
        scope = self._system.scope
        moved = {
            scope.matrices.get(flow.move, flow.move)
            for flow in self._system.flows.values()
            if flow.move and {*names} & {*flow.reactants, *flow.branches[0].products}
        }
        return self._system.dims.intersection(*(scope.names[name].dims for name in names)) - moved

    @cached_property
    def _parts(self) -> np.ndarray:
        """Number the sets of cells that take a smaller update together."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        names, bonds = self._system.scope.names, [cells for cells, *_ in self._laws]
        for dims in {names[name].dims for name in self.rows}:
            bonds.append(self._cells([n for n in self.rows if names[n].dims == dims], dims))
        ends = [np.stack(np.broadcast_arrays(cells, cells[0])).reshape(2, -1) for cells in bonds]
        pairs = np.concatenate([np.zeros((2, 0), int), *ends], axis=1)
        size = sum(rows.size for rows in self.rows.values())
        links = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(size, size))
        return connected_components(links, directed=False)[1]


def _through_transfers(system: System, kept: frozenset[str]) -> list[frozenset[str]]:
    """These strata, and then the fewer whose totals a table of transfers fixes in every member."""
    found = [kept]
    for trade in system.transfers.values():
        picked = [frozenset(choice) for choice in trade.rows.choices]
        found += [kept & (frozenset.intersection(*picked or [frozenset()]) | {trade.stratum})]
    return list(dict.fromkeys([*found, frozenset.intersection(*found)]))


def _filled_under_limits(system: System) -> dict[Node, list[str]]:
    """For each limit, the compartments that take up its places."""
    filled: dict[Node, list[str]] = {}
    for flow in system.flows.values():
        if flow.limit:
            taken = system.declared(flow.exchange(flow.branches[0])[0])
            others = {part for name in taken for part in system.compartments[name]}
            used = symbols([flow.limit], "compartment")
            names = [n.value[1] for n in used if flow.limit.dims <= n.dims]
            filled[flow.limit] = [name for name in names if name not in others]
    return {limit: names for limit, names in filled.items() if names}
