"""Calling pieces of the kernel in compiled form."""

import ctypes

import numpy as np

from simcore._compiler.native import address_of
from simcore._engine.seeds import stream_words
from simcore._engine.tables.words import aligned_zeros

_SOURCE = """
from simcore._kernel.continuous import *
from simcore._kernel.discrete import *
from simcore._kernel.elementary import *
from simcore._kernel.squeeze import *
from simcore._kernel.streams import uniform
from simcore._kernel.lanes import where

def apply(stream, tables, count):
    for row in range(4, 4 + count):
        x, y = stream[row], stream[row + count]
        active = stream[row + 2 * count] != 0.0
        stream[row] = {expression}
    return 0
"""


def _module(source, width):
    from simcore._compiler.solvers import solver_module

    exec(source, names := {"__name__": "sample"})
    return solver_module(names["apply"], width)


def compiled(expression, x, y=0.0, *, active=1.0, width=8, seed=1):
    """Evaluate `expression` of x, y, active and stream. Item i is in lane i % width."""
    x, y, active = np.broadcast_arrays(x, y, active)
    rows = -(-len(x) // width)
    frame = aligned_zeros((4 + 3 * rows) * width)
    frame[: 4 * width] = stream_words(seed, np.arange(width), 4).view(float).ravel()
    columns = frame[4 * width :].reshape(3, -1)
    columns[:, : len(x)] = x, y, active
    source = _SOURCE.format(expression=expression)
    address = address_of((source, width), lambda: _module(source, width))
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 2, ctypes.c_int64)
    function(address)(frame.ctypes.data, None, rows)
    return columns[0, : len(x)]
