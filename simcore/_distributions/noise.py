"""A transition's white noise over a step, divided by the step: mean 1, variance sd^2 / dt."""

from simcore._distributions.family import Draw, Family
from simcore._kernel.continuous import gamma
from simcore._kernel.elementary import INF
from simcore._kernel.lanes import Frame, Lanes, Mask, inline, kernel, where
from simcore._kernel.layout import DT, STREAM
from simcore._kernel.memory import Tables, shifted


@inline
def _allows(sd: Lanes) -> Mask:
    return sd >= 0.0


@kernel
def _sample(frame: Frame, tables: Tables, draw: int, active: Mask, sd: Lanes) -> Lanes:
    shape, scale = frame[DT] / (sd * sd), sd * sd / frame[DT]
    noisy = shape < INF
    return where(noisy, scale * gamma(shifted(frame, STREAM), shape, active & noisy), 1.0)


FAMILY = Family("noise", ("sd",), {}, draw=Draw(_allows, _sample, reads_frame=True))
