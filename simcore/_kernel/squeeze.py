"""A quick verdict on most candidates of the binomial and Poisson rejection samplers.

Successive masses have the log ratio log(1 - y / b) - log(1 + y / a), where y = k - a. For a
binomial a = (n + 1) p and b = (n + 1) (1 - p); for a Poisson, a is the mean and b is infinite.
The log mass is a sum of these, which is close to their integral, which is close to its Taylor
series. Both errors are bounded, and a candidate within those bounds gets the exact test instead.
So the squeeze saves time and never changes a result.
"""

from simcore._kernel.elementary import ROUGH_LOG_ERROR, rough_log
from simcore._kernel.lanes import Lanes, Mask, absolute, inline, larger, smaller

# How far from a, as a share of it, the series is used. The mass only falls beyond.
_REACH = 0.7

Series = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@inline
def series(a: Lanes, odds: Lanes) -> Series:
    """The terms that stay the same for every candidate. `odds` is a / b, at most 1."""
    square = odds * odds
    return (
        a,
        1.0 / a,
        0.5 + 0.5 * odds,
        (square - 1.0) * (1 / 6),
        (1.0 + square * odds) * (1 / 12),
        (square * square - 1.0) * (1 / 20),
    )


@inline
def log_mass(terms: Series, k: Lanes) -> tuple[Lanes, Lanes, Mask]:
    """Return the log mass of k, up to a constant, a bound on its error, and where k is in reach.

    Out of reach, the true value is lower still.
    """
    a, per_a, first, second, third, fourth = terms
    share = ((k + 0.5) - a) * per_a
    r = smaller(larger(share, -_REACH), _REACH)
    square = r * r
    scaled = a * square
    value = -scaled * ((first + second * r) + square * (third + fourth * r))
    error = scaled * (square * square) * (1 / 4.5) + (absolute(r) + per_a) * (per_a * (1 / 6))
    return value, error, r == share


@inline
def verdict(terms: Series, k: Lanes, height: Lanes, offset: Lanes) -> tuple[Mask, Mask]:
    """Where log(height) is surely below, and surely above, the log mass plus `offset`."""
    value, error, in_reach = log_mass(terms, k)
    excess = rough_log(height) - (value + offset)
    error = error + ROUGH_LOG_ERROR
    return in_reach & (excess < -error), excess > error
