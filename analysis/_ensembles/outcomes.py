"""Statistics of what whole runs come to."""

import numpy as np
import pandas as pd

from simcore._inputs import Time
from simcore.analysis._ensembles.ensemble import Names, Results, Scenarios, reading
from simcore.analysis._ensembles.limits import Limits
from simcore.analysis._ensembles.measures import CHANCES, OUTBREAK, Measures
from simcore.analysis._ensembles.statistics import (
    QUANTILES,
    STATISTICS,
    check_level,
    describe,
    error_of_mean,
    where_finite,
)
from simcore.analysis._ensembles.tables import LongTable


def outcomes(
    results: Results,
    *,
    variables: Names | None = None,
    outcomes: Names | None = None,
    scenarios: Scenarios | None = None,
    strata: Names | None = (),
    since: Time | None = None,
    until: Time | None = None,
    threshold: int | None = None,
    level: float = 0.95,
    above: Limits | None = None,
) -> pd.DataFrame:
    """Work out outcomes within each run, and summarise them across runs.

    Every variable has a `peak`, its largest value at an output time, and a `peak_time`, the
    first output time with that value. Compartments and values have a `final` value. Transitions
    and events have a `total`. Observations have a `final` value, and a `total` if they report
    counts of transitions. A peak that the output times are too far apart to show is NaN, with a
    warning.

    A variable with a limit has `above`, which is 1 if it exceeds the limit at any output time, so
    its mean is a probability. `first_above` is the first such time, in the runs that have one.

    If the model marks its infections, the variable "outbreak" has two more. `final_size` is the
    number of infections, without those infected at the start. `early_extinction` is 1 if there
    were at most `threshold` of them and nobody is infected at the end, so its mean is a
    probability.

    Args:
        results: A results file, or a dataset from `simulate` or `open_results`.
        variables: The variables to use; all by default.
        outcomes: The outcomes to give; all by default.
        scenarios: The scenarios to use, by name or as in {"setting": "rural"}; all by default.
        strata: The strata to keep apart, or None for all. The others are totalled in each run.
        since: The output time or date at which the window starts. Totals count what follows it.
        until: The output time or date at which the window ends.
        threshold: By default a tenth of the initial population, and at most 1,000.
        level: The share of runs between `lower` and `upper`.
        above: Limits, as in {"H": 100}. A limit may name a parameter, as in {"H": "beds"}. Unless
            `variables` are named too, only their two outcomes are given.

    Returns:
        The columns scenario, variable, outcome, any strata, mean, sd, median, lower, upper and
        mc_error, the Monte Carlo standard error of the mean, which allows for runs that share a
        draw or an ancestor. If there is a row for early extinction, `attrs["threshold"]` holds
        each scenario's threshold.
    """
    level = check_level(level)
    with reading(results) as ensemble:
        measures = Measures(ensemble, variables, outcomes, strata, since, until, threshold, above)
        table = outcome_table(measures, ensemble.choose_scenarios(scenarios), level)
        measures.warn()
        return table


def outcome_table(measures: Measures, scenarios: list[str], level: float) -> pd.DataFrame:
    def statistics(values: np.ndarray, groups: np.ndarray | None) -> dict[str, np.ndarray]:
        return describe(values, level) | {"mc_error": error_of_mean(values, groups)}

    leading = ("scenario", "variable", "outcome")
    table = LongTable(leading, measures.variables, (*STATISTICS, "mc_error"))
    for scenario in scenarios:
        for variable in measures.variables:
            for outcome, values in measures.of(scenario, variable).items():
                if outcome == "first_above":
                    found = where_finite(statistics, measures.groups(variable), values)
                else:
                    found = statistics(values, measures.groups(variable))
                if outcome in CHANCES:
                    found |= dict.fromkeys(QUANTILES, np.array(np.nan))
                table.add(variable, {"scenario": scenario, "outcome": outcome, **found})
    frame = table.frame()
    if OUTBREAK in measures.variables and "early_extinction" in measures.outcomes_of(OUTBREAK):
        frame.attrs["threshold"] = {name: measures.threshold(name) for name in scenarios}
    return frame
