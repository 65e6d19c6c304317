"""Timing things side by side, and printing the result."""

import resource
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def cpu_time() -> float:
    """Seconds of processor time so far, in this process and its finished children."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def side_by_side(*works: Callable[[], Any], rounds: int = 3) -> list[tuple[float, Any]]:
    """Take turns, so that drift hits all alike. Return each one's least CPU time and its result."""
    best: list[tuple[float, Any]] = [(float("inf"), None)] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            began = cpu_time()
            result = work()
            best[index] = min(best[index][0], cpu_time() - began), result
    return best


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
