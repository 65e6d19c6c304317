"""Each run's random stream: xoshiro256++ (Blackman and Vigna 2021).

A stream is four rows of the frame, whose floats hold the generator's bits. A lane's stream moves
only when that lane draws, so its neighbours never affect it.
"""

from simcore._kernel.lanes import Frame, Lanes, Mask, inline, where, whole
from simcore._kernel.values import REAL, WORD

_GOLDEN = 0x9E3779B97F4A7C15
_MIXERS = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


def _rotated(word: Lanes, count: int) -> Lanes:
    return (word << count) | (word >> (64 - count))


@inline
def next_uniform(s0: Lanes, s1: Lanes, s2: Lanes, s3: Lanes) -> tuple[Lanes, ...]:
    """Return a uniform on the open interval (0, 1), and then the four next words."""
    a, b, c, d = (word.bits_as(WORD) for word in (s0, s1, s2, s3))
    bits = _rotated(a + d, 23) + a
    c, d = c ^ a, d ^ b
    state = a ^ d, b ^ c, c ^ (b << 17), _rotated(d, 45)
    # The top 52 bits make a float from 1 to 2; the result is the middle of its cell.
    uniform = ((bits >> 12) | (0x3FF << 52)).bits_as(REAL) - (1 - 2.0**-53)
    return uniform, *(word.bits_as(REAL) for word in state)


@inline
def keep(stream: Frame, active: Mask, s0: Lanes, s1: Lanes, s2: Lanes, s3: Lanes) -> None:
    """Move the active lanes' streams to these words."""
    stream[0] = where(active, s0, stream[0])
    stream[1] = where(active, s1, stream[1])
    stream[2] = where(active, s2, stream[2])
    stream[3] = where(active, s3, stream[3])


@inline
def uniform(stream: Frame, active: Mask) -> Lanes:
    u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
    keep(stream, active, s0, s1, s2, s3)
    return u


@inline
def uniform_pair(stream: Frame, active: Mask) -> tuple[Lanes, Lanes]:
    u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
    v, s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
    keep(stream, active, s0, s1, s2, s3)
    return u, v


@inline
def split_mix(key: Lanes, place: Lanes) -> Lanes:
    """SplitMix64's word at this place in the key's sequence."""
    word = key + (place + 1) * _GOLDEN
    word = (word ^ (word >> 30)) * _MIXERS[0]
    word = (word ^ (word >> 27)) * _MIXERS[1]
    return word ^ (word >> 31)


@inline
def branch_off(stream: Frame, parent: Frame, numbers: Lanes) -> None:
    """Begin numbered streams from the words of another, as runs' streams begin from a seed."""
    for word in range(4):
        stream[word] = split_mix(parent[word].bits_as(WORD), whole(numbers)).bits_as(REAL)


@inline
def first_uniform(parent: Frame, numbers: Lanes) -> Lanes:
    """The first that each stream of `branch_off` would give."""
    words = (split_mix(parent[word].bits_as(WORD), whole(numbers)) for word in range(4))
    return next_uniform(*(word.bits_as(REAL) for word in words))[0]
