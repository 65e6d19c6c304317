"""The timing of uniformised batches, which fire events with no logarithm or division.

Let B bound the total rate in every state within BATCH events. Candidates that come at the steady
rate B, each becoming a transition with probability rate / B or else nothing, are exactly the
process. BATCH of them take a time of Gamma(BATCH) / B, and all but the last are uniform within it.

Those times are needed only where a lane must stop inside a batch. They are then read off a key:
word d of the key's sequence holds the d-th binary digit of every candidate's place. So they are
the same wherever the lane stops, and recording does not change a run.
"""

from simcore._kernel.continuous import gamma
from simcore._kernel.frame import put
from simcore._kernel.lanes import (
    Frame,
    any_of,
    count_bits,
    filled,
    first_lane,
    inline,
    kernel,
    larger,
    mask_bits,
    where,
    whole,
)
from simcore._kernel.layout import (
    AT,
    BATCH,
    BATCH_BOUND,
    BATCH_END,
    BATCH_KEY,
    BATCH_LEFT,
    CLOCK,
    DIRECT_LEFT,
    DT,
    LIVE,
    OFFER,
    STOP,
    STREAM,
    TAKE,
    TIME,
    WORK,
)
from simcore._kernel.memory import Tables, as_floats, shifted, width
from simcore._kernel.streams import split_mix, uniform

# Where a batch would not pay, this many events go by the direct method before another is tried.
_DIRECT_EVENTS = 1024.0
_INNER_CANDIDATES = 2 ** (BATCH - 1) - 1
_DIGITS = 52


@inline
def _digits(key: float, place: int) -> int:
    return split_mix(whole(key * 2.0**53), place)


@inline
def _several(tied: int) -> bool:
    return count_bits(tied) > 1


@inline
def _rest(key: float, tied: int) -> float:
    """All the remaining digits of the one candidate that is left in a stretch."""
    return (_digits(key, _DIGITS + first_lane(tied)) >> 11) * 2.0**-53


@kernel
def count_before(key: float, share: float) -> int:
    """How many candidates come before this share of the batch's time has passed."""
    count, place, tied = 0, 0, _INNER_CANDIDATES
    while _several(tied) and place < _DIGITS:
        ones, upper = _digits(key, place), share >= 0.5
        count += count_bits(tied & ~ones) * upper
        tied &= ones if upper else ~ones
        share, place = 2.0 * share - upper, place + 1
    return count + 1 if tied and _rest(key, tied) < share else count


@kernel
def share_at(key: float, rank: int) -> float:
    """The share of the batch's time at which the candidate of this rank, from 0, comes."""
    if rank == BATCH - 1:
        return 1.0
    share, stretch, place, tied = 0.0, 1.0, 0, _INNER_CANDIDATES
    while _several(tied) and place < _DIGITS:
        ones = _digits(key, place)
        lower = count_bits(tied & ~ones)
        upper = rank >= lower
        stretch, place = 0.5 * stretch, place + 1
        share, rank = share + stretch * upper, rank - lower * upper
        tied &= ones if upper else ~ones
    return share + stretch * _rest(key, tied)


def candidate_times(frame: Frame, tables: Tables, wanted: int, turn: int) -> int:
    """Put in AT the time of this turn's candidate, for the lanes whose bits are set in `wanted`."""
    lanes = width(frame)
    while wanted:
        lane = shifted(as_floats(frame), first_lane(wanted))
        wanted &= wanted - 1
        rank = BATCH - int(lane[BATCH_LEFT * lanes] + lane[TAKE * lanes]) + turn
        began = lane[DT * lanes]
        length = lane[BATCH_END * lanes] - began
        lane[AT * lanes] = began + length * share_at(lane[BATCH_KEY * lanes], rank)
    return 0


def plan_batches(frame: Frame, tables: Tables) -> int:
    """Settle how many candidates each live lane takes next, and return the most.

    A lane between batches opens one at the bound in OFFER, or turns to the direct method if that
    is 0. TAKE gets the counts, DT each batch's start, and LIVE the lanes that can go on afterwards.
    """
    live, stream, lanes = frame[LIVE] != 0.0, shifted(frame, STREAM), width(frame)
    between = live & (frame[BATCH_LEFT] == 0.0)
    opening = between & (frame[OFFER] > 0.0)
    put(frame, DIRECT_LEFT, between & ~opening, _DIRECT_EVENTS)
    live = live & (opening | ~between)
    if any_of(opening):
        length = gamma(stream, filled(frame, BATCH), opening) / frame[OFFER]
        put(frame, BATCH_END, opening, frame[CLOCK] + length)
        put(frame, BATCH_KEY, opening, uniform(stream, opening))
        put(frame, BATCH_BOUND, opening, frame[OFFER])
        put(frame, BATCH_LEFT, opening, float(BATCH))
    frame[TAKE], frame[DT] = where(live, frame[BATCH_LEFT], 0.0), frame[CLOCK]
    entire = live & (frame[BATCH_END] <= frame[STOP])
    cut = mask_bits(live & ~entire)
    while cut:
        lane = shifted(as_floats(frame), first_lane(cut))
        cut &= cut - 1
        began = lane[CLOCK * lanes]
        share = (lane[STOP * lanes] - began) / (lane[BATCH_END * lanes] - began)
        passed = count_before(lane[BATCH_KEY * lanes], share)
        lane[TAKE * lanes] = passed - (BATCH - lane[BATCH_LEFT * lanes])
    frame[BATCH_LEFT] -= frame[TAKE]
    frame[WORK] += frame[TAKE]
    put(frame, CLOCK, entire, frame[BATCH_END])
    put(frame, TIME, live, where(entire, frame[BATCH_END], frame[STOP]))
    frame[LIVE] = where(entire & (frame[TIME] < frame[STOP]), 1.0, 0.0)
    if any_of(entire & opening):
        return BATCH
    most = 0.0
    for index in range(lanes):
        most = larger(as_floats(frame)[TAKE * lanes + index], most)
    return int(most)
