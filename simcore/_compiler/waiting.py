"""Keeping the wait for a compilation short, and explaining a long one."""

import contextlib
import gc
import math
import sys
import threading
import time
from collections.abc import Iterator

NOTICE = "simcore is compiling. The result is kept for next time."
PATIENCE_SECONDS = 1.0
_PAUSE_SECONDS = 1.0
_began = _ended = -math.inf


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Compilations that follow closely on each other are one wait, with one notice."""
    global _began, _ended
    now, collecting = time.monotonic(), gc.isenabled()
    if now - _ended > _PAUSE_SECONDS:
        _began = _ended = now
    notice = threading.Timer(_began + PATIENCE_SECONDS - now, _say_so)
    if _ended < _began + PATIENCE_SECONDS < math.inf:
        notice.start()
    # Compilers make millions of objects, and searching them for garbage is a third of the time.
    gc.disable()
    try:
        yield
    finally:
        notice.cancel()
        _ended = time.monotonic()
        if collecting:
            gc.enable()


def _say_so() -> None:
    with contextlib.suppress(OSError, ValueError):
        print(NOTICE, file=sys.stderr, flush=True)
