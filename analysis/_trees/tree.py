"""Building a transmission tree, and choosing the cases that give fair estimates."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import nullcontext

import numpy as np
import pandas as pd

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, check_positive, listing, located, shown, to_dates, to_time
from simcore.analysis._text import number_text
from simcore.analysis._trees.linking import Linked, has_id, joined, link
from simcore.analysis._trees.meanings import Meanings, meanings_of
from simcore.analysis._trees.result import TransmissionTree
from simcore.analysis._trees.sources import Source, open_source
from simcore.runners._store.line_lists import RunNumbers, Scenarios
from simcore.runners._store.stored import is_stored

_LONG_INTERVAL = 0.99  # the quantile within which a case of a user's table may yet infect


def transmission_tree(
    line_list: pd.DataFrame | str | os.PathLike[str],
    *,
    scenarios: Scenarios = None,
    runs: RunNumbers = None,
    since: Time | None = None,
    until: Time | None = None,
    every: float = 1,
    columns: Mapping[str, str] | None = None,
    end: Time | None = None,
) -> TransmissionTree:
    """Work out who infected whom: offspring, generation intervals, attack rates and R by date.

    First cases, who have no row of infection, are left out. So is everyone infected from the
    moment of the earliest case that may yet infect others, with a warning.

    Args:
        line_list: A table from `line_list` or `open_line_list`, or a results file that has one.
            Or a table or file of your own, with a row for each infection and the columns
            individual, infector, time or date, and optionally layer, run and scenario.
        scenarios: The name of a scenario, or several; all by default.
        runs: The number of a run, or several; all by default.
        since: Count only the cases infected at this time or later.
        until: Count only the cases infected by this time. Their later offspring still count.
        every: The length of each period of R by date.
        columns: Your table's names for its columns, such as `{"individual": "case_ID"}`.
        end: When your table's observation ended, or "over" if the outbreak is. By default, at
            its last case.

    Returns:
        The tables `summary`, `cases`, `offspring`, `generation_intervals`, `layers` and
        `reproduction`, and the method `plot`.
    """
    every = check_positive("every", every)
    own_file = isinstance(line_list, str | os.PathLike) and not is_stored(line_list)
    with located(line_list) if own_file else nullcontext():
        source = open_source(line_list, scenarios, runs, columns)
    meanings = meanings_of(source.request.model) if source.request else None
    if meanings and end is not None:
        raise InputError("end is for a table of your own. A model's line list shows who recovered.")
    first, last = _time("since", since, source, -math.inf), _time("until", until, source, math.inf)
    if first > last:
        raise InputError("since must not be after until.")
    linked = joined([link(table, meanings, source.scenarios) for table in source.tables])
    cases = linked.cases
    if not meanings:
        over = isinstance(end, str) and end == "over"
        ended = math.inf if over else _time("end", end, source, cases["time"].max())
        if ended < cases["time"].max():
            raise InputError("end is before the last case. To count only earlier ones, use until.")
        reach = cases["interval"].quantile(_LONG_INTERVAL) if cases["interval"].notna().any() else 0
        cases["censored"] = cases["time"] + reach > ended
    # Leaving out only the censored would favour short cases, which have few and early offspring.
    within = cases["time"].between(first, last)
    open_times = cases["time"].where(within & cases["censored"], math.inf)
    cutoffs = open_times.groupby(cases["scenario"], observed=True).transform("min")
    cases["counted"] = within & (cases["time"] < cutoffs)
    for message in (
        *_censoring(source, cases, within, cutoffs),
        *_doubts(source, linked, meanings),
    ):
        warnings.warn(message, SimcoreWarning, stacklevel=2)
    return TransmissionTree(source, linked, every)


def _time(name: str, given: Time | None, source: Source, default: float) -> float:
    with located(name):
        return default if given is None else to_time(given, source.start)


def _censoring(
    source: Source, cases: pd.DataFrame, within: pd.Series, cutoffs: pd.Series
) -> Iterator[str]:
    if not (count := (within & cases["censored"]).sum()):
        return
    time = cutoffs.min()
    when = f"time {number_text(time)}"
    if source.start:
        when = str(to_dates(time, source.start).astype("datetime64[D]"))
    if len(source.scenarios) > 1:
        when += " (in the scenario where that is earliest)"
    cause = "were still infected when their run ended" if source.request else "are too recent"
    advice = (
        "Run for longer"
        if source.request
        else 'If the outbreak is over, give end="over" (--end over)'
    )
    yield (
        f"{count:,} of {within.sum():,} cases {cause}, and may have more offspring. R by date is "
        f"too low where any are censored. The other estimates count only the "
        f"{cases['counted'].sum():,} infected before the first of them, at {when}. {advice}, or "
        "choose earlier cases with until (--until)."
    )


def _doubts(source: Source, linked: Linked, meanings: Meanings | None) -> Iterator[str]:
    cases = linked.cases
    orphans = ~has_id(cases["infector"])
    if source.edited:
        yield (
            "rows have been added to this line list or taken from it, so offspring may be missing "
            "and there are no attack rates. Give it whole, and choose with scenarios and runs."
        )
    if meanings:
        if count := (orphans & cases["transition"].isin(meanings.uncredited)).sum():
            yield (
                f"{count:,} of {len(cases):,} infections have no infector, though cases may have "
                "caused them through total() or a rate, so R is too low. To credit them, write "
                'mix() over a layer with groups = "all".'
            )
        return
    earliest = cases.groupby(["scenario", "run"], observed=True)["time"].transform("min")
    if count := (orphans & (cases["time"] > earliest)).sum():
        yield (
            f"{count:,} of {len(cases):,} cases come after the first and have no infector. Unless "
            "they were infected from outside, R is too low."
        )
    if len(absent := linked.first["individual"].unique()):
        yield (
            f"these infectors have no row, and are left out as first cases: "
            f"{listing(map(shown, absent.tolist()))}."
        )
    if count := int(np.sum(cases["interval"] < 0)):
        yield (
            f"{count:,} of {len(cases):,} cases are dated before their infector, and have "
            "negative intervals. Onsets can be so, but infections cannot."
        )
