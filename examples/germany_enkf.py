"""Contact rates in German counties, spring 2020, by an ensemble Kalman filter (Engbert et al.)."""

import json
import warnings

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from _study import COMPARED, Standing, Study
from matplotlib.figure import Figure
from scipy.stats import sem, wilcoxon

from simcore import SimcoreWarning, simulate
from simcore.analysis import kalman_filter, profile_over_time, read_series

MODEL = "county-seir"
GRID = np.arange(10, 151, 5) / 100
FILTER = {"update": "half-gain", "rounding": "nearest"}
FIRST_CASES, CHOSEN_BY, LAST_DAY, HORIZON = 30, "2020-03-25", "2020-04-04", "2020-04-18"
PRE, POST = slice("2020-03-17", "2020-03-19"), slice("2020-03-31", "2020-04-02")
SCENARIOS = {
    "continued": slice("2020-03-29", LAST_DAY),
    "lifted": slice("2020-03-15", "2020-03-21"),
}
CITIES = {"Köln": "05315", "Münster": "05515"}
KOELN_POPULATION = 1_085_664
# The paper only draws these, so the values are those of an independent implementation.
RERUN_CITIES = {"Köln": (1.05, 0.55), "Münster": (1.25, 0.23)}
RERUN_MEANS = {"some pre day": (0.59, 0.48), "all pre days": (0.65, 0.47)}
RERUN = Standing.RERUN.because("the paper only draws it; the value is a separate implementation's")
CHOSEN_DAY = Standing.CALIBRATED.because("the day of selection is the one that gives this number")
WILCOXON = {
    "some pre day": Standing.KNOWN_MISS.because(
        "regions that had only just reached 30 cases have estimates on the edge of the grid"
    ),
    "all pre days": Standing.CALIBRATED.because("this subset was chosen with the result in view"),
}
EXTRA_DAY = Standing.KNOWN_MISS.because("cause unknown; the paper used the next day's release")
LEVEL_CASES = Standing.KNOWN_MISS.because("the estimated beta is just above the threshold of 1/3")


def main():
    study = Study(__doc__)
    cases, regions = read_data(study)
    # Small counties often prefer the lowest rate on the grid; the paper's summaries allow for it.
    warnings.filterwarnings("ignore", "the best beta", SimcoreWarning)
    figure = Figure(figsize=(12, 10), layout="constrained")
    axes = figure.subplots(3, 2).ravel()
    seeds = range(1, 5 if study.quick else 9)
    recover_known_rate(study, axes[0])
    profile_koeln(study, cases, regions, seeds, axes[1])
    compare_regions(study, cases, regions, axes[2], axes[3])
    for city, panel in zip(CITIES, axes[4:], strict=True):
        follow_city(study, city, cases, regions, seeds, panel)
    study.save(figure, "germany")
    study.finish()


def read_data(study):
    reports = study.file(
        "germany/RKI_COVID19_2020-04-07_by_county.csv",
        "Get April/RKI_COVID19_2020-04-07.csv from github.com/CharlesStr/"
        "CSV-Dateien-mit-Covid-19-Infektionen-, drop the rows with NeuerFall = -1, and sum "
        "AnzahlFall by IdLandkreis and Meldedatum.",
    )
    counties = study.file(
        "germany/ags.json", "Get it from github.com/jgehrcke/covid-19-germany-gae."
    )
    new = read_series(reports, by="IdLandkreis", absent="zero", through=LAST_DAY)
    cases, known = new.cumsum(), json.loads(counties.read_text(encoding="utf-8"))
    chosen = cases.columns[cases.loc[CHOSEN_BY] >= FIRST_CASES]
    regions = pd.DataFrame({"N": [known[key.lstrip("0")]["population"] for key in chosen]}, chosen)
    regions.loc[CITIES["Köln"], "N"] = KOELN_POPULATION
    study.check("regions", 320, len(regions), mark=CHOSEN_DAY)
    days_above = (cases[CITIES["Köln"]] > FIRST_CASES).sum()
    study.check("Köln days above 30 cases", 27, days_above, mark=EXTRA_DAY)
    return cases, regions


def profile(cases, regions, **options):
    options = {"values": GRID, "begin_at": FIRST_CASES, "seed": 1, **FILTER, **options}
    return profile_over_time(
        MODEL, cases, parameter="beta", regions=regions, first_report="I0", **options
    ).swap_dims(time="date")


def city_profile(city, cases, regions, seeds, **options):
    """One filter's profile is noisy, so several are averaged."""
    own, region = cases[[CITIES[city]]], regions.loc[[CITIES[city]]]
    runs = [profile(own, region, seed=seed, **options)["log_likelihood"][0] for seed in seeds]
    return sum(runs) / len(runs)


def recover_known_rate(study, axes):
    runs = simulate(MODEL, until=20, runs=5 if study.quick else 30, seed=1)
    series = runs["cases"].to_pandas().T
    found = profile(series, series.columns, begin_at=None, seed=2, jobs=study.jobs)
    study.check("beta recovered from simulated data", 0.6, found["overall"].mean(), absolute=0.1)
    totals = -found["log_likelihood"].sum("date")
    axes.plot(GRID, (totals - totals.min("value")).T, color="C0", alpha=0.3)
    axes.axvline(0.6, color="black", linestyle=":")
    axes.set(title="Simulated outbreaks with β = 0.6", xlabel="β", ylim=(0, 60))
    axes.set(ylabel="log-likelihood below the best")


def profile_koeln(study, cases, regions, seeds, axes):
    for variance in (10, 1, 100):
        scores = city_profile("Köln", cases, regions, seeds, parameters={"variance": variance})
        totals = -scores.sum("date")
        name = f"Köln beta, noise variance {variance}"
        study.check_range(name, 0.7, totals.idxmin().item(), low=0.55, high=0.9)
        axes.plot(GRID, totals - totals.min(), label=f"noise variance {variance}")
    axes.set(title="Köln", xlabel="β", ylim=(0, 150))
    axes.set(ylabel="log-likelihood below the best")
    axes.legend()


def compare_regions(study, cases, regions, over_time, paired):
    cheaper = {"values": GRID[::2], "particles": 50} if study.quick else {}
    found = profile(cases, regions, jobs=study.jobs, progress=True, **cheaper)
    daily = found["estimate"].to_pandas().T
    daily.to_csv(study.out / "daily_contact_rates.csv")
    pre, post, days = daily[PRE].mean(), daily[POST].mean(), daily[PRE].count()
    for (name, rerun), least in zip(RERUN_MEANS.items(), (1, 3), strict=True):
        before, after = pre[days >= least], post[days >= least]
        where = f"{len(before)} regions with {name}"
        for period, expected, rates in zip(("pre", "post"), rerun, (before, after), strict=True):
            quantity = f"mean beta {period}, {where} (rerun)"
            study.check(quantity, expected, rates.mean(), absolute=0.05, mark=RERUN)
        p = wilcoxon(before, after).pvalue
        quantity = f"Wilcoxon p, {where}"
        study.check_range(quantity, "< 0.01", p, low=-np.inf, high=0.01, mark=WILCOXON[name])
        paired.scatter(before, after, s=14, label=where)
    paired.axline((0, 0), slope=1, color="black", linestyle=":")
    paired.set(title="Before and after the measures", xlabel="β, 17-19 March")
    paired.set(ylabel="β, 31 March-2 April", ylim=(0, 1.6))
    paired.legend()
    weekly_cycle(study, daily["2020-03-15":], over_time)


def weekly_cycle(study, daily, axes):
    mean = daily.mean(axis=1)
    for published, thursday in (("2020-03-22", "2020-03-19"), ("2020-03-29", "2020-03-26")):
        lowest = mean[thursday:].head(7).idxmin()
        study.check_date(f"lowest mean beta in the week from {thursday}", published, lowest)
    days = np.arange(len(mean))
    design = np.column_stack([days, np.eye(7)[mean.index.day_of_week]])
    slope, *levels = np.linalg.lstsq(design, mean, rcond=None)[0]
    study.check_that("trend of mean beta per day", "falls", slope, rule="below 0", holds=slope < 0)
    quartiles = daily.quantile([0.25, 0.75], axis=1).to_numpy()
    axes.fill_between(mean.index, *quartiles, alpha=0.2, label="middle half of regions")
    axes.plot(mean, marker="o", label="mean")
    axes.plot(mean.index, slope * days + np.mean(levels), label="trend, weekdays allowed for")
    axes.axhline(1 / 3, color="black", linestyle=":", label="R = 1")
    axes.set(title="The daily contact rate", ylabel="β")
    label_dates(axes)


def follow_city(study, city, cases, regions, seeds, axes):
    daily = city_profile(city, cases, regions, seeds, particles=200).idxmax("value").to_series()
    for period, days, expected in zip(
        ("pre", "post"), (PRE, POST), RERUN_CITIES[city], strict=True
    ):
        quantity = f"{city} beta {period} (rerun)"
        study.check(quantity, expected, daily[days].mean(), absolute=0.15, mark=RERUN)
    rates = {name: daily[days].mean() for name, days in SCENARIOS.items()}
    totals = cases[CITIES[city]].rename("cases")
    totals = totals[totals >= FIRST_CASES]
    own = {"N": regions.loc[CITIES[city], "N"], "I0": totals.iloc[0], "beta": rates["continued"]}
    filtered = kalman_filter(
        MODEL, totals.iloc[1:], t0=totals.index[0], particles=200, seed=1, parameters=own, **FILTER
    )
    axes.plot(totals.diff(), "k.", label="reported")
    for name, rate in rates.items():
        runs = filtered.simulate(until=HORIZON, parameters={"beta": rate}).isel(time=slice(1, None))
        new = runs["onset"].mean("run").values
        # Level cases would fall in half of all seeds, so a fall must be beyond chance.
        change = runs["onset"].isel(time=-1) - runs["onset"].isel(time=0)
        rule, holds = ("falls by over 4 standard errors", change.mean() < -4 * sem(change))
        if name == "lifted":
            rule, holds = ("more than triples", new[-1] > 3 * new[0])
        study.check_that(
            f"{city} daily cases, 5 to 18 April, measures {name}",
            "strong rise" if name == "lifted" else "fall",
            f"{new[0]:.0f} to {new[-1]:.0f} at beta {rate:.2f}",
            rule=rule,
            holds=holds,
            mark=LEVEL_CASES if (city, name) == ("Köln", "continued") else COMPARED,
        )
        axes.plot(runs["date"], new, label=f"measures {name}, β = {rate:.2f}")
        axes.fill_between(runs["date"], *runs["onset"].quantile([0.025, 0.975], "run"), alpha=0.2)
    axes.set(title=city, ylabel="daily cases")
    label_dates(axes)


def label_dates(axes):
    axes.xaxis.set_major_locator(mdates.WeekdayLocator(mdates.SU))
    axes.xaxis.set_major_formatter(mdates.DateFormatter("%d %b"))
    axes.legend()


if __name__ == "__main__":
    main()
