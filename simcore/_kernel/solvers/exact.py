"""Gillespie's direct method: a burst of events from whichever event loop suits the model.

An event loop, `tables.fire`, advances the LIVE lanes up to STOP by at most so many events.
It leaves a lane early when a condition changes or the lane's window needs renewing.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import fail, running, update_rates
from simcore._kernel.lanes import Frame, any_of, kernel, smaller, where, whole
from simcore._kernel.layout import (
    BAD_RATE,
    DIRECT_LEFT,
    LIVE,
    RATES,
    ROUNDED_ZERO,
    STOP,
    TIME,
    WINDOW_END,
)
from simcore._kernel.memory import Tables, call
from simcore._kernel.method import Method
from simcore._kernel.windows import renew_windows

_BURST = 65_536
# Turns for which lanes that have stopped wait for the rest. Leaving the loop costs a few.
_PATIENCE = 32


@kernel
def _fire(frame: Frame, tables: Tables, budget: int, patience: int) -> int:
    if not tables.fire_batches:
        frame[DIRECT_LEFT] = INF
        return call(tables.fire, frame, tables, budget, patience)
    live, work = frame[LIVE] != 0.0, 0
    batching = live & (frame[DIRECT_LEFT] == 0.0)
    if any_of(batching):
        frame[LIVE] = where(batching, 1.0, 0.0)
        work += call(tables.fire_batches, frame, tables, budget)
    direct = live & (frame[DIRECT_LEFT] > 0.0) & (frame[TIME] < frame[STOP])
    if any_of(direct):
        frame[LIVE] = where(direct, 1.0, 0.0)
        work += call(tables.fire, frame, tables, budget, patience)
    return work


def exact_step(frame: Frame, tables: Tables) -> int:
    """Take the LIVE lanes a burst of events toward STOP, and return the work done."""
    return call(tables.exact, frame, tables, 0)


def exact(frame: Frame, tables: Tables, budget: int) -> int:
    """With a `budget`, each lane fires just that many events unless it stops."""
    patience = budget or _PATIENCE
    budget = budget or (_BURST if tables.max_events >= _BURST else whole(tables.max_events) + 1)
    if not tables.varies_in_time:
        return _fire(frame, tables, budget, patience)
    live = frame[LIVE] != 0.0
    expired = live & (frame[WINDOW_END] <= frame[TIME])
    if any_of(expired):
        renew_windows(frame, tables, expired)
    frame[LIVE] = where(live & running(frame), 1.0, 0.0)
    frame[STOP] = smaller(frame[WINDOW_END], frame[STOP])
    work = _fire(frame, tables, budget, patience)
    # Candidates alone might never land where a rate has turned negative.
    fail(frame, live & ~update_rates(frame, tables, frame[TIME], ROUNDED_ZERO, RATES), BAD_RATE, 0)
    return work + tables.step_cost


METHOD = Method(exact_step, fires_events=True, clocks=("ring", "follow_firing"))
