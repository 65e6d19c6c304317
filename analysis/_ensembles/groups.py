"""Which runs are not independent, since they share a draw of a fit or an ancestor in a filter."""

import numpy as np
import xarray as xr

from simcore import Model
from simcore._internals import symbols, system_of
from simcore.runners._store.contents import RUN_GROUP

# Some stored forecasts name no groups. Theirs lie within each ten runs.
_WIDEST_UNNAMED = 10


def groups_of(dataset: xr.Dataset) -> np.ndarray | None:
    """Each run's group, numbered from 0, or None if all the runs are independent."""
    if RUN_GROUP in dataset.coords and "run" in dataset[RUN_GROUP].dims:
        rows = dataset[RUN_GROUP].transpose(..., "run").values.reshape(-1, dataset.sizes["run"])
    elif dataset.attrs.get("content") == "forecast" and _shares_draws(dataset):
        rows = dataset["run"].values[None] // _WIDEST_UNNAMED
    else:
        return None
    groups = np.unique(rows[0], return_inverse=True)[1]
    # Runs of several filters, joined as scenarios, are grouped by any of them.
    for row in rows[1:]:
        groups = _merged(groups, np.unique(row, return_inverse=True)[1])
    return groups if groups.max() + 1 < len(groups) else None


def never_forgets(model: Model, name: str) -> bool:
    """Whether a variable reads a compartment that only fills or only empties."""
    system = system_of(model)
    reads = [o.arguments for o in system.observations.values() if o.output == name]
    roots = reads[0] if reads else filter(None, [system.scope.names.get(name)])
    moves = [flow.exchange(branch) for flow in system.flows.values() for branch in flow.branches]
    taken, given = ({part for move in moves for part in move[side]} for side in (0, 1))
    return any(node.value[1] in taken ^ given for node in symbols(list(roots), "compartment"))


def _shares_draws(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("algorithm") != "trajectory"


def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    runs = len(first)
    links = coo_array((np.ones(runs), (first, runs + second)), shape=(2 * runs, 2 * runs))
    return np.unique(connected_components(links, directed=False)[1][first], return_inverse=True)[1]
