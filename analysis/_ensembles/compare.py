"""The effects of scenarios, from runs that are paired by their number."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, listing, shown
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Results, Scenarios, reading
from simcore.analysis._ensembles.factors import Levels
from simcore.analysis._ensembles.limits import Limits
from simcore.analysis._ensembles.measures import CHANCES, TIMES, Measures
from simcore.analysis._ensembles.statistics import (
    QUANTILES,
    check_level,
    error_of_mean,
    interval,
    where_finite,
)
from simcore.analysis._ensembles.tables import LongTable

_COLUMNS = ("measure", "baseline_mean", "scenario_mean", "estimate", "mc_error", *QUANTILES)


@dataclass(frozen=True)
class Baseline:
    """What the scenarios are compared with.

    Attributes:
        of: Each scenario's baseline, if it has one. A baseline is its own.
        levels: What all the baselines have in common, if they were chosen by it.
    """

    name: str
    of: dict[str, str]
    levels: dict[str, str] = field(default_factory=dict)

    @classmethod
    def chosen(cls, ensemble: Ensemble, given: str | Levels) -> "Baseline":
        if not isinstance(given, str | Mapping):
            raise InputError(
                "the baseline is a scenario's name, or the level of a factor as in "
                f'{{"measures": "none"}}, not {shown(given)}.'
            )
        if isinstance(given, str) and given in ensemble.scenarios:
            return cls(given, dict.fromkeys(ensemble.scenarios, given))
        wanted = ensemble.factors.read(given)
        likes, levels = ensemble.factors.likes(wanted), {k: own[0] for k, own in wanted.items()}
        name = ", ".join(f"{factor} = {level}" for factor, level in levels.items())
        if all(scenario == like for scenario, like in likes.items()):
            raise InputError(f"no scenario differs from one with {name} in that alone.")
        return cls(name, likes, levels)

    def pairs(self, scenarios: list[str]) -> dict[str, str]:
        return {name: self.of[name] for name in scenarios if self.of.get(name, name) != name}

    def caveats(self, scenarios: list[str]) -> list[str]:
        alone = [name for name in scenarios if name not in self.of]
        return [
            f"{len(alone):,} of the scenarios cannot be compared, since none with {self.name} is "
            f"otherwise the same: {listing(map(shown, alone), 3)}."
        ] * bool(alone)


def compare(
    results: Results,
    baseline: str | Levels | None = None,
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
    """Compare each scenario with a baseline, run by run. The options are those of `outcomes`.

    Args:
        results: A results file with two scenarios or more, or its dataset.
        baseline: The scenario to compare with; by default, the one named "baseline". Or levels of
            factors, as in {"measures": "none"}: each scenario is then compared with the one that
            has those levels, and is otherwise the same.

    Returns:
        The columns scenario, variable, outcome, any strata, and:

        - measure: "difference" (scenario - baseline), "ratio" or "percent_averted". Times and
          probabilities have a difference only.
        - baseline_mean, scenario_mean: The outcome's means.
        - estimate: The measure of those two means.
        - mc_error: The estimate's Monte Carlo standard error. More runs shrink it.
        - median, lower, upper: The measure in single pairs of runs, of which the share `level`
          lie between `lower` and `upper`. More runs do not narrow this interval.

        A baseline of levels adds the column baseline, and one for each factor. `first_above` is
        compared in the pairs of runs in which both pass the limit.
    """
    level = check_level(level)
    with reading(results) as ensemble:
        if len(ensemble.scenarios) < 2:
            raise InputError(
                "there is only one scenario, so nothing to compare. Run several with --scenarios."
            )
        if baseline is None and "baseline" not in ensemble.scenarios:
            factors, example = ensemble.factors, repr(ensemble.scenarios[0])
            if factors.cross:
                example += (
                    f", or a level such as {factors.axes[-1]}={factors.levels[factors.axes[-1]][0]}"
                )
            raise InputError(f"say which scenario is the baseline (--baseline), such as {example}.")
        against = Baseline.chosen(ensemble, "baseline" if baseline is None else baseline)
        names = ensemble.choose_scenarios(scenarios)
        measures = Measures(ensemble, variables, outcomes, strata, since, until, threshold, above)
        table = comparison_table(measures, against.pairs(names), level)
        for caveat in against.caveats(names):
            warnings.warn(caveat, SimcoreWarning, stacklevel=2)
        measures.warn()
        return _with_factors(table, ensemble, against) if against.levels else table


def comparison_table(measures: Measures, pairs: Mapping[str, str], level: float) -> pd.DataFrame:
    """`pairs` holds the baseline of each scenario."""
    table = LongTable(("scenario", "variable", "outcome"), measures.variables, _COLUMNS)
    families: dict[str, list[str]] = {}
    for scenario, baseline in pairs.items():
        families.setdefault(baseline, []).append(scenario)
    for variable in measures.variables:
        groups = measures.groups(variable)
        for baseline, scenarios in families.items():
            before = measures.of(baseline, variable)
            for scenario in scenarios:
                for outcome, after in measures.of(scenario, variable).items():
                    with np.errstate(divide="ignore", invalid="ignore"):
                        for columns in _effects(outcome, before[outcome], after, level, groups):
                            table.add(
                                variable, {"scenario": scenario, "outcome": outcome, **columns}
                            )
    position = {name: index for index, name in enumerate(pairs)}
    return table.frame().sort_values(
        "scenario", key=lambda names: names.map(position), kind="stable", ignore_index=True
    )


def _with_factors(table: pd.DataFrame, ensemble: Ensemble, baseline: Baseline) -> pd.DataFrame:
    def add(heading: str, values: Any) -> None:
        while heading in table:
            heading = f"factor_{heading}"
        table[heading] = table["scenario"].map(dict(zip(ensemble.scenarios, values, strict=True)))

    add("baseline", map(baseline.of.get, ensemble.scenarios))
    for name in ensemble.factors.varying:
        add(name, ensemble.factors.values[name])
    return table


def _effects(
    outcome: str, before: np.ndarray, after: np.ndarray, level: float, groups: np.ndarray | None
) -> Iterator[dict[str, object]]:
    def difference(before: np.ndarray, after: np.ndarray, groups: Any) -> dict[str, np.ndarray]:
        change = after - before
        return {
            "baseline_mean": before.mean(axis=1),
            "scenario_mean": after.mean(axis=1),
            "estimate": change.mean(axis=1),
            "mc_error": error_of_mean(change, groups),
            **interval(change, level),
        }

    if outcome == "first_above":
        found = where_finite(difference, groups, before, after)
    else:
        found = difference(before, after, groups)
    if outcome in CHANCES:
        found |= dict.fromkeys(QUANTILES, np.array(np.nan))
    yield {**found, "measure": "difference"}
    if outcome in CHANCES + TIMES:
        return
    # A mean of ratios is ruled by the runs in which the baseline died out; a ratio of means is
    # not. Its error is the delta method's.
    scale = before.mean(axis=1)
    ratio = _ratio(after.mean(axis=1), scale)
    error = error_of_mean(after - ratio[:, None] * before, groups) / np.abs(scale)
    spread = interval(_ratio(after, before), level)
    yield {**found, "measure": "ratio", "estimate": ratio, "mc_error": error, **spread}
    yield {
        **found,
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
