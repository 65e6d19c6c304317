"""The few functions of the system that machine code may call.

Our source calls none. LLVM brings them in, to copy and clear memory, to round on processors with
no instruction for it, and on Windows to grow the stack. A warm start has no Numba to supply them,
and the process crashes if LLVM's own search misses one. `benchmarks/platforms.py` checks the list.
"""

import ctypes
import sys
from functools import cache

from llvmlite import binding

from simcore._errors import SimcoreError

_EVERYWHERE = ("memcpy", "memmove", "memset", "floor", "rint")


def functions_on(platform: str) -> dict[str, str | None]:
    """The library of each function. None stands for those that Python itself is linked with."""
    if platform == "win32":
        return {**dict.fromkeys(_EVERYWHERE, "ucrtbase"), "__chkstk": "ntdll"}
    own = ("bzero", "__bzero", "memset_pattern16") if platform == "darwin" else ()
    return dict.fromkeys(_EVERYWHERE + own)


def supply_runtime(code: bytes) -> None:
    """Tell LLVM where to find the functions that an object file names."""
    for name, library in functions_on(sys.platform).items():
        if name.encode() + b"\0" in code:
            _supply(name, library)


@cache
def _supply(name: str, library: str | None) -> None:
    try:
        function = ctypes.CDLL(library)[name]
    except (OSError, AttributeError) as error:
        raise SimcoreError(
            f"compiled code needs the system's function {name}, which was not found ({error})."
        ) from None
    binding.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
