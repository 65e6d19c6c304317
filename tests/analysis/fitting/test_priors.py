import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simcore import InputError, Model, Parameter

CASES = {
    "uniform(0.1, 2)": stats.uniform(0.1, 1.9),
    "uniform(2020-03-05, 2020-03-15)": stats.uniform(4, 10),
    "loguniform(1e-3, 10)": stats.loguniform(1e-3, 10),
    "normal(-1, 1 / 2)": stats.norm(-1, 0.5),
    "normal(1, 2, low=0, high=3)": stats.truncnorm(-0.5, 1, 1, 2),
    "normal(0, 1, low=12)": stats.truncnorm(12, np.inf),
    "normal(0, 1, high=1)": stats.truncnorm(-np.inf, 1),
    "halfnormal(3)": stats.halfnorm(scale=3),
    "lognormal(median=2, sdlog=0.5)": stats.lognorm(0.5, scale=2),
    "exponential(rate=4)": stats.expon(scale=0.25),
    "exponential(mean=2, high=3)": stats.truncexpon(1.5, scale=2),
    "gamma(mean=6, sd=3)": stats.gamma(4, scale=1.5),
    "weibull(shape=2, scale=3)": stats.weibull_min(2, scale=3),
    "beta(2, 5)": stats.beta(2, 5),
    "beta(mean=0.4, sd=0.2)": stats.beta(2, 3),
}


def prior(text):
    model = Model({"X": 1}, parameters={"p": Parameter(1, prior=text)}, start="2020-03-01")
    return model._system.priors["p"]


@pytest.mark.parametrize("text", CASES)
def test_quantiles_density_and_support_match_scipy(text):
    ours, theirs = prior(text), CASES[text]
    shares = np.array([0.001, 0.2, 0.5, 0.97])
    values = theirs.ppf(shares)
    np.testing.assert_allclose(ours.ppf(shares), values, rtol=1e-8)
    np.testing.assert_allclose(ours.log_density(values), theirs.logpdf(values), rtol=1e-8)
    np.testing.assert_allclose((ours.low, ours.high), theirs.support())
    assert ours.log_density(ours.low - 1) == -np.inf


@given(st.sampled_from(list(CASES)), st.floats(-8, 8))
def test_the_transform_inverts_and_has_the_stated_slope(text, free):
    ours, step = prior(text), 1e-4
    assert ours.unconstrain(ours.constrain(free)) == pytest.approx(free, abs=1e-8)
    slope = (ours.constrain(free + step) - ours.constrain(free - step)) / (2 * step)
    assert np.log(slope) == pytest.approx(ours.log_slope(free), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unifrom(0, 1)", "Did you mean 'uniform'"),
        ("uniform(2, 1)", "must be below high"),
        ("loguniform(0, 1)", "low must be above 0"),
        ("normal(0, -1)", "sd must be above 0"),
        ("gamma(2, 3)", r"write gamma\(mean="),
        ("uniform(0, p)", "it uses p itself"),
        ("uniform(0, X)", "high: it cannot use the compartment"),
        ("uniform(0, 1 / 0)", "not a finite number"),
        ("beta(mean=0.5, sd=0.6)", "a beta prior needs"),
        ("gamma(mean=1e300, sd=1e-3)", "too large"),
        (3, "expected a distribution"),
    ],
)
def test_a_bad_prior_is_refused_when_the_model_is_made(text, message):
    with pytest.raises(InputError, match=f"parameters.p: prior: .*{message}"):
        prior(text)


def test_checking_a_prior_does_not_import_scipy():
    script = (
        "import sys; from simcore import Model, Parameter;"
        "Model({'X': 1}, parameters={'p': Parameter(1, prior='weibull(mean=2, shape=2)')});"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
