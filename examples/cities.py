"""Measles in twenty cities, filtered and fitted with a block for each.

It checks the likelihood against spatPomp's, recovers the parameters of reports that spatPomp
simulated, and fits four years of the real reports beside an autoregression.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _cities import cities_model
from _study import COMPARED, Standing, Study
from scipy.optimize import minimize
from scipy.stats import nbinom

from simcore import Model
from simcore.analysis import fit, particle_filter, plot_fit, read_series, write_csv

SOURCE = "It is rewritten from measlesUK and city_data_UK in the R package spatPomp."
SPATPOMP, ITS_SD = -4937, 3
TRUTH = {"R0": 56.8, "amplitude": 0.554, "rho": 0.488}
SHARES = ("S_0", "E_0", "I_0")
SHOWN = ["LONDON", "LIVERPOOL", "COVENTRY", "SALFORD"]
SHORT_SEARCH = Standing.ROUGH.because("a quick run fits three cities with a short search")


def for_real_reports(model: Model, first: pd.Series) -> Model:
    """Begin near the first report, as the autoregression does, and estimate more.

    Normal reports would make the few cases between a small city's epidemics all but impossible.
    """
    infectious = "negbin(mean=(first + 5) / (rho * 30.4 / 26), size=2)"
    return model.replace(
        simulation={**model.simulation, "t0": 1950},
        compartments={"S": "round(P * R_start / R0)", "E": infectious, "I": infectious},
        parameters={
            **{name: p for name, p in model.parameters.items() if name not in SHARES},
            "first": {"over": "city", "value": list(first)},
            "R_start": {"over": "city", "value": 1, "prior": "uniform(0.5, 2)"},
            "R0": 56.8,
            "sigma_SE": {"value": 0.1, "prior": "uniform(0.01, 0.3)"},
        },
        observations={"cases": "negbin(mean=rho * recovery + 0.1, size=1 / psi^2)"},
    )


def autoregression(cases: np.ndarray) -> float:
    """The highest log-likelihood of negative binomial reports with the mean a + b * the last."""

    def cost(logs: np.ndarray) -> float:
        a, b, size = np.exp(logs)
        return -nbinom.logpmf(cases[1:], size, size / (size + a + b * cases[:-1])).sum()

    return -minimize(cost, [0, 0, 1], method="Nelder-Mead").fun


study = Study(__doc__)
names = ["cities", "population", "recruits", "simulated_cases_20", "reported_cases"]
*_, simulated_file, real_file = (study.file(f"cities/{name}.csv", SOURCE) for name in names)
model, simulated = cities_model(real_file.parent), read_series(simulated_file)

filters = 1 if study.quick else 10
found = [particle_filter(model, simulated, blocks="city", seed=seed) for seed in range(filters)]
mean = np.mean([each.log_likelihood for each in found])
allowed = round(4 * ITS_SD * np.sqrt(1 / filters + 1 / 10), 1)
study.check("log-likelihood, 1,000 particles", SPATPOMP, mean, absolute=allowed)

options = {"blocks": "city", "seed": 1, "jobs": study.jobs, "resume": True, "progress": True}
mark = SHORT_SEARCH if study.quick else COMPARED
if study.quick:
    model = cities_model(real_file.parent, 3)
    options |= {"particles": 50, "chains": 1, "iterations": 3}
cities = list(model.strata["city"])

# The search must not begin at the answer.
elsewhere = model.with_parameters({"R0": 35, "amplitude": 0.25, "rho": 0.75})
recovered = fit(
    elsewhere, simulated[cities], out=study.out / "simulated.h5", **{"chains": 1, **options}
)
print(recovered, end="\n\n")
table = recovered.estimates.assign(truth=lambda t: [TRUTH[n.partition("[")[0]] for n in t.index])
write_csv(table, study.out / "recovered.csv")
for name in ("R0", "amplitude"):
    study.check(name, TRUTH[name], table["estimate"][name], relative=0.05, mark=mark)
rates = table[table.index.str.startswith("rho")]
furthest = rates["estimate"].iloc[np.argmax(abs(rates["estimate"] - TRUTH["rho"]))]
study.check("the furthest reporting rate", TRUTH["rho"], furthest, relative=0.15, mark=mark)
# Intervals of 95% that were independent would miss more than 3 of 22 one time in 45.
missed = (~table["truth"].between(table["lower"], table["upper"])).sum()
study.check_range("intervals that miss", "5%", missed, low=0, high=3, mark=mark)

real = read_series(real_file, through=1951 if study.quick else 1954)[cities]
options = {"particles": 400, "chains": 1, **options}
fitted = fit(for_real_reports(model, real.iloc[0]), real[1:], out=study.out / "real.h5", **options)
print(fitted, end="\n\n")
particles = 200 if study.quick else 5000
terms = particle_filter(fitted.model, real[1:], blocks="city", particles=particles, seed=1).table
scores = pd.DataFrame(
    {
        "model": [terms[f"log_likelihood[{city}]"].sum() for city in real],
        "autoregression": [autoregression(real[city].to_numpy()) for city in real],
    },
    pd.Index(real.columns, name="city"),
)
write_csv(scores, study.out / "log_likelihoods.csv")
print(scores.sum().round(1).to_string(), end="\n\n")

figure = plt.figure(figsize=(11, 7.5), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[3, 2])
shown = [city for city in SHOWN if city in cities]
for ax, city in zip(left.subplots(len(shown), sharex=True), shown, strict=True):
    plot_fit(fitted, f"cases[{city}]", ax=ax)
    ax.set(ylabel=city.title(), xlabel="", yscale="symlog", ylim=(0, None))
    if city != shown[0]:
        ax.get_legend().remove()
left.suptitle("Real reports, each predicted from those before it")
rate_ax, gain_ax = right.subplots(1, 2, sharey=True)
labels = [city.title() for city in cities]
rate_ax.hlines(labels, rates["lower"], rates["upper"])
rate_ax.plot(rates["estimate"], labels, "o", markersize=4)
rate_ax.axvline(TRUTH["rho"], color="0.3", linewidth=1)
rate_ax.set(xlabel="reporting rate, from\nthe simulated reports")
rate_ax.invert_yaxis()
gain_ax.barh(labels, scores["model"] - scores["autoregression"])
gain_ax.set(xlabel="log-likelihood above\nthe autoregression's")
study.save(figure, "cities")
study.finish()
