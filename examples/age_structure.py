"""Age structure and the size of COVID-19 epidemics in 159 countries.

Ayoub, Chemaitelly, Seedat, Mumtaz, Makhoul and Abu-Raddad (2020), doi:10.1101/2020.04.13.20059253.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _study import COMPARED, Standing, Study

from simcore import load_model
from simcore.analysis import outcomes, read_table, reproduction_number, write_csv
from simcore.runners import run_ensemble

LEAST_POPULATION = 1_000_000
SAMPLES, SAMPLED = 500, ("beta", "infectious_period")
OLDEST_FATALITY = 0.219  # from the WHO-China mission, in place of the file's value for 80+
MODE = 0.7 * 1.3  # of the product of two factors, each uniform within 30% of 1
YOUNG = np.array([1.5] * 3 + [1] * 6)  # half as susceptible again under age 30
COUNTED = {
    "infected": ["infection"],
    "severe_or_critical": ["onset_severe", "onset_critical"],
    "deaths": ["death"],
}
SETS_BETA = Standing.CALIBRATED.because("beta was set to give China's R0")
GIVEN_BETA = Standing.CALIBRATED.because("not a target itself, but rests on calibrated constants")
MAPPING = Standing.CALIBRATED.because("the mapping of fractions to bands was chosen to match it")
OLDEST = Standing.CALIBRATED.because("the fatality at 80 and over was chosen to match it")
TOO_HIGH = Standing.KNOWN_MISS.because("cause unknown; the two regions are high by a like factor")
# By column: the published values for WHO regions and countries, a tolerance, and their standing.
PUBLISHED = {
    "R0": ({"China": 2.10}, 0.005, SETS_BETA),
    "R0_mode": ({"AFR": 1.05, "EUR": 2.05, "AMR": 1.65}, 0.05, GIVEN_BETA),
    "infected": ({"AFR": 22.5, "EUR": 69, "AMR": 53, "Italy": 75.5, "Pakistan": 33}, 4, GIVEN_BETA),
    "severe_or_critical": ({"AFR": 3.3, "EUR": 13}, 0.7, GIVEN_BETA),
    "deaths": ({"AFR": 0.5, "EUR": 3.9, "AMR": 2}, 0.25, GIVEN_BETA),
    "median_age": ({"AFR": 18.9, "EUR": 41.7}, 0.1, COMPARED),
    "index_susceptibility": ({"AFR": 28.2, "EUR": 53.7}, 0.1, TOO_HIGH),
    "index_f_mild": ({"AFR": 87.2, "EUR": 83.1}, 0.1, MAPPING),
    "index_f_severe": ({"AFR": 10.2, "EUR": 9.6}, 0.1, MAPPING),
    "index_f_critical": ({"AFR": 2.7, "EUR": 7.4}, 0.1, MAPPING),
    "index_case_fatality": ({"AFR": 0.5, "EUR": 2.4}, 0.1, OLDEST),
}
PEAK_DAYS = {"Italy": 122, "Pakistan": 350}

study = Study(__doc__)
census = read_table(
    study.file(
        "demography/population_by_age_2020.csv",
        "Take the 2020 populations of the UN's World Population Prospects 2019 "
        "(population.un.org/wpp), with columns country, who_region, age_0_4 ... age_100_plus.",
    )
)
fatality_file = study.file(
    "demography/china_cdc_cfr_by_age.csv",
    "Take the case fatality by age from China CDC Weekly (2020), as age_group and cfr_percent.",
)
model = load_model("age-severity")
percent = read_table(fatality_file).set_index("age_group").cfr_percent
fatality = {**(percent / 100), "80+": OLDEST_FATALITY}
model = model.with_parameters({"case_fatality": fatality})
by_age = {name: np.array(p.value) for name, p in model.parameters.items() if hasattr(p, "over")}

ages = census.set_index(["country", "who_region"]).filter(like="age_")
ages = ages[ages.sum(axis=1) >= LEAST_POPULATION]
people = np.add.reduceat(ages.to_numpy(), range(0, 18, 2), axis=1)
shares = people / people.sum(axis=1, keepdims=True)
countries = ages.index.to_frame(name=["country", "region"]).set_index("country")
countries["median_age"] = [
    np.interp(0.5, row.cumsum() / row.sum(), 5 * np.arange(1, 22)) for row in ages.to_numpy()
]
for name in ("susceptibility", "f_severe", "f_critical", "case_fatality"):
    countries[f"index_{name}"] = 100 * shares @ by_age[name]
countries["index_f_mild"] = 100 - countries.index_f_severe - countries.index_f_critical
simulated = np.isin(countries.index, list(PEAK_DAYS) if study.quick else countries.index)
sizes = people[simulated]
scenarios = {
    name: {"N": size, "E0": size / size.sum()}  # one exposed person, split among the bands
    for name, size in zip(countries.index[simulated], sizes, strict=True)
}


def analyse(label: str, susceptibility: np.ndarray) -> pd.DataFrame:
    """R0, the peak day, and outcomes for each 100 people over the samples that have an epidemic."""
    variant = model.with_parameters({"susceptibility": susceptibility})
    common = {"scenarios": scenarios, "seed": 1, "jobs": study.jobs, "overwrite": True}
    found = pd.DataFrame(index=countries.index)
    found["R0"] = reproduction_number(variant, parameters={"N": people})
    found["R0_mode"] = MODE * found.R0
    out = study.out / f"{label}-baseline.h5"
    with run_ensemble(variant, out, record=["total(infection)"], **common) as baseline:
        peaks = outcomes(baseline, variables="total_infection", outcomes="peak_time")
    found["peak_day"] = peaks.set_index("scenario")["median"]

    record = [f"total({name})" for names in COUNTED.values() for name in names]
    sampling = {"runs": SAMPLES, "sample": "lhs", "times": [0, 700], "tolerance": 1e-6}
    out = study.out / f"{label}-samples.h5"
    with run_ensemble(variant, out, record=record, **sampling, **common) as samples:
        end = samples.isel(time=-1).load()
    drawn = {name: end[f"parameter_{name}"].values.ravel() for name in SAMPLED}
    drawn["N"] = sizes.repeat(SAMPLES, axis=0)
    spreads = reproduction_number(variant, parameters=drawn).reshape(-1, SAMPLES) >= 1
    for column, names in COUNTED.items():
        count = sum(end[f"total_{name}"].values for name in names)
        rate = np.where(spreads, 100 * count / sizes.sum(axis=1, keepdims=True), np.nan)
        for ending, share in (("", 0.5), ("_lower", 0.025), ("_upper", 0.975)):
            found.loc[simulated, column + ending] = np.nanquantile(rate, share, axis=1)
    return found


usual = analyse("usual", by_age["susceptibility"])
young = analyse("young", YOUNG * by_age["susceptibility"])
countries = countries.join([usual, young.add_prefix("young_")])
regions = countries.groupby("region").median()
write_csv(countries, study.out / "countries.csv")
write_csv(regions, study.out / "regions.csv")

places = pd.concat([regions, countries])
study.check("countries", 159, len(countries))
for column, (values, tolerance, mark) in PUBLISHED.items():
    for place, published in values.items():
        if not (study.quick and column in COUNTED and place in regions.index):
            value = places[column][place]
            study.check(f"{place}: {column}", published, value, absolute=tolerance, mark=mark)
niger = countries.R0_mode["Niger"]
study.check_range("Niger: R0_mode", "below 1", niger, low=0, high=1, mark=GIVEN_BETA)
for place, published in PEAK_DAYS.items():
    day = countries.peak_day[place]
    study.check(f"{place}: peak_day", published, day, relative=0.1, mark=GIVEN_BETA)
correlation = countries.R0.corr(countries.median_age)
study.check_range("correlation of R0 with median age", "strong", correlation, low=0.9, high=1)

plt.style.use("seaborn-v0_8-colorblind")
figure, grid = plt.subplots(2, 2, figsize=(10, 7), sharex=True, layout="constrained")
titles = ["R0", "infected per 100", "severe or critical per 100", "deaths per 100"]
for ax, column, title in zip(grid.flat, ["R0", *COUNTED], titles, strict=True):
    young_style = {"color": "0.7", "s": 6, "label": "more susceptible under 30"}
    ax.scatter(countries.median_age, countries[f"young_{column}"], **young_style)
    for (region, rows), marker in zip(countries.groupby("region"), "o^sDvP", strict=False):
        ax.scatter(rows.median_age, rows[column], s=18, marker=marker, label=region)
    ax.set_ylabel(title)
grid[0, 0].legend(frameon=False, fontsize="small")
figure.supxlabel("median age")
study.save(figure, "age-structure")
study.finish()
