"""A log density that the model gives as an expression. Nothing can be drawn from it."""

from simcore._distributions.family import Family, Report, as_given
from simcore._kernel.elementary import INF
from simcore._kernel.lanes import Lanes, Mask, inline


@inline
def _allows(value: Lanes) -> Mask:
    return value < INF


@inline
def _log_density(y: Lanes, value: Lanes) -> Lanes:
    return value


FAMILY = Family(
    "log_density",
    ("value",),
    {("value",): as_given},
    report=Report("a number below infinity", _allows, None, _log_density, scaled=None),
)
