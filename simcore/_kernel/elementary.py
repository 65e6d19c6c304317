"""Elementary functions from IEEE arithmetic alone, so that every processor gives the same bits.

Each reduces its argument to a small range and sums a series there, past the last bit.
"""

import math
from collections.abc import Sequence

from simcore._kernel.lanes import (
    Lanes,
    absolute,
    any_of,
    floor,
    inline,
    larger,
    only_if,
    rint,
    smaller,
    where,
)
from simcore._kernel.values import REAL, WORD

INF, NAN = math.inf, math.nan
_LN2 = math.log(2)
# Constants in parts whose leading ones have few bits, so that whole multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_SMALLEST_NORMAL = 2.0**-1022
_ONE_BITS, _ROOT_HALF_BITS, _TWO_52_BITS = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52

# A Chebyshev fit of (2 atanh(s) / s - 2) / s^2, in s^2, over the reduced range.
_ATANH = (
    0.666666666666667,
    0.39999999999899505,
    0.28571428625975487,
    0.2222221113479508,
    0.18182889125261723,
    0.15331721600556042,
    0.14616449685043406,
)
# A Chebyshev fit of the logarithm between the square roots of 1/2 and 2.
_ROUGH_LOG = (-2.0783, 3.949667, -2.881184, 1.227346, -0.217484)
ROUGH_LOG_ERROR = 1e-4
_EXP = tuple(1 / math.factorial(n + 2) for n in range(12))
_SIN = tuple((-1) ** (n + 1) / math.factorial(2 * n + 3) for n in range(8))
_COS = tuple((-1) ** (n + 1) / math.factorial(2 * n + 2) for n in range(8))
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
_SERIES_FROM = 8
_SMALL_STIRLING_ERRORS = tuple(
    math.lgamma(z) - ((z - 0.5) * math.log(z) - z + _HALF_LOG_TWO_PI) for z in range(1, 6)
)
# The platform's own lgamma may differ in its last bits; the constants must not.
_SMALL_STIRLING_ERRORS = tuple(round(error, 13) for error in _SMALL_STIRLING_ERRORS)


@inline
def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Sum coefficients[n] * x**n by Estrin's scheme, whose terms do not wait for each other."""
    terms = list(coefficients)
    while len(terms) > 1:
        paired = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = paired + terms[2 * len(paired) :], x * x
    return terms[0]


@inline
def _split(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return (m, e) with x = m * 2**e and m between the square roots of 1/2 and 2."""
    bits = x.bits_as(WORD) + (_ONE_BITS - _ROOT_HALF_BITS)
    m = ((bits & (2**52 - 1)) + _ROOT_HALF_BITS).bits_as(REAL)
    return m, ((bits >> 52) | _TWO_52_BITS).bits_as(REAL) - (2.0**52 + 1023)


@inline
def two_to(k: Lanes) -> Lanes:
    """2**k for whole k from -1022 to 1023."""
    return ((k + (2.0**52 + 1023)).bits_as(WORD) << 52).bits_as(REAL)


@inline
def log_positive(x: Lanes) -> Lanes:
    """The logarithm of a number known to be positive, finite and normal."""
    m, e = _split(x)
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    return (e * _LN2 + 2.0 * s) + s * square * polynomial(square, _ATANH)


@inline
def rough_log(x: Lanes) -> Lanes:
    """`log_positive` to within ROUGH_LOG_ERROR, for tests that allow for that."""
    m, e = _split(x)
    return e * _LN2 + polynomial(m, _ROUGH_LOG)


@inline
def log(x: Lanes) -> Lanes:
    tiny = x < _SMALLEST_NORMAL
    value = log_positive(where(tiny, x * 2.0**64, x)) - where(tiny, 64 * _LN2, 0.0)
    return where((x > 0.0) & (x < INF), value, where(x == 0.0, -INF, where(x > 0.0, x, NAN)))


@inline
def log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    lost = where((rounded > 0.0) & (rounded < INF), (x - (rounded - 1.0)) / rounded, 0.0)
    return log(rounded) + lost


@inline
def _reduced_expm1(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return (k, p) with exp(x) = 2**k * (1 + p)."""
    k = rint(x * (1 / _LN2))
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return k, r + r * r * polynomial(r, _EXP)


@inline
def exp_moderate(x: Lanes) -> Lanes:
    """The exponential of a number known to lie between -700 and 700."""
    k, p = _reduced_expm1(x)
    return (1.0 + p) * two_to(k)


@inline
def exp(x: Lanes) -> Lanes:
    k, p = _reduced_expm1(smaller(710.0, larger(-746.0, x)))
    half = floor(k * 0.5)
    return (1.0 + p) * two_to(half) * two_to(k - half)


@inline
def expm1(x: Lanes) -> Lanes:
    k, p = _reduced_expm1(smaller(710.0, larger(-50.0, x)))
    half_scale = two_to(k - 1.0)
    return 2.0 * (half_scale * p + (half_scale - 0.5))


@inline
def tanh(x: Lanes) -> Lanes:
    grown = expm1(2.0 * smaller(20.0, x))
    return grown / (grown + 2.0)


@inline
def _sine(x: Lanes, quarter_turns: float) -> Lanes:
    k = rint(x * (2 / math.pi))
    r = ((x - k * _HALF_PI[0]) - k * _HALF_PI[1]) - k * _HALF_PI[2]
    square = r * r
    quadrant = (k + quarter_turns) - 4.0 * floor((k + quarter_turns) * 0.25)
    value = where(
        (quadrant == 1.0) | (quadrant == 3.0),
        1.0 + square * polynomial(square, _COS),
        r + r * square * polynomial(square, _SIN),
    )
    # Beyond this size the reduction has lost the angle altogether.
    return where(absolute(x) < 2.0**45, where(quadrant >= 2.0, -value, value), NAN)


@inline
def sin(x: Lanes) -> Lanes:
    return _sine(x, 0.0)


@inline
def cos(x: Lanes) -> Lanes:
    return _sine(x, 1.0)


@inline
def power(x: Lanes, y: Lanes) -> Lanes:
    whole = y == floor(y)
    odd = whole & (y != 2.0 * floor(y * 0.5))
    value = exp(y * log(where(whole, absolute(x), x)))
    value = where(x == 1.0, 1.0, where(odd & (x < 0.0), -value, value))
    # Small whole powers are multiplied out, so that 2^10 is exactly 1024.
    small = whole & (absolute(y) <= 64.0)
    left = where(small, absolute(y), 0.0)
    one = where(small, 1.0, x)

    def multiplied_out() -> Lanes:
        product, square, rest = one, x, left
        for _ in range(7):
            half = floor(rest * 0.5)
            product = where(rest != 2.0 * half, product * square, product)
            square, rest = square * square, half
        return product

    product = only_if(any_of(left > 0.0), multiplied_out, one)
    return where(small, where(y < 0.0, 1.0 / product, product), value)


@inline
def mod(x: Lanes, y: Lanes) -> Lanes:
    rest = x - y * floor(x / y)
    return where(rest * y < 0.0, rest + y, rest)


@inline
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return where((a < b) | (a != a), a, b)


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where((a > b) | (a != a), a, b)


@inline
def _stirling_series(z: Lanes) -> Lanes:
    inverse = 1.0 / z
    return inverse * polynomial(inverse * inverse, _STIRLING)


@inline
def stirling_error(z: Lanes) -> Lanes:
    """lgamma(z) less Stirling's (z - 1/2) log z - z + log(2 pi) / 2, for whole z from 1."""
    error = _stirling_series(z)
    for index in range(len(_SMALL_STIRLING_ERRORS)):
        error = where(z == index + 1.0, _SMALL_STIRLING_ERRORS[index], error)
    return error


@inline
def lgamma(x: Lanes) -> Lanes:
    z, product = x, where(x > 0.0, 1.0, NAN)
    for _ in range(_SERIES_FROM):
        low = z < _SERIES_FROM
        product, z = where(low, product * z, product), where(low, z + 1.0, z)
    value = (z - 0.5) * log(z) - z + _HALF_LOG_TWO_PI + _stirling_series(z) - log(product)
    return where((x == 1.0) | (x == 2.0), 0.0, value)
