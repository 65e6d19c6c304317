"""The binomial distribution."""

import numpy as np

from simcore._distributions.densities import RESIDUE, is_amount, log_ways, times_log
from simcore._distributions.family import Draw, Family, Report, as_given
from simcore._kernel.discrete import binomial
from simcore._kernel.elementary import INF, lgamma, log1p
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, larger, rint, smaller, where
from simcore._kernel.layout import MAX_COUNT

# From here on every float is whole, so adding this rounds a smaller one.
_ALL_WHOLE = 2.0**52


@inline
def _allows_draw(n: Lanes, p: Lanes) -> Mask:
    whole = (n >= _ALL_WHOLE) | (n + _ALL_WHOLE - _ALL_WHOLE == n)
    return (n >= 0.0) & (n <= MAX_COUNT) & whole & (p >= 0.0) & (p <= 1.0)


@inline
def allows_report(n: Lanes, p: Lanes) -> Mask:
    # The days of a week make a probability of 1 only to rounding.
    return is_amount(n) & (p >= 0.0) & (p <= 1.0 + 1e-12)


@kernel
def sample(stream: Frame, active: Mask, n: Lanes, p: Lanes) -> Lanes:
    return binomial(stream, rint(larger(n, 0.0)), smaller(p, 1.0), active)


@kernel
def _shared(y: Lanes, p: Lanes) -> Lanes:
    return -lgamma(y + 1.0)


@kernel
def _log_density(y: Lanes, n: Lanes, p: Lanes) -> Lanes:
    n, p = larger(n, 0.0), smaller(p, 1.0)
    rest = larger(n - y, 0.0)
    value = log_ways(rest + 1.0, y) + times_log(y, (n + 1.0) * p)
    return where(y > n + RESIDUE, -INF, value + where(rest > 0.0, rest * log1p(-p), 0.0))


FAMILY = Family(
    "binomial",
    ("n", "p"),
    {("n", "p"): as_given},
    moments=lambda n, p: (n * p, n * p * (1 - p)),
    law=lambda stats, n, p: stats.binom(n, p),
    whole=True,
    draw=Draw(
        _allows_draw,
        sample,
        counts_first=True,
        certain=lambda n, p: np.where((n == 0) | (p == 0), 0, np.nan),
    ),
    report=Report(
        "an n of at least 0 and a p from 0 to 1",
        allows_report,
        sample,
        _log_density,
        _shared,
        scaled=lambda factor, n, p: (n, p * factor),
        trials=True,
    ),
)
