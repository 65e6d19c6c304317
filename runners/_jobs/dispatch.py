"""Handing the missing runs to workers, in tasks of a size that suits the model's speed.

Timing decides only where pieces begin and end. It never changes a run, nor the finished file.
Speed is judged by CPU time, so that a busy machine does not make a small job look large.
"""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from simcore import SimcoreError
from simcore._internals import Block
from simcore.runners._jobs.resources import affordable_jobs
from simcore.runners._jobs.sampling import Sampler
from simcore.runners._jobs.tasks import LONGEST_SECONDS, Done, Runner, Task
from simcore.runners._store.coverage import Coverage, Span, count_runs
from simcore.runners._store.request import Request
from simcore.runners._workers.fanout import WORTH_WORKERS_SECONDS, Workers, default_jobs

_SHORTEST_SECONDS = 0.25
_PROBE_SECONDS, _PROBE_STEPS = 0.05, 12
_MOSTLY_OVERHEAD_SECONDS = 0.01  # a probe this short overstates the work


class Backlog:
    """An iterator of tasks, which takes back what a worker had no time for."""

    def __init__(self, spans: Iterable[Span], sampler: Sampler, block_runs: int) -> None:
        # Scenarios advance together, so an unfinished job can be compared, in ever longer turns.
        self._spans = deque(sorted(spans, key=lambda s: (s.runs.start // block_runs).bit_length()))
        self._sampler = sampler
        self.runs = count_runs(self._spans)
        self.seconds_per_run, self.lanes = 0.0, 1
        self.workers: Workers[Task, Done] | None = None

    @property
    def seconds(self) -> float:
        return self.runs * self.seconds_per_run

    def __iter__(self) -> Backlog:
        return self

    def __next__(self) -> Task:
        if not self._spans:
            raise StopIteration
        span = self._spans.popleft()
        # Tasks shrink towards the end, so that the workers finish together.
        fair = self.seconds / self.workers.count / 2 if self.workers else np.inf
        seconds = min(max(fair, _SHORTEST_SECONDS), LONGEST_SECONDS / 2)
        self.runs -= len(span.runs)
        if len(span.runs) * self.seconds_per_run > 1.5 * seconds:
            size = self.lanes * max(1, int(seconds / self.seconds_per_run / self.lanes))
            self._put_back(Span(span.scenario, span.runs[size:]))
            span = Span(span.scenario, span.runs[:size])
        return Task(span, self._sampler.draw(*span))

    def report(self, task: Task, done: Done) -> None:
        count = len(done.span.runs)
        self.seconds_per_run = done.seconds / max(count, self.lanes)
        self._put_back(Span(task.span.scenario, task.span.runs[count:]))

    def _put_back(self, span: Span) -> None:
        if span.runs:
            self._spans.appendleft(span)
            self.runs += len(span.runs)


def run_spans(
    request: Request,
    coverage: Coverage,
    spans: list[Span],
    advance: Callable[[int], None],
    *,
    jobs: int | None,
    scheduler: Any,
) -> None:
    """Simulate these runs and commit them."""
    runner, sampler = Runner(request, None if scheduler else coverage.pieces), Sampler(request)
    backlog = Backlog(spans, sampler, request.layout.block_runs)
    backlog.lanes = lanes = runner.prepared(spans[0].scenario)[0].width

    def receive(task: Task, done: Done) -> None:
        if done.packed is not None:
            coverage.pieces.commit(done.span.name, done.packed)
        coverage.add(done.span)
        backlog.report(task, done)
        advance(len(done.span.runs))

    most = sum(-(-len(span.runs) // lanes) for span in spans)
    group_seconds = _probe(request, runner, sampler, spans[0]) if most > 1 else 0.0
    backlog.seconds_per_run = group_seconds / lanes
    if jobs is None and scheduler is None:
        if group_seconds < _MOSTLY_OVERHEAD_SECONDS or backlog.seconds <= WORTH_WORKERS_SECONDS:
            _begin_alone(backlog, runner, receive)
        jobs = affordable_jobs(request.layout, default_jobs()) if backlog.runs else 1
    if backlog.runs:
        with Workers(runner, jobs=jobs, scheduler=scheduler, most=most) as workers:
            backlog.workers = workers if scheduler or workers.count > 1 else None
            for task, done in workers.completed(backlog):
                receive(task, done)


def _begin_alone(backlog: Backlog, runner: Runner, receive: Callable[[Task, Done], None]) -> None:
    """Work in this process for as long as what is left would not pay for starting workers."""
    for task in backlog:
        receive(task, runner(task))
        if backlog.seconds > WORTH_WORKERS_SECONDS:
            return


def _probe(request: Request, runner: Runner, sampler: Sampler, span: Span) -> float:
    """Estimate the seconds that one group of lanes takes, without waiting for a slow one."""
    simulator, t0 = runner.prepared(span.scenario)[0], request.settings.t0
    runs = span.runs[: simulator.width]
    task = Task(Span(span.scenario, runs), sampler.draw(span.scenario, runs))
    given, began = runner.parameters(task), time.thread_time()
    with contextlib.suppress(SimcoreError):  # the real run will say what is wrong
        block = Block(simulator, np.array(runs), request.settings.seed, given)
        for share in np.geomspace(1e-3, 1, _PROBE_STEPS):
            block.advance(min(t0 + share * (request.times[-1] - t0), request.times[-1]))
            if (spent := time.thread_time() - began) > _PROBE_SECONDS:
                return float(spent / share)
    return time.thread_time() - began
