"""A person's contacts in one layer.

They are a span of `members`: the person's own, or their group's, which has them in it too. In a
layer from a matrix the groups are labels, and `cumulative` adds up the weights from each to each.
"""

from simcore._kernel.continuous import exponential
from simcore._kernel.elementary import INF
from simcore._kernel.lanes import Frame, floor, inline, kernel, larger, smaller
from simcore._kernel.layout import STREAM, TIME
from simcore._kernel.memory import Pointer, Tables, as_tables, shifted
from simcore._kernel.people.layout import WORLD
from simcore._kernel.people.records import part_of
from simcore._kernel.streams import uniform
from simcore._kernel.timetable import count_up_to


@inline
def layer_at(head: Pointer, layer: int) -> Tables:
    return as_tables(as_tables(head[WORLD]).layers[layer])


@kernel
def span(layer: Tables, person: int) -> tuple[int, int]:
    group = int(layer.group_of[person]) if layer.grouped else person
    return int(layer.first[group]), int(layer.first[group + 1])


@kernel
def strength(layer: Tables, person: int) -> tuple[float, int]:
    """The sum of a person's weights, and how many contacts they have."""
    first, last = span(layer, person)
    if layer.label_count:
        return layer.cumulative[(layer.group_of[person] + 1) * layer.label_count - 1], 0
    count = max(last - first - layer.grouped, 0)
    return layer.cumulative[last - 1] if layer.weighted and count else float(count), count


@kernel
def _passed(cumulative: Pointer, count: int, share: float) -> int:
    return min(count_up_to(cumulative, count, share * cumulative[count - 1]), count - 1)


@kernel
def choose(stream: Frame, layer: Tables, person: int) -> int:
    """One contact, in proportion to its weight."""
    u, (first, last) = uniform(stream, True), span(layer, person)
    if layer.weighted:
        return int(
            layer.members[first + _passed(shifted(layer.cumulative, first), last - first, u)]
        )
    others = last - first - layer.grouped
    if layer.label_count:
        own = int(layer.group_of[person])
        label = _passed(shifted(layer.cumulative, own * layer.label_count), layer.label_count, u)
        first, last = int(layer.first[label]), int(layer.first[label + 1])
        u, others = uniform(stream, True), last - first - int(label == own)
    found = int(layer.members[first + int(u * others)])
    return int(layer.members[last - 1]) if layer.grouped and found == person else found


@kernel
def walk(
    frame: Frame,
    tables: Tables,
    head: Pointer,
    link: int,
    person: int,
    rate: float,
    until: float,
    hopeless: int,
) -> tuple[float, int]:
    """The first candidate before `until`, and its contact or -1, from a look at each edge.

    Contacts whose task is `hopeless` or less are passed over. One exponential is spent along the
    edges, which is the same as one for each, since what is left of it is exponential again.
    """
    layer, stream, now = (
        layer_at(head, tables.link_layer[link]),
        shifted(frame, STREAM),
        frame[TIME],
    )
    tasks, (first, last) = shifted(tables.link_task, link * tables.part_count), span(layer, person)
    shift = floor(now / layer.period) * layer.period if layer.period else 0.0
    found, left = -1, exponential(stream, True) / rate
    while True:
        begin = first
        if layer.timed:
            begin += count_up_to(shifted(layer.latest, first), last - first, now - shift)
        for edge in range(begin, last):
            opens, closes, other = now, INF, int(layer.members[edge])
            if layer.timed:
                opens, closes = larger(layer.opens[edge] + shift, now), layer.closes[edge] + shift
                if opens >= until:
                    break
            if other != person and tasks[part_of(tables, head, other)] > hopeless:
                weight = layer.weights[edge] if layer.weighted else 1.0
                exposure = weight * larger(smaller(closes, until) - opens, 0.0)
                if left < exposure:
                    until, found = smaller(opens + left / weight, until), other
                    left = exponential(stream, True) / rate
                else:
                    left -= exposure
        shift += layer.period
        if not layer.period or shift >= until:
            return until, found


@kernel
def met_lately(layer: Tables, edge: int, now: float, lookback: float) -> bool:
    if not layer.timed:
        return True
    shift = floor((now - layer.opens[edge]) / layer.period) * layer.period if layer.period else 0.0
    return layer.opens[edge] + shift <= now and layer.closes[edge] + shift > now - lookback
