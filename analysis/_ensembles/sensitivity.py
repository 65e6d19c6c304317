"""Which sampled parameters drive an outcome."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from simcore import InputError
from simcore._inputs import Time
from simcore.analysis._ensembles.ensemble import Ensemble, Names, Results, Scenarios, reading
from simcore.analysis._ensembles.limits import Limits
from simcore.analysis._ensembles.measures import Measures
from simcore.analysis._ensembles.statistics import check_level
from simcore.analysis._ensembles.tables import LongTable
from simcore.runners._store.request import DRAWN

_ROUNDING = 1e-10


def sensitivity(
    results: Results,
    *,
    variables: Names | None = None,
    outcomes: Names | None = None,
    scenarios: Scenarios | None = None,
    strata: Names | None = (),
    since: Time | None = None,
    until: Time | None = None,
    threshold: int | None = None,
    level: float = 0.95,
    above: Limits | None = None,
) -> pd.DataFrame:
    """Correlate outcomes with the sampled parameters. The options are those of `outcomes`.

    A partial rank correlation coefficient (PRCC) is the correlation between the ranks of a
    parameter and of an outcome, once the ranks of the other parameters are regressed out of
    both. It measures only effects that go one way, and misses an outcome that rises and falls.

    Returns:
        The columns scenario, variable, outcome, any strata, parameter, prcc, lower and upper.
        The last two are an approximate confidence interval, by Fisher's transformation. An
        outcome that is the same in every run has NaN. A run that never passes a limit ranks as
        the latest in `first_above`.
    """
    level = check_level(level)
    with reading(results) as ensemble:
        measures = Measures(ensemble, variables, outcomes, strata, since, until, threshold, above)
        table = sensitivity_table(measures, ensemble.choose_scenarios(scenarios), level)
        if table.empty:
            raise InputError(
                "no parameter varies between the runs. Give some a prior, and run with "
                "--sample lhs or --sample random."
            )
        measures.warn()
        return table


def sensitivity_table(measures: Measures, scenarios: list[str], level: float) -> pd.DataFrame:
    ensemble, rest = measures.ensemble, ("parameter", "prcc", "lower", "upper")
    table = LongTable(("scenario", "variable", "outcome"), measures.variables, rest)
    independent = ensemble.runs if ensemble.groups is None else ensemble.groups.max() + 1
    for scenario in scenarios:
        if not (draws := sampled_parameters(ensemble, scenario)):
            continue
        ranks = _unit_ranks(np.array([*draws.values()]))
        precision = _precision(ranks, independent)
        margin = stats.norm.ppf((1 + level) / 2) / np.sqrt(independent - len(draws) - 2)
        for variable in measures.variables:
            for outcome, values in measures.of(scenario, variable).items():
                partial = _partial_correlations(ranks @ _unit_ranks(values).T, precision)
                with np.errstate(divide="ignore"):
                    ends = [np.tanh(np.arctanh(partial) + side * margin) for side in (-1, 1)]
                for row in zip(draws, partial, *ends, strict=True):
                    columns = dict(zip(rest, row, strict=True))
                    table.add(variable, {"scenario": scenario, "outcome": outcome, **columns})
    return table.frame()


def sampled_parameters(ensemble: Ensemble, scenario: str) -> dict[str, np.ndarray]:
    """The values in each run of whatever varies. An array's elements are named as in q[old]."""
    draws = {}
    for key, array in ensemble.dataset.variables.items():
        if not str(key).startswith(DRAWN) or "run" not in array.dims or "time" in array.dims:
            continue
        if "scenario" in array.dims:
            array = array.isel(scenario=ensemble.scenarios.index(scenario))
        array = array.compute().transpose(..., "run")
        labels = itertools.product(*(ensemble.dataset[dim].values for dim in array.dims[:-1]))
        for cell, values in zip(labels, array.values.reshape(-1, ensemble.runs), strict=True):
            if values.min() < values.max():
                index = f"[{', '.join(map(str, cell))}]" if cell else ""
                draws[str(key).removeprefix(DRAWN) + index] = values
    return draws


def _unit_ranks(values: np.ndarray) -> np.ndarray:
    """Each row's ranks, centred and scaled so that the product of two is their correlation."""
    ranks = np.array([stats.rankdata(row) for row in values]) - (values.shape[1] + 1) / 2
    with np.errstate(invalid="ignore"):
        return ranks / np.linalg.norm(ranks, axis=1, keepdims=True)


def _precision(ranks: np.ndarray, runs: int) -> np.ndarray:
    count = len(ranks)
    if runs < count + 3:
        raise InputError(
            f"{count} sampled parameters need {count + 3} runs or more, not {runs}."
            + " Runs that share a draw count as one." * int(runs < ranks.shape[1])
        )
    correlations = ranks @ ranks.T
    if np.linalg.eigvalsh(correlations)[0] < _ROUNDING:
        raise InputError("some parameters vary exactly together, so their effects are inseparable.")
    return np.linalg.inv(correlations)


def _partial_correlations(correlations: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """From one regression of each outcome on all the parameters. Arrays are (parameter, cell)."""
    slopes = precision @ correlations
    unexplained = np.maximum(1 - (slopes * correlations).sum(axis=0), 0)
    own = slopes**2 / np.diag(precision)[:, None]
    # Where the other parameters explain everything, nothing is left to correlate.
    left = np.where(own + unexplained > _ROUNDING, own + unexplained, np.nan)
    return np.sign(slopes) * np.sqrt(own / left)
