"""Which runs are finished, and which belong to each shard."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from simcore import InputError
from simcore._inputs import shown
from simcore.runners._store.layout import Layout
from simcore.runners._store.locks import Shard
from simcore.runners._store.pieces import Pieces

MAX_SHARDS = 100_000
SHARD_COUNT = "shards"  # the piece that tells `merge` how the work was shared
_PARTS_PER_SHARD, _LANES = 8, 8


class Span(NamedTuple):
    """Runs of one scenario that lie within one block."""

    scenario: int
    runs: range

    @property
    def name(self) -> str:
        return f"{self.scenario}-{self.runs.start}-{self.runs.stop}"


class Coverage:
    """The spans in a folder of pieces. They may overlap, since a run is the same in each."""

    def __init__(self, layout: Layout, pieces: Pieces) -> None:
        self.layout, self.pieces = layout, pieces
        self.damaged = 0
        self._blocks: dict[Span, list[Span]] = defaultdict(list)
        for name in pieces.names():
            if match := re.fullmatch(r"(\d+)-(\d+)-(\d+)", name):
                scenario, first, stop = map(int, match.groups())
                self.add(Span(scenario, range(first, stop)))

    def add(self, span: Span) -> None:
        self.within(span).append(span)

    def within(self, span: Span) -> list[Span]:
        """The finished spans in the same block as this one."""
        return self._blocks[Span(span.scenario, self.layout.block_of(span.runs.start))]

    def read(self, span: Span) -> bytes | None:
        """A piece's content. If it is damaged, its runs count as missing from now on."""
        content = self.pieces.read(span.name)
        if content is None:
            self.within(span).remove(span)
            self.damaged += 1
        return content

    def verify(self, wanted: Iterable[Span]) -> None:
        for span in {done for part in wanted for done in self.within(part)}:
            self.read(span)

    def missing(self, wanted: Iterable[Span]) -> Iterator[Span]:
        for part in wanted:
            first, stop = part.runs.start, part.runs.stop
            for begin, end in sorted((s.runs.start, s.runs.stop) for s in self.within(part)):
                if first < min(begin, stop):
                    yield Span(part.scenario, range(first, min(begin, stop)))
                first = max(first, end)
            if first < stop:
                yield Span(part.scenario, range(first, stop))


def all_blocks(layout: Layout) -> list[Span]:
    return [Span(index, runs) for index in range(layout.scenarios) for runs in layout.blocks()]


def share(layout: Layout, shard: Shard | None) -> list[Span]:
    """A shard's runs, or all of them."""
    return all_blocks(layout) if shard is None else dealt(layout, shard[1])[shard[0] :: shard[1]]


def dealt(layout: Layout, shards: int) -> list[Span]:
    """Cut the runs into parts that shards take in turn, enough of them to even out the work."""

    def count(size: int) -> int:
        return layout.scenarios * -(-layout.runs // size)

    size = 1 << (layout.block_runs - 1).bit_length()
    while size > 1 and count(size) < shards * (_PARTS_PER_SHARD if size > _LANES else 1):
        size //= 2
    return [
        Span(block.scenario, block.runs[first : first + size])
        for block in all_blocks(layout)
        for first in range(0, len(block.runs), size)
    ]


def count_runs(spans: Iterable[Span]) -> int:
    return sum(len(span.runs) for span in spans)


def read_shard(given: Any) -> Shard | None:
    """Check "I/N" or (I, N)."""
    if given is None:
        return None
    text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not match or not int(match[1]) < int(match[2]) <= MAX_SHARDS:
        raise InputError(
            f"shard must be I/N, with I from 0 to N - 1 and N at most {MAX_SHARDS:,}, "
            f"such as 0/4, not {shown(given)}."
        )
    return int(match[1]), int(match[2])
