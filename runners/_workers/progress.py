"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress_bar(
    label: str, total: int, *, progress: bool = True, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount of work that is finished.

    A terminal or a notebook gets a bar, and a log file gets a line now and then.
    """
    if not progress:
        yield lambda amount: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        with _drawn(label, total, done) as advance:
            yield advance
    else:
        yield _logged(label, total, done)


@contextmanager
def _drawn(label: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} of {task.total:,}"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, force_jupyter=False, force_terminal=True),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda amount: bar.advance(task, amount)


def _logged(label: str, total: int, done: int) -> Callable[[int], None]:
    last = time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, last
        done += amount
        if time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{label}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    return advance
