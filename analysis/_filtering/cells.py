"""Checking the data's cells, and finding what observations take from them besides reports."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._internals import WIDEST_RANGE, Node, Observation, system_of
from simcore.analysis._filtering.columns import covariate_columns
from simcore.analysis._series.censored import AS_MISSING
from simcore.analysis._series.log import NEGATIVE_ADVICE

# Names a cell by its row, and its position in the row.
Describe = Callable[[int, int], str]


def _refuse(marked: np.ndarray, describe: Describe, cause: str) -> None:
    for row, cell in np.argwhere(marked.reshape(len(marked), -1))[:1]:
        raise InputError(f"{describe(row, cell)} {cause}.")


def _is_fractional(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return abs(values - np.rint(values)) > 1e-9 + 1e-14 * abs(values)


def check_values(observation: Observation, values: np.ndarray, describe: Describe) -> None:
    """Refuse what the family can never give, and round counts in place."""
    _refuse(np.isinf(values), describe, "is not finite. Leave it blank if it is missing")
    if observation.whole:
        _refuse(values < 0, describe, f"is a negative count. {NEGATIVE_ADVICE}")
        mend = "Use raw counts" + ", or a normal observation" * (not observation.shares)
        _refuse(_is_fractional(values), describe, f"is not a whole count. {mend}")
        np.rint(values, out=values)
    if observation.report.positive:
        _refuse(values < 0, describe, f"is negative, which a {observation.family} never is")
        for row, cell in np.argwhere((values == 0).reshape(len(values), -1))[:1]:
            _warn(
                f"{describe(row, cell)} is possible only where the {observation.family}'s mean is "
                'exactly 0. If it was below a limit of detection, write that, as in "<5".'
            )


def check_bounds(
    observation: Observation, values: np.ndarray, bounds: np.ndarray, describe: Describe
) -> None:
    """Narrow bounds in place to what the family can give. A single count becomes a value."""
    low, high = np.moveaxis(bounds, -1, 0)
    if observation.shares or observation.report.sample is None:
        family = "multinomial" if observation.shares else observation.family
        _refuse(
            ~np.isnan(low), describe, f"is censored, which a {family} cannot take. {AS_MISSING}"
        )
    if observation.report.positive:
        _refuse(high <= 0, describe, f"is not above 0, as a {observation.family} is")
    if not observation.whole:
        return
    least, most = np.ceil(low).clip(0), np.floor(high)
    _refuse(least > most, describe, "allows no count")
    wide = np.where(np.isinf(most), least, most - least) > WIDEST_RANGE
    _refuse(
        wide,
        describe,
        f"has more counts to add up than the limit of {WIDEST_RANGE:,}. {AS_MISSING}",
    )
    single = least == most
    values[single], low[...], high[...] = least[single], least, most
    bounds[single] = np.nan


def read_covariates(
    model: Model,
    name: str,
    reported: np.ndarray,
    needed: np.ndarray,
    columns: Sequence[str],
    numbers: np.ndarray,
    describe: Describe,
) -> tuple[dict[Node, np.ndarray], list[int]]:
    """An observation's (rows, *strata) covariates, and the positions of the columns they use."""
    observation, found, used = system_of(model).observations[name], {}, []
    for node in observation.covariates:
        called = f"data.{node.value[1]}"
        if node.value[1] in (name, observation.column):
            cause = f"is censored, so it gives {called} no exact number. {AS_MISSING}"
            _refuse(needed & np.isnan(reported), describe, cause)
            found[node] = reported
            continue
        positions = covariate_columns(model, name, node, columns)
        found[node] = values = np.broadcast_to(numbers[:, positions], reported.shape)
        used += positions.ravel().tolist()
        cause = f"needs {called}, which has no exact number there. Give one, or make both blank"
        _refuse(needed & ~np.isfinite(values), describe, cause)
        if observation.report.trials and node is observation.arguments[0]:
            _refuse(
                needed & _is_fractional(values), describe, f"is out of a {called} that is not whole"
            )
            if positions.size < reported[0].size:
                _warn(
                    f"the data have no {node.value[1]!r} for each stratum of {name!r}, so each is "
                    "taken to be out of that same number."
                )
    return found, used


def check_trials(
    observation: Observation,
    least: np.ndarray,
    given: Mapping[Node, np.ndarray],
    describe: Describe,
) -> None:
    if observation.report.trials and (n := observation.arguments[0]) in given:
        _refuse(least > given[n], describe, f"is more than data.{n.value[1]}, which it is out of")


def read_shares(
    model: Model,
    values: Mapping[str, np.ndarray],
    given: Mapping[str, dict[Node, np.ndarray]],
    describe: Callable[[str, int, int], str],
) -> None:
    """Add to `given` what each multinomial takes from its own reports."""
    observations = system_of(model).observations
    for shares in dict.fromkeys(o.shares for n in values if (o := observations[n]).shares):
        assert shares
        names = [name for name, each in observations.items() if each.shares is shares]
        for name in (name for name in names if name not in values):
            raise InputError(
                f"the data have some columns of {shares.name!r}, but lack "
                f"{observations[name].column!r}. Add an empty column if it was not reported."
            )
        counts = np.stack([values[name] for name in names])
        axis = 2 + list(model.strata).index(shares.over) if shares.over else 0
        if shares.n in (first := given[names[0]]):
            assert shares.n
            total = counts.sum(axis, keepdims=True)[0]
            cause = (
                f"and the others do not add up to data.{shares.n.value[1]}. Add a category for "
                "the rest, or leave out n"
            )
            _refuse(abs(total - first[shares.n]) > 0.5, partial(describe, names[0]), cause)
        found = shares.from_data(counts, axis)
        for name in names:
            given[name].update(found)


def _warn(message: str) -> None:
    warnings.warn(message, SimcoreWarning, stacklevel=6)
