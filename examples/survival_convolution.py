"""Wang, Xie, Wang and Zeng (2020): survival-convolution fits for four countries.

The published numbers are the April preprint's, doi:10.1101/2020.04.16.20067306.
"""

from functools import partial

import pandas as pd
from _study import COMPARED, Standing, Study

from simcore.analysis import fit_survival_convolution, read_series

SOURCE = """\
It holds Worldometer's daily cases to 13 April 2020 for China, South Korea, Italy and the US, in
the columns country, date and new_cases. They are the differences of Total Cases in the Data folder
of https://github.com/abaghiyan/COVID-19-Data-from-Worldometers (commit 493cd7f).
The first rows come from the preprint."""
DESIGNS = {
    "China": {"fit_through": "2020-02-04"},
    "South Korea": {"fit_through": "2020-03-04"},
    "Italy": {"fit_through": "2020-04-10", "knots": ["2020-03-11", "2020-03-25"]},
    "US": {"fit_through": "2020-04-10", "knots": ["2020-03-13", "2020-03-27"], "lead": (1, 23)},
}
US_LEAD = 22  # the data do not determine it, so the paper's is used to compare estimates
# Italy's last slope is positive, so the paper stops at the end of April.
UNTIL = {"China": "2020-04-13", "South Korea": "2020-04-13", "Italy": "2020-04-30"}
UNTIL["US"] = "2020-08-31"

LEADS = {"China": 17, "South Korea": 4, "Italy": 9}
RATES = {  # the first rate a0, then slopes per 21 days
    "China": [0.793, -0.693],
    "South Korea": [1.363, -1.496],
    "Italy": [0.724, -0.250, -0.329, 0.018],
    "US": [0.363, 0.393, -0.684, -0.191],
}
REPRODUCTION = {
    "China": {"2020-01-20": 3.34},
    "South Korea": {"2020-02-15": 5.37},
    "Italy": {"2020-02-15": 3.52, "2020-03-10": 1.95, "2020-03-25": 1.05},
    "US": {"2020-02-20": 2.39},
}
DAYS_UNTIL_R_BELOW_1 = {"China": 14, "South Korea": 13}
TOTALS = {
    "South Korea": {"2020-03-15": 7_816},
    "Italy": {"2020-04-10": 146_819, "2020-04-30": 206_579},
}
ENDINGS = [  # country, factor on the last slope, total and its tolerance, end and its tolerance
    ("China", 1, 58_415, 0.001, "2020-03-04", 1),
    ("South Korea", 1, 7_977, 0.001, "2020-03-25", 1),
    ("US", 1, 893_467, 0.005, "2020-05-24", 1),
    ("US", 0.5, 1_014_519, 0.005, "2020-06-08", 3),
    ("US", 0.25, 1_158_978, 0.005, "2020-07-05", 3),
]
INTERVALS = {
    "China": {"lead": (12, 21), "a0": (0.68, 1.02), "a1": (-1.13, -0.42)},
    "South Korea": {"lead": (1, 7), "a0": (1.03, 1.98), "a1": (-2.39, -0.96)},
}
TOTAL_INTERVALS = {
    "China": (42_516, 133_083),
    "South Korea": (7_307, 10_562),
    "Italy": (179_956, 262_224),
    "US": (763_985, 1_131_023),
}
FLAT_LOSS = Standing.KNOWN_MISS.because(
    "the loss is almost flat, and lowest at the last lead tried"
)
TWO_VALUES = Standing.KNOWN_MISS.because("the preprint gives 13 elsewhere, which is reproduced")
GIVEN_LEAD = Standing.CALIBRATED.because("the lead is fixed at the published one")
END_RULE = Standing.CALIBRATED.because("the rule for an epidemic's end was chosen to give the date")


def as_in_paper(fit):
    """The estimates, with the paper's names and its slopes per 21 days."""
    table = fit.estimates.copy()
    table.loc[table.index.str.match("slope|change")] *= 21
    return table.rename(lambda name: name.replace("slope_", "a").replace("rate", "a0"))


def check_estimates(study, fits):
    for country, fit in fits.items():
        estimates, curves = as_in_paper(fit)["estimate"], fit.project()["estimate"]
        check = partial(study.check, mark=GIVEN_LEAD if country == "US" else COMPARED)
        if country in LEADS:
            check(f"{country}: lead", LEADS[country], estimates["lead"])
        for k, rate in enumerate(RATES[country]):
            tolerance = 0.005 if country == "US" else 0.002
            check(f"{country}: a{k}", rate, estimates[f"a{k}"], absolute=tolerance)
        for day, value in REPRODUCTION[country].items():
            check(f"{country}: R on {day}", value, curves["R"][day], absolute=0.01)
        if days := DAYS_UNTIL_R_BELOW_1.get(country):
            wait = fit.outcomes().at["R_below_1", "estimate"] - fit.data.index[0].date()
            check(f"{country}: days until R < 1", days, wait.days)
            if country == "South Korea":
                quantity = f"{country}: days until R < 1, as in the results section"
                check(quantity, 14, wait.days, mark=TWO_VALUES)
        for day, total in TOTALS.get(country, {}).items():
            check(f"{country}: total by {day}", total, curves["total"][day], relative=0.001)


def check_outcomes(study, fits):
    korea, us = (fits[country].outcomes()["estimate"] for country in ("South Korea", "US"))
    for name, cases in (("peak_cases", 665), ("total_by_peak", 4_300)):
        quantity = f"South Korea: {name.replace('_', ' ')}"
        study.check(quantity, cases, korea[name], relative=0.001, absolute=1)
    highest = fits["US"].project()["estimate"]["R"].idxmax()
    study.check_date("US: highest R", "2020-03-09", highest, mark=GIVEN_LEAD)
    study.check_date("US: R < 1", "2020-04-09", us["R_below_1"], mark=GIVEN_LEAD)
    study.check_date("US: peak", "2020-04-09", us["peak"], mark=GIVEN_LEAD)
    study.check("US: total by peak", 468_853, us["total_by_peak"], relative=0.001, mark=GIVEN_LEAD)
    for country, factor, total, share, end, days in ENDINGS:
        name = country if factor == 1 else f"{country}, decline {1 - factor:.0%} slower"
        found = fits[country].outcomes(until=UNTIL[country], slope_factor=factor)["estimate"]
        mark = GIVEN_LEAD if country == "US" else COMPARED
        study.check(f"{name}: total", total, found["total"], relative=share, mark=mark)
        mark = END_RULE if factor == 1 else mark
        study.check_date(f"{name}: end", end, found["end"], days=days, mark=mark)


def check_intervals(study, fits):
    for country, fit in fits.items():
        found = pd.concat([as_in_paper(fit), fit.outcomes(until=UNTIL[country])])
        for name, ends in {**INTERVALS.get(country, {}), "total": TOTAL_INTERVALS[country]}.items():
            for end, value in zip(("lower", "upper"), ends, strict=True):
                study.check(f"{country}: {name}, {end}", value, found.at[name, end], relative=0.15)


def main():
    study = Study(__doc__)
    path = study.file("countries/wang2020_daily_cases.csv", SOURCE)
    cases = {c: read_series(path, columns="new_cases", where={"country": c}) for c in DESIGNS}
    estimate = partial(
        fit_survival_convolution,
        incubation="exponential(mean=5.2)",
        max_delay=20,
        refits=20 if study.quick else 500,
        seed=1,
        jobs=study.jobs,
    )
    fits = {country: estimate(cases[country], **design) for country, design in DESIGNS.items()}
    compared = fits | {"US": estimate(cases["US"], **DESIGNS["US"] | {"lead": US_LEAD}, refits=0)}
    study.check("US: lead", US_LEAD, fits["US"].estimates.at["lead", "estimate"], mark=FLAT_LOSS)
    check_estimates(study, compared)
    check_outcomes(study, compared)
    if not study.quick:
        check_intervals(study, fits)

    tables = {
        "estimates": {country: as_in_paper(fit) for country, fit in fits.items()},
        "outcomes": {country: fit.outcomes(until=UNTIL[country]) for country, fit in fits.items()},
        "curves": {country: fit.project(until=UNTIL[country]) for country, fit in fits.items()},
        "errors": {country: fit.errors for country, fit in fits.items()},
    }
    for name, parts in tables.items():
        pd.concat(parts, names=["country"]).to_csv(study.out / f"{name}.csv")
    for country, fit in fits.items():
        factors = [1, 0.5, 0.25] if country == "US" else [1]
        figure = fit.plot(until=UNTIL[country], slope_factors=factors)
        study.save(figure, country.lower().replace(" ", "_"))
    study.finish()


if __name__ == "__main__":
    main()
