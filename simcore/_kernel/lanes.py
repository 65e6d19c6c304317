"""A Numba type for one number in each of several runs, held in vector registers.

Arithmetic on it is written as on floats, and comparisons give masks. Each lane gets the plain
IEEE operation, never a fused or reordered one, so a run's numbers do not depend on the number of
lanes or on the processor. Everything here also accepts plain floats, which are one lane.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

# What annotations call the compiled types, which Python itself never holds.
Lanes = Any
Mask = Any
Frame = Any
Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "forceinline": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Mark a function that compiled code calls. LLVM inlines it; Numba's inliner is slower."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


class _Vector(types.Type):
    element: Any
    scalars: tuple[Any, ...]

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return numba.core.typeconv.Conversion.safe if isinstance(other, self.scalars) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, self.scalars) else None


class LanesType(_Vector):
    element = ir.DoubleType()
    scalars = (types.Float, types.Integer)


class MaskType(_Vector):
    element = ir.IntType(1)
    scalars = (types.Boolean,)


@register_model(LanesType)
@register_model(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, kind.width))


def lanes_type(*kinds: Any) -> Any:
    """The type of numbers as wide as the widest of `kinds`."""
    widths = [kind.width for kind in kinds if isinstance(kind, _Vector)]
    return LanesType(widths[0]) if widths else types.float64


def mask_type(*kinds: Any) -> Any:
    wide = lanes_type(*kinds)
    return MaskType(wide.width) if isinstance(wide, LanesType) else types.boolean


def constant(like: Any, value: float) -> Any:
    """An LLVM constant of the scalar or vector type `like`."""
    return ir.Constant(like, [value] * like.count if isinstance(like, ir.VectorType) else value)


def words_type(like: Any) -> Any:
    """The LLVM integer type with as many 64-bit lanes as `like`."""
    word = ir.IntType(64)
    return ir.VectorType(word, like.count) if isinstance(like, ir.VectorType) else word


def call_llvm(builder: Any, name: str, *args: Any) -> Any:
    like = args[0].type
    suffix = f"v{like.count}f64" if isinstance(like, ir.VectorType) else "f64"
    signature = ir.FunctionType(like, [like] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


@lower_cast(types.Number, LanesType)
@lower_cast(types.IntegerLiteral, LanesType)
@lower_cast(types.Boolean, MaskType)
@lower_cast(types.BooleanLiteral, MaskType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    scalar = types.float64 if isinstance(target, LanesType) else types.boolean
    vector = ir.Constant(context.get_value_type(target), ir.Undefined)
    value = context.cast(builder, value, source, scalar)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), target.width)(None))


def _define(ops: list[Any], kind: type[_Vector], count: int, result: Any, emit: Any) -> None:
    """Teach Numba an operator on vectors. Scalar operands are broadcast."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            vectors = [arg for arg in args if isinstance(arg, kind)]
            if vectors and all(isinstance(arg, (kind, *kind.scalars)) for arg in args):
                return result(*vectors)(*[vectors[0]] * count)
            return None

    for op in ops:
        infer_global(op)(type("Template", (Template,), {}))
        lower_builtin(op, *[kind] * count)(lambda context, builder, sig, args: emit(builder, *args))


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _ops = [getattr(operator, _name), getattr(operator, f"i{_name}")]
    _define(_ops, LanesType, 2, lanes_type, getattr(ir.IRBuilder, _emit))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _emit_comparison = lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b)  # noqa: E731
    _define([getattr(operator, _name)], LanesType, 2, mask_type, _emit_comparison)
_define([operator.ne], LanesType, 2, mask_type, lambda b, x, y: b.fcmp_unordered("!=", x, y))
_define([operator.neg], LanesType, 1, lanes_type, ir.IRBuilder.fneg)
_define([operator.and_, operator.iand], MaskType, 2, mask_type, ir.IRBuilder.and_)
_define([operator.or_, operator.ior], MaskType, 2, mask_type, ir.IRBuilder.or_)
_define([operator.invert], MaskType, 1, mask_type, lambda b, x: b.xor(x, constant(x.type, 1)))


def _unary(name: str) -> Any:
    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        wide = lanes_type(x)
        return wide(wide), lambda context, builder, sig, args: call_llvm(builder, name, *args)

    return function


sqrt, floor, rint, absolute = map(_unary, ("sqrt", "floor", "rint", "fabs"))


@intrinsic
def where(typing: Any, test: Any, a: Any, b: Any) -> Any:
    wide = lanes_type(test, a, b)
    return wide(mask_type(wide), wide, wide), lambda c, builder, s, args: builder.select(*args)


def _packed(builder: Any, mask: Any) -> Any:
    return builder.bitcast(mask, ir.IntType(getattr(mask.type, "count", 1)))


@intrinsic
def mask_bits(typing: Any, mask: Any) -> Any:
    """An integer whose bit i is lane i."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.zext(_packed(builder, args[0]), ir.IntType(64))

    return types.int64(mask_type(mask)), emit


@intrinsic
def first_lane(typing: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return bits(bits), lambda c, builder, s, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(bits), lambda context, builder, sig, args: builder.ctpop(args[0])


@intrinsic
def any_of(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        bits = _packed(builder, args[0])
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask_type(mask)), emit


@intrinsic
def filled(typing: Any, frame: Any, value: Any) -> Any:
    """`value` in every lane of the frame's width."""
    return frame.dtype(frame, frame.dtype), lambda context, builder, sig, args: args[1]


@kernel
def smaller(a: Lanes, b: Lanes) -> Lanes:
    """The minimum, or b where either is NaN."""
    return where(a < b, a, b)


@kernel
def larger(a: Lanes, b: Lanes) -> Lanes:
    """The maximum, or b where either is NaN."""
    return where(a > b, a, b)
