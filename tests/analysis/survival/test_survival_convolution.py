import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sampling import assert_mean

from simcore import InputError, SimcoreWarning, simulate
from simcore.analysis import fit_survival_convolution, read_series
from simcore.models.survival import model

CHANCES = np.array([0.1, 0.15, 0.25, 0.2, 0.15, 0.1, 0.05])
WANG = {"incubation": "exponential(mean=5.2)", "max_delay": 20, "refits": 0}


def by_hand(lead, knots, values, days):
    """The model's recursion, term by term."""
    undetected = [*(CHANCES[k:].sum() for k in range(len(CHANCES))), 0]
    infections, cases, latent = {-lead: 1.0}, {}, {}
    for t in range(-lead, days):
        past = [(k, infections.get(t - k, 0)) for k in range(len(CHANCES))]
        cases[t] = sum(count * CHANCES[k] for k, count in past)
        latent[t] = sum(count * undetected[k + 1] for k, count in past)
        infections[t + 1] = max(np.interp(t, knots, values), 0) * latent[t]
    table = pd.DataFrame({"cases": cases, "latent": latent, "infections": infections})
    return table.loc[0 : days - 1]


def dated(values):
    return pd.Series(np.asarray(values), pd.date_range("2021-06-01", periods=len(values)))


@pytest.fixture(scope="module")
def noisy():
    expected = by_hand(6, [-1, 14, 39], [0.9, 0.6, 0.1], 46)["cases"]
    return dated(np.random.default_rng(1).poisson(expected))


def fit_noisy(data, **options):
    design = {"knots": ["2021-06-15"], "fit_through": "2021-07-10", "lead": (3, 9), "refits": 0}
    return fit_survival_convolution(data, **{"incubation": CHANCES} | design | options)


@settings(max_examples=20)
@given(st.integers(2, 8), st.integers(8, 25), st.floats(0.5, 1), st.floats(0.1, 0.4))
def test_exact_counts_give_back_their_parameters_and_curves(lead, knot, first, last):
    truth = by_hand(lead, [-1, knot, 39], [first, 0.5, last], 40)
    fit = fit_survival_convolution(
        truth["cases"], incubation=CHANCES, knots=[knot], lead=(1, 9), refits=0
    )
    slopes = [(0.5 - first) / (knot + 1), (last - 0.5) / (39 - knot)]
    expected = [lead, first, *slopes, slopes[1] - slopes[0]]
    assert list(fit.estimates.index) == ["lead", "rate", "slope_1", "slope_2", "change_1"]
    assert fit.estimates["estimate"].to_numpy() == pytest.approx(expected, abs=1e-6)
    curves = fit.project(until=39)["estimate"]
    for name in truth:
        assert curves[name].to_numpy() == pytest.approx(truth[name].to_numpy(), rel=1e-5)


def test_a_long_series_with_two_waves_and_a_clipped_rate_is_fitted():
    knots, values = [-1, 40, 80, 120, 200, 299], [0.9, 0.3, 0.2, 0.45, 0.35, -0.1]
    cases = by_hand(5, knots, values, 300)["cases"]
    fit = fit_survival_convolution(cases, incubation=CHANCES, knots=knots[1:-1], lead=5, refits=0)
    slopes = fit.estimates["estimate"].filter(like="slope").to_numpy()
    assert slopes == pytest.approx(np.diff(values) / np.diff(knots), abs=1e-6)


def test_parameters_are_recovered_from_the_kernel():
    """The estimator describes the process's mean, so each replicate averages 50 outbreaks."""
    parameters = {"incubation_shape": 3, "infection_rate": [0.5, 0.3, 0.1]}
    runs = simulate(model, runs=600, until=35, seed=1, parameters=parameters)
    cases = runs["detection"].sel(time=slice(0, None)).to_numpy().reshape(12, 50, -1).mean(axis=1)
    options = {"incubation": "gamma(mean=5.2, shape=3)", "knots": [15], "refits": 0}
    pooled = fit_survival_convolution(pd.Series(cases.mean(axis=0)), **options)
    assert pooled.estimates.at["lead", "estimate"] == 10
    fits = [fit_survival_convolution(pd.Series(row), lead=10, **options) for row in cases]
    for name, truth in {"rate": 0.5, "slope_1": -0.2 / 16, "slope_2": -0.2 / 20}.items():
        found = [fit.estimates.at[name, "estimate"] for fit in fits]
        assert_mean(found, truth)
        assert np.std(found) < 0.1 * abs(truth)


def test_a_steady_epidemic_sits_at_the_threshold():
    rate = 1 / (CHANCES @ np.arange(len(CHANCES)))
    cases = by_hand(2, [0], [rate], 30)["cases"]
    fit = fit_survival_convolution(cases, incubation=CHANCES, lead=2, refits=0)
    curves = fit.project(until=20)["estimate"]
    assert curves["R"].to_numpy() == pytest.approx(fit.threshold)
    assert curves["offspring"].to_numpy() == pytest.approx(1)


def test_slope_factors_act_only_after_the_fitted_days(noisy):
    fit = fit_noisy(noisy)
    rates = [fit.project(slope_factor=factor)["estimate"]["rate"] for factor in (1, 0.5, 0)]
    assert rates[0][:"2021-07-10"].equals(rates[2][:"2021-07-10"])
    steps = [rate["2021-07-11"] - rate["2021-07-10"] for rate in rates]
    assert steps == pytest.approx(fit.estimates.at["slope_2", "estimate"] * np.array([1, 0.5, 0]))


def test_outcomes_are_read_from_the_projection(noisy):
    fit = fit_noisy(noisy)
    cases, outcomes = fit.project()["estimate"]["cases"], fit.outcomes()["estimate"]
    assert outcomes["peak"] == cases.idxmax().date()
    assert outcomes["total"] == pytest.approx(cases.sum())
    assert outcomes["end"] == cases.index[cases >= 0.5][-1].date() + datetime.timedelta(2)
    early = fit.outcomes(until="2021-06-10")["estimate"]
    assert early[["R_below_1", "peak", "peak_cases", "end"]].isna().all()


def test_a_diverging_projection_is_infinite_and_never_peaks(noisy):
    fit = fit_noisy(noisy, refits=5, seed=1)
    outcomes = fit.outcomes(until="2023-01-01", slope_factor=-1)
    assert (outcomes.loc["total"] == np.inf).all()
    assert outcomes.loc[["peak", "end"]].isna().all(axis=None)


def test_held_out_and_missing_days_do_not_move_the_fit(noisy):
    gappy = noisy.astype(float).mask(noisy.index == "2021-06-20")
    fit = fit_noisy(gappy)
    assert fit.estimates.equals(fit_noisy(gappy[:"2021-07-10"].dropna()[::-1]).estimates)
    misses = (fit.project()["estimate"]["cases"] - noisy)["2021-07-11":].dropna()
    assert fit.errors["days"].to_dict() == {"fitted": 39, "held_out": 6}
    assert fit.errors.at["held_out", "rmse"] == pytest.approx(np.sqrt((misses**2).mean()))


def test_refits_depend_on_the_seed_and_not_on_the_workers(noisy):
    one, two, other = (
        fit_noisy(noisy, refits=45, seed=seed, jobs=jobs) for seed, jobs in [(1, 1), (1, 2), (2, 1)]
    )
    assert one.estimates.equals(two.estimates) and one.project().equals(two.project())
    assert not one.estimates.equals(other.estimates)


def test_intervals_are_as_wide_as_the_spread_under_poisson_noise():
    expected = by_hand(6, [-1, 14, 39], [0.9, 0.6, 0.1], 40)["cases"]
    rng = np.random.default_rng(2)
    options = {"lead": 6, "refits": 40, "level": 0.8, "jobs": 1}
    fits = [fit_noisy(dated(rng.poisson(expected)), seed=k, **options) for k in range(60)]
    slopes = pd.DataFrame([fit.estimates.loc["slope_2"] for fit in fits])
    assert_mean((slopes["lower"] < -0.02) & (slopes["upper"] > -0.02), 0.8, variance=0.8 * 0.2)


def test_a_lead_at_the_edge_is_pointed_out(noisy):
    with pytest.warns(SimcoreWarning, match="at the edge"):
        fit_noisy(noisy, lead=(1, 3))


def test_results_display_and_plot(noisy):
    fit = fit_noisy(noisy, refits=5, seed=7)
    assert "knots at 2021-06-15" in repr(fit) and "seed 7" in fit._repr_html_()
    ax = fit.plot(until="2021-08-01", slope_factors=[1, 0.5]).axes[0]
    drawn = fit.project(until="2021-08-01")["estimate"]["cases"]
    assert ax.lines[0].get_ydata() == pytest.approx(drawn.to_numpy())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda s: pd.DataFrame({"a": s, "b": s}), {}, "one series, but the data have 2: a, b"),
        (lambda s: s.mask(s.index == "2021-06-03", -4), {}, "-4 on 2021-06-03"),
        (lambda s: s[::7], {}, "7 days apart"),
        (lambda s: pd.concat([s, s[3:4]]), {}, "both give 2021-06-04"),
        (lambda s: s.replace(s.iloc[3], np.inf), {}, "must hold finite numbers"),
        (lambda s: s.rename(lambda date: f"on {date}"), {}, "is not a date"),
        (lambda s: s.reset_index(drop=True).rename_axis("week"), {}, "7 days apart"),
        (lambda s: s * 0, {}, "no cases"),
        (list, {}, "pandas table"),
        (None, {"knots": ["2021-07-09"]}, "knots: 2021-07-09 must lie from 2021-06-01"),
        (None, {"knots": ["2021-06-09", datetime.date(2021, 6, 9)]}, "twice"),
        (None, {"knots": [12]}, "give a date"),
        (None, {"knots": ["12"]}, "expected a date"),
        (None, {"knots": ["9 June"]}, "expected a date"),
        (None, {"fit_through": "2022-01-01"}, "outside the data"),
        (None, {"fit_through": "2021-06-03", "knots": []}, "too few"),
        (None, {"lead": (9, 3)}, "least and the most"),
        (None, {"incubation": "fixed(0.5)"}, "incubation: everyone is detected"),
        (None, {"incubation": "fixed(9)", "max_delay": 5}, "Raise it"),
        (None, {"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_explained(noisy, change, options, message):
    with pytest.raises(InputError, match=message):
        fit_noisy(change(noisy) if change else noisy, **options)


def test_the_authors_worked_example(data):
    example = pd.read_csv(data / "countries" / "wang2020_us_example.csv", index_col="day")
    options = WANG | {"knots": [22]}
    exact = fit_survival_convolution(example["predicted_daily_observed"][:51], lead=1, **options)
    curves = exact.project(until=99)["estimate"]
    for name, column in zip(["cases", "infections", "rate", "R"], example.columns[1:], strict=True):
        theirs = example[column].dropna()
        assert curves[name][: len(theirs)].to_numpy() == pytest.approx(theirs, rel=1e-7, abs=1e-9)
    fit = fit_survival_convolution(example["train_data"], **options)
    rates = fit.project()["estimate"]["rate"]
    assert fit.estimates.at["lead", "estimate"] == 1
    found = [fit.estimates.at["rate", "estimate"], rates[22], rates[50]]
    assert found == pytest.approx([0.86736, 0.63417, 0.14613], abs=1e-3)


def test_another_source_of_the_korean_counts(data):
    cases = read_series(
        data / "countries" / "time_series_covid19_confirmed_global.csv",
        where={"Country/Region": "Korea, South"},
        since="2020-02-15",
        through="2020-03-04",
        cumulative=True,
    )
    fit = fit_survival_convolution(cases, **WANG)
    assert fit.estimates.at["lead", "estimate"] == 3
    assert fit.outcomes()["estimate"]["first_R"] == pytest.approx(5.90, abs=0.005)
    assert fit.outcomes()["estimate"]["total"] == pytest.approx(7816, abs=1)
