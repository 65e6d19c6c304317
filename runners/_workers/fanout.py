"""The one fan-out: a function applied to tasks in this process, on local workers or on Dask."""

from __future__ import annotations

import contextlib
import os
import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

from simcore import InputError
from simcore._inputs import check_whole
from simcore.runners._workers.pools import DaskPool, LocalPool
from simcore.runners._workers.progress import progress_bar

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_JOBS = 4096
# Starting workers takes about half of this, so less work is done sooner without them.
WORTH_WORKERS_SECONDS = 1.0
# How Slurm, PBS, Grid Engine and LSF say what a job was given, where they do not enforce it.
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
_NO_TASK: Any = object()


def default_jobs() -> int:
    """The cores that this process may use, by affinity, control group and batch allocation."""
    from joblib import cpu_count

    given = [os.environ.get(name, "") for name in _ALLOCATIONS]
    return min([cpu_count(), *(int(text) for text in given if text.isdecimal() and int(text))])


def check_jobs(jobs: int | None, scheduler: Any = None) -> int | None:
    if jobs is None:
        return None
    if scheduler is not None:
        raise InputError("give jobs or scheduler, not both: a Dask cluster has its own workers.")
    return check_whole("jobs", jobs, 1, MAX_JOBS)


class Workers(Generic[Task, Result]):
    """Processes that each receive `work` once, and then any number of tasks. Use it in `with`.

    Leaving the block, as on Ctrl-C, kills local workers at once, and they also end by themselves
    if this process is killed. Compile before starting them, so that they find the cache warm.

    Args:
        work: A function of one task, such as a `functools.partial` that holds model and data.
        jobs: The number of local workers; 1 means this process. By default, the cores allocated.
        scheduler: A Dask scheduler's address or a `distributed.Client`, instead of `jobs`.
        most: The most tasks that can run at once, so that no idle worker is started.
        seconds: An estimate of all the work on one core. If it is small and `jobs` is not
            given, no worker is started.
    """

    def __init__(
        self,
        work: Callable[[Task], Result],
        *,
        jobs: int | None = None,
        scheduler: Any = None,
        most: int = MAX_JOBS,
        seconds: float = float("inf"),
    ) -> None:
        self._work = work
        self._pool: LocalPool | DaskPool | None = None
        jobs = check_jobs(jobs, scheduler)
        if scheduler is not None:
            self._pool = DaskPool(work, scheduler)
        elif most > 1 and (jobs or seconds > WORTH_WORKERS_SECONDS):
            count = min(jobs or default_jobs(), most)
            self._pool = LocalPool(work, count) if count > 1 else None

    @property
    def count(self) -> int:
        """How many tasks run at once."""
        return self._pool.count if self._pool else 1

    def __enter__(self) -> Workers[Task, Result]:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.close()

    def completed(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Result]]:
        """Yield each task with its result, as they finish. What `work` raises is raised here.

        Tasks are taken only as results are consumed, so a slow consumer bounds the memory. An
        iterator that has run dry is asked again after each result, which may have added to it.
        """
        waiting, pool = iter(tasks), self._pool
        if pool is None:
            yield from ((task, self._work(task)) for task in waiting)
            return
        running: dict[Any, Task] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while True:
            while len(running) < pool.window and (task := next(waiting, _NO_TASK)) is not _NO_TASK:
                future = pool.submit(task)
                running[future] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            # Waking now and then lets in a Ctrl-C that another thread received.
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=0.2)
                yield running.pop(future), pool.result(future)

    def map(
        self, tasks: Sequence[Task], advance: Callable[[int], None] | None = None
    ) -> list[Result]:
        """Return the results in the order of the tasks, calling `advance(1)` after each."""
        positions: dict[int, list[int]] = {}
        for position, task in enumerate(tasks := list(tasks)):
            positions.setdefault(id(task), []).append(position)
        results: list[Any] = [None] * len(tasks)
        for task, result in self.completed(tasks):
            results[positions[id(task)].pop()] = result
            if advance:
                advance(1)
        return results


def fan_out(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    seconds: float = float("inf"),
    label: str = "Working",
    progress: bool = False,
) -> list[Result]:
    """Return `[work(task) for task in tasks]`, worked out by `Workers` under a progress bar."""
    with (
        Workers(work, jobs=jobs, scheduler=scheduler, most=len(tasks), seconds=seconds) as workers,
        progress_bar(label, len(tasks), progress=progress) as advance,
    ):
        return workers.map(tasks, advance)
