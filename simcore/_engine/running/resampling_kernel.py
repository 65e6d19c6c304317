"""Compiled weighing and systematic resampling."""

from simcore._kernel.elementary import INF, exp, log
from simcore._kernel.lanes import Frame, floor, kernel, larger, smaller
from simcore._kernel.memory import Pointer, load_lanes, shifted, store_lanes, width


@kernel
def _systematic(
    weights: Pointer, size: int, total: float, offset: float, ancestors: Pointer, first: int
) -> None:
    """Mark where each particle's offspring begin, then fill forward. Neither loop branches."""
    last = size - 1
    while weights[last] == 0.0:
        last -= 1
    for child in range(size):
        ancestors[child] = 0
    scale, running = size / total, 0.0
    for parent in range(last + 1):
        begins = int(floor(running * scale + offset))
        if begins < size:
            ancestors[begins] = parent
        running += weights[parent]
    parent = 0
    for child in range(size):
        parent = max(parent, ancestors[child])
        ancestors[child] = first + parent


def resample(
    frame: Frame,
    groups: int,
    size: int,
    log_weights: Pointer,
    weights: Pointer,
    ancestors: Pointer,
    results: Pointer,
) -> int:
    """Choose ancestors within each group, and return the number of groups that have no weight.

    `results` holds a uniform for each group. It gets the log mean weights, and then the effective
    sizes. Both arrays of weights have a spare group of lanes at the end.
    """
    dead = 0
    for group in range(groups):
        first, top = group * size, -INF
        for run in range(first, first + size):
            top = larger(log_weights[run], top)
        if top == -INF:
            dead += 1
            results[group], results[groups + group] = -INF, 0.0
            for run in range(first, first + size):
                ancestors[run] = run
            continue
        for run in range(0, size, width(frame)):
            relative = load_lanes(frame, log_weights, first + run) - top
            store_lanes(weights, run, exp(smaller(relative, 0.0)))
        total = squares = 0.0
        for run in range(size):
            total += weights[run]
            squares += weights[run] * weights[run]
        _systematic(weights, size, total, results[group], shifted(ancestors, first), first)
        results[group], results[groups + group] = top + log(total / size), total * total / squares
    return dead
