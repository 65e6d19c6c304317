"""The compiled part of resampling."""

from simcore._kernel.memory import Pointer, as_longs, shifted


def gather(
    block: Pointer, stride: int, rows: Pointer, count: int, ancestors: Pointer, runs: int
) -> int:
    """In these rows, give each run its ancestor's value. Row 0, a working row, is the scratch."""
    scratch = as_longs(block)
    for run in range(runs):
        if not 0 <= ancestors[run] < runs:
            return 1
    for index in range(count):
        row = shifted(scratch, rows[index] * stride)
        for run in range(runs):
            scratch[run] = row[ancestors[run]]
        for run in range(runs):
            row[run] = scratch[run]
    return 0
