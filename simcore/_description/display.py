"""A model as people read it: aligned text for a terminal, and HTML for a notebook or a report."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import fields
from html import escape
from typing import Any

import numpy as np

from simcore._declaration.columns import Columns
from simcore._declaration.compartments import Count, Level
from simcore._declaration.events import Event
from simcore._declaration.parameters import Parameter, Schedule
from simcore._declaration.people.roster import Chosen
from simcore._declaration.sections import Sections
from simcore._declaration.transfers import Transfer
from simcore._declaration.transitions import Transition
from simcore._description.diagram import flow_diagram
from simcore._errors import listing

Rows = list[tuple[str, ...]]

_MOST_VALUES = 10
_CELL = 'style="text-align:left;vertical-align:top;padding:1px 14px 1px 0"'


def model_text(model: Sections) -> str:
    """Every section of the declaration, as aligned columns."""
    heading = printable(": ".join(filter(None, (model.name, model.description))))
    blocks = [f"{title}\n{aligned(rows)}" for title, rows in _sections(model).items()]
    return "\n\n".join([heading, *blocks])


def model_html(model: Sections, *, diagram: bool = True) -> str:
    """A fragment with no script and no outside reference. Users' text is escaped."""
    parts = [f"<p><strong>{escape(model.name)}</strong> {escape(model.description)}</p>"]
    if diagram:
        parts.append(f'<div style="overflow-x:auto">{flow_diagram(model)}</div>')
    for title, rows in _sections(model).items():
        body = "".join(
            f"<tr><th {_CELL}>{escape(name)}</th>"
            + "".join(f"<td {_CELL}><code>{escape(cell)}</code></td>" for cell in cells)
            + "</tr>"
            for name, *cells in rows
        )
        parts.append(
            f"<details{' open' * (title == 'Transitions')}>"
            f"<summary>{title} ({len(rows)})</summary><table>{body}</table></details>"
        )
    # Notebooks would read text between two dollar signs as mathematics.
    return f'<div class="simcore-model tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def aligned(rows: Iterable[tuple[str, ...]], indent: str = "  ") -> str:
    """Lay rows out in indented columns."""
    cleaned = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cleaned, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cleaned)
    return textwrap.indent("\n".join(lines), indent)


def printable(text: str) -> str:
    """Put text on one line, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))


def _sections(model: Sections) -> dict[str, Rows]:
    def named(section: Mapping[str, Any]) -> Rows:
        return [(name, _value(item)) for name, item in section.items()]

    sections: dict[str, Rows] = {
        "Strata": [(name, listing(labels, _MOST_VALUES)) for name, labels in model.strata.items()],
        "People": _people(model),
        "Traits": named(model.traits),
        "Contacts": [(name, _keys(layer)) for name, layer in model.contacts.items()],
        "Compartments": named(model.compartments),
        "Levels": [(n, _level(level)) for n, level in model.levels.items()],
        "Transitions": [(name, _route(t), _speed(t)) for name, t in model.transitions.items()],
        "Transfers": [(name, _transfer(each)) for name, each in model.transfers.items()],
        "Responses": [(name, _keys(each)) for name, each in model.responses.items()],
        "Parameters": named(model.parameters),
        "Derived": named(model.derived),
        "Draws": named(model.draws),
        "Events": [(name, _event(event)) for name, event in model.events.items()],
        "Observations": named(model.observations),
        "Simulation": named({"start": model.start} if model.start else {})
        + named(model.simulation),
    }
    return {title: rows for title, rows in sections.items() if rows}


def _people(model: Sections) -> Rows:
    if (people := model.people) is None:
        return []
    rows = {"count": f"{people.size:,}", "seed": people.seed}
    rows["columns"] = listing(people.rows.head["traits"]) or None if people.rows else None
    return [(key, str(item)) for key, item in rows.items() if item is not None]


def _keys(declared: Any) -> str:
    given = {f: getattr(declared, f.name) for f in fields(declared)}
    return _pairs({f.metadata.get("key", f.name): v for f, v in given.items() if v != f.default})


def _route(transition: Transition) -> str:
    target = transition.target
    if isinstance(target, Mapping):
        target = " or ".join(f"{name} ({_value(share)})" for name, share in target.items())
    move = f" by {transition.move}" if transition.move else ""
    ends = (", ".join(e) if isinstance(e, tuple) else e or "" for e in (transition.source, target))
    return f"{' -> '.join(map(str, ends))}{move}".strip()


def _speed(transition: Transition) -> str:
    keys = ("hazard", "rate", "dwell", "supply", "priority", "noise", "limit", "overflow")
    given = _pairs({key: getattr(transition, key) for key in keys})
    given += f", in {transition.stages} stages" * (transition.stages > 1)
    return given + " [infection]" * transition.infection + " [reversible]" * transition.reversible


def _level(level: Level) -> str:
    return f"{_value(level.value)}{_over(level)}, change {_value(level.change)}"


def _transfer(transfer: Transfer) -> str:
    rows = transfer.rows
    span = f" at times {rows.time[0]:g} to {rows.time[-1]:g}" if len(rows) else ""
    picked = dict.fromkeys(stratum for choice in rows.choices for stratum in choice)
    given = {"picking": " and ".join(picked), "among": transfer.among, "into": transfer.into}
    parts = [
        f"{len(rows):,} row{'s' * (len(rows) != 1)} by {transfer.stratum}{span}",
        _pairs({key: item or None for key, item in given.items()}),
        "partial" * transfer.partial,
    ]
    return ", ".join(filter(None, parts))


def _event(event: Event) -> str:
    timing = _pairs({key: getattr(event, key) for key in ("at", "every", "until", "when")})
    actions = [f"{name} = {_value(value)}" for name, value in (event.set or {}).items()]
    return f"{timing}{', once' * event.once}: {', '.join(actions + ['stop'] * event.stop)}"


def _pairs(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} {_value(item)}" for key, item in table.items() if item is not None)


def _value(item: Any) -> str:
    if isinstance(item, Schedule):
        knots = [f"{_value(v)} at {_value(t)}" for t, v in zip(item.at, item.values, strict=True)]
        period = f", period {_value(item.period)}" * (item.period is not None)
        return f"{item.between} schedule{_over(item)}{period}: {listing(knots, _MOST_VALUES // 2)}"
    if isinstance(item, Parameter):
        values = _value(item.value) if item.entries is None else f"{len(item.entries):,} entries"
        extras = _pairs({"prior": item.prior, "walk": item.walk, "revert": item.revert})
        return ", ".join(filter(None, (values + _over(item), extras)))
    if isinstance(item, Chosen):
        return f"people {_value(item.people)}"
    if isinstance(item, Columns):
        return ", ".join([f"{item.head['rows']:,}", *filter(item.head.get, ("weighted", "timed"))])
    if isinstance(item, Count):
        return _value(item.value) + (_over(item) or " over no strata")
    if isinstance(item, Mapping):
        return _pairs(item)
    if isinstance(item, tuple):
        if item and isinstance(item[0], tuple):
            return f"{' x '.join(map(str, np.array(item, dtype=object).shape))} values"
        return f"[{listing(map(_value, item), _MOST_VALUES)}]"
    return f"{item:.10g}" if isinstance(item, float) else str(item)


def _over(parameter: Parameter | Schedule | Count | Level) -> str:
    return f" over {' and '.join(parameter.over)}" if parameter.over else ""
