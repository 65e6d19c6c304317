"""The few outcomes that a reader wants first."""

import pandas as pd

from simcore.analysis._display.text import number_text, percent_text
from simcore.analysis._ensembles.ensemble import Ensemble, Results, reading
from simcore.analysis._ensembles.measures import OUTBREAK, Measures
from simcore.analysis._ensembles.outbreak import find_outbreak
from simcore.analysis._ensembles.outcomes import outcome_table

_MOST_VARIABLES = 4
_MOST_SCENARIOS = 6
_MOST_VALUES = 40_000_000
_LEVEL = 0.95


def main_variables(ensemble: Ensemble) -> list[str]:
    """The infectious compartments, or else the first few variables that have a total."""
    outbreak = find_outbreak(ensemble.model) if ensemble.model else None
    names = [ensemble.recorded_as(name) for name in (outbreak.infectious if outbreak else ())]
    whole = [variable for variable in ensemble.choose_variables(None, ()) if not variable.strata]
    sizes = [variable.name for variable in whole if not variable.is_count]
    found = [name for name in names if name] or sizes or [variable.name for variable in whole]
    return found[:_MOST_VARIABLES]


def main_measures(ensemble: Ensemble, variables: list[str]) -> Measures:
    """These variables' outcomes, with the outbreak's if there is one."""
    if OUTBREAK not in Measures(ensemble).variables:
        return Measures(ensemble, variables)
    wanted = ["final_size", "peak", "peak_time", "total", "early_extinction"]
    return Measures(ensemble, [*variables, OUTBREAK.name], wanted)


def outcome_label(variable: str, outcome: str) -> str:
    if outcome in ("final_size", "early_extinction"):
        return outcome.replace("_", " ")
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
        part = Ensemble(whole.dataset.isel(run=slice(runs)))
        table = outcome_table(main_measures(part, variables), scenarios, _LEVEL)
    notes = []
    if runs < whole.runs or len(scenarios) < len(whole.scenarios):
        notes.append(
            f"From the first {runs:,} of {whole.runs:,} runs and {len(scenarios)} of "
            f"{len(whole.scenarios):,} scenarios. For all: simcore summarize FILE --outcomes"
        )
    several = len(whole.scenarios) > 1
    rare = table["outcome"] == "early_extinction"
    for row in table[rare].itertuples():
        notes.append(
            f"Early extinction (at most {table.attrs['threshold'][row.scenario]:,} infections)"
            f"{f' in {row.scenario}' if several else ''}: "
            + extinction_text(row.mean, row.mc_error, runs)
        )
    table = table[~rare]
    ends = table[["lower", "upper"]].map(number_text)
    shown = {
        **({"scenario": table["scenario"]} if several else {}),
        "outcome": list(map(outcome_label, table["variable"], table["outcome"])),
        "median": table["median"],
        f"{percent_text(_LEVEL)} of runs": ends["lower"] + " to " + ends["upper"],
        "mean": table["mean"],
    }
    return pd.DataFrame(shown), notes


def extinction_text(chance: float, error: float, runs: int) -> str:
    """A probability and its Monte Carlo error, which says nothing when all the runs agree."""
    if chance in (0, 1):
        return f"{round(chance * runs):,} of {runs:,} runs"
    return f"{number_text(100 * chance, 3)}% ± {number_text(100 * error, 2)}%"
