"""The effects of scenarios, from runs that are paired by their number."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simcore import InputError
from simcore._inputs import Time
from simcore.analysis._ensembles.ensemble import Names, Results, reading
from simcore.analysis._ensembles.measures import Measures
from simcore.analysis._ensembles.statistics import QUANTILES, check_level, error_of_mean, interval
from simcore.analysis._ensembles.tables import LongTable

_COLUMNS = ("measure", "baseline_mean", "scenario_mean", "estimate", "mc_error", *QUANTILES)


def compare(
    results: Results,
    baseline: str | None = None,
    *,
    variables: Names | None = None,
    outcomes: Names | None = None,
    scenarios: Names | None = None,
    strata: Names | None = (),
    since: Time | None = None,
    until: Time | None = None,
    threshold: int | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Compare each scenario with a baseline, run by run. The options are those of `outcomes`.

    Args:
        results: A results file with two scenarios or more, or its dataset.
        baseline: The scenario to compare with; by default, the one named "baseline".

    Returns:
        The columns scenario, variable, outcome, any strata, and:

        - measure: "difference" (scenario - baseline), "ratio" or "percent_averted". Times and
          probabilities have a difference only.
        - baseline_mean, scenario_mean: The outcome's means.
        - estimate: The measure of those two means.
        - mc_error: The estimate's Monte Carlo standard error. More runs shrink it.
        - median, lower, upper: The measure in single pairs of runs, of which the share `level`
          lie between `lower` and `upper`. More runs do not narrow this interval.
    """
    level = check_level(level)
    with reading(results) as ensemble:
        if len(ensemble.scenarios) < 2:
            raise InputError(
                "there is only one scenario, so nothing to compare. Run several with --scenarios."
            )
        if baseline is None and "baseline" not in ensemble.scenarios:
            raise InputError(
                "say which scenario is the baseline (--baseline), "
                f"such as {ensemble.scenarios[0]!r}."
            )
        (baseline,) = ensemble.choose_scenarios(["baseline" if baseline is None else baseline])
        others = [name for name in ensemble.choose_scenarios(scenarios) if name != baseline]
        measures = Measures(ensemble, variables, outcomes, strata, since, until, threshold)
        measures.warn()
        return comparison_table(measures, baseline, others, level)


def comparison_table(
    measures: Measures, baseline: str, scenarios: list[str], level: float
) -> pd.DataFrame:
    table = LongTable(("scenario", "variable", "outcome"), measures.variables, _COLUMNS)
    for variable in measures.variables:
        before, groups = measures.of(baseline, variable), measures.groups(variable)
        for scenario in scenarios:
            for outcome, after in measures.of(scenario, variable).items():
                keys = {
                    "scenario": scenario,
                    "outcome": outcome,
                    "baseline_mean": before[outcome].mean(axis=1),
                    "scenario_mean": after.mean(axis=1),
                }
                with np.errstate(divide="ignore", invalid="ignore"):
                    for columns in _effects(outcome, before[outcome], after, level, groups):
                        table.add(variable, keys | columns)
    position = {name: index for index, name in enumerate(scenarios)}
    return table.frame().sort_values(
        "scenario", key=lambda names: names.map(position), kind="stable", ignore_index=True
    )


def _effects(
    outcome: str, before: np.ndarray, after: np.ndarray, level: float, groups: np.ndarray | None
) -> Iterator[dict[str, object]]:
    change = after - before
    spread = interval(change, level)
    if outcome == "early_extinction":
        spread = dict.fromkeys(QUANTILES, np.array(np.nan))
    mean, error = change.mean(axis=1), error_of_mean(change, groups)
    yield {"measure": "difference", "estimate": mean, "mc_error": error, **spread}
    if outcome in ("peak_time", "early_extinction"):
        return
    # A mean of ratios is ruled by the runs in which the baseline died out; a ratio of means is
    # not. Its error is the delta method's.
    scale = before.mean(axis=1)
    ratio = _ratio(after.mean(axis=1), scale)
    error = error_of_mean(after - ratio[:, None] * before, groups) / np.abs(scale)
    spread = interval(_ratio(after, before), level)
    yield {"measure": "ratio", "estimate": ratio, "mc_error": error, **spread}
    yield {
        "measure": "percent_averted",
        "estimate": 100 * (1 - ratio),
        "mc_error": 100 * error,
        "median": 100 * (1 - spread["median"]),
        "lower": 100 * (1 - spread["upper"]),
        "upper": 100 * (1 - spread["lower"]),
    }


def _ratio(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """0 against 0 is no change. Dropping such pairs would bias the rest."""
    return np.where(after == before, 1.0, after / before)
