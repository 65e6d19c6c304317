"""Carrying filtered runs on past the data."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import located
from simcore._internals import Output, Simulator, first_times, record_block
from simcore.analysis._filtering.reports import align
from simcore.analysis._fitting.problem import Path, Problem, random_from
from simcore.analysis._fitting.result import Fit
from simcore.analysis._fitting.space import initial_only
from simcore.runners._scenarios.scenario import Scenario
from simcore.runners._store.request import DRAWN

# Runs are made in batches of a fixed size, so that run k does not depend on how many there are.
BATCH = 100
_MOST_FAILED_BATCHES = 20

Runs = dict[str, np.ndarray]


@dataclass(frozen=True)
class Continuation:
    """A fit, ready to go on under each scenario. It is small enough to send to workers."""

    problem: Problem
    draws: np.ndarray
    particles: int
    variants: Sequence[tuple[Simulator, tuple[str, ...]]]
    seed: Path

    @classmethod
    def of(cls, fit: Fit, scenarios: Sequence[Scenario], seed: Path) -> Continuation:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimcoreWarning)  # the fit gave them already
            reports = align(fit.model, fit.data, fit.settings.t0)
        problem, variants = Problem.of(fit.model, fit.settings, reports, fit.algorithm), []
        for scenario in scenarios:
            with located(f"scenario {scenario.name!r}"):
                _check_acts_later(fit, scenario)
                simulator = Simulator(scenario.apply(fit.model), fit.settings)
                _check_no_event_is_missed(fit, simulator, reports.times[-1])
            variants.append((simulator, tuple(scenario.parameters)))
        particles = int(fit.diagnostics["particles"])
        return cls(problem, fit.draws.to_numpy(), particles, variants, seed)

    def batch(self, first: int, outputs: Mapping[str, Output], times: np.ndarray) -> list[Runs]:
        """Each scenario's runs from number `first`, with the parameters that they drew."""
        problem, random = self.problem, random_from((*self.seed, first))
        # A large filter is costly, and holds enough different states to begin several runs.
        each = next(size for size in (10, 5, 2, 1) if size == 1 or 200 * size <= self.particles)
        parts: list[list[Runs]] = []
        done = 0
        for attempt in range(_MOST_FAILED_BATCHES):
            drawn = random.choice(self.draws, BATCH // each)
            for rows, block in problem.blocks(drawn, self.particles, (*self.seed, first, attempt)):
                sound = np.flatnonzero(np.isfinite(problem.filter(block, len(rows)).sum(axis=1)))
                groups = np.repeat(sound, each)[: BATCH - done]
                if not groups.size:
                    continue
                ancestors = groups * self.particles + random.choice(self.particles, len(groups))
                numbers = first + done + np.arange(len(groups))
                parts.append([])
                for simulator, changed in self.variants:
                    runs = block.branch(simulator, ancestors, numbers, self.seed, changed)
                    used = {
                        DRAWN + n: runs.parameters[n].copy()
                        for n in problem.space.columns
                        if n in simulator.system.values
                    }
                    parts[-1].append(used | record_block(runs, outputs, times))
                if (done := done + len(groups)) == BATCH:
                    return [_joined(pieces) for pieces in zip(*parts, strict=True)]
        raise InputError(
            "the filter cannot follow the data to their end at the fit's parameters, so there is "
            "no state to forecast from. See the fit's warnings."
        )


def _joined(pieces: Sequence[Runs]) -> Runs:
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _check_no_event_is_missed(fit: Fit, variant: Simulator, origin: float) -> None:
    fitted = first_times(fit.model._system, fit.settings.t0)
    for name, times in first_times(variant.system, fit.settings.t0).items():
        for time in np.setdiff1d(times[times <= origin], fitted.get(name, [])):
            raise InputError(
                f"it moves the event {name!r} to time {time:g}, but the past up to {origin:g} is "
                "the fitted one, so the event would never happen. Choose a later time."
            )


def _check_acts_later(fit: Fit, scenario: Scenario) -> None:
    for name, declared in scenario.parameters.items():
        if name in fit.model.compartments or name in initial_only(fit.model._system):
            raise InputError(
                f"{name!r} only sets how runs begin, and a forecast's scenarios act from the end "
                "of the data. Give other scenarios (--scenarios), or use an event."
            )
        if isinstance(declared, dict) and "prior" in declared:
            raise InputError(f"a forecast cannot sample {name!r} from a prior. Give it a value.")
