"""How often isolation and contact tracing control an outbreak of COVID-19.

Hellewell et al. (2020), Lancet Global Health, with a delay for each person. It needs no data.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _study import Standing, Study

from simcore import load_model
from simcore.analysis import write_csv
from simcore.runners import run_ensemble

TRACED = [0, 20, 40, 60, 80, 100]
# Percent controlled in a separate branching process, which docs/examples/tracing.md describes.
GRID = {1.5: [31, 51, 79, 98, 100, 100], 2.5: [3, 6, 12, 39, 86.4, 100], 3.5: [1, 2, 3, 7, 30, 99]}
CASES = {
    **{
        f"R0 {r0}, {traced}% traced": ({"R0": r0, "tracing": traced / 100}, expected)
        for r0, row in GRID.items()
        for traced, expected in zip(TRACED, row, strict=True)
    },
    "long delay": ({"delay_shape": 2.305172, "delay_scale": 9.483875}, 24.9),
    "10% subclinical": ({"subclinical": 0.1}, 33.2),
    "5 first cases": ({"seeds": 5}, 97.0),
}
RERUN = Standing.RERUN.because("the reference is a branching process written from the paper's code")
# Runs at the lowest R0 are the cheapest, and its shares the nearest to a half, so it gets more.
RUNS, RUNS_AT_LOWEST = 2000, 10_000
FEW_RUNS = Standing.ROUGH.because("a share of a few runs cannot be within 5 points")


def draw(table: pd.DataFrame) -> plt.Figure:
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(10, 4.2), sharey=True, width_ratios=(3, 2), layout="constrained"
    )
    for r0, colour in zip(GRID, ("#0072B2", "#D55E00", "#009E73"), strict=True):
        rows = table[table.index.str.startswith(f"R0 {r0}")]
        left.errorbar(TRACED, rows.controlled, 1.96 * rows.error, color=colour, label=f"R0 {r0}")
        (rings,) = left.plot(TRACED, rows.reference, "ko", fillstyle="none")
    rings.set_label("reference")
    left.set(xlabel="contacts traced (%)", ylabel="outbreaks controlled (%)")
    left.legend(frameon=False)
    rows = table.loc[["R0 2.5, 80% traced", *table.index[-3:]]]
    names = ["as on\nthe left", "long\ndelay", "10%\nsubclinical", "5 first\ncases"]
    right.bar(names, rows.controlled, yerr=1.96 * rows.error, color="#D55E00", alpha=0.6)
    right.plot(names, rows.reference, "ko", fillstyle="none")
    right.set_xlabel("R0 2.5, with 80% traced")
    for ax in (left, right):
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def percent_controlled(study: Study, names: list[str], runs: int) -> pd.DataFrame:
    with run_ensemble(
        load_model(Path(__file__).with_suffix(".toml")),
        study.out / f"runs-{len(names)}-scenarios.h5",
        scenarios={name: CASES[name][0] for name in names},
        record=["onset", "too_many"],
        runs=4 if study.quick else runs,
        seed=1,
        jobs=study.jobs,
        overwrite=True,
    ) as results:
        controlled = (results.onset.sel(time=119) == 0) & (results.too_many.sum("time") == 0)
    share = controlled.mean("run").to_series()
    error = np.sqrt(share * (1 - share) / controlled.sizes["run"])
    references = [CASES[name][1] for name in names]
    return pd.DataFrame({"controlled": 100 * share, "error": 100 * error, "reference": references})


def main() -> None:
    study, names, lowest = Study(__doc__), list(CASES), len(TRACED)
    parts = (names[:lowest], RUNS_AT_LOWEST), (names[lowest:], RUNS)
    table = pd.concat([percent_controlled(study, *part) for part in parts])
    write_csv(table.reset_index(), study.out / "controlled.csv")
    for name, row in table.iterrows():
        mark = FEW_RUNS if study.quick else RERUN
        study.check(f"controlled (%): {name}", row.reference, row.controlled, absolute=5, mark=mark)
    study.save(draw(table), "tracing")
    study.finish()


if __name__ == "__main__":
    main()
