"""What is to be smoothed, and the times at which its runs stop."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._internals import (
    MAX_OUTPUT_TIMES,
    STEP_ROUNDING,
    Block,
    Scripted,
    Simulator,
    open_windows,
)
from simcore.analysis._filtering.reports import Reports, line_up
from simcore.analysis._filtering.result import FilterResult
from simcore.analysis._filtering.states import check_particles, has_one_course
from simcore.analysis._fitting.problem import Problem
from simcore.analysis._fitting.result import Fit

FEWEST_PARTICLES = 1000
Values = Mapping[str, np.ndarray]
_SAME_TIME = 1e-12


@dataclass(frozen=True)
class Past:
    """A model and its data. `draws` has (draws, *over) values of whatever was estimated."""

    simulator: Simulator
    reports: Reports
    blocks: str | None
    particles: int
    draws: Values
    seed: int

    @classmethod
    def of(cls, source: Fit | FilterResult, particles: int | None, seed: int) -> Past:
        draws: Values = {}
        if isinstance(source, FilterResult):
            simulator = Simulator(source._model, source._settings)
            reports, blocks, own = source._reports, source._blocks, source._particles
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SimcoreWarning)  # the fit gave them already
                reports = line_up(source.model, source.data, source.settings.t0)
            problem = Problem.of(source.model, source.settings, reports, "if2", source.blocks)
            simulator, blocks, natural = problem.simulator, source.blocks, source.draws.to_numpy()
            if not (usable := problem.can_start(natural)).any():
                raise InputError("the model cannot run at any of the fit's draws.")
            draws = problem.space.by_name(natural[usable])
            own = max(int(source.diagnostics["particles"]), 0 if blocks else FEWEST_PARTICLES)
        particles = check_particles(simulator, own if particles is None else particles, least=1)
        if has_one_course(simulator.system, simulator.settings):
            particles = 1
        return cls(simulator, reports, blocks, particles, draws, seed)

    @cached_property
    def times(self) -> np.ndarray:
        """Where the runs begin, and each report."""
        return np.union1d(self.simulator.settings.t0, self.reports.times)

    @cached_property
    def stops(self) -> np.ndarray:
        """Where random numbers are taken up anew, so that a scenario falls back into step."""
        simulator, settings = self.simulator, self.simulator.settings
        observations = self.reports.timed(simulator.system.observations, settings.t0).values()
        windows = open_windows(Block(simulator, 1, 0), observations, self.reports.times)
        stops = np.union1d(self.times, windows.stops)
        for parameter in simulator.model.parameters.values():
            if getattr(parameter, "walk", None) is not None:
                stops = _with_grid(stops, parameter.walk_every)  # type: ignore[union-attr]
        if settings.method != "binomial" or not settings.dt:
            return stops
        _check_count((stops[-1] - stops[0]) / settings.dt)
        counts = np.ceil(np.diff(stops) / settings.dt - STEP_ROUNDING).clip(1).astype(int)
        steps = map(np.linspace, stops[:-1], stops[1:], counts + 1)
        return np.concatenate([stops[:1], *(each[1:] for each in steps)])

    def start(
        self, numbers: np.ndarray, values: Values, variant: Simulator | None = None
    ) -> Scripted:
        return Scripted(variant or self.simulator, numbers, self.seed, values, self.stops)

    def begin(self, block: Scripted) -> None:
        """Take a new block through the events at t0, unless the first report will."""
        if self.times[0] < self.reports.times[0]:
            block.advance(block.time)


def _with_grid(stops: np.ndarray, every: float) -> np.ndarray:
    """Add the times of a walk's steps, where there is no stop already."""
    count = _check_count((stops[-1] - stops[0]) / every)
    grid = stops[0] + every * np.arange(1, count + 1)
    slack = _SAME_TIME * abs(grid)
    apart = np.searchsorted(stops, grid - slack) == np.searchsorted(stops, grid + slack, "right")
    return np.union1d(stops, grid[apart & (grid < stops[-1])])


def _check_count(steps: float) -> int:
    if steps > MAX_OUTPUT_TIMES:
        raise InputError(
            f"the past has {steps:.3g} steps, and the limit is {MAX_OUTPUT_TIMES:,}. Raise dt or "
            "walk_every."
        )
    return math.ceil(steps)
