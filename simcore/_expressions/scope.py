"""Syntax to checked tree: names are looked up, and calls and strata are checked."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from simcore._dates import to_time
from simcore._errors import InputError, listing, shown, unknown
from simcore._expressions.computed import is_matrix
from simcore._expressions.functions import FUNCTIONS, OPERATORS
from simcore._expressions.matrix import Matrix
from simcore._expressions.mixing import mixed, side, stratum_of
from simcore._expressions.parser import Syntax, parse
from simcore._expressions.tree import STEP, TIME, Node, declared_name, make, number, symbol, walk

_BUILT_IN = {"t": TIME, "dt": STEP, "pi": number(math.pi)}
_ACROSS = ("mix", "total", "row", "column")

# Functions of R, NumPy and spreadsheets that have another name here.
_CALLED_HERE = {
    **dict.fromkeys(("ifelse", "if_else", "if", "IF"), "where(test, a, b)"),
    **dict.fromkeys(("sum", "SUM"), "total(x) for the sum over strata, or a + b"),
    **dict.fromkeys(("ln", "LN"), "log(x), which is the natural logarithm"),
    "LOG": "log10(x) for a spreadsheet's LOG, or log(x) for the natural logarithm",
    **dict.fromkeys(("plogis", "expit"), "logistic(x)"),
    **dict.fromkeys(("pmin", "minimum"), "min(a, b)"),
    **dict.fromkeys(("pmax", "maximum"), "max(a, b)"),
    **dict.fromkeys(
        ("poisson", "binomial", "normal", "lognormal", "uniform"),
        "a distribution under [draws], and its name here",
    ),
}


@dataclass
class Scope:
    """The names that an expression may use. Declared names hide `pi` and `dt`."""

    names: dict[str, Node] = field(default_factory=dict)
    strata: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    matrices: dict[str, str] = field(default_factory=dict)  # name to stratum
    start: datetime.date | None = None
    transitions: frozenset[str] = frozenset()  # to explain why they are not among the names
    derived_matrices: dict[str, Node] = field(default_factory=dict)
    weights: dict[Any, Matrix] = field(default_factory=dict)  # by the value of a mix
    changing: frozenset[str] = frozenset()  # schedules, walks and what events set
    data: frozenset[str] | None = None  # the strata of the data's columns, where they may be used

    def define(self, name: str, expression: object) -> None:
        """Give a name to an expression, which may be a matrix."""
        node = (
            self._resolve(parse(expression))
            if isinstance(expression, str)
            else self.read(expression)
        )
        if "matrix" in node.uses:
            stratum_of(node)
        if is_matrix(node):
            self.names.pop(name, None)
        (self.derived_matrices if is_matrix(node) else self.names)[name] = node

    def read(self, expression: object) -> Node:
        """Parse and check an expression, given as text or as a number."""
        if isinstance(expression, str):
            return self.resolve(parse(expression))
        if isinstance(expression, Real) and not isinstance(expression, bool):
            return number(to_time(expression, self.start))
        raise InputError(f"expected a number or an expression in quotes, not {shown(expression)}.")

    def resolve(self, tree: Syntax) -> Node:
        node = self._resolve(tree)
        if is_matrix(node):
            named = (p.value for p in walk([tree], self._reads_own_arguments) if p.kind == "name")
            name = next((n for n in named if n in {*self.matrices, *self.derived_matrices}), None)
            raise InputError(
                f"{f'the matrix {name!r}' if name else 'row() and column()'} can only stand in the "
                "first argument of mix(), or in a matrix under [derived]."
            )
        return node

    def _resolve(self, tree: Syntax) -> Node:
        done: dict[Syntax, Node] = {}
        for piece in walk([tree], stop=self._reads_own_arguments):
            if self._reads_own_arguments(piece):
                done[piece] = self._across_strata(piece)
            else:
                done[piece] = self._elementwise(piece, [done[arg] for arg in piece.args])
        return done[tree]

    def _reads_own_arguments(self, piece: Syntax) -> bool:
        if piece.kind == "operator":
            return piece.value in ("==", "!=") and any(a.kind == "label" for a in piece.args)
        return piece.kind == "index" or (piece.kind == "call" and piece.value in _ACROSS)

    def _elementwise(self, piece: Syntax, args: list[Node]) -> Node:
        match piece.kind:
            case "number" | "date":
                return number(to_time(piece.value, self.start))
            case "name":
                return self._name(piece.value)
            case "data":
                if self.data is None:
                    raise InputError(
                        f"data.{piece.value} can only stand in the distribution of an observation. "
                        "Elsewhere, make the column a schedule under [parameters]."
                    )
                return symbol("data", piece.value, self.data)
            case "operator":
                return OPERATORS[piece.value](*args)
            case "call":
                if piece.value in _CALLED_HERE:
                    raise InputError(
                        f"unknown function {piece.value!r}. Write {_CALLED_HERE[piece.value]}."
                    )
                if piece.value not in FUNCTIONS:
                    raise unknown("function", piece.value, [*FUNCTIONS, *_ACROSS], strict=True)
                count, build = FUNCTIONS[piece.value]
                if piece.keywords or (len(args) != count if count else len(args) < 2):
                    raise InputError(
                        f"{piece.value}() takes {count or 'two or more'} unnamed argument(s)."
                    )
                return build(*args)
            case "label":
                raise InputError(
                    f"the quoted label {shown(piece.value)} can only be compared with a stratum, "
                    "as in age == 'young', or pick one, as in I['young']."
                )
        raise InputError("a list cannot stand here. Declare it as a parameter over a stratum.")

    def _name(self, name: str) -> Node:
        if name in self.matrices:
            return symbol("matrix", name, [self.matrices[name]])
        node = self.derived_matrices.get(name) or self.names.get(name) or _BUILT_IN.get(name)
        if node is None and name in self.transitions:
            raise InputError(
                f"{name!r} is a transition, whose count only observations can use. For a running "
                'total, add a compartment that it also feeds, as in to = "I + C".'
            )
        if node is None:
            raise unknown(
                "name",
                name,
                [
                    *dict.fromkeys(map(declared_name, self.names)),
                    *self.matrices,
                    *self.derived_matrices,
                    "t",
                ],
            )
        return node

    def _across_strata(self, piece: Syntax) -> Node:
        if piece.kind == "index":
            return self._pick(piece)
        if piece.kind == "operator":
            name, label = sorted(piece.args, key=lambda arg: arg.kind == "label")
            stratum = self._stratum(name)
            position = number(self._position(stratum, label))
            return OPERATORS[piece.value](self.names[stratum], position)
        if piece.keywords:
            raise InputError(f"{piece.value}() takes no named arguments.")
        if piece.value in ("row", "column"):
            if len(piece.args) != 1:
                raise InputError(f"{piece.value}() takes 1 unnamed argument(s).")
            return side(piece.value, self.resolve(piece.args[0]))
        return self._mix(piece.args) if piece.value == "mix" else self._total(piece.args)

    def _mix(self, args: tuple[Syntax, ...]) -> Node:
        if len(args) != 2 or not is_matrix(formula := self._resolve(args[0])):
            raise InputError(
                "write mix(C, x), where C is a parameter declared over the same stratum twice, or "
                f"an expression of such. The model's matrices: {listing(self.matrices) or 'none'}."
            )
        return mixed(formula, self.resolve(args[1]), self.strata, self.changing, self.weights)

    def _total(self, args: tuple[Syntax, ...]) -> Node:
        if not args:
            raise InputError("write total(x), or total(x, stratum) to sum over one stratum.")
        operand = self.resolve(args[0])
        if not self.strata and len(args) == 1:
            return operand
        summed = frozenset(map(self._stratum, args[1:])) or operand.dims
        if not summed or summed - operand.dims:
            raise InputError(
                f"total() of something that does not vary over "
                f"{listing(sorted(summed - operand.dims)) or 'any stratum'}. "
                "If it is the total already, leave total() out. If each stratum has that much, "
                "declare it with 'over'."
            )
        return make("total", (operand,), None, operand.dims - summed)

    def _pick(self, piece: Syntax) -> Node:
        # Chains such as x['a']['b'] are unwound here, since they can be longer than the stack.
        labels: list[tuple[str | None, Syntax]] = []
        while piece.kind == "index":
            labels += [*((None, label) for label in piece.args[1:]), *piece.keywords.items()]
            piece = piece.args[0]
        operand = self.resolve(piece)
        picked: dict[str, int] = {}
        for stratum, label in labels:
            owners = [stratum] if stratum else self._owners(label, operand.dims)
            if len(owners) != 1 or owners[0] not in operand.dims or owners[0] in picked:
                raise InputError(
                    f"cannot pick {shown(label.value)} from something that varies over "
                    f"{listing(sorted(operand.dims)) or 'no strata'}. "
                    "Name each stratum once, as in I[age='young']."
                )
            picked[owners[0]] = self._position(owners[0], label)
        return make("pick", (operand,), tuple(sorted(picked.items())), operand.dims - set(picked))

    def _owners(self, label: Syntax, dims: frozenset[str]) -> list[str]:
        return [d for d in sorted(dims) if len(dims) == 1 or label_of(label) in self.strata[d]]

    def _stratum(self, piece: Syntax) -> str:
        if piece.kind != "name" or piece.value not in self.strata:
            raise unknown("stratum", piece.value, self.strata)
        return piece.value

    def _position(self, stratum: str, label: Syntax) -> int:
        text = label_of(label)
        if text not in self.strata[stratum]:
            raise unknown(f"{stratum} label", text, self.strata[stratum])
        return self.strata[stratum].index(text)


def label_of(piece: Syntax) -> str:
    if piece.kind not in ("label", "name", "number"):
        raise InputError("expected a stratum's label, as in I['young'].")
    return f"{piece.value:.15g}" if piece.kind == "number" else piece.value
