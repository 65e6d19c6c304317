import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import assert_mean
from scipy import optimize
from scipy.linalg import block_diag, toeplitz

from simcore import InputError, SimcoreWarning, simulate
from simcore.analysis import fit_latent_infections, read_series
from simcore.analysis._incidence.corrections import backdated, daily_events
from simcore.analysis._incidence.daily import Calendar
from simcore.models.latent import model

DAYS, PERIOD, GROWTH_SD, SIZE = 40, 4, 0.05, 10
DELAY = np.array([0, 0.1, 0.2, 0.3, 0.2, 0.1, 0.1])
PHASES = np.eye(2)[(np.arange(DAYS - 1) >= 18).astype(int)]
COVARIANCE = GROWTH_SD**2 * toeplitz(np.exp(-(np.arange(DAYS - 1) ** 2) / 2))
OPTIONS = {
    "delay": DELAY,
    "infectious_period": PERIOD,
    "phases": {18: "after"},
    "lead": 0,
    "growth_sd": GROWTH_SD,
    "size": SIZE,
}


def infections(path):
    active = np.exp(np.cumsum(path))
    return active - (1 - 1 / PERIOD) * np.append(0, active[:-1])


def expected(path):
    return np.maximum(np.convolve(infections(path), DELAY)[:DAYS], 1e-3)


def draw(seed, regions=3):
    """Counts from the estimator's own assumptions, with R = 1.6 and then 0.8, and their total."""
    rng = np.random.default_rng(seed)
    growth = rng.multivariate_normal(PHASES @ [0.15, -0.05], COVARIANCE, regions, method="cholesky")
    paths = np.column_stack([rng.normal(4, 0.5, regions), growth])
    means = np.array([expected(path) for path in paths])
    counts = rng.negative_binomial(SIZE, SIZE / (SIZE + means))
    table = pd.DataFrame(counts.T, columns=list("abcdefgh"[:regions]), dtype=float)
    return table, sum(infections(path).sum() for path in paths)


def fit(data, **options):
    return fit_latent_infections(data, **OPTIONS | options)


def test_the_fit_is_where_plain_expectation_maximisation_comes_to_rest():
    counts, _ = draw(1, regions=2)
    found = fit(counts)
    theta = (found.estimates["estimate"].to_numpy()[:2] - 1) / PERIOD
    inverse, whiten = np.linalg.inv(COVARIANCE), block_diag(1, np.linalg.cholesky(COVARIANCE))
    modes = []
    for region, seen in zip(counts, counts.to_numpy().T[:, 1:], strict=True):

        def loss(white, seen=seen):
            mean = expected(np.append(4, PHASES @ theta) + whiten @ white)[1:]
            likelihood = seen * np.log(mean) - (seen + SIZE) * np.log(mean + SIZE)
            return white[1:] @ white[1:] / 2 - likelihood.sum()

        white = optimize.minimize(loss, np.zeros(DAYS), jac="3-point").x
        modes.append(np.append(4, PHASES @ theta) + whiten @ white)
        assert found.expected[region].to_numpy() == pytest.approx(expected(modes[-1]), rel=1e-3)
    growth = np.mean(modes, axis=0)[1:]
    updated = np.linalg.solve(PHASES.T @ inverse @ PHASES, PHASES.T @ inverse @ growth)
    assert found.converged and updated == pytest.approx(theta, abs=1e-5)


def test_intervals_cover_the_truth_as_often_as_they_claim():
    covered = []
    for seed in range(100):
        counts, total = draw(seed)
        table = fit(counts, level=0.8).estimates[:3]
        truth = [1.6, 0.8, total]
        covered.append((table["lower"] < truth) & (table["upper"] > truth))
    for name, sample in pd.DataFrame(covered).items():
        assert_mean(sample.rename(name), 0.8, variance=0.8 * 0.2)


def test_parameters_and_totals_are_recovered_from_the_kernel():
    runs = simulate(model, runs=8, seed=1, parameters={"I0": 60})
    found, ratios = [], []
    for _, run in runs.groupby("run"):
        run = run.squeeze("run")
        estimates = fit_latent_infections(
            run["outcome_to_reported"].to_pandas(),
            delay="lognormal(median=10.2, sdlog=0.418)",
            infectious_period=20,
            ascertainment=0.15,
            phases=[25, 42],
            lead=0,
            # Chance alone moves this model's growth, and its counts are nearly Poisson.
            growth_sd=0.01,
            size=1000,
        ).estimates["estimate"]
        found.append(estimates.to_numpy()[:3])
        ratios.append(estimates["infected"] / float(run["infection"].sum() + 4 * 60))
    for sample, truth in zip(np.transpose(found), [4, 1.8, 0.5], strict=True):
        assert_mean(sample, truth)
        assert sample.std() < 0.15
    # Daily steps miss a share of about growth / 2 of the recoveries, which is 1% of infections.
    assert ratios == pytest.approx(np.ones(8), abs=0.03)


@pytest.mark.parametrize("growth_sd", [1e-4, 0.05, 0.15])
def test_data_that_begin_in_mid_epidemic_get_a_lead(growth_sd):
    counts = pd.Series(1000 * np.exp(0.05 * np.arange(40)))
    found = fit(counts, phases=None, lead=None, growth_sd=growth_sd)
    assert found.estimates.at["R[all]", "estimate"] == pytest.approx(1.2, abs=1e-3)
    assert found.active.index[0] == -7


def test_ascertainment_scales_only_the_totals():
    counts, _ = draw(2)
    whole, quarter = fit(counts), fit(counts, ascertainment=0.25)
    assert quarter.estimates[:2].equals(whole.estimates[:2])
    assert quarter.totals.to_numpy() == pytest.approx(4 * whole.totals.to_numpy())
    assert whole.totals["infected"].to_numpy() == pytest.approx(whole.infections.sum())
    assert whole.estimates.at["active", "estimate"] == pytest.approx(whole.active.iloc[-1].sum())


def test_dates_totals_and_the_order_of_regions_change_nothing():
    counts, _ = draw(3)
    totals = counts.cumsum().set_axis(pd.date_range("2021-01-01", periods=DAYS)).iloc[:, ::-1]
    other = fit(totals, cumulative=True, phases={"2021-01-19": "after"})
    assert other.estimates.to_numpy() == pytest.approx(fit(counts).estimates.to_numpy())


def test_phases_of_one_name_share_a_value():
    found = fit(draw(4)[0], phases={0: "open", 30: "open", 18: "shut"}, lead=3)
    assert list(found.estimates.index) == ["R[open]", "R[shut]", "infected", "active"]
    assert list(found.phases.index[found.phases == "shut"]) == list(range(18, 30))


def test_a_phase_too_recent_to_see_is_named_and_harms_no_other():
    counts, _ = draw(5)
    with pytest.warns(SimcoreWarning, match="little about the phases 'last'"):
        found = fit(counts, phases={18: "after", 38: "last"})
    assert found.estimates[:2].to_numpy() == pytest.approx(
        fit(counts).estimates[:2].to_numpy(), abs=1e-3
    )


def test_a_region_without_events_is_left_out_with_a_warning():
    counts, _ = draw(6)
    with pytest.warns(SimcoreWarning, match="no count above zero: x, y"):
        found = fit(counts.assign(x=0.0, y=np.nan))
    assert found.estimates.equals(fit(counts).estimates)


def test_a_fall_faster_than_recovery_is_flagged():
    counts = pd.Series(1e5 * np.exp(-0.1 * np.arange(40)))
    with pytest.warns(SimcoreWarning, match="R near 0"):
        fit(counts, phases=(), lead=None, infectious_period=20, growth_sd=0.1)


def test_a_narrow_higher_maximum_does_not_win(data):
    """On Spain's admissions, the highest maximum has R near 0 and 10^11 infections."""
    path = data / "spain" / "serie_historica_acumulados_2020-04-16.csv"
    found = fit_latent_infections(
        read_series(path, columns="Hospitalizados").drop(columns=["MD", "CM"]),
        delay="lognormal(median=10.2, sdlog=0.418)",
        infectious_period=20,
        ascertainment=0.15,
        cumulative=True,
        phases=["2020-03-14", "2020-03-31"],
    )
    assert found.estimates.at["R[before]", "lower"] > 4
    assert found.estimates.at["infected", "upper"] < 1e6


@settings(max_examples=30)
@given(st.lists(st.integers(0, 500), min_size=3, max_size=30), st.booleans())
def test_admissions_are_recovered_from_the_beds_that_they_fill(admissions, cumulative):
    in_bed = [min(1, max(0, (15 - k) / 11)) for k in range(16)]
    beds = pd.DataFrame({"a": np.convolve(admissions, in_bed)[: len(admissions)]})
    events = daily_events(beds, Calendar(0), cumulative, ["a"], f"empirical({[*range(5, 16)]})")
    assert events["a"].to_numpy() == pytest.approx([np.nan, *admissions[1:]], abs=1e-6, nan_ok=True)


def test_beds_may_give_way_to_totals_and_totals_may_have_gaps_and_falls():
    table = pd.DataFrame({"a": [np.nan, 4, 7, 5, 15, 18], "b": [2, 5, np.nan, 9, 8, np.nan]})
    events = daily_events(table, Calendar(0), True, {"a": 3}, "fixed(2)")
    np.testing.assert_allclose(events["a"], [np.nan, np.nan, 3, 2, 6, 3])
    np.testing.assert_allclose(events["b"], [np.nan, 3, np.nan, np.nan, 0, np.nan])


def test_a_missing_count_of_beds_is_no_count_of_admissions():
    beds = pd.DataFrame({"a": [10, 20, 30, np.nan, 50, 60, 70]})
    events = daily_events(beds, Calendar(0), False, ["a"], "fixed(4)")
    np.testing.assert_allclose(events["a"], [np.nan, 10, 10, np.nan, np.nan, 20, 20])


def test_late_reports_move_back_and_the_last_days_are_scaled_up():
    moved = backdated(pd.DataFrame({"a": [np.nan, 10, 20, 40]}), np.array([0.6, 0.3, 0.1]))
    np.testing.assert_allclose(moved["a"], [np.nan, 16, 24 / 0.9, 40])


def test_results_display_and_plot_any_label():
    found = fit(draw(7)[0].rename(columns={"a": "$a^$ <b>"}), phases={18: "<i>"})
    assert "R[<i>]" in repr(found) and "<i>" not in found._repr_html_()
    figure = found.plot()
    figure.draw_without_rendering()
    assert figure.axes[1].lines[0].get_ydata() == pytest.approx(found.active.sum(axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": "gamma(mean=5)"}, "delay: write gamma"),
        ({"ascertainment": 15}, "a share"),
        ({"infectious_period": 0.05}, "at least 1 day"),
        ({"phases": [39]}, "phases: '39' begins on 39, which no count follows"),
        ({"phases": ["2020-03-14"]}, "expected a day number"),
        ({"phases": {3: "a", "3": "b"}}, "same day"),
        ({"beds": ["a"]}, "beds and stay together"),
        ({"beds": ["A"], "stay": "fixed(3)"}, "beds: unknown region 'A'. Did you mean 'a'"),
        ({"beds": ["a"], "stay": [1]}, "no stay lasts"),
        ({"late_reports": [60, 30, 10]}, "late_reports: the probabilities add up to 100"),
        ({"growth_sd": 0}, "above 0"),
        ({"growth_sd": 1e-12}, "from 0.0001 to 1"),
        ({"lead": 999}, "limit is 1,000"),
        ({"delay": "fixed(60)"}, "sooner than the shortest delay"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        fit(draw(8)[0], **options)
