"""The few outcomes that a reader wants first."""

from typing import Any

import numpy as np
import pandas as pd

from simcore._inputs import listing
from simcore._internals import system_of
from simcore.analysis._ensembles.ensemble import Ensemble, Results, reading
from simcore.analysis._ensembles.limits import Limits
from simcore.analysis._ensembles.measures import OUTBREAK, Measures
from simcore.analysis._ensembles.outbreak import find_outbreak
from simcore.analysis._ensembles.outcomes import outcome_table
from simcore.analysis._ensembles.reducing import PASSES, PEAKS
from simcore.analysis._ensembles.summarize import means
from simcore.analysis._text import number_text, percent_text

_MOST_VARIABLES = 4
_MOST_SCENARIOS = 8
_MOST_COLUMNS = 4
_MOST_VALUES = 16_000_000
_LEVEL = 0.95
_LATE_SHARE = 0.01  # of the infections, in the last tenth of the time


def main_variables(ensemble: Ensemble) -> list[str]:
    """What a forecast observes, the infectious compartments, or else the first few variables."""
    observed = system_of(ensemble.model).observations if ensemble.model else {}
    forecast = [each.output for each in observed.values() if each.output in ensemble.names]
    if forecast and ensemble.is_forecast:
        return forecast[:_MOST_VARIABLES]
    outbreak = find_outbreak(ensemble.model) if ensemble.model else None
    names = [ensemble.recorded_as(name) for name in (outbreak.infectious if outbreak else ())]
    whole = [variable for variable in ensemble.choose_variables(None, ()) if not variable.strata]
    sizes = [variable.name for variable in whole if not variable.is_count]
    found = [name for name in names if name] or sizes or [variable.name for variable in whole]
    return found[:_MOST_VARIABLES]


def main_measures(
    ensemble: Ensemble, variables: list[str], *, brief: bool = True, above: Limits | None = None
) -> Measures:
    """These variables' outcomes, with the outbreak's if there is one."""
    if OUTBREAK not in Measures(ensemble).variables:
        return Measures(ensemble, variables, above=above)
    wanted = ["final_size", *PEAKS, "total", "early_extinction", *PASSES * bool(above)]
    return Measures(ensemble, [*variables, OUTBREAK.name], wanted if brief else None, above=above)


def worth_showing(table: pd.DataFrame, measures: Measures) -> pd.DataFrame:
    """Drop peaks that many scenarios cannot resolve, and a total that is the final size again."""
    count = table["scenario"].nunique()
    dropped = {
        k for k, own in measures.unresolved.items() if k[1] in PEAKS and len(own) > count / 4
    }
    if measures.outbreak and "final_size" in {*table["outcome"]}:
        first, *others = measures.outbreak.infections
        dropped |= set() if others else {(str(measures.ensemble.recorded_as(first)), "total")}
    keys = zip(table["variable"], table["outcome"], strict=True)
    return table.loc[[key not in dropped for key in keys]]


def still_going(measures: Measures) -> set[str]:
    """The scenarios whose final size is cut short by the end of the runs."""
    ensemble, times = measures.ensemble, measures.ensemble.times
    if not measures.outbreak or OUTBREAK not in measures.variables:
        return set()
    if len(times) < 2 or times[-1] - times[-2] > np.ptp(times) / 4:  # too long to tell
        return set()
    names = [str(ensemble.recorded_as(name)) for name in measures.outbreak.infections]
    variables, found = ensemble.choose_variables(names, ()), set()
    for scenario in ensemble.scenarios:
        so_far = np.sum([means(ensemble, each, scenario) for each in variables], axis=0).cumsum()
        if (
            np.interp(times[-1] - np.ptp(times) / 10, times, so_far)
            < (1 - _LATE_SHARE) * so_far[-1]
        ):
            found.add(scenario)
    return found


def outcome_label(variable: str, outcome: str, above: Limits | None = None) -> str:
    if outcome in ("final_size", "early_extinction"):
        return outcome.replace("_", " ")
    if above and outcome in PASSES:
        limit = above[variable]
        shown = limit if isinstance(limit, str) else number_text(limit, 10)
        return f"{variable} {outcome.replace('_', ' ')} {shown}"
    return f"{outcome.replace('_', ' ')} {'of ' if outcome.startswith('peak') else ''}{variable}"


def headline(results: Results) -> tuple[pd.DataFrame, list[str]]:
    """A short table and its footnotes, at a cost that does not grow with the ensemble."""
    with reading(results) as whole:
        scenarios, variables = whole.scenarios[:_MOST_SCENARIOS], main_variables(whole)
        if not variables:
            return pd.DataFrame(), []
        outbreak = main_measures(whole, variables).outbreak
        read = [*variables, *(outbreak.infections + outbreak.infected if outbreak else ())]
        sizes = [whole.dataset[name].size for name in map(whole.recorded_as, read) if name]
        values = sum(sizes) * len(scenarios) // len(whole.scenarios)
        runs = max(1, min(whole.runs, whole.runs * _MOST_VALUES // values))
        part = whole.sample(runs)
        measures = main_measures(part, variables)
        table, notes = outcome_table(measures, scenarios, _LEVEL), measures.caveats
        table = worth_showing(table, measures)
    if outbreak and len(outbreak.infections) > 1 and "final_size" in {*table["outcome"]}:
        notes.append(f"The final size adds up {listing(outbreak.infections, 8)}.")
    if thresholds := sorted({*table.attrs.get("threshold", {}).values()}):
        notes.append(f"An early extinction ends after at most {listing(thresholds)} infections.")
    parts = [f"{runs:,} of {whole.runs:,} runs"] * (runs < whole.runs)
    if len(scenarios) < len(whole.scenarios):
        parts.append(f"{len(scenarios)} of {len(whole.scenarios):,} scenarios")
    if parts:
        first = "the first " * (runs == whole.runs or whole.groups is None)
        notes.append(
            f"These are {first}{' and '.join(parts)}. For all: simcore summarize FILE --outcomes"
        )
    if table.empty:
        return pd.DataFrame(), notes
    return _laid_out(table, runs, several=len(whole.scenarios) > 1), notes


def _laid_out(table: pd.DataFrame, runs: int, several: bool) -> pd.DataFrame:
    def text(row: Any) -> str:
        if row.outcome == "early_extinction":
            return chance_text(row.mean, row.mc_error, runs)
        if pd.isna(row.median):
            return ""
        median, lower, upper = (number_text(v, 3) for v in (row.median, row.lower, row.upper))
        return f"{median} ({lower} to {upper})"

    heading = f"median ({percent_text(_LEVEL)} of runs)"
    labels = list(map(outcome_label, table["variable"], table["outcome"]))
    long = table[["scenario"]].assign(outcome=labels, **{heading: [*map(text, table.itertuples())]})
    if not several:
        return long.drop(columns="scenario")
    if len({*labels}) > _MOST_COLUMNS:
        return long
    wide = long.pivot(index="scenario", columns="outcome", values=heading)
    return wide.loc[long["scenario"].unique(), long["outcome"].unique()].rename_axis(heading)


def chance_text(chance: float, error: float, runs: int) -> str:
    """A probability and its Monte Carlo error, which says nothing when all the runs agree."""
    if chance in (0, 1):
        return f"{round(chance * runs):,} of {runs:,} runs"
    margin = f" ± {number_text(100 * error, 2)}%" if pd.notna(error) else ""
    return f"{number_text(100 * chance, 3)}%{margin}"
