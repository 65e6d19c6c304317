"""A model, its data and its unknowns: the likelihood at many points at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simcore import InputError, Model, SimcoreError
from simcore._internals import Block, Node, Settings, Simulator, spread_runs, symbols, system_of
from simcore.analysis._filtering.blocks import check_blocks
from simcore.analysis._filtering.guide import Guide, Steering
from simcore.analysis._filtering.kalman import Hook, run_kalman
from simcore.analysis._filtering.particle import Pass, generator, run_particles
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._filtering.states import has_one_course
from simcore.analysis._fitting.space import Space

Path = tuple[int, ...]
# Enough runs to hide Python's share of each step, and few enough to stay in the processor's cache.
_RUNS_IN_A_BLOCK, _RUNS_OF_INDIVIDUALS = 4096, 64
_VALUES_IN_A_BLOCK = 2**22


def random_from(seed: Path) -> np.random.Generator:
    return generator(seed, "fitting")


@dataclass(frozen=True, eq=False)
class Problem:
    """`kalman` chooses the ensemble Kalman filter, and `stratum` a particle filter in blocks.

    A `guide` steers only the filters whose sole use is their likelihood.
    """

    simulator: Simulator
    space: Space
    reports: Reports
    kalman: bool = False
    stratum: str | None = None
    guide: Guide | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        settings: Settings,
        reports: Reports,
        algorithm: str,
        blocks: str | None = None,
    ) -> Problem:
        space = Space(model, whole=settings.whole)
        simulator = Simulator(model, settings)
        check_blocks(simulator.system, reports, blocks)
        return cls(simulator, space, reports, kalman=algorithm == "enkf", stratum=blocks)

    @cached_property
    def _one_course(self) -> bool:
        return has_one_course(self.simulator.system, self.simulator.settings)

    @property
    def deterministic(self) -> bool:
        """Whether one run gives the exact likelihood."""
        return not self.kalman and self._one_course

    @property
    def labels(self) -> int:
        """The number of blocks."""
        return len(self.simulator.model.strata[self.stratum]) if self.stratum else 1

    def log_likelihoods(self, points: np.ndarray, particles: int, seed: Path) -> np.ndarray:
        """An estimate at each point. It is -inf where the model cannot run or give the data."""
        found = np.full(len(points), -np.inf)
        for positions, block in self.blocks(self.space.natural(points), particles, seed):
            if self.deterministic:
                terms = self.reports.log_likelihoods(block)
            elif self.guide:
                steering = Steering(self.guide, block)
                terms = self.particle_pass(block, len(positions), steering=steering).log_likelihoods
            else:
                terms = self.filter(block, len(positions))
            found[positions] = terms.sum(axis=1)
        return np.where(np.isfinite(found), found, -np.inf)

    def filter(
        self,
        block: Block,
        groups: int,
        predicted: Hook | None = None,
        updated: Hook | None = None,
        stops: np.ndarray | None = None,
    ) -> np.ndarray:
        """Take a block through the data, and return (groups, rows) log-likelihoods.

        The hooks see the block at each row, before and after it has learnt from that row.
        """
        if self.kalman:
            return run_kalman(
                block, self.reports, groups=groups, predicted=predicted, after=updated, stops=stops
            )
        done = run_particles(
            block,
            self.reports,
            groups=groups,
            before=updated and (lambda block, row: row and updated(block, row - 1)),
            after=predicted and (lambda block, row, _: predicted(block, row)),
            stops=stops,
            blocks=self.stratum,
        )
        if updated:
            updated(block, len(self.reports.times) - 1)
        return done.log_likelihoods

    def particle_pass(self, block: Block, groups: int = 1, **options: Any) -> Pass:
        """`run_particles` on these reports, and in these blocks."""
        return run_particles(block, self.reports, groups=groups, blocks=self.stratum, **options)

    def blocks(
        self, natural: np.ndarray, particles: int, seed: Path
    ) -> Iterator[tuple[np.ndarray, Block]]:
        """Start `particles` runs for each set of values that can start. Yield those sets' rows."""
        values = sum(array.size for array in self.reports.values.values())
        runs = min(_RUNS_IN_A_BLOCK, _VALUES_IN_A_BLOCK // (values + self.simulator.plan.kept_end))
        # Runs that follow individuals take memory by the head.
        size = max(
            1, (_RUNS_OF_INDIVIDUALS if self.simulator.plan.individuals else runs) // particles
        )
        for first in range(0, len(natural), size):
            positions = np.arange(first, min(first + size, len(natural)))
            try:
                block = self.start(natural[positions], particles, (*seed, first))
            except InputError:
                positions = positions[self.can_start(natural[positions])]
                if not positions.size:
                    continue
                block = self.start(natural[positions], particles, (*seed, first))
            yield positions, block

    def start(self, natural: np.ndarray, particles: int, seed: Path) -> Block:
        values = self.space.by_name(np.repeat(natural, particles, axis=0))
        block = Block(self.simulator, len(natural) * particles, seed, values)
        block.tolerate = True
        return block

    def can_start(self, natural: np.ndarray) -> np.ndarray:
        """False where values give a negative count, say, or put a schedule out of order."""
        usable = _in_order(self.simulator.model, self.space.by_name(natural), len(natural))
        if usable.any():
            usable[usable] = self._starts(natural[usable])
        return usable

    def _starts(self, natural: np.ndarray) -> np.ndarray:
        """A block refuses all its runs at once, so find the culprits by halving."""
        try:
            self.start(natural, 1, (0,))
        except InputError:
            if len(natural) == 1:
                return np.zeros(1, dtype=bool)
            return np.concatenate([self._starts(half) for half in np.array_split(natural, 2)])
        return np.ones(len(natural), dtype=bool)

    def why_impossible(self, points: np.ndarray, particles: int, seed: Path) -> InputError:
        """Explain the point that gets furthest through the data, when none gets to the end."""
        natural, reached = self.space.natural(points), np.full(len(points), -1)
        for positions, block in self.blocks(natural, particles, seed):
            terms = self.particle_pass(block, len(positions)).log_likelihoods
            reached[positions] = np.isfinite(terms).cumprod(axis=1).sum(axis=1)
        best = natural[np.argmax(reached)]
        try:
            block = self.start(best[None], particles, seed)
            block.tolerate = False
            cause = self.particle_pass(block).impossible
        except SimcoreError as error:
            cause = str(error)
        values = ", ".join(f"{k} = {v:.4g}" for k, v in zip(self.space.labels, best, strict=True))
        return InputError(
            f"the model cannot produce the data with any of {len(points):,} sets of parameters "
            f"from the priors. At the most promising ({values}), "
            f"{cause or 'it very seldom can. Use more particles (--particles).'}"
        )


def _in_order(model: Model, drawn: dict[str, np.ndarray], runs: int) -> np.ndarray:
    """Rule out the two common faults in one step: negative counts, and knots that do not rise."""
    system, usable = system_of(model), np.ones(runs, dtype=bool)
    values = system.values | {name: spread_runs(model, name, v, runs) for name, v in drawn.items()}

    def each_run(node: Node) -> np.ndarray:
        found = system.evaluator(node, lambda symbol: values[symbol.value[1]])
        return np.broadcast_to(found, (runs, *system.evaluator.shape(node.dims))).reshape(runs, -1)

    for count in system.initial.values():
        if isinstance(count, Node) and all(s.value[1] in values for s in symbols([count])):
            usable &= ~(each_run(count) < -1e-9).any(axis=1)
    for knots in system.schedules.values():
        at = np.tile(knots.at, (runs, 1))
        for position, node in knots.at_expressions.items():
            at[:, position] = each_run(node)[:, 0]
        usable &= ~(np.diff(at) < 0).any(axis=1)
    return usable
