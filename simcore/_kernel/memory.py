"""Raw memory for compiled code: views of the frame, and calls by address.

Bare pointers have no reference counts or boxing, which keeps compilation short and the object
code free of Numba's runtime.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from simcore._kernel.lanes import Frame, Lanes, inline
from simcore._kernel.values import KINDS, SHORT_WORD, WORD, TablesValue, Value, shape_of

Tables = Any
Pointer = Any


@inline
def width(frame: Frame) -> int:
    return shape_of(frame.code.type.pointee)[1]


@inline
def shifted(pointer: Pointer, count: int) -> Pointer:
    """The pointer `count` items further on."""
    return pointer.shifted(count)


def _view(kind: Any) -> Callable[[Pointer], Pointer]:
    def view(source: Pointer) -> Pointer:
        return source.emit("inttoptr" if source.code.type == WORD else "bitcast", source, kind)

    return inline(view)


# A pointer or an address as plain numbers. In a frame, row r of lane i is then r * width + i.
as_floats, as_longs = _view(KINDS["floats"]), _view(KINDS["longs"])


@inline
def as_tables(address: Any) -> Tables:
    return TablesValue(address.builder, address.emit("inttoptr", address, WORD.as_pointer()).code)


@inline
def load_lanes(frame: Frame, floats: Pointer, index: int) -> Lanes:
    """Read consecutive floats, aligned or not, as a row of this frame's width."""
    address = floats.emit("bitcast", floats.shifted(index), frame.code.type)
    return floats.emit("load", address, align=8)


def as_lanes(frame: Frame, numbers: list[Value]) -> Lanes:
    """For @inline functions: a number for each lane."""
    lanes = frame.converted(0.0, frame.code.type.pointee)
    for lane, number in enumerate(numbers):
        lanes = lanes.emit("insert_element", lanes, number, SHORT_WORD(lane))
    return lanes


@inline
def gather_lanes(frame: Frame, floats: Pointer, positions: Pointer) -> Lanes:
    """Read the floats at as many positions as the frame has lanes."""
    return as_lanes(frame, [floats[positions[lane]] for lane in range(width(frame))])


@inline
def lane_numbers(frame: Frame) -> Lanes:
    """0, 1, 2 and so on."""
    kind = frame.code.type.pointee
    return Value(frame.builder, kind([float(lane) for lane in range(kind.count)]))


@inline
def store_lanes(floats: Pointer, index: int, value: Lanes) -> None:
    address = floats.emit("bitcast", floats.shifted(index), value.code.type.as_pointer())
    floats.emit("store", value, address, align=8)


@inline
def prefetch(items: Pointer, index: int) -> None:
    """Ask for this item to be brought near. Any address is harmless."""
    address = items.emit("bitcast", items.shifted(index), ir.IntType(8).as_pointer())
    hints = [items.converted(hint, SHORT_WORD) for hint in (0, 2, 1)]  # to read, soon, as data
    items.intrinsic("llvm.prefetch.p0", ir.VoidType(), address, *hints)


@inline
def call(address: Any, *arguments: Any) -> Any:
    """Call a function that was compiled apart from this one, or one of C, which returns a word."""
    codes = [(address.converted(a, WORD) if isinstance(a, int) else a).code for a in arguments]
    function = ir.FunctionType(WORD, [code.type for code in codes]).as_pointer()
    return address.emit("call", address.emit("inttoptr", address, function), codes)
