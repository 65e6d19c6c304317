"""Lanes: one number for each of several runs, held in a vector register.

Arithmetic on lanes is written as on floats, and comparisons give masks. Everything here also
accepts plain floats, which are one lane.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir

from simcore._kernel.values import FLAG, REAL, WORD, Value, alike, vector

# What annotations call the compiled types.
Lanes = Any
Mask = Any
Frame = Any
Function = TypeVar("Function", bound=Callable[..., Any])


class Compiled:
    """A function that compiled code calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


class Inline(Compiled):
    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def kernel(function: Function) -> Function:
    """Mark a function for Numba to compile."""
    return cast(Function, Compiled(function))


def inline(function: Function) -> Function:
    """Mark a function that never branches on its arguments.

    It is run on `Value`s to write its instructions where it is called. That takes a hundredth of
    the time that Numba would, and lets a model's own code use it without Numba.
    """
    return cast(Function, Inline(function))


def _unary(name: str) -> Callable[[Lanes], Lanes]:
    def function(x: Value) -> Value:
        (x,) = alike(x, least=REAL)
        lanes = f"v{x.width}" if x.width > 1 else ""
        return x.intrinsic(f"llvm.{name}.{lanes}f64", x.code.type, x)

    return inline(function)


sqrt, floor, rint, absolute = map(_unary, ("sqrt", "floor", "rint", "fabs"))


@inline
def whole(x: Lanes) -> Any:
    """`int`, for @inline functions."""
    return x.emit("fptosi", x, vector(WORD, x.width))


@inline
def where(test: Mask, a: Lanes, b: Lanes) -> Lanes:
    kind = vector(REAL, max(x.width for x in (test, a, b) if isinstance(x, Value)))
    return test.emit("select", test, test.converted(a, kind), test.converted(b, kind))


@inline
def mask_bits(mask: Mask) -> Any:
    """An integer whose bit i is lane i."""
    return mask.emit("zext", mask.emit("bitcast", mask, ir.IntType(mask.width)), WORD)


@inline
def first_lane(bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return bits.emit("cttz", bits, FLAG(0))


@inline
def count_bits(bits: Any) -> Any:
    return bits.emit("ctpop", bits)


@inline
def any_of(mask: Mask) -> Any:
    bits = mask.emit("bitcast", mask, ir.IntType(mask.width))
    return mask.emit("icmp_unsigned", "!=", bits, bits.code.type(0))


@inline
def filled(frame: Frame, value: Any) -> Lanes:
    """`value` in every lane of the frame's width."""
    return frame.converted(value, frame.code.type.pointee)


@inline
def smaller(a: Lanes, b: Lanes) -> Lanes:
    """The minimum, or b where either is NaN."""
    return where(a < b, a, b)


@inline
def larger(a: Lanes, b: Lanes) -> Lanes:
    """The maximum, or b where either is NaN."""
    return where(a > b, a, b)


def only_if(needed: Any, compute: Callable[[], Lanes], otherwise: Lanes) -> Lanes:
    """For @inline functions: skip work that no lane needs."""
    builder, before = needed.builder, needed.builder.block
    with builder.if_then(needed.code):
        value, inside = compute(), builder.block
    merged = builder.phi(value.code.type)
    merged.add_incoming(value.code, inside)
    merged.add_incoming(otherwise.code, before)
    return Value(builder, merged)
