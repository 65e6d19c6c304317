"""The people of a block of runs. The kernel fills and grows their memory, and this frees it."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from simcore._compiler.compiled import compiled
from simcore._engine.memory import check_fits_memory
from simcore._engine.people.tables import raw_allocator
from simcore._engine.people.worlds import World
from simcore._engine.tables.words import Tables
from simcore._errors import SimulationError
from simcore._kernel.people import layout

_BUFFERS = "simcore._kernel.people.buffers"
_CAPACITIES = slice(layout.CAPACITY, layout.BUFFERS_END, layout.BUFFER_WORDS)
_SIZES = slice(layout.SIZE, layout.BUFFERS_END, layout.BUFFER_WORDS)


class Crowds:
    """A head and a world for each run, and the arrays that the run in hand is shown in."""

    def __init__(self, model: Tables, worlds: list[World]) -> None:
        self._model, self.worlds, size = model, worlds, model["people_count"]
        self.heads = np.zeros((len(worlds), model["head_words"]), np.int64)
        self._desk, self._tables = np.zeros(layout.DESK_WORDS, np.int64), Tables(model)
        self.fields: dict[str, Any] = {
            "heads": self.heads,
            "desk": self._desk,
            "part_of": np.zeros(size, np.uint8),
            "record_of": np.zeros(size, np.int32),
            "marks": np.zeros(size * bool(len(model["responses"])), np.int32),
        }
        self._tables.update(self.fields)
        release = compiled(_BUFFERS, "release", "longs int int int int")
        self._release = lambda heads, buffers: release(
            heads.ctypes.data, len(heads), heads.shape[1], buffers, raw_allocator("Free")
        )
        for words, buffers in ((self.heads, len(self.heads[0, _SIZES])), (self._desk[None], 1)):
            weakref.finalize(self, self._release, words, buffers).atexit = False

    def set_quotas(self, counts: Mapping[str, np.ndarray]) -> None:
        """The base is the largest compartment, of those with a plain total if any has people."""
        model, runs = self._model, len(self.heads)
        quotas = [np.broadcast_to(own, (runs, own.shape[1])) for own in counts.values()]
        totals = np.array([own.sum(axis=1) for own in quotas])
        placed = np.isin(np.arange(len(quotas)), model["placing"])[:, None]
        plain = np.array([own.shape[1] == 1 for own in quotas])[:, None] & (totals > 0)
        self.heads[:, layout.BASE] = np.where(placed, totals + plain * 2.0**40, -1).argmax(axis=0)
        first = model["quotas_word"]
        self.heads.view(float)[:, first : first + model["quota_count"]] = np.hstack(quotas)
        self.heads.view(float)[:, model["queues_word"] : first : layout.QUEUE_WORDS] = -np.inf

    def draw_worlds(self) -> None:
        if not self.heads[:, layout.WORLD].all():
            distinct = len({*map(id, self.worlds)})
            advice = "Use fewer, or give [people] a seed, so that runs share their contacts."
            check_fits_memory(self.worlds[0].own_bytes * distinct, f"{distinct:,} runs", advice)
            self.heads[:, layout.WORLD] = [world.tables.words.ctypes.data for world in self.worlds]

    def copy(self) -> Crowds:
        other = Crowds(self._model, self.worlds)
        other.inherit(self, np.arange(len(self.heads)))
        return other

    def inherit(self, source: Crowds, ancestors: np.ndarray) -> None:
        """Make each run a copy of one of the source's, which may be these themselves."""
        needed = 8.0 * source.heads[ancestors, _SIZES].sum()
        check_fits_memory(needed, f"the people of {len(ancestors):,} runs", "Use fewer.")
        compiled("simcore._kernel.people.starting", "leave", "tables")(
            self._tables.words.ctypes.data
        )
        heads, copied = source.heads[ancestors], np.ones(len(ancestors), bool)
        if source is self:  # The first copy of each can take over its memory.
            kept, firsts = np.unique(ancestors, return_index=True)
            copied[firsts], self.heads[kept, : layout.BUFFERS_END] = False, 0
        self._release(self.heads, len(self.heads[0, _SIZES]))
        copies, duplicate = heads[copied], compiled(_BUFFERS, "duplicate", "longs int int int")
        lost = duplicate(copies.ctypes.data, len(copies), heads.shape[1], raw_allocator("Realloc"))
        heads[copied] = copies
        self.heads[:], self.worlds = heads, [source.worlds[run] for run in ancestors]
        self._desk[layout.BYTES_TAKEN] = 8 * self.heads[:, _CAPACITIES].sum()
        if lost:
            raise SimulationError("there is not enough memory to copy these runs. Use fewer.")

    def log(self) -> np.ndarray:
        """A copy, with the columns `LOG_COLUMNS`."""
        address, size = (
            int(self._desk[layout.LOG + word]) for word in (layout.ADDRESS, layout.SIZE)
        )
        words: Any = (
            np.ctypeslib.as_array((ctypes.c_double * size).from_address(address)) if size else []
        )
        return np.array(words).reshape(-1, layout.LOG_WORDS)
