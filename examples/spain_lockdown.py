"""Hyafil and Moriña (2020): the reproduction number in Spain before and under lockdown.

doi:10.1016/j.gaceta.2020.05.003
"""

import numpy as np
import pandas as pd
from _study import Standing, Study

from simcore.analysis import fit_latent_infections, read_series

COUNTS_SOURCE = """\
It is serie_historica_acumulados.csv of the Instituto de Salud Carlos III, as archived on
16 April 2020 in https://github.com/rubenfcasal/COVID-19 (commit 221655e)."""
POPULATION_SOURCE = """\
It has the columns code (as in CCAA), name and population: the 2019 figures of the Instituto
Nacional de Estadística, summed by community from data/original/provincias-poblacion.csv in
https://github.com/montera34/escovid19data (commit 6029d8c)."""

SHARED = {
    "infectious_period": 20,
    "cumulative": True,
    "late_reports": [0.6, 0.3, 0.1],
    "lead": 0,
    "phases": {"2020-03-14": "emergency", "2020-03-31": "confinement", "2020-04-13": "emergency"},
}
ADMISSIONS = {
    "delay": "lognormal(median=10.2, sdlog=0.418)",
    "ascertainment": 0.15,
    "beds": {"MD": None, "CM": "2020-04-10"},
    "stay": "empirical([5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15])",
}
CASES = {"delay": "lognormal(median=7.65, sdlog=0.418)", "ascertainment": 0.30}
DEATHS = {
    "delay": ["gamma(mean=5.1, sd=0.86 * 5.1)", "gamma(mean=18.8, sd=0.45 * 18.8)"],
    "ascertainment": 0.01,
    "phases": {"2020-03-14": "after"},
}
FITS = {
    "admissions": ("Hospitalizados", ADMISSIONS),
    "cases": ("CASOS", CASES),
    "deaths": ("Fallecidos", DEATHS),
    "admissions, later reports": (
        "Hospitalizados",
        ADMISSIONS | {"late_reports": [0.5, 0.2, 0.2, 0.1]},
    ),
    "admissions, half the share": ("Hospitalizados", ADMISSIONS | {"ascertainment": 0.075}),
}

REPRODUCTION = {  # published value and tolerance, for each phase
    "admissions": [(5.89, 0.4), (1.86, 0.2), (0.48, 0.15)],
    "cases": [(6.91, 0.4), (2.22, 0.2), (0.85, 0.15)],
    "deaths": [(6.48, 0.6), (0.49, 0.15)],
    "admissions, later reports": [(5.60, 0.4), (1.66, 0.2), (0.60, 0.15)],
}
TOTALS = {  # infected and active
    "admissions": (871_000, 294_000),
    "cases": (823_000, 351_000),
    "deaths": (2_820_000, 720_000),
}
INTERVALS = {  # the published 95% intervals of R, for each phase
    "admissions": [(5.46, 7.09), (1.10, 2.63), (0.15, 1.17)],
    "cases": [(6.75, 7.39), (1.92, 2.74), (0.5, 1.05)],
    "deaths": [(5.5, 7.51), (0.16, 1.57)],
}
READINGS = Standing.CALIBRATED.because(
    "the scale of the growth's noise and the unobserved first days were chosen with it in view"
)
SCALING = Standing.CONSTRUCTED.because("the share only scales the fitted totals")
OTHER_METHOD = Standing.KNOWN_MISS.because("the paper's intervals are by an unknown method")
BELOW = Standing.KNOWN_MISS.because("cause unknown; it is within the estimate's own tolerance")


def check_intervals(study, fits):
    """Each end gets the tolerance of its estimate."""
    for name, intervals in INTERVALS.items():
        found = fits[name].estimates.filter(like="R[", axis=0)
        for phase, ends, (_, limit) in zip(found.index, intervals, REPRODUCTION[name], strict=True):
            mark = READINGS if (name, phase) == ("admissions", "R[before]") else OTHER_METHOD
            ours = found.loc[phase, ["lower", "upper"]]
            study.check_interval(
                f"{name}: {phase}, interval", ends, ours, absolute=limit, mark=mark
            )
    (low, high), first = INTERVALS["cases"][0], fits["cases"].estimates.at["R[before]", "estimate"]
    quantity = "cases: R[before], inside the published interval"
    study.check_range(quantity, REPRODUCTION["cases"][0][0], first, low=low, high=high, mark=BELOW)


def check(study, fits, population):
    estimates = {name: fit.estimates["estimate"] for name, fit in fits.items()}
    for name, published in REPRODUCTION.items():
        found = estimates[name].filter(like="R[")
        for (phase, value), (target, tolerance) in zip(found.items(), published, strict=True):
            study.check(f"{name}: {phase}", target, value, absolute=tolerance, mark=READINGS)
    for name, totals in TOTALS.items():
        for kind, total, share in zip(("infected", "active"), totals, (0.05, 0.10), strict=True):
            found = estimates[name][kind]
            study.check(f"{name}: {kind}", total, found, relative=share, mark=READINGS)
    for name, ratio in (estimates["admissions, half the share"] / estimates["admissions"]).items():
        quantity = f"half the share admitted: factor on {name}"
        study.check(quantity, 1 if "[" in name else 2, ratio, mark=SCALING)

    admitted, confirmed = (fits[name].data["MD"].sum() for name in ("admissions", "cases"))
    study.check("Madrid: admissions per 100 cases", 82, 100 * admitted / confirmed, absolute=2)
    active = fits["admissions"].active
    share = active.loc["2020-03-14"] / population
    correlation = share.corr(np.log(active.loc["2020-03-24"] / active.loc["2020-03-14"]))
    quantity = "correlation of the infected share on 14 March with the next ten days' growth"
    study.check_that(quantity, -0.46, correlation, rule="same sign", holds=correlation < 0)


def main():
    study = Study(__doc__)
    counts = study.file("spain/serie_historica_acumulados_2020-04-16.csv", COUNTS_SOURCE)
    regions = pd.read_csv(study.file("spain/population_2019.csv", POPULATION_SOURCE), index_col=0)
    fits = {
        name: fit_latent_infections(read_series(counts, columns=column), **SHARED | settings)
        for name, (column, settings) in FITS.items()
    }
    check(study, fits, regions["population"])
    check_intervals(study, fits)

    estimates = pd.concat({name: fit.estimates for name, fit in fits.items()}, names=["data"])
    estimates.to_csv(study.out / "estimates.csv")
    totals = {name: fits[name].totals.join(regions) for name in TOTALS}
    pd.concat(totals, names=["data"]).to_csv(study.out / "regions.csv")
    for name in ["admissions"] if study.quick else TOTALS:
        study.save(fits[name].plot(), name)
    study.finish()


if __name__ == "__main__":
    main()
