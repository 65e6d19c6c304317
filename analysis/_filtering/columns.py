"""Finding the columns of data that hold each of a model's observations."""

import itertools
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import listing, unknown
from simcore._internals import Node, Observation, system_of
from simcore.analysis._series.columns import column_name, plain_name


def match_columns(model: Model, columns: Sequence[str]) -> dict[str, list[int]]:
    """The position of the column for each stratum of each observation that has data."""
    observations, found = system_of(model).observations, {}
    exact, loose = _positions(columns), _positions([plain_name(column) for column in columns])
    for name, observation in observations.items():
        cells = _spellings(model, observation)
        matches = [_find(spellings, exact, loose, columns) for spellings in cells]
        absent = [cell[0] for cell, match in zip(cells, matches, strict=True) if match is None]
        if len(absent) == len(cells):
            continue
        if absent:
            raise InputError(
                f"the data have columns for some strata of {name!r}, but lack "
                f"{listing(map(repr, absent), 6)}. Add an empty column if one was not reported. "
                f"They have: {listing(columns)}."
            )
        found[name] = [match for match in matches if match is not None]
        if len(set(found[name])) < len(cells):
            wanted = listing((repr(cell[0]) for cell in cells), 6)
            raise InputError(f"one column fits two strata of {name!r}. Name them {wanted}.")
    if not found:
        return _only_column(model, columns)
    # A multinomial that lacks only some of its columns is refused later.
    begun = {observations[name].shares for name in found} - {None}
    for name in observations:
        if name not in found and observations[name].shares not in begun:
            wanted = _spellings(model, observations[name])[0][0]
            _warn(f"the data have no column {wanted!r}, so the observation {name!r} is not used.")
    return found


def column_names(model: Model) -> set[str]:
    """Every name under which data are looked for."""
    observations = system_of(model).observations.values()
    names = {name for o in observations for cell in _spellings(model, o) for name in cell}
    for node in (node for o in observations for node in o.covariates):
        names.update(name for _, cells in _layouts(model, node) for name in cells)
    return names | {o.column for o in observations}


def covariate_columns(model: Model, name: str, node: Node, columns: Sequence[str]) -> np.ndarray:
    """The positions of the columns for data.NAME, with an axis for each of the model's strata."""
    exact, loose = _positions(columns), _positions([plain_name(column) for column in columns])
    wanted = None
    for dims, cells in _layouts(model, node):
        found = [_find([cell], exact, loose, columns) for cell in cells]
        if None not in found:
            return np.reshape(np.array(found), system_of(model).evaluator.shape(dims))
        if (some := any(each is not None for each in found)) or wanted is None:
            wanted = cells[found.index(None)]
        if some:
            break
    raise InputError(
        f"the observation {name!r} uses data.{node.value[1]}, but the data have no column "
        f"{wanted!r}. They have: {listing(columns)}."
    )


def _layouts(model: Model, node: Node) -> Iterator[tuple[frozenset[str], list[str]]]:
    """Its columns if it has all the strata of its observation, and then if it has fewer."""
    strata = [stratum for stratum in model.strata if stratum in node.dims]
    for count in range(len(strata), -1, -1):
        for dims in itertools.combinations(strata, count):
            cells = itertools.product(*(model.strata[stratum] for stratum in dims))
            yield frozenset(dims), [column_name(node.value[1], labels) for labels in cells]


def _only_column(model: Model, columns: Sequence[str]) -> dict[str, list[int]]:
    (name, observation), *others = system_of(model).observations.items()
    cells = _spellings(model, observation)
    if len(columns) == 1 and len(cells) == 1 and not others:
        if columns[0]:
            _warn(f"the data's only column, {columns[0]!r}, is taken as the observation {name!r}.")
        return {name: [0]}
    raise InputError(
        f"no column of the data matches an observation: {unknown('column', cells[0][0], columns)} "
        f"Choose one with --column {name}=COLUMN, or name it in the model, as in "
        f'{name} = {{ distribution = "...", column = "..." }}.'
    )


def _spellings(model: Model, observation: Observation) -> list[list[str]]:
    """For each stratum of the observation, the names that its column may have, best first."""
    names = [observation.column, observation.output]
    if observation.output == f"observed_{observation.column}":
        names.reverse()  # in simulated data, the plain name is the true count
    axes = [labels for stratum, labels in model.strata.items() if stratum in observation.dims]
    if not axes:
        return [names]
    alone = sum(bool(other.dims) for other in system_of(model).observations.values()) == 1
    cells = [", ".join(labels) for labels in itertools.product(*axes)]
    return [[*(f"{name}[{cell}]" for name in names), *[cell] * alone] for cell in cells]


def _find(
    spellings: list[str],
    exact: dict[str, list[int]],
    loose: dict[str, list[int]],
    columns: Sequence[str],
) -> int | None:
    for spelling in spellings:
        match exact.get(spelling) or loose.get(plain_name(spelling)):
            case [position]:
                return position
            case [*several]:
                both = listing(repr(columns[position]) for position in several)
                raise InputError(f"several columns could be {spelling!r}: {both}. Keep one.")
    return None


def _positions(names: Sequence[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return positions


def _warn(message: str) -> None:
    warnings.warn(message, SimcoreWarning, stacklevel=5)
