"""Herds with recorded trade: against a plain Numba loop, and at ten times the size.

One core, warm cache, and daily S, I and R of every herd. Reading the table is timed apart.
Exits with 1 if the two disagree, or if time or memory grows much faster than the size.
"""

import argparse
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pandas as pd
from measure import print_table, side_by_side

from simcore import Model, simulate
from simcore.models.herds import with_trade

DAYS, ROUNDS, FACTOR = 1460, 12, 10
MOST_GROWTH = 1.5 * FACTOR


@numba.njit
def plain_loop(first: np.ndarray, moves: np.ndarray, states: np.ndarray, seed: int) -> None:
    """Each day, the direct method in each herd and then the day's movements, as SimInf does."""
    np.random.seed(seed)
    x, row = first.copy(), 0
    for day in range(DAYS + 1):
        for herd in range(len(x) if day else 0):
            s, i, r, time = x[herd, 0], x[herd, 1], x[herd, 2], 0.0
            while i > 0:
                infection = 0.16 * i / (s + i + r) * s
                total = infection + 0.01 * i
                time += np.random.exponential(1 / total)
                if time > 1:
                    break
                if np.random.random() * total < infection:
                    s, i = s - 1, i + 1
                else:
                    i, r = i - 1, r + 1
            x[herd, 0], x[herd, 1], x[herd, 2] = s, i, r
        while row < len(moves) and moves[row, 0] == day:
            source, target = moves[row, 1], moves[row, 2]
            for _ in range(moves[row, 3]):
                kind = 0
                if source >= 0:
                    pick = np.random.random() * (x[source, 0] + x[source, 1] + x[source, 2])
                    kind = (pick >= x[source, 0]) + (pick >= x[source, 0] + x[source, 1])
                    x[source, kind] -= 1
                if target >= 0:
                    x[target, kind] += 1
            row += 1
        for kind in range(3):
            for herd in range(len(x)):
                states[kind, day, herd] = x[herd, kind]


def baseline(first: np.ndarray, moves: np.ndarray, seed: int) -> int:
    # NumPy's memory comes in larger pages than Numba's, as ours does.
    states = np.empty((3, DAYS + 1, len(first)), np.int64)
    plain_loop(first, moves, states, seed)
    return states[2, -1].sum()


def ours(model: Model, seed: int) -> int:
    return simulate(model, until=DAYS, seed=seed, record=["S", "I", "R"]).R.values[0, -1].sum()


def each_seed(work: Callable[[int], int], results: list[int]) -> Callable[[], None]:
    return lambda: results.append(work(len(results)))


def against_the_loop(herds: pd.DataFrame, moves: pd.DataFrame, model: Model) -> list[str]:
    first = np.column_stack([herds.susceptible, herds.infected, 0 * herds.infected])
    ends = [herds.index.get_indexer(moves[end].fillna(-1)) for end in ("from", "to")]
    table = np.column_stack([moves.time, *ends, moves.n]).astype(np.int32)
    finals: tuple[list[int], list[int]] = [], []
    works = map(each_seed, (partial(ours, model), partial(baseline, first, table)), finals)
    (time, _), (their_time, _) = side_by_side(*works, rounds=ROUNDS)
    error = np.sqrt(sum(np.var(each, ddof=1) / ROUNDS for each in finals))
    gap = (np.mean(finals[0]) - np.mean(finals[1])) / error
    times = [f"{1000 * each:.3g}" for each in (time, their_time)]
    print_table(
        ["Workload", "Baseline", "Ours, ms a run", "Baseline", "Speed-up", "Gap in s.e."],
        [["herds", "Numba loop", *times, f"{their_time / time:.1f}x", f"{gap:+.1f}"]],
    )
    return ["herds disagrees with its baseline"] * bool(abs(gap) > 4)


def costs(herds: pd.DataFrame, moves: pd.DataFrame, copies: int, folder: Path) -> list[float]:
    """For this many separate copies of the herds: seconds to read and to run, and peak MB."""
    shifts = herds.index.max() * np.arange(copies)
    herds = pd.concat(herds.set_axis(herds.index + shift) for shift in shifts)
    moves = pd.concat(moves + [0, shift, shift, 0] for shift in shifts)  # noqa: RUF005
    moves.sort_values("time", kind="stable").to_csv(folder / "moves.csv", index=False)
    read = partial(with_trade, herds.susceptible, herds.infected, file=folder / "moves.csv")
    ((reading, model),) = side_by_side(read)
    ((running, _),) = side_by_side(partial(ours, model, 1), rounds=6)
    return [reading, running, peak_megabytes(lambda: ours(read().replace(name="afresh"), 1))]


def peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(herds: pd.DataFrame, moves: pd.DataFrame) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (costs(herds, moves, copies, Path(folder)) for copies in (1, FACTOR))
    rows = list(zip(("Reading, s", "A run, s", "Peak memory, MB"), small, large, strict=True))
    print_table(
        ["", *(f"{n * len(herds):,} herds, {n * len(moves):,} rows" for n in (1, FACTOR)), "Ratio"],
        [[name, f"{a:.3g}", f"{b:.3g}", f"{b / a:.1f}"] for name, a, b in rows],
    )
    return [f"{name} grew {b / a:.0f} times" for name, a, b in rows if b > MOST_GROWTH * a]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--no-growth", action="store_true", help="only compare with the loop")
    arguments = parser.parse_args()
    file = arguments.data / "herds" / "movements.csv.gz"
    if not file.exists():
        print(f"herds is left out: there is no {file}. See docs/public-data.md.")
        sys.exit()
    herds = pd.read_csv(file.with_name("herds.csv"), index_col="herd")
    moves = pd.read_csv(file, dtype="Int64")
    misses = against_the_loop(
        herds, moves, with_trade(herds.susceptible, herds.infected, file=file)
    )
    misses += [] if arguments.no_growth else growth(herds, moves)
    sys.exit("; ".join(misses) or None)
