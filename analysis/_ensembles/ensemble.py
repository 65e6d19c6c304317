"""One view of runs, whether they are in memory or in a file, that is read in batches."""

from __future__ import annotations

import datetime
import itertools
import math
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simcore import InputError, Model
from simcore._inputs import Time, listing, located, shown, to_time, unknown
from simcore._internals import Observation, counts_from, system_of
from simcore.analysis._ensembles.factors import Factors, Levels
from simcore.analysis._ensembles.groups import groups_of
from simcore.runners._store.request import Request
from simcore.runners._store.results import open_results, request_of
from simcore.runners._store.totals import AXES, chunks_of, stretches, summed

Results = xr.Dataset | str | os.PathLike[str]
Names = str | Sequence[str]
Scenarios = Names | Levels

TOTALLED = "all"


@dataclass(frozen=True)
class Variable:
    """A recorded variable, with the labels of the strata that are not totalled.

    `reports_counts` marks an observation of what happened between one output time and the next.
    """

    name: str
    kind: str
    strata: Mapping[str, tuple[str, ...]]
    reports_counts: bool = False

    @property
    def is_count(self) -> bool:
        """Whether each value covers the interval since the previous time."""
        return self.kind in ("transition", "event")

    @property
    def size(self) -> int:
        return math.prod(map(len, self.strata.values()))

    @property
    def cells(self) -> list[dict[str, str]]:
        """The combinations of labels, in the order in which batches hold them."""
        combinations = itertools.product(*self.strata.values())
        return [dict(zip(self.strata, labels, strict=True)) for labels in combinations]


class Ensemble:
    """A results dataset. One without scenarios is taken as the single scenario "baseline"."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        self.names = [str(n) for n, v in dataset.data_vars.items() if {"run", "time"} <= {*v.dims}]
        if not self.names or 0 in dataset.sizes.values():
            raise InputError("there are no runs here: no variable has values over run and time.")
        labels = dataset["scenario"].values if "scenario" in dataset.variables else ["baseline"]
        self.scenarios = [str(label) for label in np.atleast_1d(labels)]
        if len({*self.scenarios}) != dataset.sizes.get("scenario", 1):
            raise InputError("each scenario needs a name of its own, in the coordinate 'scenario'.")
        self.runs: int = dataset.sizes["run"]
        self.times: np.ndarray = dataset["time"].values
        dated = "date" in dataset.coords and dataset["date"].dims == ("time",)
        self.dates: np.ndarray | None = dataset["date"].values if dated else None
        dims = [str(dim) for name in self.names for dim in dataset[name].dims if dim not in AXES]
        self.strata = {dim: tuple(map(str, dataset[dim].values)) for dim in dict.fromkeys(dims)}

    @cached_property
    def request(self) -> Request | None:
        """The model and settings that made the runs, if the dataset still says."""
        if "model" in self.dataset.attrs:
            return request_of(self.dataset)
        kept = self.dataset.encoding
        return Request(kept["model"], kept["settings"]) if "settings" in kept else None

    @property
    def model(self) -> Model | None:
        return self.request.model if self.request else None

    def model_in(self, scenario: str) -> Model:
        assert self.request
        own = [known for known in self.request.scenarios if known.name == scenario]
        return own[0].apply(self.request.model) if own else self.request.model

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.dataset, self.scenarios, self.request.scenarios if self.request else ())

    @property
    def is_forecast(self) -> bool:
        return self.dataset.attrs.get("content") == "forecast"

    @cached_property
    def groups(self) -> np.ndarray | None:
        return groups_of(self.dataset)

    def sample(self, count: int) -> Ensemble:
        """A fair sample of the runs: the first, or an even spread where neighbours are kin."""
        stride = 1 if self.groups is None else max(1, self.runs // count)
        return Ensemble(self.dataset.isel(run=slice(0, count * stride, stride)))

    @property
    def opens_at_start(self) -> bool:
        """Whether the first time is the one at which the runs began, and so ends no interval."""
        if self.is_forecast:
            return bool(self.times[0] == self.dataset.attrs.get("origin", self.times[0]))
        return bool(self.request and self.times[0] == self.request.settings.t0)

    @cached_property
    def spans(self) -> np.ndarray:
        """How long a time each transition's count covers. It is 0 where nothing was counted."""
        if self.times.dtype.kind not in "fiu":  # the user has put dates in their place
            return np.full(len(self.times), np.nan)
        if self.request is None:
            return np.diff(self.times, prepend=self.times[0])
        recorded, t0 = self.request.times, self.request.settings.t0
        if "model" in self.dataset.attrs:
            begin = self.dataset.attrs.get("counts_from", recorded[0])
        else:
            begin = counts_from(recorded, t0)
        return np.interp(self.times, recorded, np.diff(recorded, prepend=begin))

    @property
    def has_gaps(self) -> bool:
        """Whether output times have been dropped from among those that are held."""
        if self.request is None or np.isnan(self.spans[0]):
            return False
        return bool((np.diff(np.searchsorted(self.request.times, self.times)) != 1).any())

    @property
    def lacks_lead_in(self) -> bool:
        """Whether the runs went on uncounted before their first output."""
        return self.request is not None and not self.spans[0] and not self.opens_at_start

    @property
    def start(self) -> datetime.date | None:
        """The date at time 0."""
        if self.dates is None:
            return None
        start = pd.Timestamp(self.dates[0]) - pd.Timedelta(days=float(self.times[0]))
        return start.round("D").date()

    def recorded_as(self, name: str) -> str | None:
        """The variable that holds a compartment or transition: itself, or its total."""
        totals = [
            f"total_{name}",
            *(f"total_{name}_{s}" for s in getattr(self.model, "strata", ())),
        ]
        return next((found for found in (name, *totals) if found in self.names), None)

    def choose_scenarios(self, given: Scenarios | None) -> list[str]:
        """Scenarios by their names, or by levels of factors: a mapping, or text as in "a=1"."""
        if given is None:
            return self.scenarios
        if isinstance(given, Mapping):
            return self.factors.having(self.factors.read(given))
        known, found = {*self.scenarios}, []
        for each in [given] if isinstance(given, str) or not isinstance(given, Iterable) else given:
            if isinstance(each, str) and each not in known:
                found += self.factors.having(self.factors.read(each))
            else:
                found.append(each)
        return chosen("scenario", found, dict.fromkeys(self.scenarios))

    def choose_names(self, names: Names, extra: Sequence[str] = ()) -> list[str]:
        """Check the names of variables. One that the model has, but the runs lack, is no typo."""
        known = [*self.names, *extra]
        try:
            return chosen("variable", names, known)
        except InputError:
            declared = system_of(self.model).reporting_scope.names if self.model else {}
            for name in map(str, np.atleast_1d(np.array(names, dtype=object))):
                if name in declared and name not in known and not self.recorded_as(name):
                    raise InputError(
                        f"{name!r} is in the model, but not in these runs. Run again with "
                        f"--record {name}, or choose from: {listing(known)}."
                    ) from None
            raise

    def choose_variables(self, names: Names | None, strata: Names | None) -> list[Variable]:
        """Look up variables (None for all), with these strata (None for all) kept apart.

        A sum of rates or proportions means nothing, so a "value" is totalled only if it is named.
        """
        kept = self.strata if strata is None else chosen("stratum", strata, self.strata)
        variables = []
        for name in self.choose_names(names or self.names):
            array = self.dataset[name]
            kind = array.attrs.get("kind", "value")
            apart = self.strata if kind == "value" and not names else kept
            labels = {s: self.strata[s] for s in self.strata if s in apart and s in array.dims}
            reports_counts = kind == "observation" and self._reports_counts(name)
            variables.append(Variable(name, kind, labels, reports_counts))
        return variables

    def observation(self, name: str) -> Observation | None:
        declared = system_of(self.model).observations.values() if self.model else ()
        return next((each for each in declared if each.output == name), None)

    def _reports_counts(self, name: str) -> bool:
        """Reports with an interval of their own may overlap or leave gaps, and so not add up."""
        found = self.observation(name)
        if found is None:
            return bool(self.dataset[name].attrs.get("counts"))
        if not found.counts or found.interval is None:
            return bool(found.counts)
        if len(self.times) == 1:
            return bool(self.spans[0] <= found.interval)
        return np.allclose(np.diff(self.times), found.interval)

    def time_index(self, time: Time) -> int:
        """The position of an output time. Nothing is known of the runs between those."""
        wanted = to_time(time, self.start)
        index = int(np.abs(self.times - wanted).argmin())
        if not math.isclose(self.times[index], wanted, rel_tol=1e-12, abs_tol=1e-12):
            nearest = f"{self.times[index]:.15g}"
            if self.dates is not None:
                nearest += f" ({np.datetime_as_string(self.dates[index], unit='auto')})"
            raise InputError(f"{time} is not an output time. The nearest is {nearest}.")
        return index

    def chunks(self, variable: Variable) -> dict[str, int]:
        return chunks_of(self.dataset.variables[variable.name])

    def batches(
        self, variable: Variable, scenario: str, region: Mapping[str, slice] | None = None
    ) -> Iterator[np.ndarray]:
        """Yield all the runs, in order, as arrays over (run, time, cell)."""
        array = self.dataset.variables[variable.name].isel(region or {})
        if "scenario" in array.dims:
            array = array.isel(scenario=self.scenarios.index(scenario))
        totalled = [str(dim) for dim in array.dims if dim not in (*AXES, *variable.strata)]
        kept = [dim for dim in array.dims if dim not in totalled]
        order = [kept.index(dim) for dim in ("run", "time", *variable.strata)]
        each_run = math.prod(array.sizes[dim] for dim in ("time", *variable.strata))
        for runs in stretches(self.runs, self.chunks(variable).get("run", 1), each_run):
            try:
                values = summed(array.isel(run=runs), totalled).transpose(order)
            except OSError as error:
                raise InputError(
                    f"{variable.name} cannot be read ({error}). Copy the file again, or rerun it."
                ) from None
            yield values.reshape(*values.shape[:2], -1)


@contextmanager
def reading(results: Results | Ensemble) -> Iterator[Ensemble]:
    """Open what a caller gave. A file is named in any error, and is closed afterwards."""
    if isinstance(results, Ensemble):
        yield results
    elif isinstance(results, xr.Dataset):
        yield Ensemble(results)
    elif isinstance(results, str | os.PathLike):
        with open_results(results) as dataset, located(results):
            yield Ensemble(dataset)
    else:
        raise InputError(
            "expected a results file, or a dataset from simulate or open_results, "
            f"not {shown(type(results).__name__)}."
        )


def chosen(kind: str, names: Names, known: Any) -> list[str]:
    """Check one name or several against those that are known."""
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    for name in listed:
        if not isinstance(name, Hashable):
            raise InputError(f"expected the name of one {kind}, not {shown(name)}.")
        if name not in known:
            raise unknown(kind, name, known)
    return list(dict.fromkeys(listed))
