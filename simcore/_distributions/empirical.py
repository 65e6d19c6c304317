"""Listed values, with their weights."""

from simcore._distributions.calls import match_form
from simcore._distributions.family import Draw, Family, Wait, as_given
from simcore._distributions.fixed import any_value
from simcore._errors import InputError
from simcore._expressions.parser import Syntax
from simcore._expressions.scope import Scope
from simcore._kernel.lanes import Frame, Lanes, Mask, kernel, where
from simcore._kernel.layout import STREAM
from simcore._kernel.memory import Tables, shifted
from simcore._kernel.streams import uniform


def _read(call: Syntax, scope: Scope) -> tuple[tuple[float, ...], tuple[float, ...]]:
    form = ("values", "weights")[: max(1, len(call.args) + len(call.keywords))]
    lists = []
    for name, piece in match_form(call, [form]).items():
        nodes = [scope.resolve(item) for item in piece.args] if piece.kind == "list" else []
        if not nodes or any(node.op != "number" for node in nodes):
            raise InputError(f"{name} must be a list of numbers, such as [1, 2, 3].")
        lists.append([node.value for node in nodes])
    values, weights = lists[0], lists[1] if len(lists) > 1 else [1.0] * len(lists[0])
    if len(weights) != len(values) or min(weights) < 0 or not sum(weights) > 0:
        raise InputError("give one weight for each value, none negative and not all zero.")
    total = sum(weights)
    return tuple(values), tuple(weight / total for weight in weights)


@kernel
def _sample(frame: Frame, tables: Tables, draw: int, active: Mask, value: Lanes) -> Lanes:
    """The values are in the tables, so the argument is only a blank."""
    u = uniform(shifted(frame, STREAM), active)
    for entry in range(tables.draw_table[draw], tables.draw_table_end[draw]):
        value = where(u >= tables.empirical_cumulative[entry], tables.empirical_value[entry], value)
    return value


FAMILY = Family(
    "empirical",
    ("values",),
    {("values", "weights"): as_given},
    listed=_read,
    draw=Draw(any_value, _sample, reads_frame=True),
    wait=Wait(),
)
