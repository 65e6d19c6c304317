"""A normal prior around zero, cut to the positive side."""

from simcore._distributions import normal
from simcore._distributions.family import AsPrior, Family

FAMILY = Family(
    "normal",
    normal.FAMILY.arguments,
    {("sd",): lambda sd: (0.0, sd)},
    law=normal.FAMILY.law,
    prior=AsPrior(normal.log_prior, signed=("mean",)),
)
