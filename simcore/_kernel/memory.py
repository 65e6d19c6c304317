"""Raw memory for compiled code: the tables, views of the frame, and calls by address.

Bare pointers have no reference counts or boxing, which keeps compilation short and the object
code free of Numba's runtime.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

from simcore._kernel.lanes import LanesType
from simcore._kernel.layout import FIELDS

Tables = Any
Pointer = Any

_WORD = ir.IntType(64)
KINDS = {
    "int": types.int64,
    "float": types.float64,
    "ints": types.CPointer(types.int32),
    "longs": types.CPointer(types.int64),
    "floats": types.CPointer(types.float64),
}


class TablesType(types.Type):
    """A pointer to one word for each of `FIELDS`, read as attributes."""

    def __init__(self) -> None:
        super().__init__("Tables")


@register_model(TablesType)
class _TablesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = TablesType

    def generic_resolve(self, tables: Any, name: str) -> Any:
        return KINDS[FIELDS[name]] if name in FIELDS else None


@lower_getattr_generic(TablesType)
def _load_field(context: Any, builder: Any, kind: Any, tables: Any, name: str) -> Any:
    address = builder.gep(tables, [_WORD(list(FIELDS).index(name))])
    wanted = context.get_value_type(KINDS[FIELDS[name]])
    value = builder.load(builder.bitcast(address, wanted.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@intrinsic
def width(typing: Any, frame: Any) -> Any:
    count = frame.dtype.width if isinstance(frame.dtype, LanesType) else 1
    return types.int64(frame), lambda context, builder, sig, args: _WORD(count)


@intrinsic
def shifted(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` items further on."""
    return pointer(pointer, types.int64), lambda c, builder, s, args: builder.gep(args[0], args[1:])


def _view(kind: Any) -> Any:
    @intrinsic
    def view(typing: Any, source: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            cast = builder.inttoptr if isinstance(source, types.Integer) else builder.bitcast
            return cast(args[0], context.get_value_type(kind))

        return kind(source), emit

    return view


# A pointer or an address as plain numbers. In a frame, row r of lane i is then r * width + i.
as_floats, as_longs = _view(KINDS["floats"]), _view(KINDS["longs"])


@intrinsic
def load_lanes(typing: Any, frame: Any, floats: Any, index: Any) -> Any:
    """Read consecutive floats, aligned or not, as a row of this frame's width."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(args[1], args[2:]), args[0].type), align=8)

    return frame.dtype(frame, floats, types.int64), emit


@intrinsic
def store_lanes(typing: Any, floats: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], args[1:2]), args[2].type.as_pointer())
        builder.store(args[2], address, align=8)
        return context.get_dummy_value()

    return types.none(floats, types.int64, value), emit


@intrinsic
def prefetch(typing: Any, floats: Any, index: Any) -> Any:
    """Ask for this float to be brought near. Any address is harmless."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        address = builder.bitcast(builder.gep(args[0], args[1:]), cgutils.voidptr_t)
        hints = [ir.IntType(32)(hint) for hint in (0, 2, 1)]  # to read, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])
        return context.get_dummy_value()

    return types.none(floats, types.int64), emit


def _call_address(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    function = ir.FunctionType(_WORD, [arg.type for arg in args[1:]])
    return builder.call(builder.inttoptr(args[0], function.as_pointer()), args[1:])


@intrinsic
def call(typing: Any, address: Any, frame: Any, tables: Any, a: Any, b: Any, c: Any) -> Any:
    """Call a function that was compiled apart from this one."""
    word = types.int64
    return word(word, frame, tables, word, word, word), _call_address


@intrinsic
def call_c(typing: Any, address: Any, argument: Any) -> Any:
    """Call a C function of at most one word-sized argument."""
    return types.int64(types.int64, types.int64), _call_address
