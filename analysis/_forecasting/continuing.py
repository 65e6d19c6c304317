"""Filtering at a fit's draws, and carrying the runs on past the data."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import located, plain
from simcore._internals import Block, Output, Settings, Simulator, choose_outputs
from simcore.analysis._filtering.carrying import is_spent, record_from, stops_for
from simcore.analysis._filtering.changes import Change
from simcore.analysis._filtering.reports import line_up
from simcore.analysis._fitting.problem import Path, Problem, random_from
from simcore.analysis._fitting.result import Fit
from simcore.runners._scenarios.scenario import Scenario
from simcore.runners._store.request import DRAWN

# Runs are made in batches of a fixed size, so that run k does not depend on how many there are.
BATCH = 100
_MOST_FAILED_BATCHES = 20

Runs = dict[str, np.ndarray]


@dataclass(frozen=True)
class Continuation:
    """A fit, ready to go on under each scenario. It is small enough to send to workers.

    Attributes:
        notes: What a user should know about the effects of the scenarios.
    """

    problem: Problem
    draws: np.ndarray
    particles: int
    variants: Sequence[tuple[Scenario, Simulator]]
    seed: Path
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, fit: Fit, scenarios: Sequence[Scenario], seed: Path) -> Continuation:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimcoreWarning)  # the fit gave them already
            reports = line_up(fit.model, fit.data, fit.settings.t0)
        problem = Problem.of(fit.model, fit.settings, reports, fit.algorithm, fit.blocks)
        fitted = cls(problem, fit.draws.to_numpy(), int(fit.diagnostics["particles"]), (), seed)
        variants, notes = [], []
        for scenario in scenarios:
            with located(place := f"scenario {scenario.name!r}"):
                simulator = Simulator(
                    scenario.apply(fit.model), fit.settings, varying=problem.space.columns
                )
                notes += [f"{place}: {note}" for note in fitted._check(scenario, simulator)]
            variants.append((scenario, simulator))
        return replace(fitted, variants=variants, notes=notes)

    def with_intervals(self, intervals: Mapping[str, float]) -> Continuation:
        """The same, where these observations go on in reports that cover so long a time."""

        def timed(simulator: Simulator, **options: Any) -> Simulator:
            declared = dict(simulator.model.observations)
            for name, interval in intervals.items():
                name = (
                    shares.name if (shares := simulator.system.observations[name].shares) else name
                )
                keys = plain(declared[name])
                keys = keys if isinstance(keys, dict) else {"distribution": keys}
                declared[name] = keys | {"interval": interval}
            model = simulator.model.replace(observations=declared)
            return Simulator(model, simulator.settings, **options)

        if not intervals:
            return self
        problem = replace(self.problem, simulator=timed(self.problem.simulator))
        variants = [(s, timed(v, varying=problem.space.columns)) for s, v in self.variants]
        return replace(self, problem=problem, variants=variants)

    @property
    def runs_per_draw(self) -> int:
        """A large filter is costly, and holds enough different states to begin several runs.

        More than five would leave a default forecast with fewer than 200 draws.
        """
        return next(size for size in (5, 2, 1) if size == 1 or 200 * size <= self.particles)

    def outputs(self, settings: Settings) -> dict[str, Output]:
        return choose_outputs(self.problem.simulator.model, settings)

    def batch(self, first: int, outputs: Mapping[str, Output], times: np.ndarray) -> list[Runs]:
        """Each scenario's runs from number `first`, with the parameters that they drew."""
        parts: list[list[Runs]] = [[] for _ in self.variants]
        stops = stops_for(self.problem.simulator.system, outputs, times)
        for block, ancestors, numbers, drawn in self._origins(first, stops):
            for (scenario, simulator), pieces in zip(self.variants, parts, strict=True):
                changed = scenario.parameters
                with located(f"scenario {scenario.name!r}"):
                    runs = block.branch(simulator, ancestors, numbers, self.seed, changed)
                    # Events and walks may have moved a parameter since it was drawn.
                    used = {
                        DRAWN + name: runs.parameters[name] if name in changed else values
                        for name, values in self.problem.space.by_name(drawn).items()
                        if name in simulator.system.values
                    }
                    pieces.append(used | record_from(block, runs, changed, outputs, times))
        return [_joined(pieces) for pieces in parts]

    def _origins(
        self, first: int, stops: np.ndarray | None
    ) -> Iterator[tuple[Block, np.ndarray, np.ndarray, np.ndarray]]:
        """Filtered blocks, with the ancestor, number and draw of each run that each begins."""
        problem, random, each = self.problem, random_from((*self.seed, first)), self.runs_per_draw
        done = 0
        for attempt in range(_MOST_FAILED_BATCHES):
            drawn = random.choice(self.draws, BATCH // each)
            for rows, block in problem.blocks(drawn, self.particles, (*self.seed, first, attempt)):
                terms = problem.filter(block, len(rows), stops=stops)
                groups = np.repeat(np.flatnonzero(np.isfinite(terms.sum(axis=1))), each)
                if not (groups := groups[: BATCH - done]).size:
                    continue
                ancestors = groups * self.particles + random.choice(self.particles, len(groups))
                yield block, ancestors, first + done + np.arange(len(groups)), drawn[rows[groups]]
                if (done := done + len(groups)) == BATCH:
                    return
        raise InputError(
            "the filter cannot follow the data to their end at the fit's parameters, so there is "
            "no state to forecast from. See the fit's warnings."
        )

    def _check(self, scenario: Scenario, variant: Simulator) -> list[str]:
        for name, declared in scenario.parameters.items():
            if isinstance(declared, dict) and "prior" in declared:
                raise InputError(
                    f"a forecast cannot sample {name!r} from a prior. Give it a value."
                )
        fitted = self.problem.simulator
        return Change(
            fitted.model,
            variant.model,
            scenario.parameters,
            fitted.settings.t0,
            self.problem.reports.times[-1],
            self.problem.space.by_name(self.draws),
            lambda event: all(is_spent(b, event, runs) for b, runs, *_ in self._origins(0, None)),
        ).check()


def _joined(pieces: Sequence[Runs]) -> Runs:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
