"""What was done to a file's values, kept for the result and told to the user."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass
class Log:
    """`notes` say how the file was understood, and `repairs` what was changed or is amiss.

    `doubts` are the repairs that no option asked for, each with its advice. They become warnings.
    """

    notes: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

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
