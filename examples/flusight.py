"""One round of CDC's FluSight, from the hub's data as they were known to a valid submission.

An SIRS model learns immunity and the calendar from all the weeks so far, is filtered through the
latest of them, and is pooled with two simpler forecasts. See docs/examples/flusight.md.
"""

import argparse
import sys
from pathlib import Path
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr

from simcore import InputError, Model, Parameter, Schedule, load_model
from simcore.analysis import (
    baseline_forecast,
    hubverse_table,
    kalman_filter,
    pool,
    read_series,
    read_table,
    report,
    write_csv,
)

MODEL = load_model(Path(__file__).with_suffix(".toml"))
TARGET, NATION, LAST_HORIZON, WEEK = "wk inc flu hosp", "US", 3, pd.Timedelta(days=7)
FILTERED_WEEKS, RUNS = 20, 1000
WEIGHTS = {"SIRS": 0.7, "no immunity": 0.15, "baseline": 0.15}
# Each term of the calendar is shrunk by a normal prior with this standard deviation, in log R.
CALENDAR = {"mean": 0.5, "cos": 0.07, "sin": 0.07, "Christmas": 0.1, "New Year": 0.1}
WEEKLY_MEMORY, WEEKLY_SD = 0.5, 0.05  # of what the calendar leaves of the nation's log R


def calendar(dates: pd.DatetimeIndex) -> pd.DataFrame:
    day = (dates.day_of_year.to_numpy() + 182) % 365.25 - 182
    angle = 2 * np.pi * day / 365.25
    holidays = (np.exp(-0.5 * ((day - centre) / 7) ** 2) for centre in (-10, 4))
    terms = 1, np.cos(angle), np.sin(angle), *holidays
    return pd.DataFrame(dict(zip(CALENDAR, terms, strict=True)), dates)


def learn(
    data: pd.DataFrame, people: pd.Series, until: pd.Timestamp, priors: dict, *, immunity: bool
) -> dict:
    """Regress weekly growth on past admissions and the calendar, as time-series SIR models do."""
    fixed = {name: MODEL.parameters[name] for name in ("recovering", "waning")}
    generations, lost = 7 * fixed["recovering"], 7 * fixed["waning"]
    rates = (data / people).interpolate(limit_direction="both")
    # Locations differ in who is admitted far more than in who is infected.
    scale = (rates.mean() / rates.mean().mean()).clip(0.05).fillna(1)
    past = (rates / scale).fillna(0).ewm(alpha=lost, adjust=False).mean() / lost
    growth = np.log(data + 0.5 + people / 1e6).diff() / generations
    weight = 1 / (0.015 + 1 / (data.rolling(2).mean() + 0.5))
    weight = weight.fillna(0)

    def national(values: pd.DataFrame) -> pd.Series:
        return (values * weight).sum(axis=1) / weight.sum(axis=1)

    # Comparing locations within a week keeps immunity apart from the calendar.
    before = past.shift()
    ahead = before.sub(national(before), axis=0)
    slope = -(weight * ahead * growth).sum().sum() / (weight * ahead**2).sum().sum()
    slope = max(slope * immunity, 5)  # the floor keeps infections well above admissions
    infections = slope / (1 + slope * (weight * before).sum().sum() / weight.sum().sum())
    immune = (infections * past).clip(upper=0.9)

    log_r0 = np.log1p(national(growth).clip(-0.5)) - national(np.log1p(-immune.shift()))
    table = calendar(data.index - WEEK)[list(priors)].assign(log_r0=log_r0.to_numpy())
    table = (table - WEEKLY_MEMORY * table.shift()).dropna()
    y, x = table.pop("log_r0"), table
    shrinkage = np.diag([(WEEKLY_SD / sd) ** 2 for sd in priors.values()])
    effects = np.linalg.solve(x.T @ x + shrinkage, x.T @ y)

    first = data.index[-FILTERED_WEEKS:][0]
    days, t0 = pd.date_range(first - WEEK, until), data.index[-FILTERED_WEEKS - 1 :][0]
    own = {
        "N": people,
        "severity": scale / infections,
        "immune": immune.loc[t0],
        "admitted": (rates * people)[t0 - WEEK : first].mean().fillna(0) + 1,
    }
    season = Schedule(list(days.date), list(calendar(days)[list(priors)] @ effects))
    return {"season": season} | {k: Parameter(list(v), over="location") for k, v in own.items()}


def in_locations(model: Model, labels: list[str]) -> Model:
    declared = model.to_dict()
    for each in declared["parameters"].values():
        if isinstance(each, dict) and "over" in each:
            each["value"] = each["value"] * len(labels)
    return Model.from_dict(declared | {"strata": {"location": labels}})


def sirs(
    data: pd.DataFrame,
    people: pd.Series,
    until: pd.Timestamp,
    *,
    model: Model = MODEL,
    priors: dict = CALENDAR,
    immunity: bool = True,
) -> xr.Dataset:
    learnt = learn(data, people, until, priors, immunity=immunity)
    model = in_locations(model, list(data)).with_parameters(learnt)
    recent = data.iloc[-FILTERED_WEEKS:]
    filtered = kalman_filter(model, recent, t0=recent.index[0] - WEEK, particles=RUNS, seed=1)
    return filtered.simulate(until=until, every=7, record=["admissions"], runs=RUNS, seed=1)


def members(data: pd.DataFrame, people: pd.Series, until: pd.Timestamp) -> dict[str, xr.Dataset]:
    weeks = (until - data.index[-1]) // WEEK
    return {
        "SIRS": sirs(data, people, until),
        "no immunity": sirs(data, people, until, immunity=False),
        "baseline": baseline_forecast(data, horizon=weeks, variable="admissions", seed=1),
    }


def pooled(forecasts: dict[str, xr.Dataset]) -> xr.Dataset:
    runs = pool(forecasts, weights=WEIGHTS, method="quantiles")
    return xr.concat([runs, runs.sum("location").expand_dims(location=[NATION])], "location")


def populations(folder: Path) -> pd.Series:
    return read_table(folder / "locations.csv").set_index("location")["population"].drop(NATION)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the hub's files")
    parser.add_argument("--reference-date", type=pd.Timestamp, required=True, help="a Saturday")
    parser.add_argument("--out", type=Path, required=True, help="the submission, a CSV file")
    parser.add_argument("--report", type=Path, help="also write a page that shows the forecast")
    given = parser.parse_args()
    date, people = given.reference_date, populations(given.data)
    data = read_series(given.data / "target_as_of.csv.gz", as_of=date, late=True)
    if data.index[-1] != date - WEEK:
        warn(
            f"the data end on {data.index[-1]:%Y-%m-%d}, not a week before the round.", stacklevel=1
        )
    absent = people.index.difference(data.dropna(axis=1, how="all").columns)
    people = people.drop(absent)
    runs = pooled(members(data[people.index].round(), people, date + LAST_HORIZON * WEEK))
    if len(absent):
        warn(f"no data for {', '.join(absent)}, so no forecast there or of the US.", stacklevel=1)
        runs = runs.drop_sel(location=NATION)
    rules = {"tasks": given.data / "tasks.json", "target": TARGET, "reference_date": date}
    write_csv(hubverse_table(runs, **rules), given.out)
    if given.report:
        report(runs, given.report)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"Error: {error}")
