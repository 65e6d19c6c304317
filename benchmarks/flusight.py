"""examples/flusight.py over every round, ingredient by ingredient, beside the hub's ensemble.

Finished rounds are kept under --out, and are not made again. Exits with 1 if the submission scores
worse than the ensemble in a season, or if its 95% intervals cover under 88% or over 98%.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr
from joblib import Parallel, delayed
from measure import print_table

from simcore import Model, Parameter
from simcore.analysis import hubverse_table, read_series, score_forecasts, write_csv

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))
import flusight as example

ENSEMBLE, SUBMISSION = "FluSight-ensemble", "submission"
ROWS = {
    "plain": "SIRS, with a walk in each location",
    "reverting": "The walk reverts",
    "shared": "Walks that all locations share",
    "seasonal": "A seasonal shape",
    "holidays": "The holidays",
    "SIRS": "Late reports: the whole SIRS model, alone",
    SUBMISSION: "**The pool, as submitted**",
    "no immunity": "The pool's SIRS without immunity, alone",
    "baseline": "The pool's baseline, alone",
    ENSEMBLE: "The hub's ensemble",
}


def with_walks(**walks: object) -> Model:
    return example.MODEL.replace(parameters={**example.MODEL.parameters, **walks})


def forecasts(
    history: pd.DataFrame, people: pd.Series, date: pd.Timestamp, wanted: set[str]
) -> Iterator[tuple[str, xr.Dataset]]:
    until = date + example.LAST_HORIZON * example.WEEK
    sirs = partial(example.sirs, read_series(history, as_of=date)[people.index], people, until)
    flat, waves = ({k: example.CALENDAR[k] for k in list(example.CALENDAR)[:n]} for n in (1, 3))
    free = Parameter([1], over="location", walk=example.MODEL.parameters["own"].walk)
    steps = {
        "plain": {"priors": flat, "model": with_walks(quick=1, slow=1, own=free)},
        "reverting": {"priors": flat, "model": with_walks(quick=1, slow=1)},
        "shared": {"priors": flat},
        "seasonal": {"priors": waves},
        "holidays": {},
    }
    yield from ((name, sirs(**options)) for name, options in steps.items() if name in wanted)
    if wanted - steps.keys():
        data = read_series(history, as_of=date, late=True)[people.index]
        members = example.members(data, people, until)
        yield from (members | {SUBMISSION: example.pooled(members)}).items()


def make_round(
    history: pd.DataFrame, folder: Path, out: Path, date: pd.Timestamp, names: list[str]
) -> None:
    files = {name: out / name / f"{date:%Y-%m-%d}-{name}.csv" for name in names}
    wanted = {name for name, file in files.items() if not file.exists()}
    rules = {"tasks": folder / "tasks.json", "target": example.TARGET, "reference_date": date}
    for name, runs in forecasts(history, example.populations(folder), date, wanted):
        if name in wanted:
            files[name].parent.mkdir(parents=True, exist_ok=True)
            write_csv(hubverse_table(runs, **rules).query("output_type == 'quantile'"), files[name])


def scored(folder: Path, out: Path, names: list[str]) -> pd.DataFrame:
    final = read_series(folder / "target-hospital-admissions.csv", columns="value", by="location")
    sources = {name: out / name for name in names} | {"hub": folder / "hub_quantiles.csv.gz"}
    tested = score_forecasts(sources, final.drop(columns=example.NATION), seed=1)
    tested.plot(out / "skill.png", against=ENSEMBLE, forecasters=[SUBMISSION, "FluSight-baseline"])
    year = (tested.scores["origin"] - pd.DateOffset(months=7)).dt.year
    season = year.map(lambda first: f"{first}-{(first + 1) % 100}").rename("season")
    return tested.compare(season, against=ENSEMBLE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--out", type=Path, default=Path("out/flusight"))
    given = parser.parse_args()
    folder, names = given.data / "flusight", [name for name in ROWS if name != ENSEMBLE]
    if not folder.is_dir():
        print(f"FluSight is left out: there is no {folder}. See docs/public-data.md.")
        return
    history = read_series(folder / "target_as_of.csv.gz")
    work = delayed(partial(make_round, history, folder, given.out))
    Parallel(-1)(work(pd.Timestamp(date), names) for date in history.attrs["issues"])
    table = scored(folder, given.out, names)
    shown = {"relative_wis": "WIS", "relative_log_wis": "log", "coverage_50": "50%"}
    shown["coverage"] = "95%"
    print_table(
        [
            "",
            *(f"{season} {key}" for season in table.loc[ENSEMBLE].index for key in shown.values()),
        ],
        (
            [label, *(f"{value:.2f}" for value in table.loc[name, list(shown)].to_numpy().flat)]
            for name, label in ROWS.items()
        ),
    )
    own = table.loc[SUBMISSION]
    print(own.to_string())
    sys.exit(not ((own["relative_wis"] <= 1) & own["coverage"].between(0.88, 0.98)).all())


if __name__ == "__main__":
    main()
