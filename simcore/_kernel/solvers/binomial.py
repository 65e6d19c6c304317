"""Fixed steps. One multinomial shares each compartment among its exits, so none is overdrawn.

Whatever takes nobody away, such as an arrival, is Poisson. Every draw uses the state at the start
of the step.
"""

from simcore._kernel.discrete import binomial, binomial_given_log, poisson
from simcore._kernel.elementary import expm1
from simcore._kernel.firing import channel_rate, finish_step
from simcore._kernel.frame import all_valid, fail, run_program, running
from simcore._kernel.lanes import (
    Frame,
    Lanes,
    Mask,
    absolute,
    any_of,
    filled,
    floor,
    kernel,
    larger,
    where,
)
from simcore._kernel.layout import (
    ARGUMENTS,
    AT,
    BAD_RATE,
    DT,
    LIVE,
    STEP,
    STEP_RATES,
    STOP,
    STREAM,
    TIME,
)
from simcore._kernel.memory import Tables, call, shifted
from simcore._kernel.method import Method

# Report times are often rounded. A span this share of a step too long gets no extra step.
STEP_ROUNDING = 1e-3
_WORK_LIMIT = 1_000_000


@kernel
def _share_out(frame: Frame, tables: Tables, source: int, step: Lanes, live: Mask) -> None:
    stream, first, last = (
        shifted(frame, STREAM),
        tables.exit_start[source],
        tables.exit_start[source + 1] - 1,
    )
    # Each exit's row first holds the hazard of it and all later exits, summed without residue.
    hazard = filled(frame, 0.0)
    for entry in range(last, first - 1, -1):
        hazard += channel_rate(frame, tables, tables.exit_channel[entry])
        frame[tables.fired_row + tables.exit_channel[entry]] = hazard
    size, log_staying = frame[tables.source_row[source]], -hazard * step
    # A steady hazard needs its probability only once.
    memo = tables.scratch_row + 2 * source
    if any_of(live & (size > 0.0) & (log_staying != frame[memo])):
        frame[memo], frame[memo + 1] = log_staying, -expm1(log_staying)
    leaving = binomial_given_log(stream, size, frame[memo + 1], log_staying, live)
    for entry in range(first, last):
        row = tables.fired_row + tables.exit_channel[entry]
        count = leaving
        if any_of(leaving > 0.0):
            count = binomial(
                stream,
                leaving,
                channel_rate(frame, tables, tables.exit_channel[entry]) / frame[row],
                live,
            )
        frame[row] = count
        leaving -= count
    frame[tables.fired_row + tables.exit_channel[last]] = leaving


@kernel
def begin_step(frame: Frame, tables: Tables, live: Mask) -> None:
    """Set the t and dt of expressions, and make the step's draws."""
    frame[AT], frame[DT] = frame[TIME], frame[STEP]
    if tables.step_draw_count:
        frame[LIVE] = where(live, 1.0, 0.0)
        run_program(frame, tables, ARGUMENTS)
        for entry in range(tables.step_draw_count):
            draw = tables.step_draws[entry]
            call(tables.redraw[draw], frame, tables, draw, LIVE)


@kernel
def cut_into_steps(frame: Frame, tables: Tables, live: Mask) -> Lanes:
    """Cut the way to STOP into equal steps of at most dt. Set STEP, and return their number."""
    span = frame[STOP] - frame[TIME]
    steps = larger(-floor(STEP_ROUNDING - span * (1.0 / tables.dt)), 1.0)
    stale = live & (absolute(frame[STEP] * steps - span) > 1e-9 * span)
    if any_of(stale):
        frame[STEP] = where(stale, span / steps, frame[STEP])
    return steps


@kernel
def _step(frame: Frame, tables: Tables, step: Lanes, end: Lanes, live: Mask) -> None:
    begin_step(frame, tables, live)
    run_program(frame, tables, STEP_RATES)
    invalid = live & ~all_valid(frame, tables, tables.rate_row, 0.0)
    if any_of(invalid):
        fail(frame, invalid, BAD_RATE, 0)
    live = live & running(frame)
    for source in range(tables.source_count):
        _share_out(frame, tables, source, step, live)
    for entry in range(
        tables.exit_start[tables.source_count], tables.exit_start[tables.source_count + 1]
    ):
        channel = tables.exit_channel[entry]
        frame[tables.fired_row + channel] = poisson(
            shifted(frame, STREAM), channel_rate(frame, tables, channel) * step, live
        )
    if not (
        tables.varies_in_time
        or tables.step_draw_count
        or tables.each_step
        or tables.move_individuals
    ):
        # Where every hazard is zero, every later step would be as empty as this one.
        still = live
        for row in range(tables.rate_row, tables.rate_row + tables.base_count):
            still = still & (frame[row] == 0.0)
        end = where(still, frame[STOP], end)
    if tables.limit_count:
        frame[LIVE] = where(live, 1.0, 0.0)
        call(tables.share_places, frame, tables)
    finish_step(frame, tables, live, end)


def binomial_step(frame: Frame, tables: Tables) -> int:
    """Step the LIVE lanes toward STOP, and return the work done."""
    live = frame[LIVE] != 0.0
    steps, work = cut_into_steps(frame, tables, live), 0
    while any_of(live):
        steps -= 1.0
        _step(frame, tables, frame[STEP], frame[STOP] - steps * frame[STEP], live)
        live = live & running(frame) & (frame[TIME] < frame[STOP])
        work += tables.step_cost
        # The driver must see each step if a condition or a schedule may have changed.
        if tables.each_step or tables.schedule_count or work > _WORK_LIMIT:
            break
    return work


METHOD = Method(
    binomial_step,
    lambda tables: 2 * tables["source_count"],
    lanes=16,
    fixed_step=True,
    clocks=("move_individuals",),
)
