"""The two kinds of workers behind the fan-out: joblib's processes, and a Dask cluster."""

import contextlib
import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import simcore
from simcore import InputError
from simcore._inputs import shown

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_CONNECT_SECONDS = 10
_WINDOWS = os.name == "nt"
_MOST_ON_WINDOWS = 60  # it can wait on only 63 handles at once

_work: Callable[[Any], Any]  # set in each local worker


class WorkerLostError(OSError):
    """A worker died, or the cluster went away. The input is not at fault."""


class LocalPool:
    """joblib's executor, used directly: `joblib.Parallel` does not wait for a slow consumer."""

    def __init__(self, work: Callable[[Any], Any], count: int) -> None:
        from multiprocessing import resource_tracker

        from joblib.externals.loky import ProcessPoolExecutor

        if _WINDOWS:
            count = min(count, _MOST_ON_WINDOWS)
        else:  # starting it later would undo `_interrupts_held`
            resource_tracker.ensure_running()
        self.count, self.window = count, 2 * count
        self._latest: Any = None
        self._executor = ProcessPoolExecutor(
            count,
            initializer=_start_worker,
            initargs=(work, os.getpid()),
            env=dict.fromkeys(_THREAD_LIMITS, "1"),
        )

    def submit(self, task: Any) -> Any:
        with self._explained(), _interrupts_held():
            self._latest = self._executor.submit(_do_task, task)
        return self._latest

    def result(self, future: Any) -> Any:
        with self._explained():
            return future.result()

    def close(self) -> None:
        # The executor's own thread crashes if it is shut down with a task not yet passed on.
        latest, deadline = self._latest, time.monotonic() + 0.5
        while latest and not (latest.running() or latest.done()) and time.monotonic() < deadline:
            time.sleep(0.005)
        self._executor.shutdown(kill_workers=True)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor as error:
            raise WorkerLostError(
                "a worker process was killed. If memory ran out, use fewer jobs (--jobs)."
            ) from error


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers inherit this, so a Ctrl-C while they start up prints no tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(work: Callable[[Any], Any], parent: int) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if _WINDOWS:  # an orphan there keeps its parent's number
        import psutil

        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
    else:
        while os.getppid() == parent:
            time.sleep(0.2)
    os._exit(1)


def _do_task(task: Any) -> Any:
    return _work(task)


class DaskPool:
    """Everything travels over Dask's connections, so workers need no disk in common."""

    def __init__(self, work: Callable[[Any], Any], scheduler: Any) -> None:
        try:
            import cloudpickle
            from distributed import Client
        except ImportError:
            raise InputError("a scheduler needs Dask: pip install 'simcore[dask]'.") from None
        self._owned = not isinstance(scheduler, Client)
        self._client = _connect(scheduler) if self._owned else scheduler
        self._dumps = cloudpickle.dumps
        self._running: set[Any] = set()
        self._count, self._counted = 1, -float("inf")
        # A task, unlike scattered data, is made again if the workers that hold it die.
        self._work = self._submit(_load_work, self._dumps(work), simcore.__version__)

    @property
    def count(self) -> int:
        if time.monotonic() - self._counted > 2:  # clusters grow while jobs run
            self._count = max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return self._count

    @property
    def window(self) -> int:
        # An adaptive cluster grows only while tasks are waiting.
        return 8 + 2 * self.count

    def submit(self, task: Any) -> Any:
        # Pickled here, since Dask would search a task's lists and tuples for its own keys.
        future = self._submit(_do_pickled_task, self._work, self._dumps(task))
        self._running.add(future)
        return future

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise WorkerLostError(
                "several Dask workers died on the same task. They may need more memory."
            ) from error
        except CancelledError as error:
            raise WorkerLostError("the Dask scheduler went away, or cancelled the job.") from error
        finally:
            self._running.discard(future)
            future.release()

    def close(self) -> None:
        for future in (*self._running, self._work):
            future.release()
        if self._owned:
            self._client.close()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._client.status != "running":
            raise WorkerLostError("the connection to the Dask scheduler is closed.")
        return self._client.submit(function, *arguments, key=f"simcore-{uuid.uuid4().hex}")


def _connect(address: Any) -> Any:
    from distributed import Client

    example = "such as tcp://127.0.0.1:8786"
    if not (isinstance(address, str) and address.strip()):
        raise InputError(
            f"scheduler must be a distributed.Client or an address {example}, not {shown(address)}."
        )
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {shown(address)} ({error}). "
            f"Give the address that `dask scheduler` prints, {example}."
        ) from None


def _load_work(pickled: bytes, version: str) -> Any:
    if version != simcore.__version__:
        raise InputError(
            f"a Dask worker has simcore {simcore.__version__}, and the client has {version}. "
            "Install the same version on both."
        )
    return pickle.loads(pickled)


def _do_pickled_task(work: Callable[[Any], Any], task: bytes) -> Any:
    return work(pickle.loads(task))
