"""What was done to a file's values, kept for the result and told to the user."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from simcore._inputs import set_option

ABSENT_ADVICE = set_option(
    "absent", '"zero" if there were no cases, "skip" if the next row covers them, or "missing"'
)
NEGATIVE_ADVICE = (
    "Correct it, or add it to missing (--missing). Where a running total falls, set falling "
    '(--falling) to "missing" or "revise"'
)


@dataclass
class Log:
    """`notes` say how the file was understood, and `repairs` what was changed or is amiss.

    `doubts` are the repairs that no option asked for, each with its advice. They become warnings.
    `lumps` are the counts that do not start at the row before.
    """

    notes: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    lumps: list[dict[str, Any]] = field(default_factory=list)

    def repair(self, text: str, advice: str | None = None) -> None:
        self.repairs.append(text)
        if advice is not None:
            self.doubts.append(f"{text} {advice}")


def show_time(time: object) -> str:
    if isinstance(time, pd.Timestamp):
        return str(time).removesuffix(" 00:00:00")
    return f"time {time:.10g}"


def first_of(marked: pd.DataFrame) -> str:
    """Count the marked cells and name the earliest."""
    rows, columns = np.nonzero(marked.to_numpy())
    place = f"{marked.columns[columns[0]]} at {show_time(marked.index[rows[0]])}"
    return place if len(rows) == 1 else f"{len(rows):,} in all, from {place}"
