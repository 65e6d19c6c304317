"""Dates that a spreadsheet has saved as numbers, such as 44270 for 15 March 2021."""

import datetime
from collections.abc import Sequence
from numbers import Real
from typing import Any

from simcore import InputError, Model
from simcore._inputs import from_serial, to_date
from simcore._internals import TIME, Node, symbols, system_of, walk

_COMPARING = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "subtract")
_CLAMPING = ("minimum", "maximum")
# A number is taken for a date only if that falls so near to the model's start.
_YEARS = (-5, 30)


def as_dates(name: str, cells: Sequence[Any], model: Model) -> dict[int, datetime.datetime]:
    """The rows in which a parameter that is a time has a number that can only be a date."""
    if model.start is None:
        return {}
    dates = {row: _date(cell) for row, cell in enumerate(cells) if isinstance(cell, Real)}
    near = {
        row: date
        for row, date in dates.items()
        if date and _YEARS[0] <= date.year - model.start.year <= _YEARS[1]
    }
    return near if near and name in _times(model) else {}


def _date(number: Any) -> datetime.datetime | None:
    if 20_000 <= number < 80_000:
        return from_serial(float(number))
    try:
        compact = 1e7 < number < 1e8 and number % 1 == 0
        return to_date(str(int(number))) if compact else None
    except InputError:
        return None


def _times(model: Model) -> set[str]:
    """The parameters that are compared with t, or that time an event or a schedule's knot."""
    system = system_of(model)
    moments = [
        node for knots in system.schedules.values() for node in knots.at_expressions.values()
    ]
    for trigger in system.triggers.values():
        moments += [node for node in (*trigger.at, trigger.until) if node]
    roots = [*system.scope.names.values(), *(flow.rate for flow in system.flows.values())]
    roots += [b.probability for flow in system.flows.values() for b in flow.branches]
    roots += [node for o in system.observations.values() for node in o.expressions]
    for trigger in system.triggers.values():
        roots += [trigger.condition, *trigger.assignments.values()]
    for node in walk(root for root in roots if isinstance(root, Node)):
        if node.op in (*_COMPARING, *_CLAMPING) and any(TIME in _terms(arg) for arg in node.args):
            moments += node.args
    terms = [term for moment in moments for term in _terms(moment) if term.op == "symbol"]
    return {node.value[1] for node in symbols(terms, "parameter")}


def _terms(node: Node) -> list[Node]:
    return walk([node], stop=lambda part: part.op not in ("add", "subtract"))
