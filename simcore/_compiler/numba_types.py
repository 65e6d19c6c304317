"""Lanes, masks and tables as types of Numba."""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import (
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    models,
    register_model,
)

from simcore._kernel.layout import FIELDS
from simcore._kernel.values import BYTE, FLAG, KINDS, REAL, SHORT_WORD, WORD, TablesValue, Value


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
    element = REAL
    scalars = (types.Float, types.Integer)


class MaskType(_Vector):
    element = FLAG
    scalars = (types.Boolean,)


@register_model(LanesType)
@register_model(MaskType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, kind.width))


class TablesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Tables")


@register_model(TablesType)
class _TablesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


def numba_type(kind: Any) -> Any:
    """Of one of LLVM's types."""
    if isinstance(kind, ir.PointerType):
        return types.CPointer(numba_type(kind.pointee))
    if isinstance(kind, ir.VectorType):
        return (LanesType if kind.element == REAL else MaskType)(kind.count)
    plain = {REAL: types.float64, WORD: types.int64, SHORT_WORD: types.int32, FLAG: types.boolean}
    return types.uint8 if kind == BYTE else plain[kind]


@infer_getattr
class _Fields(AttributeTemplate):
    key = TablesType

    def generic_resolve(self, tables: Any, name: str) -> Any:
        return numba_type(KINDS[FIELDS[name]]) if name in FIELDS else None


@lower_getattr_generic(TablesType)
def _load_field(context: Any, builder: Any, kind: Any, tables: Any, name: str) -> Any:
    return getattr(TablesValue(builder, tables), name).code


@lower_cast(types.Number, LanesType)
@lower_cast(types.IntegerLiteral, LanesType)
@lower_cast(types.Boolean, MaskType)
@lower_cast(types.BooleanLiteral, MaskType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, code: Any) -> Any:
    value = Value(builder, context.cast(builder, code, source, numba_type(target.element)))
    return value.converted(value, context.get_value_type(target)).code


def _define(kind: type[_Vector], result: type[_Vector], count: int, *names: str) -> None:
    """Teach Numba these operators on vectors. Scalar operands are broadcast."""

    class Template(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            vectors = [arg for arg in args if isinstance(arg, kind)]
            if vectors and all(isinstance(arg, (kind, *kind.scalars)) for arg in args):
                return result(vectors[0].width)(*[vectors[0]] * count)
            return None

    for operation in (getattr(operator, name) for name in names):

        def emit(context: Any, builder: Any, _: Any, args: Any, apply: Any = operation) -> Any:
            return apply(*(Value(builder, arg) for arg in args)).code

        infer_global(operation)(type("Template", (Template,), {}))
        lower_builtin(operation, *[kind] * count)(emit)


_define(LanesType, LanesType, 2, "add", "sub", "mul", "truediv", "iadd", "isub", "imul", "itruediv")
_define(LanesType, MaskType, 2, "lt", "le", "gt", "ge", "eq", "ne")
_define(LanesType, LanesType, 1, "neg")
_define(MaskType, MaskType, 2, "and_", "or_", "iand", "ior")
_define(MaskType, MaskType, 1, "invert")
