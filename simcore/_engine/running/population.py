"""The memory in which a block's individuals live. The kernel fills it, and Python grows it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simcore._errors import SimulationError
from simcore._kernel import layout

MAX_BYTES = 8 * 2**30
_BYTES_PER_PERSON = 8 * (layout.PERSON_WORDS + 2 + layout.LIST_ROOM)


@dataclass(frozen=True)
class Population:
    """Arrays with one row for each run. See `simcore._kernel.pool` for what they hold."""

    heads: np.ndarray
    people: np.ndarray
    heap: np.ndarray
    lists: np.ndarray
    log: np.ndarray

    @classmethod
    def empty(cls, runs: int, states: int, capacity: int, log_capacity: int) -> "Population":
        if runs * (capacity * _BYTES_PER_PERSON + log_capacity * 24) > MAX_BYTES:
            raise SimulationError(
                f"room for {capacity:,} individuals in each of {runs:,} runs would pass the "
                f"limit of {MAX_BYTES // 2**30} GB. Use fewer particles, or write the waiting "
                "times as stages with hazards, which need no individuals."
            )
        return cls(
            np.zeros((runs, layout.HEAD_WORDS + layout.LIST_WORDS * states), np.int64),
            np.zeros((runs, capacity, layout.PERSON_WORDS), np.int64),
            np.zeros((runs, capacity, 2), np.int64),
            np.zeros((runs, capacity * layout.LIST_ROOM), np.int64),
            np.zeros((runs, log_capacity, 3)),
        )

    @property
    def capacities(self) -> tuple[int, int]:
        return self.people.shape[1], self.log.shape[1]

    def copy(
        self, runs: Any = slice(None), capacities: tuple[int, int] | None = None
    ) -> "Population":
        """Copy the part in use of these runs, perhaps into more room."""
        heads = self.heads[runs]
        states = (heads.shape[1] - layout.HEAD_WORDS) // layout.LIST_WORDS
        new = self.empty(len(heads), states, *(capacities or self.capacities))
        new.heads[:] = heads
        used = heads.max(axis=0)
        for name, word in (
            ("people", layout.PEOPLE_USED),
            ("heap", layout.HEAP_SIZE),
            ("lists", layout.LISTS_USED),
            ("log", layout.LOG_SIZE),
        ):
            getattr(new, name)[:, : used[word]] = getattr(self, name)[runs, : used[word]]
        return new

    def tables(self) -> dict[str, Any]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return {**arrays, "capacity": self.capacities[0], "log_capacity": self.capacities[1]}
