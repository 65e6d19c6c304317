"""A model's flow diagram as inline SVG. Strata are not drawn apart: a box stands for them all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from html import escape
from itertools import accumulate, pairwise
from typing import Any

from simcore._declaration.sections import Sections
from simcore._declaration.system import System
from simcore._declaration.transitions import read_sum, ways_of
from simcore._description.layers import Edge, place
from simcore._expressions.tree import symbols

MAX_COMPARTMENTS, MAX_ARROWS = 100, 300

_ROW, _BOX, _GAP, _MARGIN, _STUB, _HEAD = 84, 34, 46, 10, 20, 7
_LETTER, _SMALL_LETTER, _LONGEST_LABEL = 8.6, 6.4, 24
_MOST_LABELLED, _LINE = 16, 12
_INK, _INFECTION, _FILL, _LEVEL_FILL = "#4a5560", "#d55e00", "#e4eef8", "#e3f3ea"

Point = tuple[float, float]


@dataclass
class _Arrow:
    """The transitions that share one start and one end."""

    names: list[str] = field(default_factory=list)
    infection: bool = False
    influence: bool = False  # nobody moves along it

    @property
    def label(self) -> str:
        return _cut(", ".join(self.names))


def flow_diagram(model: Sections) -> str:
    """Draw compartments as boxes and transitions as arrows, with infections in orange.

    Arrivals come in from above and departures leave below. A loop is a move between strata, and
    a dot joins the parts of a transition such as A + B -> C. Each arrow's tooltip names it.
    A level is a rounded box. Dashes lead to it from what it reads, and from it to those it acts on.
    """
    arrows = _arrows(model)
    if len({*model.compartments, *model.levels}) > MAX_COMPARTMENTS or len(arrows) > MAX_ARROWS:
        return _svg(model, 330, 30, _text(165, 20, "This model is too large to draw.", 13))
    edges = [(a, b) for a, b in arrows if a and b and a != b]
    joined = (node for edge in edges for node in edge)
    nodes = list(dict.fromkeys([*model.compartments, *model.levels, *joined]))
    places, routes = place(nodes, edges)
    labelled = len(edges) <= _MOST_LABELLED

    columns = range(max(column for column, _ in places.values()) + 1)
    halves, gaps = [0.0 for _ in columns], [float(_GAP) for _ in columns]
    for node, (column, _) in places.items():
        halves[column] = max(halves[column], _half_width(node))
    for edge, route in routes.items() if labelled else ():
        column = min(at for at, _ in route[:2])
        gaps[column] = max(gaps[column], _SMALL_LETTER * len(arrows[edge].label) + 22)
    steps = (halves[at] + gaps[at] + halves[at + 1] for at in columns[:-1])
    across = list(accumulate(steps, initial=_MARGIN + halves[0]))
    top = _MARGIN + _STUB + _BOX / 2
    centres = {node: (across[at], top + row * _ROW) for node, (at, row) in places.items()}

    lines, labels = [], []
    ports = _ports(routes)
    for edge, route in routes.items():
        points = []
        way = 1 if route[-1][0] > route[0][0] else -1
        for index, (at, row) in enumerate(route):
            end = {0: edge[0], len(route) - 1: edge[1]}.get(index)
            y = top + row * _ROW + (ports[edge, end] if isinstance(end, str) else 0)
            half = halves[at] if end is None else _half_width(end)
            points += [(across[at] - way * w, y) for w in (halves[at], half)] if index else []
            points += [(across[at] + way * w, y) for w in (half, halves[at])]
        lines.append(_curve(points[:-2], way, arrows[edge], head=isinstance(edge[1], str)))
        if labelled and isinstance(edge[0], str) and arrows[edge].names:
            (x1, y1), (x2, y2) = points[1:3]
            if len(route) > 2:  # the level stretch through the next column has more room
                (x1, y1), (x2, y2) = points[2], points[5]
            shift = -5 if way > 0 else 13
            labels.append(((x1 + x2) / 2, (y1 + y2) / 2 + shift, arrows[edge].label))
    for (start, end), arrow in arrows.items():
        if (start, end) not in routes:
            lines.append(_stub(centres[start or end], start, end, arrow))
    boxes = [_box(model, node, *centre) for node, centre in centres.items()]
    rows = max(row for route in (places.values(), *routes.values()) for _, row in route)
    width = across[-1] + halves[-1] + _MARGIN
    return _svg(model, width, 2 * top + rows * _ROW, "".join([*lines, *boxes, *_apart(labels)]))


def _apart(labels: list[tuple[float, float, str]]) -> Iterator[str]:
    """Where arrows cross, a label is left to another branch of its transition, or moves down."""

    def rivals(x: float, y: float, among: list[tuple[float, float, str]]) -> int:
        return sum(abs(x - a) < 1 and abs(y - b) < _LINE for a, b, _ in among)

    clear = {text for x, y, text in labels if rivals(x, y, labels) == 1}
    drawn: list[tuple[float, float, str]] = []
    for x, y, text in labels:
        if text not in clear or rivals(x, y, labels) == 1:
            while rivals(x, y, drawn):
                y += _LINE
            drawn.append((x, y, text))
    return (_text(x, y, text, 11) for x, y, text in drawn)


def _arrows(model: Sections) -> dict[Edge, _Arrow]:
    """None stands for outside, and a tuple for the dot of a transition with several parts."""
    arrows: dict[Edge, _Arrow] = defaultdict(_Arrow)
    for name, declared in model.transitions.items():
        ways = [(a, b, name) for a, given in ways_of(declared, model.compartments) for b in given]
        if overflow := read_sum(declared.overflow, model.compartments):
            ways += [(way[0], overflow, f"{name}_overflow") for way in ways]
        for reactants, products, label in ways:
            taken = [c for c, n in reactants.items() if n > products.get(c, 0)]
            given = [c for c, n in products.items() if n > reactants.get(c, 0)]
            if not taken and not given:
                taken = given = list(reactants)[:1]
            outside: list[Any] = [None]
            pairs: list[Edge] = [(a, b) for a in taken or outside for b in given or outside]
            if len(pairs) > 1 and taken and given:
                pairs = [*((c, (name,)) for c in taken), *(((name,), c) for c in given)]
            for pair in pairs:
                arrows[pair].names += [label] * (label not in arrows[pair].names)
                arrows[pair].infection |= declared.infection
    for pair, label, infection in _influences(model._system):
        arrows[pair].influence = True
        arrows[pair].names += [label] * (label not in ("", *arrows[pair].names))
        arrows[pair].infection |= infection
    for name, response in model.responses.items():
        sources = response.source if isinstance(response.source, tuple) else [response.source]
        for source in sources if response.target else ():
            arrows[source, response.target].names.append(name)
    for name, transfer in model.transfers.items():
        pairs = []
        for _, way in transfer.rows.first_rows:
            ends = {"move": [(c, c) for c in transfer.among], "arrive": [(None, transfer.into)]}
            pairs += ends.get(way, [(c, None) for c in transfer.among])
        for pair in dict.fromkeys(pairs):
            arrows[pair].names.append(name)
    return arrows


def _influences(system: System) -> Iterator[tuple[Edge, str, bool]]:
    for name, change in system.levels.items():
        read = {node.value[1] for node in symbols([change]) if node.uses & {"compartment", "level"}}
        yield from (((other, name), "", False) for other in system.declared(read - {name}))
    for flow in system.flows.values():
        roots = filter(None, (flow.rate, flow.supply, flow.priority, flow.limit))
        for level in symbols(roots, "level"):
            taken, given = flow.exchange(flow.branches[0])
            for name in system.declared(taken or given):
                yield (level.value[1], name), flow.transition, flow.infection


def _ports(routes: dict[Edge, list]) -> dict[tuple[Edge, Hashable], float]:
    """Spread the arrows on one side of a box, in the order of the places that they lead to."""
    sides: dict[tuple[Hashable, bool], list[Any]] = defaultdict(list)
    for edge, route in routes.items():
        for node, (own, other, *_) in zip(edge, (route, route[::-1]), strict=True):
            sides[node, other[0] > own[0]].append((other[1], route[0][0] > route[-1][0], edge))
    ports = {}
    for (node, _), found in sides.items():
        spacing = min(10, (_BOX - 6) / len(found))
        for index, (*_, edge) in enumerate(sorted(found, key=lambda item: item[:2])):
            ports[edge, node] = (index - (len(found) - 1) / 2) * spacing
    return ports


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _half_width(node: Hashable) -> float:
    return max(22, _LETTER * len(_cut(node)) / 2 + 10) if isinstance(node, str) else 3


def _curve(points: list[Point], way: int, arrow: _Arrow, *, head: bool) -> str:
    tip = points[-1]
    # Stop short, so that the head meets a level line.
    last = (tip[0] - way * _HEAD * head, tip[1])
    points = [*points[:-2], (min(points[-2][0] * way, last[0] * way) * way, tip[1]), last]
    path = "M{:.1f} {:.1f}".format(*points[0])
    for (x1, y1), (x2, y2) in pairwise(points):
        middle = (x1 + x2) / 2
        path += f"C{middle:.1f} {y1:.1f} {middle:.1f} {y2:.1f} {x2:.1f} {y2:.1f}"
    return _draw(path, tip if head else None, (way, 0), arrow)


def _stub(centre: Point, start: Hashable, end: Hashable, arrow: _Arrow) -> str:
    x, upper, lower = centre[0], centre[1] - _BOX / 2, centre[1] + _BOX / 2
    if end is None:
        path, tip = f"M{x + 9:.1f} {lower:.1f}v{_STUB - _HEAD}", (x + 9, lower + _STUB)
    elif start is None:
        path, tip = f"M{x - 13:.1f} {upper - _STUB:.1f}v{_STUB - _HEAD}", (x - 13, upper)
    else:
        path, tip = f"M{x:.1f} {upper:.1f}v-11a7 7 0 0 1 14 0v4", (x + 14, upper)
    return _draw(path, tip, (0, 1), arrow)


def _draw(path: str, tip: Point | None, way: Point, arrow: _Arrow) -> str:
    # Heads are drawn, not markers, because marker ids clash between diagrams on one page.
    colour, head = _INFECTION if arrow.infection else _INK, ""
    if tip:
        x, y = tip[0] - _HEAD * way[0], tip[1] - _HEAD * way[1]
        corners = [tip, *((x + side * way[1], y + side * way[0]) for side in (-3.5, 3.5))]
        listed = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners)
        head = f'<polygon points="{listed}" fill="{colour}"/>'
    dashes = ' stroke-dasharray="4 3"' * arrow.influence
    return (
        f"<g><title>{escape(', '.join(arrow.names))}</title>"
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.5"{dashes}/>{head}</g>'
    )


def _box(model: Sections, node: Hashable, x: float, y: float) -> str:
    if not isinstance(node, str):
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.5" fill="{_INK}"/>'
    half, system = _half_width(node), model._system
    corner, fill = (_BOX // 2, _LEVEL_FILL) if node in model.levels else (6, _FILL)
    shapes = "".join(
        f'<rect x="{x - half + shift:.1f}" y="{y - _BOX / 2 + shift:.1f}" width="{2 * half:.1f}" '
        f'height="{_BOX}" rx="{corner}" fill="{fill}" stroke="{_INK}"/>'
        for shift in ((3, 0) if system.scope.names[node].dims else (0,))
    )
    if (stages := len(system.compartments.get(node, ()))) > 1:
        shapes += _text(x, y + 12, f"{stages} stages", 8, halo=False)
        y -= 4
    return (
        f"<g><title>{escape(node)}</title>{shapes}{_text(x, y + 5, _cut(node), 14, halo=False)}</g>"
    )


def _text(x: float, y: float, text: str, size: int, *, halo: bool = True) -> str:
    outline = ' stroke="#fff" stroke-width="3" paint-order="stroke"' * halo
    return (
        f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size}" text-anchor="middle" '
        f'fill="#1c2530"{outline}>{escape(text)}</text>'
    )


def _svg(model: Sections, width: float, height: float, body: str) -> str:
    return (
        f'<svg role="img" aria-label="Flow diagram of {escape(model.name)}" '
        f'viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}" font-family="sans-serif" '
        f'style="max-width:100%;height:auto;background:#fff;border-radius:6px">{body}</svg>'
    )
