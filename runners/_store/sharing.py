"""Living with Windows' rule that a file cannot be replaced or removed while anyone has it open."""

import os
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from simcore import InputError

T = TypeVar("T")

PATIENCE_SECONDS = 2.0
_IN_USE = (5, 32)  # Windows' codes for "access is denied" and "used by another process"

# What holds a file open for a dataset of this process, and which file. Each has a `close`.
readers: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def is_in_use(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _IN_USE


def patiently(action: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """Wait out a brief reader, such as another shard or a virus scanner."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return action(*arguments, **options)
        except OSError as error:
            if not is_in_use(error) or time.monotonic() > deadline:
                raise
        time.sleep(0.02)


def make_way(target: Path) -> None:
    """Close our own readers of a file if they would stop its replacement, or else refuse."""
    if _can_move(os.rename, target):
        return
    for reader, path in list(readers.items()):
        if os.path.exists(path) and target.samefile(path):
            reader.close()
    if not _can_move(lambda *paths: patiently(os.rename, *paths), target):
        raise InputError(
            "the file is open in a program, and so cannot be replaced. Close it there, "
            "or choose another output (--out)."
        )


def _can_move(rename: Callable[[Path, Path], None], path: Path) -> bool:
    try:
        rename(path, path)
    except OSError as error:
        return not is_in_use(error)
    return True


def fingerprint(path: str | Path) -> list[int] | None:
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    return [status.st_size, status.st_mtime_ns]
