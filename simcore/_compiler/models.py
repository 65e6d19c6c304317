"""A model's generated source, lowered straight to an LLVM module.

Numba's time grows with the square of a function's length. Generated source needs none of its
inference: a variable keeps the type that it is first given, and every call is to an @inline
function. The statements are assignments, `if`, `while`, `for` over a range, `break` and `return`.
"""

import ast
import operator
from collections import Counter
from collections.abc import Callable
from typing import Any

from llvmlite import binding

from simcore._compiler.entry import open_entry, usual_arguments
from simcore._kernel.values import REAL, WORD, Value, alike

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


def model_module(source: str, width: int) -> Any:
    """A module whose entry is the function that ends `source`, after its imports."""
    *imports, function = ast.parse(source).body
    assert isinstance(function, ast.FunctionDef)
    names: dict[str, Any] = {"float": lambda x: alike(x, least=REAL)[0], "min": _least}
    exec(compile(ast.Module(imports, []), "<simcore generated>", "exec"), names)
    builder, values = open_entry(usual_arguments(len(function.args.args)), width)
    _Lowering(builder, names, function, values).run(function.body)
    return binding.parse_assembly(str(builder.module))


def _least(a: Value, b: Value) -> Value:
    return a.emit("select", a < b, a, b)


class _Lowering:
    """A name that is assigned once stands for its value. Any other has a place on the stack."""

    def __init__(
        self, builder: Any, names: dict[str, Any], function: ast.FunctionDef, values: list[Value]
    ) -> None:
        self.builder, self.names, self.anchor = builder, names, values[0]
        arguments = [argument.arg for argument in function.args.args]
        named = (node for node in ast.walk(function) if isinstance(node, ast.Name))
        self.stores = Counter([*arguments, *(n.id for n in named if isinstance(n.ctx, ast.Store))])
        self.places: dict[str, Value] = {}
        self.exits: list[Any] = []
        for name, value in zip(arguments, values, strict=True):
            self._assign(ast.Name(name), value)

    def run(self, statements: list[ast.stmt]) -> None:
        builder = self.builder
        for statement in statements:
            match statement:
                case ast.Assign(targets, value):
                    result = self._value(value)
                    for target in targets:
                        self._assign(target, result)
                case ast.AugAssign(target, op, value):
                    self._assign(target, self._value(ast.BinOp(target, op, value)))
                case ast.Expr(value):
                    self._value(value)
                case ast.If(test, body, []):
                    with builder.if_then(self._value(test).code):
                        self.run(body)
                case ast.While(test, body, []):
                    self._loop(test, body)
                case ast.For(ast.Name() as counter, ast.Call(ast.Name("range"), limits), body, []):
                    self.stores[counter.id] += 1
                    self._assign(counter, self._value(limits[0] if limits[1:] else ast.Constant(0)))
                    step = ast.AugAssign(counter, ast.Add(), ast.Constant(1))
                    self._loop(ast.Compare(counter, [ast.Lt()], limits[-1:]), [*body, step])
                case ast.Break():
                    builder.branch(self.exits[-1])
                case ast.Return(value) if value:
                    builder.ret(self._value(value).code)
                case _:
                    raise SyntaxError(ast.dump(statement))

    def _loop(self, test: ast.expr, statements: list[ast.stmt]) -> None:
        builder = self.builder
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        builder.cbranch(self._value(test).code, body, after)
        builder.position_at_end(body)
        self.exits.append(after)
        self.run(statements)
        self.exits.pop()
        builder.branch(head)
        builder.position_at_end(after)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Tuple(parts):
                for part, item in zip(parts, value, strict=True):
                    self._assign(part, item)
            case ast.Subscript(pointer, index):
                self._value(pointer)[self._value(index)] = value
            case ast.Name(name) if self.stores[name] == 1:
                self.names[name] = value
            case ast.Name(name):
                if name not in self.places:
                    with self.builder.goto_entry_block():
                        self.places[name] = value.emit("alloca", value.code.type)
                place = self.places[name]
                value.emit("store", value.converted(value, place.code.type.pointee), place)
            case _:
                raise SyntaxError(ast.dump(target))

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name) if name in self.places:
                return self.anchor.emit("load", self.places[name])
            case ast.Name(name):
                return self._held(self.names[name])
            case ast.Constant(number):
                return self._held(number)
            case ast.BinOp():
                # A long sum is a tall tree, so its left side is walked without recursion.
                rights = []
                while isinstance(node, ast.BinOp):
                    rights.append(node)
                    node = node.left
                result = self._value(node)
                for step in reversed(rights):
                    result = _OPERATORS[type(step.op)](result, self._value(step.right))
                return result
            case ast.Compare(left, [op], [right]):
                return _OPERATORS[type(op)](self._value(left), self._value(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self._value(operand))
            case ast.IfExp(test, yes, no):
                return self.anchor.emit("select", *map(self._value, (test, yes, no)))
            case ast.Call(function, arguments, []):
                return self._held(self._value(function)(*map(self._value, arguments)))
            case ast.Subscript(pointer, index):
                return self._value(pointer)[self._value(index)]
            case ast.Attribute(tables, field):
                return getattr(self._value(tables), field)
            case ast.Tuple(parts):
                return tuple(map(self._value, parts))
        raise SyntaxError(ast.dump(node))

    def _held(self, item: Any) -> Any:
        """Python's numbers become constants, so that 1 / 0 is infinite and raises nothing."""
        if isinstance(item, int | float):
            return self.anchor.converted(item, WORD if isinstance(item, int) else REAL)
        return item
