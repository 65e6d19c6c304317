"""Tracing particles back through their ancestors, in many filters that are independent.

One filter's particles soon all descend from one ancestor, so it gives few different pasts.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simcore import InputError
from simcore._inputs import located
from simcore._internals import Scripted, side_seed
from simcore.analysis._filtering.lineage import effective_lines
from simcore.analysis._filtering.particle import generator, run_particles
from simcore.analysis._smoothing.keeping import outputs_for
from simcore.analysis._smoothing.past import Past, Values
from simcore.analysis._smoothing.repeating import Descent, repeated
from simcore.analysis._smoothing.steps import walks_of
from simcore.analysis._smoothing.variants import Variant

# How many reports later the particles' descendants are counted.
LAG = 5
_MOST_ATTEMPTS = 20
_RUNS_IN_A_BLOCK, _RUNS_OF_INDIVIDUALS, _VALUES_IN_A_BLOCK = 4096, 64, 2**22
_MEASURED_FILTERS = 10


@dataclass(frozen=True)
class Lines:
    """Some paths, each of which ends in a particle of one of the filters.

    Attributes:
        numbers: (paths, rows, labels): the number of the run that each was on its way to a row.
        values: Each one's (paths, *over) values of the estimated parameters.
        ends: Each one's compartments and levels at the last report, side by side.
        arrays: With blocks, the outputs by scenario and name. Other paths can be run again alone.
        survivors: (filters, rows, labels): how many particles count, LAG reports later.
    """

    numbers: np.ndarray
    values: Values
    ends: np.ndarray
    arrays: Mapping[tuple[str, str], np.ndarray]
    survivors: np.ndarray

    @classmethod
    def joined(cls, parts: list[Lines], paths: int | None = None) -> Lines:
        def join(name: str) -> np.ndarray:
            return np.concatenate([getattr(part, name) for part in parts])

        def each(name: str) -> dict[Any, np.ndarray]:
            tables = [getattr(part, name) for part in parts]
            return {key: np.concatenate([t[key] for t in tables])[:paths] for key in tables[0]}

        numbers, ends = join("numbers")[:paths], join("ends")[:paths]
        return cls(numbers, each("values"), ends, each("arrays"), join("survivors"))

    @property
    def effective(self) -> np.ndarray:
        """At each row, how many different paths these are worth, in the label that has fewest."""
        return effective_lines(np.moveaxis(self.numbers, 0, -1)).min(axis=1)


def batches(past: Past, filters: int) -> list[range]:
    """The filters that share a block of runs."""
    plan, labels = past.simulator.plan, _labels(past)
    runs = _VALUES_IN_A_BLOCK // (plan.kept_end + labels * len(past.times))
    runs = _RUNS_OF_INDIVIDUALS if plan.individuals else min(runs, _RUNS_IN_A_BLOCK)
    size = max(1, runs // past.particles)
    return [range(first, min(first + size, filters)) for first in range(0, filters, size)]


def trace(
    past: Past,
    variants: Sequence[Variant],
    record: tuple[str, ...],
    filters: int,
    each: int,
    own: range,
) -> Lines:
    """`each` paths from each of some of the filters. One that fails is replaced by a new one.

    A worker is sent the outputs' names, since an expression may be too deep to pickle.
    """
    parts, wanted = [], len(own)
    for attempt in range(_MOST_ATTEMPTS):
        found = _trace(past, variants, record, attempt * filters + np.array(own[:wanted]), each)
        if isinstance(found, Lines):
            parts.append(found)
            if not (wanted := wanted - len(found.numbers) // each):
                return Lines.joined(parts)
    cause = found if isinstance(found, str) else "most filters lose their way. Use more particles."
    raise InputError(f"no path follows the data to their end: {cause}")


def ends_of(block: Scripted) -> np.ndarray:
    system = block.simulator.system
    nodes = [system.scope.names[name] for name in (*system.initial, *system.levels)]
    return np.hstack([block.read(node).reshape(block.size, -1) for node in nodes])


def _labels(past: Past) -> int:
    return len(past.simulator.model.strata[past.blocks]) if past.blocks else 1


def _trace(
    past: Past, variants: Sequence[Variant], record: tuple[str, ...], filters: np.ndarray, each: int
) -> Lines | str:
    seed, size = side_seed(past.seed, f"filters from {filters[0]}"), past.particles
    random, numbers = generator(seed, "paths"), (filters[:, None] * size + np.arange(size)).ravel()
    chosen = random.random(len(filters))
    drawn = {name: v[(chosen * len(v)).astype(int)] for name, v in past.draws.items()}

    def start(variant: Variant | None = None) -> Scripted:
        held = variant.held(drawn) if variant else drawn
        values = {name: np.repeat(values, size, axis=0) for name, values in held.items()}
        block = past.start(numbers, values, variant.simulator if variant else None)
        block.tolerate, block.seed = True, seed
        return block

    block, ancestors = start(), []
    past.begin(block)
    options: dict = {"groups": len(filters), "blocks": past.blocks}
    done = run_particles(
        block, past.reports, after=lambda _, __, a: ancestors.append(a.astype(np.int32)), **options
    )
    if not (kept := np.flatnonzero(np.isfinite(done.log_likelihoods.sum(axis=1)))).size:
        return str(done.impossible)
    # Kin lie side by side, so evenly spaced particles are as little related as can be.
    shares = (np.arange(each) + random.random((_labels(past), len(kept), 1))) / each
    lasts = size * kept[:, None] + (size * shares).astype(int).clip(max=size - 1)
    slots = _traced_back(ancestors, lasts := lasts.reshape(len(shares), -1))
    measured = size * kept[filters[kept] < _MEASURED_FILTERS, None] + np.arange(size)
    descent = Descent(ancestors, slots, (size * kept[:, None] + np.arange(size)).ravel())
    arrays: dict[tuple[str, str], np.ndarray] = {}
    for variant in variants:
        scenario, simulator = variant
        actual = start() if scenario.parameters and walks_of(simulator.system) else None
        with located(f"scenario {scenario.name!r}"):
            outputs = outputs_for(simulator, past.reports, record)
            found = repeated(past, descent, start(variant), outputs, actual)
        arrays |= {(scenario.name, name): values for name, values in found.items()}
    return Lines(
        numbers[slots].transpose(2, 0, 1),
        {name: np.repeat(values[kept], each, axis=0) for name, values in drawn.items()},
        ends_of(block)[lasts[0]],
        arrays,
        _survivors(ancestors, measured),
    )


def _traced_back(ancestors: list[np.ndarray], lasts: np.ndarray) -> np.ndarray:
    """(rows, labels, paths): where each of some (labels, paths) particles' ancestors were."""
    slots = [lasts]
    for chosen in reversed(ancestors):
        slots.append(np.take_along_axis(chosen, slots[-1], axis=1))
    return np.array(slots[:0:-1])


def _survivors(ancestors: list[np.ndarray], runs: np.ndarray) -> np.ndarray:
    """For the filters whose (filters, particles) runs these are."""
    labels = len(ancestors[0])
    found, lasts = np.empty((len(runs), len(ancestors), labels)), np.tile(runs.ravel(), (labels, 1))
    for row in range(len(ancestors) if len(runs) else 0):
        older = _traced_back(ancestors[row : row + LAG + 1], lasts)[0]
        found[:, row] = effective_lines(older.reshape(labels, *runs.shape)).T
    return found
