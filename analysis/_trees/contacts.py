"""How many of each case's contacts were at risk, and how many of those the case infected."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from simcore import InputError, Model
from simcore._internals import Links, founding_parameters, layers_of_runs, system_of
from simcore.analysis._trees.linking import Linked
from simcore.analysis._trees.sources import Source
from simcore.runners import open_results
from simcore.runners._store.request import DRAWN

_MOST_PAIRS = 2**22  # in memory at once
_OTHER_CONTACTS = (
    "the contacts, drawn again from the seed, are not those of the line list. It may come from "
    "another version of simcore."
)


def contacts_at_risk(source: Source, linked: Linked, scenario: str) -> dict[str, np.ndarray]:
    """For each layer that has pairs: those at risk, and those of them that passed it on."""
    request, everyone = source.request, linked.cases
    assert request and request.settings.seed is not None
    model = next(each for each in request.scenarios if each.name == scenario).apply(request.model)
    layers = {name: np.zeros(2) for name, own in model.contacts.items() if own.matrix is None}
    cases, first = (table[table["scenario"] == scenario] for table in linked)
    if not layers or not len(runs := np.unique(cases.loc[cases["counted"], "run"])):
        return layers
    assert model.people
    person, time, counted = (
        _positions(model, cases),
        *(cases[k].to_numpy() for k in ("time", "counted")),
    )
    layer = cases["layer"].map({n: at for at, n in enumerate(layers)}).to_numpy(float)
    parent = cases["parent"].to_numpy()
    credited = (parent >= 0) & everyone["counted"].to_numpy()[parent]
    parent = parent - cases.index[0]
    first = first.sort_values("run")
    seeds = _positions(model, first)
    bounds = (
        t["run"].to_numpy().searchsorted(runs, s) for t in (cases, first) for s in ("left", "right")
    )
    worlds = layers_of_runs(
        model, request.settings.seed, runs, _drawn(source, model, scenario, runs)
    )
    since = np.full(model.people.size, np.inf)  # each person's first infection in the run in hand
    for links_of, begin, end, seeds_begin, seeds_end in zip(worlds, *bounds, strict=True):
        rows, own_seeds = np.arange(begin, end), seeds[seeds_begin:seeds_end]
        np.minimum.at(since, person[rows], time[rows])
        since[own_seeds] = -np.inf
        infected, sources = np.union1d(person[rows], own_seeds), rows[counted[rows]]
        for index, (name, totals) in enumerate(layers.items()):
            links, passed = links_of(name), rows[credited[rows] & (layer[rows] == index)]
            pairs = np.unique(parent[passed] * len(since) + person[passed])
            by, to = np.divmod(pairs, len(since))
            if (groups := links.arrays.get("group_of")) is None:
                totals[0] += _along_edges(links, sources, person, time, since, pairs)
            elif (groups[person[by]] != groups[to]).any():
                raise InputError(_OTHER_CONTACTS)
            else:
                totals[0] += _in_groups(links, person[sources], time[sources], infected, since)
            totals[1] += (since[to] > time[by]).sum()
        since[infected] = np.inf
    return layers


def _positions(model: Model, table: pd.DataFrame) -> np.ndarray:
    assert model.people
    codes, ids = pd.factorize(table["individual"])
    if ids.dtype.kind == "i":
        found = model.people.find_numbers(ids.to_numpy())
    else:
        found = model.people.find_texts(map(str, ids))
    if (found < 0).any():
        raise InputError("the line list has ids that its model does not.")
    return found[codes].astype(np.int64)


def _drawn(
    source: Source, model: Model, scenario: str, runs: np.ndarray
) -> Mapping[str, np.ndarray]:
    assert source.request
    if not (names := founding_parameters(system_of(model)) & source.request.sampled.keys()):
        return {}
    if source.file is None:
        raise InputError("the contacts may follow sampled parameters. Give the results file.")
    with open_results(source.file) as results:
        return {n: results[DRAWN + n].sel(scenario=scenario).to_numpy()[runs] for n in names}


def _in_groups(
    links: Links, people: np.ndarray, times: np.ndarray, infected: np.ndarray, since: np.ndarray
) -> int:
    """Without listing pairs, since one group may hold everyone."""
    groups, first = links.arrays["group_of"], links.arrays["first"]
    moments, own = np.unique(since[infected]), groups[people].astype(np.int64)
    span = len(moments) + 1
    keys = np.sort(groups[infected].astype(np.int64) * span + moments.searchsorted(since[infected]))
    before = keys.searchsorted(own * span + moments.searchsorted(times, "right"))
    before -= keys.searchsorted(own * span)
    return int(np.maximum(first[own + 1] - first[own] - before, 0).sum())


def _along_edges(
    links: Links,
    sources: np.ndarray,
    person: np.ndarray,
    time: np.ndarray,
    since: np.ndarray,
    passed: np.ndarray,
) -> int:
    """A pair is a case's row times the number of people, plus the contact. It counts once."""
    first, members = links.arrays["first"], links.arrays["members"]
    degrees = (first[person[sources] + 1] - first[person[sources]]).astype(np.int64)
    cuts = np.flatnonzero(np.diff(np.cumsum(degrees) // _MOST_PAIRS)) + 1
    at_risk = known = 0
    for rows, sizes in zip(np.split(sources, cuts), np.split(degrees, cuts), strict=True):
        edges = np.repeat(first[person[rows]] - (np.cumsum(sizes) - sizes), sizes)
        edges += np.arange(len(edges))
        pairs = np.repeat(rows, sizes) * len(since) + members[edges]
        if "weight" in links.arrays:
            pairs = pairs[links.arrays["weight"][edges] > 0]
        pairs = np.sort(pairs)
        pairs = pairs[np.diff(pairs, prepend=-1) > 0]
        by, to = np.divmod(pairs, len(since))
        at_risk += int((since[to] > time[by]).sum())
        known += int((passed.searchsorted(pairs, "right") - passed.searchsorted(pairs)).sum())
    if known < len(passed):
        raise InputError(_OTHER_CONTACTS)
    return at_risk
