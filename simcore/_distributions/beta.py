"""The beta distribution."""

from simcore._distributions.family import AsPrior, Family, as_given
from simcore._errors import InputError


def _from_moments(mean: float, sd: float) -> tuple[float, float]:
    size = mean * (1 - mean) / sd**2 - 1
    if not size > 0:
        raise InputError("a beta prior needs a mean below 1, and sd^2 below mean * (1 - mean).")
    return mean * size, (1 - mean) * size


FAMILY = Family(
    "beta",
    ("a", "b"),
    {("a", "b"): as_given, ("mean", "sd"): _from_moments},
    law=lambda stats, a, b: stats.beta(a, b),
    # Everybody writes beta(a, b) in that order.
    prior=AsPrior(high=1.0, in_order=True),
)
