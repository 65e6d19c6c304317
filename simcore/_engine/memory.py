"""How much memory a request may take."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from simcore._errors import InputError

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """The machine's memory, or less where a control group, such as a Slurm job's, says so."""
    import psutil

    limits = [float("inf")]
    with contextlib.suppress(OSError):
        limits.append(psutil.virtual_memory().total)
    with contextlib.suppress(OSError):
        for file in _limit_files():
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(file.read_bytes()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Those of this process's groups and of all above them, in versions 1 and 2 of cgroups."""
    for line in _OWN_GROUPS.read_text("utf-8", "surrogateescape").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(path.lstrip("/"))
            yield from (_GROUPS / controllers / each / name for each in (group, *group.parents))


def size_text(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def check_fits_memory(needed: float, what: str, advice: str) -> None:
    if needed > 2**28 and needed > (limit := memory_limit()):
        raise InputError(
            f"{what} would take about {size_text(needed)} of memory, and there is "
            f"{size_text(limit)}. {advice}"
        )
