"""Numbers while their code is being written: arithmetic on a `Value` emits LLVM instructions.

Each lane gets the plain IEEE operation, never a fused or reordered one, so a run's numbers do not
depend on the number of lanes or on the processor.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from llvmlite import ir

from simcore._kernel.layout import FIELDS

REAL, WORD, FLAG, SHORT_WORD = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)
BYTE = ir.IntType(8)
# How tables and arguments are held, by the names of their kinds.
KINDS = {
    "int": WORD,
    "float": REAL,
    "bytes": BYTE.as_pointer(),
    "ints": SHORT_WORD.as_pointer(),
    "longs": WORD.as_pointer(),
    "floats": REAL.as_pointer(),
}
_POSITIONS = {name: position for position, name in enumerate(FIELDS)}
_PROMOTIONS = (FLAG, WORD, REAL)


@lru_cache
def vector(element: Any, width: int) -> Any:
    return ir.VectorType(element, width) if width > 1 else element


def shape_of(kind: Any) -> tuple[Any, int]:
    """The element and the width of a type."""
    return (kind.element, kind.count) if isinstance(kind, ir.VectorType) else (kind, 1)


@lru_cache(maxsize=1024)
def _constant(text: str, element: Any, width: int) -> Any:
    """Keyed by its text, since 0.0 and -0.0 are equal."""
    lane = ir.Constant(element, float(text) if element == REAL else int(text))
    return ir.Constant(vector(element, width), [lane] * width) if width > 1 else lane


def _arithmetic(real: str | None, whole: str | None) -> tuple[Any, Any]:
    def apply(a: Any, b: Any) -> Value:
        a, b = alike(a, b, least=WORD if whole else REAL) if real else alike(a, b)
        return a.emit(str(real if a.element == REAL else whole), a, b)

    return apply, lambda a, b: apply(b, a)


def _comparison(sign: str) -> Callable[[Any, Any], Any]:
    def apply(a: Any, b: Any) -> Value:
        a, b = alike(a, b, least=WORD)
        real = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
        return a.emit(real if a.element == REAL else "icmp_signed", sign, a, b)

    return apply


class Value:
    """A real, a whole number or a flag, alone or in lanes; or a pointer to some.

    `//`, `%` and `>>` are for whole numbers that are not negative.
    """

    __slots__ = ("builder", "code", "element", "width")

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self.code = builder, code
        self.element, self.width = shape_of(code.type)

    def emit(self, instruction: str, *operands: Any, **options: Any) -> Value:
        """Add an instruction of llvmlite's builder after this value's."""
        codes = [each.code if isinstance(each, Value) else each for each in operands]
        return Value(self.builder, getattr(self.builder, instruction)(*codes, **options))

    def intrinsic(self, name: str, result: Any, *operands: Value) -> Value:
        codes, module = [each.code for each in operands], self.builder.module
        signature = ir.FunctionType(result, [code.type for code in codes])
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.emit("call", function, codes)

    def converted(self, value: Any, kind: Any) -> Value:
        """A Python number or a value, as a type that is at least as wide."""
        element, width = shape_of(kind)
        if not isinstance(value, Value):
            return Value(self.builder, _constant(str(value * 1), element, width))
        if value.element != element:
            assert _PROMOTIONS.index(value.element) < _PROMOTIONS.index(element)
            whole = "sitofp" if value.element == WORD else "uitofp"
            value = self.emit(
                whole if element == REAL else "zext", value, vector(element, value.width)
            )
        if value.width != width:
            blank = ir.Constant(kind, ir.Undefined)
            first = self.emit("insert_element", blank, value, SHORT_WORD(0))
            value = self.emit("shuffle_vector", first, blank, vector(SHORT_WORD, width)(None))
        return value

    def bits_as(self, element: Any) -> Value:
        return self.emit("bitcast", self, vector(element, self.width))

    __add__, __radd__ = _arithmetic("fadd", "add")
    __sub__, __rsub__ = _arithmetic("fsub", "sub")
    __mul__, __rmul__ = _arithmetic("fmul", "mul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv", None)
    __floordiv__, __rfloordiv__ = _arithmetic(None, "udiv")
    __mod__, __rmod__ = _arithmetic(None, "urem")
    __and__, __rand__ = _arithmetic(None, "and_")
    __or__, __ror__ = _arithmetic(None, "or_")
    __xor__, __rxor__ = _arithmetic(None, "xor")
    __lshift__, __rlshift__ = _arithmetic(None, "shl")
    __rshift__, __rrshift__ = _arithmetic(None, "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")

    def __neg__(self) -> Value:
        return self.emit("fneg" if self.element == REAL else "neg", self)

    def __invert__(self) -> Value:
        return self ^ (True if self.element == FLAG else -1)

    def __bool__(self) -> bool:
        raise TypeError("an @inline function cannot branch on a value; use where() or @kernel")

    def shifted(self, count: Any) -> Value:
        return self.emit("gep", self, [self.converted(count, WORD).code])

    def __getitem__(self, index: Any) -> Value:
        item = self.emit("load", self.shifted(index))
        return self.emit("sext", item, WORD) if item.code.type == SHORT_WORD else item

    def __setitem__(self, index: Any, item: Any) -> None:
        self.emit("store", self.converted(item, self.code.type.pointee), self.shifted(index))


class TablesValue(Value):
    """A pointer to one word for each of `FIELDS`, read as attributes."""

    def __getattr__(self, name: str) -> Value:
        if name not in FIELDS:
            raise AttributeError(name)
        address = self.shifted(_POSITIONS[name])
        field = self.emit("load", self.emit("bitcast", address, KINDS[FIELDS[name]].as_pointer()))
        field.code.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return field


def alike(*operands: Any, least: Any = FLAG) -> list[Value]:
    """The operands, of which one at least is a `Value`, in the one type that holds them all."""
    values = [each for each in operands if isinstance(each, Value)]
    literal = {bool: FLAG, int: WORD}
    elements = [e.element if isinstance(e, Value) else literal.get(type(e), REAL) for e in operands]
    element = max(least, *elements, key=_PROMOTIONS.index)
    kind = vector(element, max(value.width for value in values))
    return [values[0].converted(each, kind) for each in operands]
