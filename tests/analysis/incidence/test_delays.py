import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simcore import InputError
from simcore.analysis._incidence.delays import at_least, daily_probabilities


def mean(chances):
    return chances @ np.arange(len(chances))


def test_a_cut_off_exponential_is_the_survival_curve_of_wang_et_al():
    undetected = at_least(daily_probabilities("exponential(mean=5.2)", "down", 20))
    assert len(undetected) == 20
    assert undetected[1] == pytest.approx(0.821234, abs=1e-6)
    assert undetected.sum() == pytest.approx(5.279455, abs=1e-6)


def test_the_nearest_day_takes_the_density_at_whole_days():
    chances = daily_probabilities("lognormal(median=10.2, sdlog=0.418)", "nearest")
    density = stats.lognorm(0.418, scale=10.2).pdf(np.arange(len(chances)))
    assert chances == pytest.approx(density / density.sum(), abs=1e-9)


@pytest.mark.parametrize(("rounding", "shift"), [("down", -0.5), ("nearest", 0), ("up", 0.5)])
@pytest.mark.parametrize(
    "delay",
    [
        "gamma(mean=9.5, shape=4)",
        "gamma(mean=9.5, sd=0.01)",
        "weibull(mean=9.5, shape=2)",
        "lognormal(mean=9.5, sd=3)",
        "uniform(4, 15)",
        "fixed(19 / 2)",
        "empirical([3.5, 11.5], [1, 3])",
        ["gamma(mean=5.5, shape=4)", "fixed(1.5)", "uniform(2, 3)"],
        ["fixed(4)", "gamma(mean=5.5, shape=4)"],
        ["gamma(mean=2.1, sd=0.01)", "gamma(mean=7.4, shape=4)"],
        ["fixed(4.75)", "fixed(4.75)"],
    ],
)
def test_rounding_moves_the_mean_by_half_a_day_at_most(delay, rounding, shift):
    assert mean(daily_probabilities(delay, rounding)) == pytest.approx(9.5 + shift, abs=0.02)


@pytest.mark.parametrize(("low", "high"), [(0, 5), (1.1, 5), (2, 7.9)])
def test_a_uniform_delay_keeps_its_mean(low, high):
    chances = daily_probabilities(f"uniform({low}, {high})", "nearest")
    assert mean(chances) == pytest.approx((low + high) / 2)


@given(
    st.lists(st.integers(0, 9), min_size=1, max_size=12).filter(any),
    st.sampled_from(["down", "nearest", "up"]),
)
def test_whole_days_mean_the_same_as_text_and_as_a_list(weights, rounding):
    text = f"empirical({list(range(len(weights)))}, {weights})"
    listed = daily_probabilities(np.divide(weights, sum(weights)), rounding)
    assert daily_probabilities(text, rounding) == pytest.approx(listed)


@pytest.mark.parametrize(
    ("delay", "message"),
    [
        ("gama(mean=5, shape=2)", "Did you mean 'gamma'"),
        ("gamma(5, 2)", "write gamma"),
        ("gamma(mean=-5, shape=2)", "not a distribution of delays"),
        ("gamma(mean=t, shape=2)", "must be numbers"),
        ("uniform(-1, 3)", "not a distribution of delays"),
        ("uniform(3, 1)", "not a distribution of delays"),
        ("fixed(-1)", "at least 0"),
        ("exponential(mean=500)", "limit of 1,000 days"),
        (5.2, "expected a distribution"),
        ([], "expected a distribution"),
        ([0.5, "fixed(1)"], "expected a distribution"),
        ([1, 2, 3], "add up to 6"),
        ([1.5, -0.5], "negative"),
        ([1, np.nan], "missing"),
    ],
)
def test_bad_delays_are_explained(delay, message):
    with pytest.raises(InputError, match=message):
        daily_probabilities(delay, "nearest")
