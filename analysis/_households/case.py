"""A table of households as a case for the algorithms that fit every model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from simcore import InputError, Model
from simcore._inputs import check_whole, listing, shown
from simcore._internals import Settings, initial_counts, only_in_priors, symbols, system_of
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._fitting.cases import prepared, without_hierarchy
from simcore.analysis._fitting.problem import Path, Problem
from simcore.analysis._fitting.result import OF_HOUSEHOLDS
from simcore.analysis._fitting.search import Effort, Search
from simcore.analysis._fitting.single import Case
from simcore.analysis._fitting.space import Space, unknown_parents
from simcore.analysis._fitting.work import Work
from simcore.analysis._households.course import Course, course_of, refusal
from simcore.analysis._households.final_sizes import FinalSizes
from simcore.analysis._households.table import (
    CELL,
    HOUSEHOLDS,
    INFECTED,
    INFECTIVES,
    KIND,
    SUSCEPTIBLES,
)

_VALUES_AT_ONCE, _SAMPLES, _UNLIKELY = 2**20, 2000, 0.01


class HouseholdProblem(Problem):
    """Its likelihood is a formula, so it has no simulator, and nothing to filter."""

    def __init__(self, space: Space, sizes: FinalSizes, table: pd.DataFrame) -> None:
        vars(self).update(space=space)
        self._sizes, self._table, self._counts = sizes, table, table[HOUSEHOLDS].to_numpy()
        self._kinds = list(table[KIND].drop_duplicates().itertuples(index=False, name=None))

    @property
    def deterministic(self) -> bool:
        return True

    def chances(self, natural: np.ndarray) -> np.ndarray:
        """(points, rows of the table)."""
        step = max(1, _VALUES_AT_ONCE // (self._kinds[-1][0] + 64) ** 2)
        parts = (self.space.by_name(natural[at : at + step]) for at in range(0, len(natural), step))
        found = [self._sizes.chances(values, self._kinds) for values in parts]
        return np.concatenate([np.empty((0, len(self._counts))), *found])

    def log_likelihoods(self, points: np.ndarray, particles: int, seed: Path) -> np.ndarray:
        found = xlogy(self._counts, self.chances(self.space.natural(points))).sum(axis=1)
        return np.where(np.isfinite(found), found, -np.inf)

    def can_start(self, natural: np.ndarray) -> np.ndarray:
        return np.isfinite(self.chances(natural)).all(axis=1)

    def why_impossible(self, points: np.ndarray, particles: int, seed: Path) -> InputError:
        chances = self.chances(self.space.natural(points))
        chances = chances[np.isfinite(chances).all(axis=1)]
        cause = "a rate, a waiting time or a branch's probability is out of range"
        if len(chances):
            row = self._table.iloc[np.argmax(((chances == 0) * self._counts).min(axis=0) > 0)]
            cause = f"{row[INFECTED]} of {row[SUSCEPTIBLES]} susceptibles cannot be infected"
            cause += (
                ". With no initial infectives, that needs a hazard from the community"
                if row[INFECTED] and not row[INFECTIVES]
                else ""
            )
        return InputError(
            f"the model cannot produce the table with any of {len(points):,} sets of parameters "
            f"from the priors: {cause}."
        )


@dataclass(frozen=True)
class HouseholdCase(Case):
    """The table's columns are the `covariates` of reports that have no series."""

    def data(self) -> pd.DataFrame:
        table = pd.DataFrame(self.reports.covariates)
        table.attrs = {OF_HOUSEHOLDS: True}
        return table

    def problem(self) -> HouseholdProblem:
        system, table = system_of(self.model), self.data()
        course = course_of(system)
        used = {leaf.value[1] for leaf in symbols(course.expressions, "parameter")}
        if idle := [name for name in system.priors if name not in used | only_in_priors(system)]:
            raise InputError(
                f"the final sizes of households do not depend on {listing(idle)}. Fix what they "
                "cannot estimate (--set), or take out its prior."
            )
        first = _first_part(self.model, self.settings, course, seeded=table[INFECTIVES].any())
        sizes = FinalSizes(system, course, _season(self.settings, course), first)
        return HouseholdProblem(Space(self.model, whole=True), sizes, table)

    def examined(
        self, work: Work, search: Search, particles: int
    ) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        problem, table, random = work.problem, self.data(), work.random()
        assert isinstance(problem, HouseholdProblem)
        draws = random.choice(search.draws.reshape(-1, problem.space.size), _SAMPLES)
        chances, counts = problem.chances(draws), table[HOUSEHOLDS].to_numpy()
        totals = table.groupby(KIND)[HOUSEHOLDS].transform("sum").to_numpy()
        samples = random.binomial(totals, chances.clip(0, 1))
        quantiles = np.quantile(samples, [0.5, *self.effort.tails], 0, method="inverted_cdf")
        columns = {"observed": counts, "mean": totals * chances.mean(axis=0)}
        columns |= dict(zip(("median", "lower", "upper"), quantiles, strict=True))
        predictions = table[CELL].assign(**{k: v.astype(float) for k, v in columns.items()})
        predictions.insert(0, "variable", HOUSEHOLDS)
        predictions.attrs = {}
        best = problem.chances(search.estimates["estimate"][None])[0]
        return predictions, predictions[["variable"]][:0], _about_fit(table, best, random)


def plan_households(
    model: Model,
    table: pd.DataFrame,
    algorithm: str | None,
    effort: Effort,
    parameters: Mapping[str, Any] | None,
    settings: Mapping[str, Any],
    **unused: Any,
) -> HouseholdCase:
    unused |= {"particles": effort.particles, "dt": settings["dt"]}
    unused["method"] = None if settings["method"] == "exact" else settings["method"]
    for name in (name for name, value in unused.items() if value is not None):
        raise InputError(f"{name} does not apply to a table of households. Leave it out.")
    if algorithm not in (None, "trajectory", "pmcmc"):
        raise InputError(
            "a table of households has an exact likelihood. Use 'trajectory' for its maximum or "
            f"'pmcmc' for a posterior, not {shown(algorithm)}."
        )
    model, resolved = prepared(model, parameters, settings)
    priors, notes = system_of(model).priors, tuple[str, ...]()
    flat = all(p.flat for p in priors.values()) and not any(unknown_parents(priors).values())
    algorithm = algorithm or ("trajectory" if flat else "pmcmc")
    if algorithm == "trajectory":
        model, notes = without_hierarchy(model, algorithm)
    elif effort.iterations:
        check_whole("iterations", effort.iterations, 20)
    notes += tuple(table.attrs["doubts"])
    course = course_of(system_of(model))
    if not table[INFECTIVES].any() and (cases := _occupied(model, resolved) & course.stages.keys()):
        notes += (
            f"The model begins with people in {listing(system_of(model).declared(cases))}, but the "
            f"table has no {INFECTIVES}, so every household was taken to begin free of infection.",
        )
    columns = {name: column.to_numpy() for name, column in table.items()}
    reports = Reports(np.arange(len(table)), table.index, {}, {}, None, covariates=columns)
    case = HouseholdCase(model, resolved, reports, algorithm, effort, notes=notes)
    case.problem()
    return case


def _season(settings: Settings, course: Course) -> float:
    return settings.output_times()[-1] - settings.t0 if course.community else 0.0


def _occupied(model: Model, settings: Settings) -> set[str]:
    system = system_of(model)
    counts = initial_counts(system, system.values, settings.t0, whole=True)
    return {part for part, count in counts.items() if np.any(count)}


def _first_part(model: Model, settings: Settings, course: Course, *, seeded: bool) -> str | None:
    """Where initial infectives begin: as the model's do, if it has any."""
    others = _occupied(model, settings) - {course.susceptible}
    cases, declared = others & course.stages.keys(), system_of(model).declared
    if others - cases and any("trait" in node.uses for node in course.expressions):
        raise refusal(
            f"its rates depend on the size of a household, but the table does not count those "
            f"who begin in {listing(declared(others - cases))}."
        )
    if seeded and len(cases) > 1:
        raise refusal(
            f"initial infectives could begin in any of {listing(declared(cases))}. Give the "
            "model initial cases in one of them, or in none."
        )
    return min(cases, default=None)


def _about_fit(table: pd.DataFrame, chances: np.ndarray, random: np.random.Generator) -> list[str]:
    """Compare the deviance with those of tables drawn at the estimates, which errs on silence."""
    deviances = np.zeros(_SAMPLES + 1)
    for rows in table.groupby(KIND).indices.values():
        seen, own = table[HOUSEHOLDS].to_numpy()[rows], chances[rows] / chances[rows].sum()
        counts = np.vstack([seen, random.multinomial(seen.sum(), own, _SAMPLES)])
        deviances += 2 * (xlogy(counts, counts / seen.sum()) - xlogy(counts, own)).sum(axis=1)
    if np.mean(deviances >= deviances[0] - 1e-9) > _UNLIKELY:
        return []
    return [
        f"The model fits the table poorly: its deviance is {deviances[0]:,.1f}, where about "
        f"{deviances[1:].mean():,.1f} is expected. The intervals are then likely to be too narrow. "
        "Look at plot_fit, and consider another waiting time, or a rate that falls with size."
    ]
