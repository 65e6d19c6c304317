"""Reading a call such as gamma(mean=5, shape=2)."""

from collections.abc import Iterable

from simcore._errors import InputError, shown, unknown
from simcore._expressions.parser import Syntax, parse


def parse_call(text: object, families: Iterable[str], example: str) -> Syntax:
    """Parse text that must be a call of one of `families`."""
    call = parse(text) if isinstance(text, str) else None
    if call is None or call.kind != "call":
        raise InputError(f'expected a distribution such as "{example}", not {shown(text)}.')
    if call.value not in families:
        raise unknown("distribution", call.value, families, strict=True)
    return call


def match_form(call: Syntax, forms: Iterable[tuple[str, ...]]) -> dict[str, Syntax]:
    """Name a call's arguments, in the order of the one form that they fit."""
    forms = list(forms)
    for form in forms:
        unnamed = form[: len(call.args)] if len(forms) == 1 else ()
        if len(unnamed) == len(call.args) and sorted([*unnamed, *call.keywords]) == sorted(form):
            given = {**dict(zip(unnamed, call.args, strict=True)), **call.keywords}
            return {name: given[name] for name in form}
    ways = (f"{call.value}({', '.join(f'{name}=...' for name in form)})" for form in forms)
    raise InputError(f"write {' or '.join(ways)}.")
