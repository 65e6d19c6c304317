"""What the engine needs to know of a solver."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Method:
    """A value of the setting `method`.

    Attributes:
        step: Takes the LIVE lanes of a frame some way toward STOP, and returns its work.
        scratch_rows: How many rows it needs from `tables.scratch_row`, given the tables.
        lanes: How many runs it takes at once.
        first_step: The value with which the row STEP begins.
        tolerance: The default of that setting, if it has one.
        whole: Whether counts are whole numbers, and so whether anything is random.
        fires_events: Whether it calls the exact event loop.
        fixed_step: Whether it takes steps of `dt`, which noise and draws in rates need.
        clocks: The functions of `individuals` that it calls, or None if it allows no dwell.
    """

    step: Callable[[Any, Any], int]
    scratch_rows: Callable[[Mapping[str, Any]], int] = lambda tables: 0
    lanes: int = 8
    first_step: float = 0.0
    tolerance: float | None = None
    whole: bool = True
    fires_events: bool = False
    fixed_step: bool = False
    clocks: tuple[str, ...] | None = None

    @property
    def only_events(self) -> bool:
        return self.fires_events and not self.tolerance
