"""Gillespie's direct method: a burst of events from whichever event loop suits the model.

An event loop, `m.fire`, advances the LIVE lanes by at most a given number of events, up to STOP.
It leaves a lane early when a condition changes or the lane's window needs renewing.
"""

from simcore._kernel.elementary import INF
from simcore._kernel.frame import fail, running, update_rates
from simcore._kernel.lanes import Frame, any_of, kernel, smaller, where
from simcore._kernel.layout import BAD_RATE, DIRECT_LEFT, LIVE, STOP, TIME, WINDOW_END
from simcore._kernel.memory import Tables, call
from simcore._kernel.windows import renew_windows

# A rate that falls to zero with time may miss it by rounding.
ROUNDED_ZERO = -1e-12
_BURST = 65_536
# Turns for which lanes that have stopped wait for the rest. Leaving the loop costs a few.
_PATIENCE = 32


@kernel
def _fire(f: Frame, m: Tables, budget: int, patience: int) -> int:
    if not m.fire_batches:
        f[DIRECT_LEFT] = INF
        return call(m.fire, f, m, budget, patience, 0)
    live, work = f[LIVE] != 0.0, 0
    batching = live & (f[DIRECT_LEFT] == 0.0)
    if any_of(batching):
        f[LIVE] = where(batching, 1.0, 0.0)
        work += call(m.fire_batches, f, m, budget, 0, 0)
    direct = live & (f[DIRECT_LEFT] > 0.0) & (f[TIME] < f[STOP])
    if any_of(direct):
        f[LIVE] = where(direct, 1.0, 0.0)
        work += call(m.fire, f, m, budget, patience, 0)
    return work


def exact(f: Frame, m: Tables, budget: int, _b: int, _c: int) -> int:
    """With a `budget`, each lane fires just that many events unless it stops."""
    patience = budget or _PATIENCE
    budget = budget or int(min(_BURST, m.max_events + 1))
    if not m.varies_in_time:
        return _fire(f, m, budget, patience)
    live = f[LIVE] != 0.0
    expired = live & (f[WINDOW_END] <= f[TIME])
    if any_of(expired):
        renew_windows(f, m, expired)
    f[LIVE] = where(live & running(f), 1.0, 0.0)
    f[STOP] = smaller(f[WINDOW_END], f[STOP])
    work = _fire(f, m, budget, patience)
    # Candidates alone might never land where a rate has turned negative.
    fail(f, live & ~update_rates(f, m, f[TIME], ROUNDED_ZERO), BAD_RATE, 0)
    return work + m.step_cost
