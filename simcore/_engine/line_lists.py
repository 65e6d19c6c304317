"""Line lists: from the kernel's logs to columns of codes, and from those to a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore._codegen.plan import Plan
from simcore._dates import to_dates
from simcore._declaration.people.roster import People
from simcore._declaration.system import event_names
from simcore._engine.people.layers import Links
from simcore._engine.people.worlds import Worlds
from simcore._engine.running.block import Block
from simcore._engine.running.run_values import spread_runs
from simcore._engine.seeds import Seed
from simcore._kernel.layout import LOG_SIZE
from simcore._kernel.people.layout import LOG_COLUMNS
from simcore._model import Model

if TYPE_CHECKING:
    import pandas as pd

# The run's number, the time, people's ids, and positions among `event_labels`. None is -1, or
# empty among ids that are UTF-8 text. A stratum's key is its name after `STRATUM`.
Events = dict[str, np.ndarray]
STRATUM = "stratum_"


def events_of(block: Block) -> Events:
    """Runs come in order, and so do the events of each."""
    if block.crowds is None or (people := block.simulator.model.people) is None:
        return _of_counts(block)
    log, sizes = (
        dict(zip(LOG_COLUMNS, block.crowds.log().T, strict=True)),
        block.simulator.plan.rows.sizes,
    )
    labels = np.unravel_index(log["cell"].astype(int), list(sizes.values()) or 1)
    return {
        "run": block.numbers[log["run"].astype(int)].astype(np.int64),
        "time": log["time"].copy(),
        "transition": log["name"].astype(np.int32),
        "individual": _ids(people, log["person"]),
        "infector": _ids(people, log["infector"]),
        "layer": log["layer"].astype(np.int32),
        **{STRATUM + s: own.astype(np.int32) for s, own in zip(sizes, labels, strict=False)},
    }


def _of_counts(block: Block) -> Events:
    assert block.population and block.size == 1
    time, channel, individual = block.population.log[0, : block.population.heads[0, LOG_SIZE]].T
    plan, system = block.simulator.plan, block.simulator.system
    named = [b.counted_as[-1:] for flow in system.flows.values() for b in flow.branches]
    names, strata = event_names(system), system.scope.strata
    # What each counter's row stands for: a name, and a label of each stratum.
    meanings = np.full((plan.flow_end, 1 + len(strata)), -1, np.int32)
    for node, counted_as in zip(plan.counters, named, strict=True):
        rows = plan.rows.of(plan.slots[node])
        meanings[rows, 0] = names.index(counted_as[0]) if counted_as else -1
        for axis, (stratum, labels) in enumerate(zip(strata, np.indices(rows.shape), strict=True)):
            meanings[rows, 1 + axis] = labels if stratum in node.dims else -1
    transition, *labels = meanings[block.simulator.tables["channel_counter"][channel.astype(int)]].T
    events = {
        "run": np.full(len(time), block.numbers[0], np.int64),
        "time": time,
        "transition": transition,
        "individual": individual.astype(np.int64),
        **{STRATUM + name: own for name, own in zip(strata, labels, strict=True)},
    }
    # The steps between stages are no events.
    return {key: column[transition >= 0] for key, column in events.items()}


def join_events(pieces: Sequence[Events]) -> Events:
    return {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}


def event_labels(model: Model) -> dict[str, list[str]]:
    """What the codes of each coded column stand for."""
    return {
        "transition": event_names(model._system),
        **({"layer": list(model.contacts)} if model.people else {}),
        **{STRATUM + name: list(labels) for name, labels in model.strata.items()},
    }


def events_table(model: Model, events: Events) -> pd.DataFrame:
    """It needs no table of people, so a stored line list can be read anywhere."""
    import pandas as pd

    coded = {k: pd.Categorical.from_codes(events[k], v) for k, v in event_labels(model).items()}
    columns: dict[str, Any] = {"run": events["run"], "time": events["time"]}
    if model.start:
        columns["date"] = to_dates(events["time"], model.start)
    columns["transition"] = coded["transition"]
    columns |= {key: events[key] for key in ("individual", "infector") if key in events}
    if events["individual"].dtype.kind == "S":
        both = np.concatenate([[b""], events["individual"], events["infector"]])
        codes, ids = pd.factorize(both.astype(object), sort=True)
        kind = pd.CategoricalDtype([each.decode() for each in ids[1:]])
        for key, own in zip(("individual", "infector"), np.split(codes[1:] - 1, 2), strict=True):
            columns[key] = pd.Categorical.from_codes(own, dtype=kind)
    if model.people:
        columns["layer"] = coded["layer"]
    for name in model.strata:
        columns[STRATUM * (name in columns) + name] = coded[STRATUM + name]
    return pd.DataFrame(columns)


def _ids(people: People, positions: np.ndarray) -> np.ndarray:
    positions = positions.astype(np.int64)
    if (ids := people.ids) is None:
        return positions
    found = ids[positions].astype(ids.dtype if ids.dtype.kind == "S" else np.int64)
    found[positions < 0] = b"" if ids.dtype.kind == "S" else -1
    return found


def layers_of_runs(
    model: Model, seed: Seed, runs: np.ndarray, drawn: Mapping[str, np.ndarray]
) -> Iterator[Callable[[str], Links]]:
    """Each run's contacts by layer, drawn again as the run drew them.

    `drawn` has each run's value of any sampled parameters.
    """
    system = model._system
    plan = Plan(system).people
    assert plan
    own = {name: spread_runs(model, name, values, len(runs)) for name, values in drawn.items()}
    for world in Worlds(system, plan).of_runs(seed, runs, {**system.values, **own}):
        yield world.layer
