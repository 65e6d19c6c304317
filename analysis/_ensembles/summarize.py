"""Statistics across runs at each time."""

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._internals import check_fits_memory
from simcore.analysis._ensembles.ensemble import (
    Ensemble,
    Names,
    Results,
    Scenarios,
    Variable,
    reading,
)
from simcore.analysis._ensembles.slabs import column_slabs
from simcore.analysis._ensembles.statistics import STATISTICS, check_level, describe, quantiles
from simcore.analysis._ensembles.tables import LongTable

_ROW_BYTES = 200


def summarize(
    results: Results,
    *,
    variables: Names | None = None,
    scenarios: Scenarios | None = None,
    strata: Names | None = None,
    level: float = 0.95,
    dates: bool = False,
) -> pd.DataFrame:
    """Summarise each variable at each time. Quantiles are exact, even for files beyond memory.

    Args:
        results: A results file, or a dataset from `simulate` or `open_results`.
        variables: The variables to summarise; all by default.
        scenarios: The scenarios, by name or as in {"setting": "rural"}; all by default.
        strata: The strata to keep apart; all by default. The others are totalled within each
            run, so `strata=[]` describes the whole population.
        level: The share of runs between `lower` and `upper`.
        dates: Add a last column, `date`.

    Returns:
        The columns scenario, variable, time, any strata, mean, sd, median, lower and upper.
    """
    level = check_level(level)
    with reading(results) as ensemble:
        if dates and ensemble.dates is None:
            raise InputError("the runs have no dates, because their model has no start.")
        chosen = ensemble.choose_variables(variables, strata)
        rest = (*STATISTICS, "date") if dates else STATISTICS
        table = LongTable(("scenario", "variable", "time"), chosen, rest)
        names = ensemble.choose_scenarios(scenarios)
        rows = len(names) * len(ensemble.times) * sum(variable.size for variable in chosen)
        advice = "Choose some variables or scenarios, or total the strata."
        check_fits_memory(_ROW_BYTES * rows, f"a table of {rows:,} rows", advice)
        for scenario in names:
            for variable in chosen:
                columns = _pointwise(ensemble, variable, scenario, level)
                at = np.repeat(np.arange(len(ensemble.times)), variable.size)
                if dates and ensemble.dates is not None:
                    columns["date"] = ensemble.dates[at]
                keys = {"scenario": scenario, "time": ensemble.times[at]}
                table.add(variable, keys | columns, repeats=len(ensemble.times))
        return table.frame()


def _pointwise(
    ensemble: Ensemble, variable: Variable, scenario: str, level: float
) -> dict[str, np.ndarray]:
    """Each statistic as a flat array over (time, cell)."""
    found = {name: np.empty(len(ensemble.times) * variable.size) for name in STATISTICS}
    for places, slab in column_slabs(ensemble, variable, scenario):
        for name, values in describe(slab, level).items():
            found[name][places] = values
    if variable.kind == "transition" and ensemble.lacks_lead_in:
        for values in found.values():
            values[: variable.size] = np.nan
    return found


def pointwise_bands(
    ensemble: Ensemble,
    variable: Variable,
    scenario: str,
    levels: list[float],
    running: bool = False,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The median of a variable with one cell, and the two ends of each level's interval.

    With `running`, they are those of each run's total so far.
    """
    shares = [0.5, *((1 + side * level) / 2 for level in levels for side in (-1, 1))]
    found, so_far = np.empty((len(shares), len(ensemble.times))), np.zeros(ensemble.runs)
    for places, slab in column_slabs(ensemble, variable, scenario):
        if running:
            slab = so_far + slab.cumsum(axis=0, dtype=float)
            so_far = slab[-1]
        found[:, places] = quantiles(slab, shares)
    return found[0], list(found[1:].reshape(len(levels), 2, -1))


def means(ensemble: Ensemble, variable: Variable, scenario: str) -> np.ndarray:
    """The mean over (time, cell)."""
    found = np.empty(len(ensemble.times) * variable.size)
    for places, slab in column_slabs(ensemble, variable, scenario):
        found[places] = slab.mean(axis=1)
    return found.reshape(-1, variable.size)


def is_switch(ensemble: Ensemble, variable: Variable, scenarios: list[str]) -> bool:
    """Whether a variable is both 0 and 1 in these scenarios, and nothing else."""
    seen = set()
    for scenario in scenarios:
        for _, slab in column_slabs(ensemble, variable, scenario):
            if not ((slab == 0) | (slab == 1)).all():
                return False
            seen |= {slab.min(), slab.max()}
    return len(seen) == 2
