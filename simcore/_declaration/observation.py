"""The checked form of an observation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from simcore._declaration.delays import Delay
from simcore._declaration.shares import Shares
from simcore._distributions import REPORTS
from simcore._distributions.family import Family, Report
from simcore._distributions.traced import log_density_tree
from simcore._errors import listing
from simcore._expressions.tree import Node, substitute, symbols

# The kinds of symbol whose values come from the data.
FROM_DATA = ("data", "share")


@dataclass(frozen=True, eq=False)
class Observation:
    """A checked observation. A multinomial over named columns is one of these for each column.

    Attributes:
        output: Its name in results: its own, or "observed_" and that if its own is taken.
        column: Its name in data.
        arguments: The family's standard ones, with any effect of the weekday multiplied in.
        drawn: What a draw is made from: the arguments, or a multinomial's total and its links up
            to this one.
        counts: The symbols in those and in `assumed` that are counted over an interval.
        assumed: What stands for the data's symbols where there are no data.
        interval: The time that each report covers, if not the time since the previous one.
        spans: The time that each of some data's reports covers, where they differ from that.
        data: The (rows, *strata) values that some data give to symbols.
    """

    output: str
    column: str
    family: str
    dims: frozenset[str]
    arguments: tuple[Node, ...]
    drawn: tuple[Node, ...]
    counts: tuple[Node, ...] = ()
    assumed: Mapping[Node, Node] = field(default_factory=dict)
    shares: Shares | None = None
    interval: float | None = None
    delay: Delay | None = None
    spans: np.ndarray | None = None
    data: Mapping[Node, np.ndarray] = field(default_factory=dict)

    @property
    def kind(self) -> Family:
        return REPORTS[self.family]

    @property
    def whole(self) -> bool:
        return self.kind.whole

    @property
    def report(self) -> Report:
        assert self.kind.report
        return self.kind.report

    @property
    def reach(self) -> float:
        """How long before the previous report an event can be, and still count in the next."""
        longest = (self.interval or 0.0) if self.spans is None else float(self.spans.max())
        return longest + (self.delay.lags[-1] if self.delay else 0.0)

    @property
    def expressions(self) -> tuple[Node, ...]:
        """All that it depends on."""
        delayed = self.delay.arguments if self.delay else ()
        return (*self.arguments, *self.drawn, *self.assumed.values(), *delayed)

    @property
    def covariates(self) -> list[Node]:
        """The symbols such as data.tested."""
        n = self.shares and self.shares.n
        return symbols([*self.arguments, *self.drawn, *([n] if n else [])], "data")

    @property
    def assumable(self) -> dict[str, Node]:
        """The keys that `assume` may have. A multinomial without an n takes that too."""
        total = {"n": self.shares.total} if self.shares and not self.shares.n else {}
        return total | {node.value[1]: node for node in self.covariates}

    def log_density(self, reported: Node) -> Node:
        """That of a report which is neither missing nor censored, in each of its strata."""
        return log_density_tree(self.report, reported, *self.arguments)

    def assuming(self) -> Observation:
        """As it is drawn where there are no data."""
        if self.data or not self.assumed:
            return self
        drawn = tuple(substitute(node, dict(self.assumed)) for node in self.drawn)
        return replace(self, drawn=drawn, assumed={})

    @property
    def why_not_drawn(self) -> str | None:
        """What keeps it from being simulated, if anything."""
        if self.report.sample is None:
            return "a log_density cannot be drawn from"
        own = self.assuming()
        lacking = [n for n in symbols(own.drawn) if n.value[0] in FROM_DATA and n not in own.data]
        if any(node.value[0] == "share" for node in lacking):
            return "without data it needs a total. Give it an n, or assume = { n = 200 }"
        if not lacking:
            return None
        names = [node.value[1] for node in lacking]
        return (
            f"it needs the data's {listing(map(repr, names))}. Say what to take where there are "
            f"no data, as in assume = {{ {names[0] if names[0].isidentifier() else repr(names[0])}"
            " = 100 }"
        )
