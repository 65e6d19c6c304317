"""Line lists: from the kernel's logs to columns of codes, and from those to a table."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simcore._dates import to_dates
from simcore._declaration.people.roster import People
from simcore._declaration.system import event_names
from simcore._engine.running.block import Block
from simcore._kernel.layout import LOG_SIZE
from simcore._kernel.people.layout import LOG_COLUMNS
from simcore._model import Model

if TYPE_CHECKING:
    import pandas as pd

# The run's number, the time, and positions among the names, people, layers and each stratum's
# labels, where -1 means none. A stratum's key is its name after `STRATUM`.
Events = dict[str, np.ndarray]
STRATUM = "stratum_"


def events_of(block: Block) -> Events:
    """Runs come in order, and so do the events of each."""
    if block.crowds is None:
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
        "individual": log["person"].astype(np.int32),
        **{key: log[key].astype(np.int32) for key in ("infector", "layer")},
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


def events_table(model: Model, events: Events) -> pd.DataFrame:
    import pandas as pd

    coded = pd.Categorical.from_codes
    columns: dict[str, Any] = {"run": events["run"], "time": events["time"]}
    if model.start:
        columns["date"] = to_dates(events["time"], model.start)
    columns["transition"] = coded(events["transition"], event_names(model._system))
    columns["individual"] = _ids(model.people, events["individual"])
    if model.people:
        columns["infector"] = _ids(model.people, events["infector"])
        columns["layer"] = coded(events["layer"], list(model.contacts))
    for name, labels in model.strata.items():
        columns[name] = coded(events[STRATUM + name], labels)
    return pd.DataFrame(columns)


def _ids(people: People | None, positions: np.ndarray) -> Any:
    """Nobody is -1 among numbers, and missing among texts."""
    import pandas as pd

    if (ids := people.ids if people else None) is None:
        return positions.astype(np.int64)
    if ids.dtype.kind == "S":
        return pd.Categorical.from_codes(positions, np.char.decode(ids, "utf-8"))
    return np.where(positions < 0, -1, ids[positions])
