"""libsbml's trees as expressions of the model language, node by node."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from simcore._errors import InputError, unknown
from simcore._loading.sbml.document import unsupported

MAX_NODES = 1_000_000  # with every call of a function written out
_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(8)
_BINDING = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
# Well inside the parser's limits. Anything larger is given a name of its own.
_DEEPEST, _LONGEST = 25, 2000


@dataclass(frozen=True)
class Text:
    """An expression, how tightly its outermost operator binds, and how deeply it nests."""

    text: str
    binding: int = _ATOM
    depth: int = 0

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def number(value: float) -> Text:
    if not math.isfinite(value):
        raise unsupported(f"the number {value}")
    return Text(repr(float(value)).removesuffix(".0"), _ATOM if value > 0 else _SIGN)


def infix(sign: str, left: Text, right: Text) -> Text:
    binding = _BINDING.get(sign, _COMPARISON)
    first = left.within(binding + (binding in (_COMPARISON, _POWER)))
    depth = max(left.depth + (first != left.text), right.depth + 1)
    return Text(f"{first} {sign} {right.within(binding + 1)}", binding, depth)


def call(name: str, *args: Text) -> Text:
    depth = 1 + max(arg.depth for arg in args)
    return Text(f"{name}({', '.join(arg.text for arg in args)})", _ATOM, depth)


_ZERO, _ONE = Text("0"), Text("1")


def _not(x: Text) -> Text:
    return infix("==", x, _ZERO)


def _quotient(a: Text, b: Text) -> Text:
    ratio = infix("/", a, b)
    return infix("*", call("sign", ratio), call("floor", call("abs", ratio)))


def _types(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{key.upper()}"): item for key, item in table.items()}


_CONSTANTS = _types("CONSTANT_", {"e": math.e, "pi": math.pi, "true": 1, "false": 0})
_CONSTANTS[libsbml.AST_NAME_AVOGADRO] = 6.02214179e23  # the value that SBML fixes
_RELATIONS = _types(
    "RELATIONAL_", {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
)
# Operators of any number of operands, each with its value for none.
_CHAINS: dict[int, tuple[Callable[[Text, Text], Text], Text | None]] = {
    libsbml.AST_PLUS: (lambda a, b: infix("+", a, b), _ZERO),
    libsbml.AST_TIMES: (lambda a, b: infix("*", a, b), _ONE),
    libsbml.AST_LOGICAL_AND: (lambda a, b: infix("and", a, b), _ONE),
    libsbml.AST_LOGICAL_OR: (lambda a, b: infix("or", a, b), _ZERO),
    libsbml.AST_LOGICAL_XOR: (lambda a, b: infix("!=", _not(a), _not(b)), _ZERO),
    libsbml.AST_FUNCTION_MIN: (lambda a, b: call("min", a, b), None),
    libsbml.AST_FUNCTION_MAX: (lambda a, b: call("max", a, b), None),
}
_SAME = ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{ours}h" for name, ours in _RECIPROCALS.items()}
_NAMED = _types("FUNCTION_", {"ln": "log", "ceiling": "ceil", **{name: name for name in _SAME}})
_INVERTED = _types("FUNCTION_", _RECIPROCALS)
_FIXED: dict[tuple[int, int], Callable[..., Text]] = {
    (libsbml.AST_MINUS, 1): lambda x: Text(f"-{x.within(_POWER)}", _SIGN, x.depth + 1),
    (libsbml.AST_MINUS, 2): lambda a, b: infix("-", a, b),
    (libsbml.AST_DIVIDE, 2): lambda a, b: infix("/", a, b),
    (libsbml.AST_POWER, 2): lambda a, b: infix("^", a, b),
    (libsbml.AST_FUNCTION_POWER, 2): lambda a, b: infix("^", a, b),
    (libsbml.AST_FUNCTION_ROOT, 2): lambda degree, x: (
        call("sqrt", x) if degree.text == "2" else infix("^", x, infix("/", _ONE, degree))
    ),
    (libsbml.AST_FUNCTION_LOG, 2): lambda base, x: infix("/", call("log", x), call("log", base)),
    (libsbml.AST_FUNCTION_FACTORIAL, 1): lambda x: call(
        "round", call("exp", call("lgamma", infix("+", x, _ONE)))
    ),
    (libsbml.AST_FUNCTION_QUOTIENT, 2): _quotient,
    (libsbml.AST_FUNCTION_REM, 2): lambda a, b: infix("-", a, infix("*", b, _quotient(a, b))),
    (libsbml.AST_LOGICAL_NOT, 1): _not,
    (libsbml.AST_LOGICAL_IMPLIES, 2): lambda a, b: infix("or", _not(a), b),
}


class MathWriter:
    """Writes expressions out. `define` gives a name to a part that has grown too large."""

    def __init__(self, functions: Mapping[str, Any], define: Callable[[str, Text], Text]) -> None:
        self._functions, self._define, self._nodes = functions, define, 0

    def write(self, tree: Any, lookup: Callable[[str], Text], time: Text) -> Text:
        if tree is None:
            raise InputError("it has no <math>.")
        try:
            return self._write(tree, lookup, time)
        except RecursionError:
            raise InputError("its functions call themselves, or are nested too deeply.") from None

    def _write(self, node: Any, lookup: Callable[[str], Text], time: Text) -> Text:
        self._nodes += 1
        if self._nodes > MAX_NODES:
            raise InputError(f"the mathematics passes the limit of {MAX_NODES:,} operations.")
        kind = node.getType()
        if kind in _CONSTANTS:
            return number(_CONSTANTS[kind])
        if node.isNumber():
            return number(node.getValue())
        if kind == libsbml.AST_NAME_TIME:
            return time
        if kind == libsbml.AST_NAME:
            return lookup(node.getName())
        args = [self._write(operand, lookup, time) for operand in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._inline(node.getName(), args, time)
        return self._bounded(self._apply(node, args))

    def _apply(self, node: Any, args: list[Text]) -> Text:
        kind = node.getType()
        if kind in _RELATIONS and len(args) > 1:
            args = [infix(_RELATIONS[kind], a, b) for a, b in pairwise(args)]
            kind = libsbml.AST_LOGICAL_AND
        if kind in _CHAINS:
            join, empty = _CHAINS[kind]
            if args:
                return reduce(lambda a, b: self._bounded(join(a, b)), args)
            if empty:
                return empty
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            # With no otherwise the value is undefined, and a rate that is stops the run.
            result = args[-1] if len(args) % 2 else infix("/", _ZERO, _ZERO)
            for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
                result = self._bounded(call("where", test, value, result))
            return result
        if kind in _NAMED and len(args) == 1:
            return call(_NAMED[kind], *args)
        if kind in _INVERTED and len(args) == 1:
            return infix("/", _ONE, call(_INVERTED[kind], *args))
        if (kind, len(args)) in _FIXED:
            return _FIXED[kind, len(args)](*args)
        symbols = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
        name = symbols.get(kind) or node.getName() or node.getOperatorName()
        raise unsupported(f"the function {name!r} of {len(args)} argument(s)")

    def _inline(self, name: str, args: list[Text], time: Text) -> Text:
        if name not in self._functions:
            raise unknown("function", name, self._functions)
        function = self._functions[name]
        names = [function.getArgument(at).getName() for at in range(function.getNumArguments())]
        if len(names) != len(args) or function.getBody() is None:
            raise InputError(f"the function {name!r} has no body of {len(args)} argument(s).")

        def argument(used: str) -> Text:
            if used not in names:
                raise InputError(f"the function {name!r} uses {used!r}, which is not its argument.")
            return args[names.index(used)]

        return self._write(function.getBody(), argument, time)

    def _bounded(self, part: Text) -> Text:
        large = part.depth > _DEEPEST or len(part.text) > _LONGEST
        return self._define("part", part) if large else part


def _operands(node: Any) -> list[Any]:
    """A node's children. libsbml may nest a long sum or product two by two, which is undone."""
    later: list[Any] = []
    while True:
        children = [node.getChild(at) for at in range(node.getNumChildren())]
        chained = node.getType() in (libsbml.AST_PLUS, libsbml.AST_TIMES)
        if not (chained and children and children[0].getType() == node.getType()):
            return children + later[::-1]
        node = children[0]
        later += children[:0:-1]
