"""Each run's random stream: xoshiro256++ (Blackman and Vigna 2021).

A stream is four rows of the frame, whose floats hold the generator's bits. A lane's stream moves
only when that lane draws, so its neighbours never affect it.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from simcore._kernel.lanes import Frame, Lanes, Mask, constant, kernel, where, words_type


@intrinsic
def next_uniform(typing: Any, s0: Any, s1: Any, s2: Any, s3: Any) -> Any:
    """Return a uniform on the open interval (0, 1), and then the four next words."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        real, words = args[0].type, words_type(args[0].type)

        def rotated(x: Any, count: int) -> Any:
            left = builder.shl(x, constant(words, count))
            return builder.or_(left, builder.lshr(x, constant(words, 64 - count)))

        a, b, c, d = (builder.bitcast(arg, words) for arg in args)
        bits = builder.add(rotated(builder.add(a, d), 23), a)
        c, d = builder.xor(c, a), builder.xor(d, b)
        shifted = builder.shl(b, constant(words, 17))
        state = [builder.xor(a, d), builder.xor(b, c), builder.xor(c, shifted), rotated(d, 45)]
        # The top 52 bits make a float from 1 to 2; the result is the middle of its cell.
        bits = builder.or_(builder.lshr(bits, constant(words, 12)), constant(words, 0x3FF << 52))
        uniform = builder.fsub(builder.bitcast(bits, real), constant(real, 1 - 2.0**-53))
        results = [uniform, *(builder.bitcast(word, real) for word in state)]
        return context.make_tuple(builder, sig.return_type, results)

    return types.UniTuple(s0, 5)(s0, s1, s2, s3), emit


@kernel
def keep(stream: Frame, active: Mask, s0: Lanes, s1: Lanes, s2: Lanes, s3: Lanes) -> None:
    """Move the active lanes' streams to these words."""
    stream[0] = where(active, s0, stream[0])
    stream[1] = where(active, s1, stream[1])
    stream[2] = where(active, s2, stream[2])
    stream[3] = where(active, s3, stream[3])


@kernel
def uniform(stream: Frame, active: Mask) -> Lanes:
    u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
    keep(stream, active, s0, s1, s2, s3)
    return u


@kernel
def uniform_pair(stream: Frame, active: Mask) -> tuple[Lanes, Lanes]:
    u, s0, s1, s2, s3 = next_uniform(stream[0], stream[1], stream[2], stream[3])
    v, s0, s1, s2, s3 = next_uniform(s0, s1, s2, s3)
    keep(stream, active, s0, s1, s2, s3)
    return u, v
