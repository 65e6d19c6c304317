"""Fixed steps. One multinomial shares each compartment among its exits, so none is overdrawn.

Whatever takes nobody away, such as an arrival, is Poisson. Every draw uses the state at the start
of the step.
"""

from simcore._kernel.discrete import binomial, binomial_given_log, poisson
from simcore._kernel.elementary import expm1
from simcore._kernel.firing import finish_step
from simcore._kernel.frame import all_valid, fail, run_program, running
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    filled,
    floor,
    inline,
    kernel,
    larger,
    where,
)
from simcore._kernel.layout import (
    ARGUMENTS,
    AT,
    BAD_RATE,
    DT,
    HAZARDS,
    LIVE,
    STEP,
    STOP,
    STREAM,
    TIME,
)
from simcore._kernel.memory import Tables, call, shifted

# Report times are often rounded. A span this share of a step too long gets no extra step.
_STEP_ROUNDING = 1e-3
_WORK_LIMIT = 1_000_000


@inline
def _hazard(f: Frame, m: Tables, channel: int) -> Lanes:
    return f[m.rate_row + m.channel_base[channel]] * m.channel_weight[channel]


@kernel
def _share_out(f: Frame, m: Tables, source: int, step: Lanes, live: Mask) -> None:
    stream, first, last = shifted(f, STREAM), m.exit_start[source], m.exit_start[source + 1] - 1
    # Each exit's row first holds the hazard of it and all later exits, summed without residue.
    hazard = filled(f, 0.0)
    for entry in range(last, first - 1, -1):
        hazard += _hazard(f, m, m.exit_channel[entry])
        f[m.fired_row + m.exit_channel[entry]] = hazard
    size, log_staying = f[m.source_row[source]], -hazard * step
    # A steady hazard needs its probability only once.
    memo = m.scratch_row + 2 * source
    if any_of(live & (size > 0.0) & (log_staying != f[memo])):
        f[memo], f[memo + 1] = log_staying, -expm1(log_staying)
    leaving = binomial_given_log(stream, size, f[memo + 1], log_staying, live)
    for entry in range(first, last):
        row = m.fired_row + m.exit_channel[entry]
        count = leaving
        if any_of(leaving > 0.0):
            count = binomial(stream, leaving, _hazard(f, m, m.exit_channel[entry]) / f[row], live)
        f[row] = count
        leaving -= count
    f[m.fired_row + m.exit_channel[last]] = leaving


@kernel
def _step(f: Frame, m: Tables, step: Lanes, end: Lanes, live: Mask) -> None:
    f[AT], f[DT] = f[TIME], step
    if m.step_draw_count:
        f[LIVE] = where(live, 1.0, 0.0)
        run_program(f, m, ARGUMENTS)
        for entry in range(m.step_draw_count):
            call(m.redraw, f, m, m.step_draws[entry], LIVE, 0)
    run_program(f, m, HAZARDS)
    invalid = live & ~all_valid(f, m, m.rate_row, 0.0)
    if any_of(invalid):
        fail(f, invalid, BAD_RATE, 0)
    live = live & running(f)
    for source in range(m.source_count):
        _share_out(f, m, source, step, live)
    for entry in range(m.exit_start[m.source_count], m.exit_start[m.source_count + 1]):
        channel = m.exit_channel[entry]
        f[m.fired_row + channel] = poisson(shifted(f, STREAM), _hazard(f, m, channel) * step, live)
    if not (m.varies_in_time or m.step_draw_count or m.watch_count or m.move_individuals):
        # Where every hazard is zero, every later step would be as empty as this one.
        still = live
        for row in range(m.rate_row, m.rate_row + m.base_count):
            still = still & (f[row] == 0.0)
        end = where(still, f[STOP], end)
    finish_step(f, m, live, end)


def binomial_step(f: Frame, m: Tables, _a: int, _b: int, _c: int) -> int:
    live, span = f[LIVE] != 0.0, f[STOP] - f[TIME]
    # The way to the next stop is cut into equal steps of at most dt.
    steps = larger(-floor(_STEP_ROUNDING - span * (1.0 / m.dt)), 1.0)
    stale = live & (absolute(f[STEP] * steps - span) > 1e-9 * span)
    if any_of(stale):
        f[STEP] = where(stale, span / steps, f[STEP])
    work = 0
    while any_of(live):
        steps -= 1.0
        _step(f, m, f[STEP], f[STOP] - steps * f[STEP], live)
        live = live & running(f) & (f[TIME] < f[STOP])
        work += m.step_cost
        # The driver must see each step if a condition or a schedule may have changed.
        if m.watch_count or m.schedule_count or work > _WORK_LIMIT:
            break
    return work
