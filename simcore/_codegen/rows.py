"""Which rows of the frame hold what."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcore._kernel.layout import FIRST_MODEL_ROW


@dataclass(frozen=True)
class Slot:
    """The rows of one quantity: `first`, and then every `stride` rows for each further stratum."""

    first: int
    dims: frozenset[str] = frozenset()
    stride: int = 1


class Rows:
    """Hands out rows in order."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.sizes = sizes
        self.end = FIRST_MODEL_ROW

    def cells(self, dims: frozenset[str]) -> int:
        return math.prod(self.sizes[name] for name in dims)

    def take(self, dims: frozenset[str] = frozenset()) -> Slot:
        return self.take_interleaved([dims])[0]

    def take_interleaved(self, wanted: Sequence[frozenset[str]]) -> list[Slot]:
        """Several quantities, with those of one stratum side by side, as an event uses them."""
        slots: dict[int, Slot] = {}
        for dims in dict.fromkeys(wanted):
            alike = [index for index, each in enumerate(wanted) if each == dims]
            slots |= {index: Slot(self.end + n, dims, len(alike)) for n, index in enumerate(alike)}
            self.end += len(alike) * self.cells(dims)
        return [slots[index] for index in range(len(wanted))]

    def of(self, slot: Slot, dims: frozenset[str] | None = None) -> np.ndarray:
        """The slot's rows with an axis for each stratum, spread over `dims` if given."""
        rows = slot.first + slot.stride * np.arange(self.cells(slot.dims))
        rows = rows.reshape(self._shape(slot.dims))
        return rows if dims is None else np.broadcast_to(rows, self._shape(dims))

    def code(self, slot: Slot, dims: frozenset[str]) -> str:
        """Source for the slot's row within a loop of `cell` over `dims`."""
        if slot.dims == dims and dims:
            return f"{slot.first} + cell * {slot.stride}"
        terms = [
            f"{self.position_code(name, dims)} * {slot.stride * self._step(name, slot.dims)}"
            for name in self.sizes
            if name in slot.dims
        ]
        return " + ".join([str(slot.first), *terms])

    def position_code(self, stratum: str, dims: frozenset[str]) -> str:
        return f"cell // {self._step(stratum, dims)} % {self.sizes[stratum]}"

    def _step(self, stratum: str, dims: frozenset[str]) -> int:
        names = list(self.sizes)
        return self.cells(dims & set(names[names.index(stratum) + 1 :]))

    def _shape(self, dims: frozenset[str]) -> tuple[int, ...]:
        return tuple(size if name in dims else 1 for name, size in self.sizes.items())
