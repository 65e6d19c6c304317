"""The gamma distribution."""

from simcore._distributions.family import AsPrior, Draw, Family, Wait, as_given
from simcore._kernel.continuous import gamma
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel


@inline
def allows(shape: Lanes, scale: Lanes) -> Mask:
    return (shape > 0.0) & (scale >= 0.0)


@kernel
def _sample(stream: Frame, active: Mask, shape: Lanes, scale: Lanes) -> Lanes:
    return scale * gamma(stream, shape, active)


FAMILY = Family(
    "gamma",
    ("shape", "scale"),
    {
        ("mean", "shape"): lambda mean, shape: (shape, mean / shape),
        ("mean", "sd"): lambda mean, sd: ((mean / sd) * (mean / sd), sd * sd / mean),
        ("shape", "scale"): as_given,
        ("shape", "rate"): lambda shape, rate: (shape, 1 / rate),
    },
    moments=lambda shape, scale: (shape * scale, shape * scale * scale),
    law=lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    draw=Draw(allows, _sample),
    wait=Wait(tail=lambda shape, scale: 1 / scale),
    prior=AsPrior(),
)
