"""Turning the real numbers of a Kalman update back into counts that the model could hold."""

from __future__ import annotations

import math

import numpy as np

from simcore._internals import System

_HALVINGS = 6
_RESIDUE = 1e-9


def conservation_laws(system: System) -> np.ndarray:
    """(laws, compartments): weighted sums that no transition changes.

    Each has a compartment that is in no other, and its smallest weight is 1.
    """
    names = list(system.initial)
    changes = np.array(
        [
            [branch.products.get(name, 0) - flow.reactants.get(name, 0) for name in names]
            for flow in system.flows.values()
            for branch in flow.branches
        ],
        dtype=float,
    ).reshape(-1, len(names))
    pivots: list[int] = []
    for column in range(len(names)):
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
    """Rounds counts and floors them at zero, then restores each conserved total.

    A total is conserved if no transition changes it and all members agree on it. Its largest
    compartment makes up the difference. Where that cannot, the member takes a smaller update.
    """

    def __init__(self, system: System, *, whole: bool) -> None:
        self._whole, strata = whole, list(system.scope.strata)
        moves = [flow.move for flow in system.flows.values() if flow.move]
        moved = {system.scope.matrices.get(move, move) for move in moves}
        # A total is over the strata that individuals move between, and within each of the others.
        self._pooled = [1 + axis for axis, stratum in enumerate(strata) if stratum in moved]
        cells = math.prod(len(system.scope.strata[stratum]) for stratum in moved)
        laws = conservation_laws(system)
        exclusive = (laws != 0) & (np.count_nonzero(laws, axis=0) == 1)
        self._laws = []
        for law, own in zip(laws, exclusive, strict=True):
            lightest = own & (abs(law) == abs(law[own]).min())
            self._laws.append((np.repeat(law, cells), np.flatnonzero(np.repeat(lightest, cells))))

    def __call__(self, before: np.ndarray, after: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Arrays are (compartments, *strata, groups, members).

        Counts are rounded down after adding `offsets`: a half, or uniform numbers for no bias.
        """
        result = self._mend(before, after, offsets)
        for halving in range(1, _HALVINGS + 2):
            faulty = (result < 0) | (self._whole & (result != np.floor(result)))
            if not faulty.any():
                break
            faulty = faulty.any(axis=(0, *self._pooled), keepdims=True)
            smaller = self._mend(before, before + (after - before) / 2**halving, offsets)
            result = np.where(faulty, smaller if halving <= _HALVINGS else before.clip(0), result)
        return result

    def _mend(self, before: np.ndarray, after: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        after = np.maximum(np.floor(after + offsets) if self._whole else after, 0.0)
        front = range(1, 1 + len(self._pooled))
        before, after = (np.moveaxis(array, self._pooled, front) for array in (before, after))
        old, new = (a.reshape(-1, *a.shape[front.stop :]) for a in (before, after))
        for weights, balancing in self._laws:
            totals = np.einsum("c,c...->...", weights, old)
            spread = np.ptp(totals, axis=-1, keepdims=True)
            agreed = spread <= (_RESIDUE if self._whole else 1e-7 * abs(totals[..., :1]))
            missing = np.einsum("c,c...->...", weights, old - new) * agreed
            largest = balancing[new[balancing].argmax(axis=0)][None]
            change = missing / weights[largest]
            mended = np.take_along_axis(new, largest, 0) + (
                change.round(6) if self._whole else change
            )
            np.put_along_axis(new, largest, mended, 0)
        return np.moveaxis(new.reshape(after.shape), front, self._pooled)
