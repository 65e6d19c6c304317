"""Calling our small compiled functions from Python."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

from simcore._compiler.native import library_function

WIDTH = 8
_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}


@cache
def compiled(module: str, name: str, arguments: str, made_for: str = "") -> Callable[..., int]:
    """A function of `module`, whose kinds of argument are listed. Arrays go in as addresses."""
    kinds = tuple(arguments.split())
    types = (_TYPES.get(kind, ctypes.c_void_p) for kind in kinds)
    address = library_function(module, name, WIDTH, kinds, made_for)
    return ctypes.CFUNCTYPE(ctypes.c_int64, *types)(address)


def padded(count: int) -> int:
    """`count`, rounded up to whole groups of lanes."""
    return -(-count // WIDTH) * WIDTH
