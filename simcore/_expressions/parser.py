"""Text to syntax tree. The grammar is closed, so no text can make Python run anything."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

from simcore._errors import InputError, shown

MAX_LENGTH = 20_000
MAX_NESTING = 100
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<date>[0-9]{4}-[0-9]{2}-[0-9]{2}(?![\w.]))
    | (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*)
    | (?P<label>"[^"]*"|'[^']*')
    | (?P<sign>\*\*|<=|>=|==|!=|[-+*/%^<>()\[\],=])
    | (?P<end>\Z)
    | (?P<other>\S))""",
    re.VERBOSE,
)
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 7, 8
_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/%", 6),
    **dict.fromkeys(("^", "**"), _POWER),
}
_TYPOGRAPHY = str.maketrans("−–×·“”‘’", "--**\"\"''")
_ADVICE = {
    "if": "Write where(test, a, b).",
    "@": "Write mix(C, x) for a matrix times a vector.",
    ".": "Functions have no prefix: write exp(x), not np.exp(x).",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "=": "Compare with '=='. To name an expression, put it under [derived].",
    ",": "Write a number as 1500 or 0.25, with no comma.",
    **dict.fromkeys(("AND", "OR", "And", "Or"), "Write 'and' and 'or' in lower case."),
    **dict.fromkeys(("mod", "MOD"), "Write mod(a, b)."),
}


@dataclass(eq=False)
class Syntax:
    """A piece of parsed text: number, date, name, data, label, list, call, index or operator."""

    kind: str
    value: Any = None
    args: tuple["Syntax", ...] = ()
    keywords: dict[str, "Syntax"] = field(default_factory=dict)


def parse(text: str) -> Syntax:
    """Parse one expression."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Split it into derived expressions."
        )
    parser = _Parser(unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY))
    tree = parser.expression(0)
    if parser.kind != "end":
        raise parser.unexpected("an operator")
    return tree


class _Parser:
    """Precedence climbing over one token of lookahead."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.depth = self.end = 0
        self.kind = self.token = ""
        self.take()

    def take(self) -> str:
        taken = self.token
        match = _TOKEN.match(self.text, self.end)
        assert match and match.lastgroup
        self.kind, self.end = match.lastgroup, match.end()
        self.token = match[self.kind]
        return taken

    def unexpected(self, wanted: str) -> InputError:
        column = self.end - len(self.token) + 1
        found = "the end" if self.kind == "end" else f"{self.token[:80]!r} at character {column}"
        advice = _ADVICE.get(self.token, "")
        before = self.text[: column - 1].rstrip()[-1:]
        if self.token == "!":
            factorial = before.isalnum() or before == ")"
            advice = "For x!, write exp(lgamma(x + 1))." if factorial else "Write 'not'."
        elif before == "%":
            advice = "Write a percentage as a share, such as 0.05."
        elif self.kind == "number" and before.isdigit():
            advice = "Write one number with nothing between its digits, or '*' between two."
        elif wanted == "an operator" and (self.kind in ("name", "number") or self.token == "("):
            advice = advice or "Write '*' to multiply."
        problem = f"expected {wanted} but found {found} of {shown(self.text)}."
        return InputError(f"{problem} {advice}".rstrip())

    def expression(self, floor: int) -> Syntax:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(
                f"the expression is nested deeper than the limit of {MAX_NESTING} levels. "
                "Split it into derived expressions."
            )
        left = self.operand()
        compared = None
        while (binding := _BINDING.get(self.token, 0)) > floor:
            sign = self.take()
            right = self.expression(_SIGN if binding == _POWER else binding)
            if binding == _COMPARISON and compared:
                # a < b < c means a < b and b < c.
                left = Syntax(
                    "operator", "and", (left, Syntax("operator", sign, (compared, right)))
                )
            else:
                left = Syntax("operator", sign, (left, right))
            compared = right if binding == _COMPARISON else None
        self.depth -= 1
        return left

    def operand(self) -> Syntax:
        if self.token in ("-", "+", "not"):
            sign = self.take()
            inner = self.expression(_NOT if sign == "not" else _SIGN)
            if sign == "+":
                return inner
            return Syntax("operator", "not" if sign == "not" else "negative", (inner,))
        tree = self.atom()
        while self.token == "[":
            labels, keywords = self.arguments("]")
            tree = Syntax("index", None, (tree, *labels), keywords)
        return tree

    def atom(self) -> Syntax:
        if self.kind == "number":
            return Syntax("number", float(self.take()))
        if self.kind == "date":
            return Syntax("date", self.take())
        if self.kind == "label":
            return Syntax("label", self.take()[1:-1])
        if self.kind == "name" and self.token not in KEYWORDS:
            name = self.take()
            if self.token == "(":
                return Syntax("call", name, *self.arguments(")"))
            if name == "data" and self.token == ".":
                self.take()
                if self.kind not in ("name", "label"):
                    raise self.unexpected("a column's name")
                return Syntax("data", self.take().strip("\"'"))
            return Syntax("name", name)
        if self.token == "[":
            return Syntax("list", None, *self.arguments("]"))
        if self.token != "(":
            raise self.unexpected("a number, a name or '('")
        self.take()
        inner = self.expression(0)
        if self.token != ")":
            raise self.unexpected("')'")
        self.take()
        return inner

    def arguments(self, closing: str) -> tuple[tuple[Syntax, ...], dict[str, Syntax]]:
        self.take()
        positional: list[Syntax] = []
        keywords: dict[str, Syntax] = {}
        while self.token != closing:
            item = self.expression(0)
            if self.token == "=" and item.kind == "name":
                self.take()
                if item.value in keywords:
                    raise InputError(f"{item.value!r} is given twice in {shown(self.text)}.")
                keywords[item.value] = self.expression(0)
            elif keywords:
                raise InputError(f"name every argument after the first in {shown(self.text)}.")
            else:
                positional.append(item)
            if self.token == ",":
                self.take()
            elif self.token != closing:
                raise self.unexpected(f"',' or {closing!r}")
        self.take()
        return tuple(positional), keywords
