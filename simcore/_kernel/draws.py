"""Sampling the distributions that a model declares."""

from simcore._kernel.continuous import exponential, gamma, normal
from simcore._kernel.discrete import binomial, poisson
from simcore._kernel.elementary import INF, exp, log_positive
from simcore._kernel.frame import fail, put
from simcore._kernel.lanes import Frame, Lanes, Mask, absolute, floor, kernel, where
from simcore._kernel.layout import BAD_DRAW, DT, FAMILIES, MAX_COUNT, STREAM
from simcore._kernel.memory import Tables, shifted
from simcore._kernel.streams import uniform

_FIXED, _UNIFORM, _NORMAL, _LOGNORMAL, _GAMMA, _WEIBULL, _POISSON, _BINOMIAL, _NOISE, _ = range(
    len(FAMILIES)
)


@kernel
def _valid(family: int, a: Lanes, b: Lanes) -> Mask:
    finite = (absolute(a) < INF) & (absolute(b) < INF)
    if family == _UNIFORM:
        return finite & (a <= b)
    if family == _NORMAL or family == _LOGNORMAL:
        return finite & (b >= 0.0)
    if family == _GAMMA or family == _WEIBULL:
        return finite & (a > 0.0) & (b >= 0.0)
    if family == _POISSON or family == _NOISE:
        return finite & (a >= 0.0)
    if family == _BINOMIAL:
        return (a >= 0.0) & (a <= MAX_COUNT) & (a == floor(a)) & (b >= 0.0) & (b <= 1.0)
    return finite


@kernel
def _sample(frame: Frame, tables: Tables, draw: int, a: Lanes, b: Lanes, active: Mask) -> Lanes:
    family, stream = tables.draw_family[draw], shifted(frame, STREAM)
    if family == _FIXED:
        return a
    if family == _UNIFORM:
        return a + (b - a) * uniform(stream, active)
    if family == _NORMAL or family == _LOGNORMAL:
        value = a + b * normal(stream, active)
        return exp(value) if family == _LOGNORMAL else value
    if family == _GAMMA or family == _NOISE:
        if family == _NOISE:
            # White noise over a step, divided by the step: mean 1, variance sd^2 / dt.
            a, b = frame[DT] / (a * a), a * a / frame[DT]
        return where(a < INF, b * gamma(stream, a, active & (a < INF)), 1.0)
    if family == _WEIBULL:
        return b * exp(log_positive(exponential(stream, active)) / a)
    if family == _POISSON:
        return poisson(stream, a, active)
    if family == _BINOMIAL:
        return binomial(stream, a, b, active)
    u, value = uniform(stream, active), a
    for entry in range(tables.draw_table[draw], tables.draw_table_end[draw]):
        value = where(u >= tables.empirical_cumulative[entry], tables.empirical_value[entry], value)
    return value


def redraw(frame: Frame, tables: Tables, draw: int, lanes_row: int) -> int:
    """Sample one draw into its row, in the lanes where the row `lanes_row` is not 0."""
    a, b = frame[tables.draw_first[draw]], frame[tables.draw_second[draw]]
    active, valid = frame[lanes_row] != 0.0, _valid(tables.draw_family[draw], a, b)
    fail(frame, active & ~valid, BAD_DRAW, draw)
    put(
        frame,
        tables.draw_row[draw],
        active & valid,
        _sample(frame, tables, draw, a, b, active & valid),
    )
    return 0
