"""Running a fit's tasks on workers, and keeping what they return so that the fit can resume.

A fit is a deterministic function of its request. To resume, it is simply run again: each task
that finished before is read back instead of being worked out.
"""

from __future__ import annotations

import io
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from simcore.analysis._filtering.guide import Guide
from simcore.analysis._fitting.problem import Path, Problem, random_from
from simcore.runners._store.pieces import Pieces
from simcore.runners._workers.fanout import WORTH_WORKERS_SECONDS, Workers
from simcore.runners._workers.progress import progress_bar

Arrays = tuple[np.ndarray, ...]
_SECONDS_BETWEEN_NOTES = 10
_RUNS_PER_TASK = 4096
_LEAST_TASKS = 8


class _Task(NamedTuple):
    position: int
    function: Callable[..., Arrays]
    seed: Path
    arguments: Mapping[str, Any]
    guide: Guide | None


def _perform(problem: Problem, task: _Task) -> Arrays:
    problem = replace(problem, guide=task.guide) if task.guide else problem
    return task.function(problem, task.seed, **task.arguments)


def _log_likelihoods(problem: Problem, seed: Path, points: np.ndarray, particles: int) -> Arrays:
    return (problem.log_likelihoods(points, particles, seed),)


class Work(ExitStack):
    """Hands out seeds in the order that they are asked for, so no result depends on `jobs`.

    Args:
        problem: What every task is given.
        seed: The root of every seed.
        jobs: The number of workers. They start once there has been enough work to repay it.
        pieces: Where results are kept, under names that begin with `prefix`.
        title: What progress is shown under, or None for none.
    """

    def __init__(
        self,
        problem: Problem,
        seed: Path,
        *,
        jobs: int | None = 1,
        pieces: Pieces | None = None,
        prefix: str = "task",
        title: str | None = None,
    ) -> None:
        super().__init__()
        self.problem, self._seed, self._seeds_given = problem, seed, 0
        self._jobs, self._pieces, self._prefix, self._title = jobs, pieces, prefix, title
        self.guide: Guide | None = None  # which the problem has in every task from now on
        self._workers: Workers[_Task, Arrays] | None = None
        self._seconds_alone, self._last_note = 0.0, time.monotonic()

    def __enter__(self) -> Work:
        # Threads only slow such small matrices down, and workers must round as this process does.
        self.enter_context(threadpool_limits(1))
        return self

    def seed(self) -> Path:
        self._seeds_given += 1
        return (*self._seed, self._seeds_given)

    def random(self) -> np.random.Generator:
        return random_from(self.seed())

    def map(
        self, label: str, function: Callable[..., Arrays], arguments: Sequence[Mapping[str, Any]]
    ) -> list[Arrays]:
        """Return `function(problem, seed, **each)` for each set of arguments."""
        seed = self.seed()
        tasks = [
            _Task(k, function, (*seed, k), each, self.guide) for k, each in enumerate(arguments)
        ]
        results = {task.position: kept for task in tasks if (kept := self._read(task))}
        waiting = [task for task in tasks if task.position not in results]
        label = f"{self._title}{label}"
        self._note(label)
        shown = self._title is not None and bool(waiting)
        with progress_bar(label, len(tasks), progress=shown, done=len(results)) as advance:
            for task, result in self._completed(waiting):
                results[task.position] = result
                self._keep(task, result)
                advance(1)
        return [results[task.position] for task in tasks]

    def log_likelihoods(self, label: str, points: np.ndarray, particles: int) -> np.ndarray:
        """An independent estimate at each point."""
        runs = len(points) * particles
        count = min(len(points), max(runs // _RUNS_PER_TASK, min(_LEAST_TASKS, runs // 256), 1))
        parts = [{"points": part, "particles": particles} for part in np.array_split(points, count)]
        return np.concatenate([found for (found,) in self.map(label, _log_likelihoods, parts)])

    def _completed(self, waiting: list[_Task]) -> Any:
        # The first task is always done here, which compiles whatever the workers will need.
        patience = WORTH_WORKERS_SECONDS if self._jobs is None else 0.0
        while waiting and self._workers is None:
            began, task = time.monotonic(), waiting.pop(0)
            yield task, _perform(self.problem, task)
            self._seconds_alone += time.monotonic() - began
            if self._seconds_alone >= patience:
                workers = Workers(partial(_perform, self.problem), jobs=self._jobs)
                self._workers = self.enter_context(workers)
        if self._workers is not None:
            yield from self._workers.completed(waiting)

    def _note(self, label: str) -> None:
        """A log file gets a line now and then, since most stages end before their bar says any."""
        due = time.monotonic() - self._last_note > _SECONDS_BETWEEN_NOTES
        if due and self._title is not None and not sys.stderr.isatty():
            self._last_note = time.monotonic()
            print(label, file=sys.stderr, flush=True)

    def _name(self, task: _Task) -> str:
        # A machine whose arithmetic differs asks other questions, and must not get these answers.
        question = (task.function.__name__, task.seed, dict(task.arguments), task.guide)
        return f"{self._prefix}-{joblib.hash(question)}"

    def _read(self, task: _Task) -> Arrays | None:
        content = self._pieces.read(self._name(task)) if self._pieces else None
        return tuple(np.load(io.BytesIO(content)).values()) if content else None

    def _keep(self, task: _Task, result: Arrays) -> None:
        if self._pieces:
            np.savez(content := io.BytesIO(), *result)
            self._pieces.commit(self._name(task), content.getvalue())
