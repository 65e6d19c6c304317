"""How much memory a request may take."""

import contextlib
import os
from pathlib import Path

from simcore._errors import InputError


def memory_limit() -> float:
    """The machine's memory, or less where a control group, such as a Slurm job's, says so."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError):
        group = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].split("\n")[0])
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(("/sys/fs/cgroup" / folder / "memory.max").read_text()))
    return min(limits)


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
