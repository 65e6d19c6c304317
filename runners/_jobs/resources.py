"""Refusing at the start a request that memory or the disk could not hold."""

import math
import shutil
from pathlib import Path

import numpy as np

from simcore import InputError
from simcore._internals import check_fits_memory, memory_limit, size_text
from simcore.runners._jobs.sampling import Sampler
from simcore.runners._jobs.tasks import Runner, Task
from simcore.runners._store.chunks import compress
from simcore.runners._store.coverage import Span
from simcore.runners._store.layout import Layout
from simcore.runners._store.request import Request

_PROCESS_BYTES = 120 * 10**6
_BLOCK_COPIES = 3  # the batches, the joined arrays, and their compressed form
_BYTES_PER_BLOCK = 1000  # of the lists that track the work
_BEST_COMPRESSION = 1032  # deflate can do no better
_TRIAL_RUNS, _TRIAL_SCENARIOS = 8, 3
_ADVICE = "Keep less with record (--record) or a longer every (--every), or ask for fewer runs."


def affordable_jobs(layout: Layout, jobs: int) -> int:
    return max(1, int(min(jobs, memory_limit() / _worker_bytes(layout) - 1)))


def check_memory(layout: Layout, jobs: int) -> None:
    what = f"a block of runs in each of {jobs} workers" if jobs > 1 else "a block of runs"
    advice = "Use fewer jobs (--jobs), or record less." if jobs > 1 else _ADVICE
    check_fits_memory(jobs * _worker_bytes(layout), what, advice)
    blocks = layout.scenarios * layout.runs / layout.block_runs
    check_fits_memory(16 * layout.runs + blocks * _BYTES_PER_BLOCK, "the list of runs", _ADVICE)


def _worker_bytes(layout: Layout) -> int:
    return _PROCESS_BYTES + _BLOCK_COPIES * layout.block_runs * layout.run_bytes


def check_disk(request: Request, folder: Path, stored: int = 0) -> None:
    """The pieces and the file are both there at the end. `stored` bytes of pieces already are."""
    layout, free = request.layout, shutil.disk_usage(folder).free
    runs = layout.scenarios * layout.runs
    plain = runs * layout.run_bytes
    if 2 * plain - stored <= free:
        return
    size, estimate = plain / _BEST_COMPRESSION, "at least"
    if 2 * size - stored <= free:
        size, estimate = max(size, runs * _compressed_run_bytes(request)), "about"
    if 2 * size - stored > free:
        raise InputError(
            f"the results would take {estimate} {size_text(size)} of disk ({size_text(plain)} "
            "before compression), and twice that while the file is assembled. "
            f"{folder.absolute()} has {size_text(free)} free. {_ADVICE}"
        )


def _compressed_run_bytes(request: Request) -> float:
    """Try a few runs, in scenarios from first to last."""
    check_memory(request.layout, 1)
    layout, runner, sampler = request.layout, Runner(request), Sampler(request)
    runs, sizes = range(min(_TRIAL_RUNS, layout.block_runs)), []
    for scenario in set(
        np.linspace(0, layout.scenarios - 1, _TRIAL_SCENARIOS).astype(int).tolist()
    ):
        span, arrays = runner.simulate(Task(Span(scenario, runs), sampler.draw(scenario, runs)))
        size = sum(len(compress(np.ascontiguousarray(array))) for array in arrays.values())
        sizes.append(size / len(span.runs))
    return math.fsum(sizes) / len(sizes)
