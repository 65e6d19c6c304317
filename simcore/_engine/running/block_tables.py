"""The tables that belong to one block, or to one call of the kernel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from simcore._codegen.plan import Plan
from simcore._engine.simulator import Simulator
from simcore._engine.tables.words import Tables, aligned_zeros
from simcore._expressions.tree import Node


def block_tables(simulator: Simulator, rows: np.ndarray, runs: int) -> Tables:
    tables = Tables(simulator.tables)
    tables.update({"block": rows, "runs": runs, "stride": rows.shape[1]})
    if simulator.plan.loop == "queue":
        tables.update(
            {
                "worklist": np.zeros(tables["worklist_size"], np.int32),
                "queued": np.zeros(simulator.plan.rows.end, np.int32),
                "visit": np.zeros(simulator.plan.rows.end, np.int64),
                "sum_wear": np.zeros(tables["sum_count"]),
            }
        )
    if simulator.island:
        frame = aligned_zeros(simulator.island.frame_rows * simulator.island.width)
        tables.update({"island_frame": frame})
    return tables


def record_tables(
    plan: Plan, runs: int, times: int, into: Mapping[Node, np.ndarray]
) -> dict[str, Any]:
    """Where the kernel is to write each recorded quantity."""
    slots = [plan.slots[node] for node in into]
    cells = [plan.rows.cells(slot.dims) for slot in slots]
    for array, count in zip(into.values(), cells, strict=True):
        assert array.flags.c_contiguous and array.nbytes == 8 * runs * times * count
    return {
        "record_count": len(slots),
        "record_row": [slot.first for slot in slots],
        "record_step": [slot.stride for slot in slots],
        "record_cells": cells,
        "record_address": [array.ctypes.data for array in into.values()],
        "record_whole": [array.dtype.kind == "i" for array in into.values()],
    }
