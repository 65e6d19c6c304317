"""A forecast's runs as the rows that one round of a hub asks for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from simcore import InputError
from simcore._inputs import listing
from simcore.analysis._ensembles.groups import groups_of
from simcore.analysis._forecasting.ahead import evenly, forecast_variables
from simcore.analysis._hubs.checks import problems_in, refuse
from simcore.analysis._hubs.matching import match_tasks, warn
from simcore.analysis._hubs.reading import ID, TYPE, VALUE
from simcore.analysis._hubs.rules import HORIZON, SAMPLE, OutputType, Round, Task, as_cell

_WRITTEN = ("quantile", "mean", "median", "cdf", SAMPLE)


def submission(
    results: xr.Dataset,
    rules: Round,
    variables: str | Sequence[str] | None,
    target: str | Mapping[str, str] | None,
    levels: np.ndarray | None,
    location: str | None,
) -> pd.DataFrame:
    """Every output type that runs can give. `levels` narrows the hub's own."""
    targets, groups = _targets(results, rules, variables, target), groups_of(results)
    groups = np.arange(results.sizes["run"]) if groups is None else groups
    parts, samples = [], 0
    for task in filter(_can_be_written, rules.tasks):
        found = [
            match_tasks(results, name, rules, task, task.targets[target], location)
            for name, target in targets.items()
            if target in task.targets
        ]
        if not found:
            continue
        tasks = pd.concat([table for table, _ in found], ignore_index=True)
        values = np.concatenate([values for _, values in found]).astype(float)
        for name in (name for name in _WRITTEN if name in task.outputs):
            output = task.outputs[name]
            within = values if name == "cdf" else _within_limits(values, tasks, output)
            own = tasks
            if name == SAMPLE:
                own = tasks[_in_all_samples(tasks, output, rules)]
                ids, numbers = _samples(within[own.index], own, output, groups, rules, samples)
                samples += ids.size
            else:
                ids, numbers = _summary(within, name, output, levels)
            rows = own.loc[own.index.repeat(numbers.shape[1])]
            cells = np.broadcast_to(ids, numbers.shape).ravel().astype(str).astype(object)
            numbers = np.rint(numbers) if output.integer else numbers
            parts.append(rows.assign(**{TYPE: name, ID: cells, VALUE: numbers.ravel()}))
    table = pd.concat(parts, ignore_index=True)
    refuse(list(problems_in(table, rules)))
    return _typed(table)


def _can_be_written(task: Task) -> bool:
    kinds = [kind for kind in _WRITTEN if kind in task.outputs]
    return any(kind != "cdf" or task.outputs[kind].ids.numbers for kind in kinds)


def _targets(
    results: xr.Dataset,
    rules: Round,
    variables: str | Sequence[str] | None,
    target: str | Mapping[str, str] | None,
) -> dict[str, str]:
    """The hub's target for each variable."""
    known = rules.targets
    possible = [n for n in known if any(n in t.targets and _can_be_written(t) for t in rules.tasks)]
    if isinstance(target, Mapping):
        if variables is not None:
            raise InputError("target names the variables already. Leave variables out.")
        pairs = {name: target[name] for name in forecast_variables(results, list(target))}
    else:
        names = forecast_variables(results, variables)
        pairs = {name: name for name in names if name in known and target in (None, name)}
        if not pairs and len(names) > 1:
            raise InputError(
                f"say which of {listing(names)} is the hub's target, as in "
                f'target={{"{names[0]}": "{target or known[0]}"}} (--target "{names[0]}=...").'
            )
        if not pairs and target is None and len(possible) != 1:
            raise InputError(f"name the target (--target), from: {listing(map(repr, possible))}.")
        pairs = pairs or {names[0]: possible[0] if target is None else target}
    rules.check_targets(pairs.values())
    for name in pairs.values():
        if name not in possible:
            raise InputError(
                f"the target {name!r} takes categories. Runs give {listing(_WRITTEN)}."
            )
    return pairs


def _within_limits(values: np.ndarray, tasks: pd.DataFrame, output: OutputType) -> np.ndarray:
    """The tail of a normal report may pass a limit. Most of a forecast doing so is a mistake."""
    outside = (values < output.minimum) | (values > output.maximum)
    limits = f"the hub's limits of {output.minimum:g} to {output.maximum:g}"
    if (broken := ~np.isfinite(values).all(axis=1)).any():
        task = ", ".join(f"{key} {cell}" for key, cell in tasks[broken].iloc[0].items())
        raise InputError(f"some runs have no finite value for {task}.")
    if (values > output.maximum).mean(axis=1).max() > 0.75 or outside.mean() > 0.75:
        raise InputError(f"the forecast lies outside {limits}. Check its target and units.")
    if outside.any():
        warn(f"{100 * outside.mean():.2g}% of the values pass {limits}, and are set to them.")
    return values.clip(output.minimum, output.maximum)


def _summary(
    values: np.ndarray, name: str, output: OutputType, levels: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The ids, and the (tasks, ids) values."""
    if name == "mean":
        return np.array([""]), values.mean(axis=1, keepdims=True)
    if name == "median":
        return np.array([""]), np.quantile(values, [0.5], axis=1, method="inverted_cdf").T
    ids = np.array(output.ids.allowed if output.ids.numbers else ())
    if name == "cdf":
        shares = [(values <= float(cell)).mean(axis=1) for cell in ids]
        return ids, np.reshape(shares, (len(ids), len(values))).T
    if levels is not None:
        ids = ids[np.isin(ids, list(map(as_cell, levels.tolist())))]
    return ids, np.quantile(values, ids.astype(float), axis=1, method="inverted_cdf").T


def _in_all_samples(tasks: pd.DataFrame, output: OutputType, rules: Round) -> np.ndarray:
    """Samples must be alike in shape, so a week that one region lacks is left out of them all."""
    compound = output.samples and output.samples.compound
    along = [name for name in tasks if compound and name not in (*compound, *rules.derived)]
    if not along:
        return np.ones(len(tasks), bool)
    sizes = tasks.groupby(along)[along[0]].transform("size").to_numpy()
    return sizes == sizes.max()


def _samples(
    values: np.ndarray,
    tasks: pd.DataFrame,
    output: OutputType,
    groups: np.ndarray,
    rules: Round,
    used: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The same runs serve every task. Their ids differ where the hub's compound tasks do."""
    rule, runs = output.samples, len(groups)
    fewest, most = (rule.fewest, rule.most) if rule else (len(output.ids.required), runs)
    if runs < fewest:
        cause = f"the hub takes at least {fewest} samples, but there are only {runs} runs"
        if output.required:
            raise InputError(f"{cause}.")
        warn(f"{cause}, so none are written.")
        return np.array([]), values[:, :0]
    if rule is None:  # before version 3, the hub listed the ids
        ids = np.array(list(dict.fromkeys([*output.ids.required, *output.ids.allowed]))[:runs])
        return ids, values[:, evenly(groups, len(ids))]
    count, compound = min(most, runs), rule.compound
    if compound is None:
        compound = tuple(name for name in tasks if name not in (HORIZON, rules.end))
    fixed = tasks[[name for name in tasks if name in compound]].assign(**{TYPE: SAMPLE})
    compounds = fixed.groupby(list(fixed), sort=False).ngroup().to_numpy()
    ids = used + count * compounds[:, None] + np.arange(1, count + 1)
    return ids, values[:, evenly(groups, count)]


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers are written with no point, and blanks are missing."""
    if (table[VALUE] % 1 == 0).all() and table[VALUE].abs().max() < 2**53:
        table[VALUE] = table[VALUE].astype("int64")
    texts = table.columns.drop(VALUE)
    table[texts] = table[texts].mask(table[texts] == "")
    if HORIZON in table and table[HORIZON].dropna().str.fullmatch(r"-?\d+").all():
        table[HORIZON] = pd.to_numeric(table[HORIZON]).astype("Int64")
    return table.infer_objects()
