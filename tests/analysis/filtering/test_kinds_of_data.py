"""Covariates, shares, written densities and estimated delays, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from sampling import assert_distribution
from scipy import stats

from simcore import InputError, Model, SimcoreWarning, SimulationError, simulate
from simcore._internals import Block, Simulator, prepare
from simcore.analysis import kalman_filter, particle_filter
from simcore.analysis._filtering.particle import run_particles
from simcore.analysis._filtering.reports import align

TIMES = [1, 2, 3]
POSITIVE = "betabinomial(n=data.tested, p=X / 100, rho=0.1)"
WEIGHTS = np.array([[1.0, 2, 7], [5, 0, 5]])
AGES = {"age": ["young", "old"]}


def log_likelihood(model, data, **options):
    """Where the state is certain. Filtering and scoring whole runs must agree."""
    found = particle_filter(model, data, particles=3, seed=1, **options).log_likelihood
    model, settings = prepare(model, **options)
    block = Block(Simulator(model, settings), 2, 1)
    assert align(model, data, 0).log_likelihoods(block).sum(axis=1) == pytest.approx(found)
    return found


def still(observation, **sections):
    return Model({"X": 20}, observations={"y": observation}, **sections)


def variants(observation):
    return still(
        observation,
        strata={**AGES, "variant": ["a", "b", "c"]},
        parameters={"w": {"over": ["age", "variant"], "value": WEIGHTS.tolist()}},
    )


def test_a_denominator_comes_from_the_data(table):
    data = table(TIMES, [3, np.nan, 0], Tested=[10, np.nan, 40])
    expected = stats.betabinom.logpmf([3, 0], [10, 40], 0.2 * 9, 0.8 * 9).sum()
    assert log_likelihood(still(POSITIVE), data) == pytest.approx(expected)
    # What is assumed for simulations has no say.
    assumed = still({"distribution": POSITIVE, "assume": {"tested": 5}})
    assert log_likelihood(assumed, data) == pytest.approx(expected)


def test_a_covariate_has_a_column_for_each_stratum_or_one_for_all(table):
    model = still("poisson(X * data.effort * data.'day length')", strata=AGES)
    columns = {"y_young": [1, 2], "y_old": [3, 4], "effort[young]": [0.1, 0.2]}
    data = table([1, 2], **columns, effort_old=[0.3, 0.4], day_length=[1, 2])
    expected = stats.poisson.logpmf([1, 2, 3, 4], [2, 8, 6, 16]).sum()
    assert log_likelihood(model, data) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"no column 'effort\[old\]'"):
        align(model, data.drop(columns="effort_old"), 0)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"tests": [9, 9, 9]}, "uses data.tested, but the data have no column 'tested'"),
        ({"tested": [9, np.nan, 9]}, "y = 2 at time 2 needs data.tested"),
        ({"tested": [9, 9, 2]}, "y = 3 at time 3 is more than data.tested"),
        ({"tested": [9.5, 9, 9]}, "not whole"),
    ],
)
def test_bad_denominators(table, columns, message):
    with pytest.raises(InputError, match=message):
        particle_filter(still(POSITIVE), table(TIMES, [1, 2, 3], **columns))


def test_without_data_a_report_is_assumed_or_left_out_by_name():
    with pytest.warns(SimcoreWarning, match=r"'y' is left out.*assume = \{ tested"):
        assert "y" not in simulate(still(POSITIVE), until=2)
    with pytest.raises(InputError, match="'y' cannot be simulated: it needs the data's 'tested'"):
        simulate(still(POSITIVE), until=2, record=["y"])
    planned = {"planned": {"at": [0, 2], "values": [10, 50]}}
    model = still({"distribution": POSITIVE, "assume": {"tested": "planned"}}, parameters=planned)
    reports = simulate(model, until=2, runs=3000, seed=1)["y"]
    assert_distribution(reports.sel(time=1).values, stats.betabinom(10, 1.8, 7.2))
    assert_distribution(reports.sel(time=2).values, stats.betabinom(50, 1.8, 7.2))


def test_a_written_log_density(table):
    model = still("log_density(-abs(data.y - X) / 3 - log(2 * 3))")
    data = table(TIMES, [-1.5, np.nan, 30])
    assert log_likelihood(model, data) == pytest.approx(
        stats.laplace.logpdf([-1.5, 30], 20, 3).sum()
    )
    with pytest.raises(InputError, match="mean and variance of 'y', which a log_density"):
        kalman_filter(model, data)
    with pytest.warns(SimcoreWarning, match="'y' is left out.*cannot be drawn"):
        simulate(model, until=1)
    with pytest.raises(SimulationError, match=r"'y' is log_density\(value=nan\)"):
        particle_filter(still("log_density(log(data.y - X))"), data)


@pytest.mark.parametrize("rho", [None, 0.2])
def test_shares_over_a_stratum(table, rho):
    def law(counts, weights, whole):
        if rho is None:
            return stats.multinomial.logpmf(counts, sum(counts), weights / weights.sum())
        return stats.dirichlet_multinomial.logpmf(counts, 4 * weights / whole, sum(counts))

    model = variants(f"multinomial(p=w, over=variant{f', rho={rho}' if rho else ''})")
    counts = [[3, np.nan], [0, 4], [9, 5], [2, 0], [0, 0], [6, 0]]
    names = [f"y[{age}, {variant}]" for age in AGES["age"] for variant in "abc"]
    data = table([1, 2], **dict(zip(names, counts, strict=True)))
    expected = law([3, 0, 9], WEIGHTS[0], 10) + law([4, 5], WEIGHTS[0, 1:], 10)
    expected += law([2, 6], WEIGHTS[1, ::2], 10)
    assert log_likelihood(model, data) == pytest.approx(expected)


def test_shares_over_named_columns(table):
    declared = {"distribution": "multinomial(n=data.typed, p=[X, 10, 70])"}
    model = still(declared | {"column": ["alpha", "B.1.351", "other"]})
    data = table([1], alpha=[4], other=[9], typed=[15], **{"B.1.351": [2]})
    assert log_likelihood(model, data) == pytest.approx(
        stats.multinomial.logpmf([4, 2, 9], 15, [0.2, 0.1, 0.7])
    )
    with pytest.raises(InputError, match=r"do not add up to data\.typed"):
        align(model, data.assign(typed=20), 0)
    with pytest.raises(InputError, match="some columns of 'y', but lack 'other'"):
        align(model, data.drop(columns="other"), 0)


@pytest.mark.parametrize("rho", [0, 0.2])
def test_synthetic_shares(rho):
    over = variants(f"multinomial(n=30, p=w, over=variant, rho={rho})")
    listed = still(
        {"distribution": f"multinomial(n=30, p=[1, 2, 7], rho={rho})", "column": [*"abc"]}
    )
    options = {"until": 1, "runs": 3000, "seed": 1}
    named = simulate(listed, **options)
    for counts in (
        simulate(over, **options)["y"].sel(age="young").values,
        np.stack([named[f"y_{column}"] for column in "abc"], axis=-1),
    ):
        assert (counts.sum(axis=-1) == 30).all()
        for own, p in zip(counts.reshape(-1, 3).T, WEIGHTS[0] / 10, strict=True):
            law = stats.betabinom(30, 4 * p, 4 * (1 - p)) if rho else stats.binom(30, p)
            assert_distribution(own, law)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ("multinomial(p=w)", "over=age, over=variant"),
        ("multinomial(p=3)", "must vary over a stratum"),
        ("multinomial(n=w, p=w, over=age)", "n is for all of age together"),
        ("multinomial(p=[1, 2])", "name as many different columns"),
        ({"distribution": POSITIVE, "assume": {"tests": 1}}, "does not use data.tests"),
        ({"distribution": POSITIVE, "assume": {"tested": "data.x"}}, "only stand in the distrib"),
        ("poisson(data.)", "a column's name"),
    ],
)
def test_bad_declarations(declared, message):
    with pytest.raises(InputError, match=message):
        variants(declared)


def test_a_negative_weight_is_refused():
    with pytest.raises(SimulationError, match="'y' is a multinomial, which needs"):
        simulate(variants("multinomial(n=5, p=w - 1, over=variant)"), until=1)


def test_positive_families_check_their_data(table):
    with pytest.raises(InputError, match="y = -1 at time 1 is negative"):
        align(still("gamma(mean=X, shape=2)"), table([1], [-1]), 0)
    with pytest.warns(SimcoreWarning, match="limit of detection"):
        align(still("lognormal(median=X, sdlog=2)"), table([1], [0]), 0)
    with pytest.raises(InputError, match="df must be above 2"):
        kalman_filter(still("student_t(X, 1, 2)"), table([1], [0]))


DELAYS = [
    {"delay": "gamma(mean=a, shape=b)", "max_delay": 6},
    {"delay": "lognormal(median=a, sdlog=b)", "max_delay": 6, "delay_step": 0.75},
    {"delay": "fixed(a * b)", "max_delay": 8, "interval": 2},
    {"delay": ["1 / (1 + a)", 0, "a / (1 + a)"]},
]


@pytest.mark.parametrize("delay", DELAYS)
def test_each_run_may_have_its_own_delay(arrivals, table, delay):
    model = arrivals({"y": {"distribution": "poisson(case)", **delay}})
    data = table(np.arange(12), np.append(0, np.arange(11)))
    values = {"a": np.array([0.5, 0.5, 2.5]), "b": np.array([0.7, 0.7, 0.4])}
    expected = [
        log_likelihood(model, data, method="ode", parameters={"a": a, "b": b})
        for a, b in zip(*values.values(), strict=True)
    ]
    simulator, reports = Simulator(*prepare(model, method="ode")), align(model, data, 0)
    whole = reports.log_likelihoods(Block(simulator, 3, 1, values))
    filtered = run_particles(Block(simulator, 3, 1, values), reports, groups=3).log_likelihoods
    assert whole.sum(axis=1) == pytest.approx(expected)
    assert filtered.sum(axis=1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("wait", "law"),
    [
        ("gamma(shape=0.5, scale=4)", stats.gamma(0.5, scale=4)),
        ("lognormal(median=3, sdlog=0.6)", stats.lognorm(0.6, scale=3)),
        ("weibull(shape=2, scale=4)", stats.weibull_min(2, scale=4)),
        ("uniform(1.5, 4.2)", stats.uniform(1.5, 2.7)),
    ],
)
def test_the_shares_of_a_wait_that_is_cut_off(arrivals, wait, law):
    model = arrivals({"y": {"distribution": "poisson(case)", "delay": wait, "max_delay": 5}})
    delay = model._system.observations["y"].delay
    waits = law.ppf((np.arange(20_000) + 0.5) / 20_000)
    expected = (1 - abs(waits - delay.lags[:, None])).clip(0).sum(axis=1)
    assert delay.lags[-1] == 5
    assert delay.shares == pytest.approx(expected / expected.sum(), abs=1e-5)


def test_a_delay_cannot_change_over_time(arrivals):
    declared = {"distribution": "poisson(case)", "delay": "fixed(a)", "max_delay": 5}
    model = arrivals({"y": declared}, events={"faster": {"at": 2, "set": {"a": 0.5}}})
    with pytest.raises(InputError, match="uses 'a', which changes over time"):
        simulate(model, until=3)


def test_the_advice_on_a_long_delay_can_be_followed(arrivals, monkeypatch):
    def run(**delay):
        return simulate(arrivals({"y": {"distribution": "poisson(case)", **delay}}), until=99)

    monkeypatch.setattr("simcore._engine.observing.windows.MAX_OUTPUT_TIMES", 1000)
    with pytest.raises(InputError, match=r"Raise delay_step\. Or use fewer times"):
        run(delay="uniform(0, 16)")
    with pytest.raises(InputError, match="Raise delay_step, and add up the shares"):
        run(delay=[1 / 16] * 16)
    run(delay="uniform(0, 16)", delay_step=2)
    run(delay=[1 / 8] * 8, delay_step=2)


def censored(**columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame(columns, pd.Index(range(1, rows + 1), name="time"))


def test_a_censored_report_has_the_probability_of_its_interval(arrivals):
    law, data = stats.nbinom(3, 3 / 13), censored(y=["<5", 7, ">20", None, "1-4", "<1"])
    chances = [law.cdf(4), law.pmf(7), law.sf(20), law.cdf(4) - law.pmf(0), law.pmf(0)]
    found = log_likelihood(arrivals("negbin(case, 3)"), data, method="ode")
    assert found == pytest.approx(np.log(chances).sum())
    law, data = stats.lognorm(0.5, scale=20), censored(y_young=["<5", 9], y_old=[30, "<8"])
    found = log_likelihood(still("lognormal(median=X, sdlog=0.5)", strata=AGES), data)
    assert found == pytest.approx(law.logcdf([5, 8]).sum() + law.logpdf([9, 30]).sum())


@pytest.mark.parametrize(
    ("declared", "cell", "message"),
    [
        ("poisson(X)", "<0", "y = '<0' at time 2 allows no count"),
        ("poisson(X)", ">1e6", "limit of 10,000"),
        ("log_density(-X * data.y)", "<5", "is censored, which a log_density cannot take"),
        ("normal(X, data.y / 10)", "<5", "is censored, so it gives data.y no exact number"),
        (POSITIVE, ">9", "is more than data.tested"),
    ],
)
def test_bad_bounds(declared, cell, message):
    with pytest.raises(InputError, match=message):
        particle_filter(still(declared), censored(y=[1, cell], tested=[9, 9]))


@pytest.mark.parametrize(
    ("cell", "low", "high"),
    [("<9900", -np.inf, 9900), (">10100", 10_100, np.inf), ("9950-10200", 9950, 10_200)],
)
def test_the_kalman_filter_learns_from_bounds(arrivals, cell, low, high):
    model, size = arrivals("normal(X, 50)", k=10_000), 20_000
    result = kalman_filter(
        model, censored(y=[cell]), particles=size, method="binomial", dt=1, seed=1
    )
    counts = np.arange(9000, 11_000)
    joint = (
        stats.poisson.pmf(counts, 10_000)
        * np.diff(stats.norm.cdf([[low], [high]], counts, 50), axis=0)[0]
    )
    mean = np.average(counts, weights=joint)
    sd = np.average((counts - mean) ** 2, weights=joint) ** 0.5
    assert result.log_likelihood == pytest.approx(np.log(joint.sum()), abs=4 * 2 / size**0.5)
    kept = result.states["X"].values
    assert kept.mean() == pytest.approx(mean, abs=4 * sd / kept.size**0.5)
    assert kept.std() == pytest.approx(sd, rel=4 / (2 * kept.size) ** 0.5)
