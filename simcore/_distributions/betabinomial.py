"""A binomial whose trials have the correlation rho, since its p is drawn from a beta."""

from simcore._distributions.binomial import allows_report, sample
from simcore._distributions.densities import RESIDUE, log_ways, times_log
from simcore._distributions.family import Family, Report, as_given
from simcore._kernel.continuous import exponential, gamma
from simcore._kernel.elementary import INF, exp, lgamma, log, log1p
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, larger, smaller, where

_TINY = 1e-100


@inline
def _allows(n: Lanes, p: Lanes, rho: Lanes) -> Mask:
    return allows_report(n, p) & (rho >= 0.0) & (rho <= 1.0)


@inline
def _size(rho: Lanes) -> Lanes:
    """The sum of the beta's two arguments."""
    return larger(1.0 - rho, _TINY) / larger(rho, _TINY)


@kernel
def _log_gamma_draw(stream: Frame, shape: Lanes, active: Mask) -> Lanes:
    """A draw of a small shape would itself underflow."""
    return log(gamma(stream, shape + 1.0, active)) - exponential(stream, active) / shape


@kernel
def _sample(stream: Frame, active: Mask, n: Lanes, p: Lanes, rho: Lanes) -> Lanes:
    size, spread = smaller(_size(rho), 1e20), active & (p > 0.0) & (p < 1.0) & (rho > 0.0)
    yes = _log_gamma_draw(stream, p * size, spread)
    no = _log_gamma_draw(stream, (1.0 - p) * size, spread)
    return sample(stream, active, n, where(spread, 1.0 / (1.0 + exp(no - yes)), p))


@kernel
def _shared(y: Lanes, p: Lanes, rho: Lanes) -> Lanes:
    return -lgamma(y + 1.0)


@kernel
def _log_density(y: Lanes, n: Lanes, p: Lanes, rho: Lanes) -> Lanes:
    n, p, size = larger(n, 0.0), smaller(p, 1.0), _size(rho)
    rest = larger(n - y, 0.0)
    a, b = larger(p * size, _TINY * _TINY), larger((1.0 - p) * size, _TINY * _TINY)
    share, other = (a + y) / (size + n), (b + rest) / (size + n)
    value = log_ways(rest + 1.0, y) + log_ways(a, y) + (log_ways(b, rest) - log_ways(size, n))
    value = value + times_log(y, (n + 1.0) * share)
    value = value + where(share < 0.5, rest * log1p(-share), times_log(rest, other))
    never = (y > n + RESIDUE) | ((y > 0.0) & (p == 0.0)) | ((rest > 0.0) & (p == 1.0))
    return where(never, -INF, value)


FAMILY = Family(
    "betabinomial",
    ("n", "p", "rho"),
    {("n", "p", "rho"): as_given},
    moments=lambda n, p, rho: (n * p, n * p * (1 - p) * (1 + (n - 1) * rho)),
    whole=True,
    report=Report(
        "an n of at least 0, and a p and a rho from 0 to 1",
        _allows,
        _sample,
        _log_density,
        _shared,
        scaled=lambda factor, n, p, rho: (n, p * factor, rho),
        trials=True,
    ),
)
