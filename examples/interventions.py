"""Distancing, tracing and masks in African population clusters.

Siraj, Worku, Berhane, Berhane and Siraj (2020), doi:10.1101/2020.04.07.20053421. It needs no data.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _study import COMPARED, Standing, Study

from simcore.analysis import compare, outcomes, plot_ensemble, reproduction_number, write_csv
from simcore.runners import run_ensemble

SCENARIOS = Path(__file__).with_name("interventions-scenarios.toml")
# 82% have symptoms, and die at China's case fatality by age, weighted by Ethiopia's 2007 census.
DEATHS_PER_INFECTION = 0.004297
DISTANCING = {"large_urban": 0.33, "medium_urban": 0.33, "small_urban": 0.33, "rural": 0.25}
RELAXED = {"urban": (0.33, 0.25, 43), "rural": (0.25, 0.15, 47)}  # from, to, published masks (%)
STEPS = ["no measures", "distancing", "and 50% tracing", "and 50% masks"]
# Each has its published values in the order of DISTANCING, and a tolerance.
PUBLISHED = {
    "infected in a year (%)": ([94, 94, 94, 80], 1),
    "reduction by distancing (%)": ([14, 14, 14, 26], 1),
    "reduction by distancing at day 90 (%)": ([88.4, 72, 30, 89], 4),
    "added by 50% tracing (points)": ([54, 52, 49, 74], 4),
    "added by 50% masks (points)": ([31, 32, 29, 0], 4),
}
ALGEBRA = Standing.CONSTRUCTED.because("it is algebra on the formula for beta")
STAND_INS = Standing.KNOWN_MISS.because("the authors' file has 180; the rest are stand-ins")
FEW_RUNS = Standing.ROUGH.because("day 90 is in the exponential phase, and tails need many runs")


def ladder(setting: str, seeds: int = 50) -> list[str]:
    """The scenarios that add one measure after another, as in STEPS."""
    kept = DISTANCING[setting]
    steps = [(0, "none"), (kept, "none"), (kept, "t50"), (kept, "t50_m50")]
    return [f"setting={setting},seeds={seeds},distancing={d},measures={m}" for d, m in steps]


study = Study(__doc__)
noisy = FEW_RUNS if study.quick else COMPARED
runs = run_ensemble(
    "interventions",
    study.out / "runs.h5",
    scenarios=SCENARIOS,
    runs=16 if study.quick else 100,
    seed=1,
    every=2,
    record=["infection", "I"],
    jobs=study.jobs,
    overwrite=True,
)
year, early = (
    outcomes(runs, variables="infection", outcomes="total", until=day).set_index("scenario")
    for day in (366, 90)
)
table = runs.scenario.to_dataframe().drop(columns="scenario")
for name, part in (("infections", year), ("infections_by_day_90", early)):
    table = table.join(part[["median", "lower", "upper"]].add_prefix(f"{name}_"))
table["deaths_median"] = DEATHS_PER_INFECTION * year["median"]
write_csv(table, study.out / "scenarios.csv")
study.check("scenarios recovered", 216, (~table.stand_in.astype(bool)).sum(), mark=STAND_INS)

relative, averted = {}, []
for position, setting in enumerate(DISTANCING):
    names = ladder(setting)
    total, by_day_90 = (part.loc[names, "median"].to_numpy() for part in (year, early))
    distancing, tracing, masks = -100 * np.diff(total) / total[0]
    attack = 100 * total[0] / table.loc[names[0], "N"]
    found = [attack, distancing, 100 * (1 - by_day_90[1] / by_day_90[0]), tracing, masks]
    for (quantity, (published, tolerance)), value in zip(PUBLISHED.items(), found, strict=True):
        target, mark = published[position], noisy if "day 90" in quantity else COMPARED
        study.check(f"{setting}: {quantity}", target, value, absolute=tolerance, mark=mark)
    words, least = ("over two-thirds", 200 / 3) if setting == "rural" else ("nearly all", 90)
    share = 100 * by_day_90[0] / total[0]
    quantity = f"{setting}: uncontrolled by day 90 (%)"
    study.check_range(quantity, words, share, low=least, high=100, mark=noisy)
    relative[setting] = 100 * (1 - total[2] / total[1])
    averted.append(
        compare(runs, names[0], scenarios=names, variables="infection", outcomes="total")
    )
study.check("rural: tracing against distancing alone (%)", 99, relative.pop("rural"), absolute=1)
urban = np.mean(list(relative.values()))
study.check("urban: tracing against distancing alone (%)", 60, urban, absolute=4)

effects = pd.concat(averted).query("measure == 'difference'").set_index("scenario")
saved = -effects[["median", "upper", "lower"]].set_axis(["median", "lower", "upper"], axis=1)
saved = saved.add_prefix("infections_").join(DEATHS_PER_INFECTION * saved.add_prefix("deaths_"))
write_csv(saved, study.out / "averted.csv")
city, later = ladder("large_urban"), ladder("large_urban", seeds=100)
study.check("large_urban: deaths averted", 12_100, saved["deaths_median"][city[3]], absolute=150)
ends = saved.loc[city[3], ["deaths_lower", "deaths_upper"]]
quantity = "large_urban: deaths averted, 95% range"
study.check_interval(quantity, (11_900, 12_200), ends, absolute=150, mark=noisy)
traced = year.loc[city[2], ["upper", "lower"]]
ends = 100 * (year["median"][city[1]] - traced) / year["median"][city[0]]
quantity = "large_urban: added by 50% tracing (points), 95% range"
study.check_interval(quantity, (49, 62), ends, absolute=4, mark=noisy)
for step in (2, 3):
    ratio = 100 * early["median"][city[step]] / early["median"][later[step]]
    quantity = f"large_urban: day 90, 50 seeds against 100, distancing {STEPS[step]} (%)"
    study.check_range(quantity, "about half", ratio, low=40, high=60, mark=noisy)

for kind, (strict, relaxed, published) in RELAXED.items():
    cases = {"distancing": [strict, relaxed, relaxed], "masks": [0, 0, 1]}
    target, unmasked, masked = reproduction_number("interventions", parameters=cases)
    coverage = 100 * (unmasked - target) / (unmasked - masked)  # R is linear in the coverage
    quantity = f"{kind}: masks that offset relaxing (%)"
    study.check(quantity, published, coverage, absolute=0.5, mark=ALGEBRA)

figure, grid = plt.subplots(2, 2, figsize=(10, 6.5), layout="constrained")
for ax, setting in zip(grid.flat, DISTANCING, strict=True):
    chosen = runs.sel(scenario=ladder(setting)).assign_coords(scenario=STEPS)
    plot_ensemble(chosen, "I", ax=ax)
    ax.set(title=setting.replace("_", " "), xlabel="day", ylabel="infectious", yscale="log")
    ax.set_ylim(bottom=1)
    if ax is not grid[1, 1]:
        ax.get_legend().remove()
study.save(figure, "interventions")
study.finish()
