"""One value."""

from simcore._distributions.family import Draw, Family, Wait, as_given
from simcore._kernel.lanes import Frame, Lanes, Mask, inline


@inline
def any_value(value: Lanes) -> Mask:
    return value == value


@inline
def _sample(stream: Frame, active: Mask, value: Lanes) -> Lanes:
    return value


FAMILY = Family(
    "fixed",
    ("value",),
    {("value",): as_given},
    draw=Draw(any_value, _sample),
    wait=Wait(),
)
