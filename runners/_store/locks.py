"""One job at a time for each target, on file systems whose own locks may not work.

A job leaves a claim, then looks for rival claims that are alive. On the same machine the
system's lock on a file beside the claim tells at once. Otherwise a claim is alive if its heartbeat
changes, which needs no common clock. The claim itself is not held open, as Windows could then
neither rename it nor let others read it.
"""

import contextlib
import json
import os
import random
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import IO

from simcore import InputError
from simcore.runners._store.sharing import patiently

HEARTBEAT_SECONDS = 1.0
PATIENCE_SECONDS = 15.0
_SURELY_DEAD_SECONDS = 900  # more than the clocks of a cluster differ by
_ATTEMPTS = 4
_HELD = ".held"

Shard = tuple[int, int]


class Lock:
    """Claims a folder, or one shard's share of it. Shards of one count exclude only themselves."""

    def __init__(self, folder: Path, shard: Shard | None = None) -> None:
        self._scope = "all" if shard is None else "{}of{}".format(*shard)
        self._path = folder / f"{uuid.uuid4().hex}.{self._scope}.lock"
        self._released = threading.Event()
        for attempt in range(1, _ATTEMPTS + 1):
            self._claim()
            try:
                rival = self._living_rival()
            except BaseException:
                self.release()
                raise
            if rival is None:
                return
            self.release()
            if attempt < _ATTEMPTS:  # two jobs that start together must not both give way
                time.sleep(random.SystemRandom().uniform(0, 0.1))
        raise InputError(
            f"another job ({rival}) is writing it. Wait for that job, stop it, "
            "or choose another output (--out)."
        )

    def release(self) -> None:
        self._released.set()
        self._file.close()
        _remove(self._path)

    def _claim(self) -> None:
        draft = self._path.with_suffix(".claim")
        self._path.parent.mkdir(exist_ok=True)
        self._file = self._path.with_suffix(_HELD).open("wb")
        try:
            owner = f"process {os.getpid()} on {socket.gethostname()}"
            claim = {"owner": owner, "machine": _machine() if _try_lock(self._file) else None}
            draft.write_bytes(json.dumps(claim).encode())
            patiently(draft.replace, self._path)
        except BaseException:
            self.release()
            draft.unlink(missing_ok=True)
            raise
        self._released = threading.Event()
        threading.Thread(target=self._beat, args=(self._released,), daemon=True).start()

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._path)

    def _living_rival(self) -> str | None:
        rivals = [path for path in self._path.parent.glob("*.*.lock") if self._excludes(path)]
        first_beats: dict[Path, int] = {}
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            for path in list(rivals):
                owner, alive = _look_at(path, first_beats)
                if alive:
                    return owner
                if alive is False or time.monotonic() > deadline:
                    rivals.remove(path)
                    _remove(path)
            if not rivals:
                return None
            time.sleep(HEARTBEAT_SECONDS / 4)

    def _excludes(self, path: Path) -> bool:
        scope = path.name.split(".")[1]
        same_count = scope.partition("of")[2] == self._scope.partition("of")[2]
        return path != self._path and (scope == self._scope or not same_count)


def _look_at(path: Path, first_beats: dict[Path, int]) -> tuple[str, bool | None]:
    """Return a claim's owner, and whether it is alive, or None if it is too soon to say."""
    try:
        # Opening the file makes NFS fetch its date afresh.
        with path.open("rb") as file:
            claim, beat = json.load(file), os.fstat(file.fileno()).st_mtime_ns
        owner = str(claim["owner"])
        if claim["machine"] == _machine():
            # Another user's file may be closed to us, and then only the heartbeat can tell.
            with contextlib.suppress(PermissionError), path.with_suffix(_HELD).open("r+b") as held:
                if (free := _try_lock(held)) is not None:
                    return owner, not free
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return "", False
    if first_beats.setdefault(path, beat) != beat:
        return owner, True
    return owner, False if time.time() - beat / 1e9 > _SURELY_DEAD_SECONDS else None


def _remove(claim: Path) -> None:
    for path in (claim, claim.with_suffix(_HELD)):
        with contextlib.suppress(OSError):
            patiently(path.unlink)


def _try_lock(file: IO[bytes]) -> bool | None:
    """Whether the lock was taken, or None where there are no such locks."""
    from filelock import lock_descriptor

    try:
        return lock_descriptor(file.fileno(), blocking=False)
    except OSError:
        return None


def _machine() -> str:
    try:
        return "boot " + Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    except OSError:
        return "host " + socket.gethostname()
