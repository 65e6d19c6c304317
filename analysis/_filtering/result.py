"""What a filter returns."""

from __future__ import annotations

import html
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from simcore import InputError, SimcoreWarning
from simcore._inputs import Time, located
from simcore._internals import (
    Block,
    Output,
    Simulator,
    check_fits_memory,
    choose_outputs,
    coordinates,
    output_bytes,
    resolve_settings,
    side_seed,
    system_of,
    warn_of_left_out,
)
from simcore.analysis._filtering.carrying import is_spent, record_from, stops_for
from simcore.analysis._filtering.changes import Change
from simcore.analysis._filtering.history import history_attribute
from simcore.analysis._filtering.lineage import Families
from simcore.analysis._filtering.reports import Reports
from simcore.analysis._filtering.states import States
from simcore.runners._store.contents import RUN_GROUP, STATES

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Repeats the pass on a fresh block with more stops. It gives the families, or None if it fails.
Again = Callable[[Block, np.ndarray], Families | None]
TITLES = {"particle": "Particle filter", "enkf": "Ensemble Kalman filter"}


class FilterResult:
    """One pass of a filter through data.

    Attributes:
        log_likelihood: Of all the data. It is -inf if some report could not be produced.
        problems: What went wrong, in words. Each was also a warning.
        seed: The seed, which was drawn if none was given.
    """

    def __init__(
        self,
        algorithm: str,
        block: Block,
        reports: Reports,
        columns: Mapping[str, np.ndarray],
        states: States,
        problems: Sequence[str],
        families: Callable[[], Families],
        again: Again,
        blocks: str | None = None,
    ) -> None:
        self.log_likelihood = float(columns["log_likelihood"].sum())
        self.problems, self.seed = tuple(problems), block.simulator.settings.seed
        self._algorithm, self._reports, self._columns = algorithm, reports, columns
        self._model, self._settings = block.simulator.model, block.simulator.settings
        self._block, self._particles, self._states = block, block.size, states
        self._trace, self._again, self._blocks = families, again, blocks
        for problem in problems:
            warnings.warn(problem, SimcoreWarning, stacklevel=3)

    @cached_property
    def _families(self) -> Families:
        """Traced only when needed, since most filters are run for their likelihood alone."""
        return self._trace()

    @cached_property
    def table(self) -> pd.DataFrame:
        """For each row of the data, its `log_likelihood` given the rows before it.

        A particle filter adds `effective_particles`. Rows that it did not reach are left out.
        With blocks, that is the fewest in any, and each has a `log_likelihood[label]` too.
        """
        import pandas as pd

        index = self._reports.index
        table = pd.DataFrame(dict(self._columns), index=index.rename(index.name or "time"))
        return table.iloc[: self._states.rows + 1]

    @cached_property
    def states(self) -> xr.Dataset:
        """Up to 1,000 draws of the state at each time, given the data until then.

        It is laid out like the result of `simulate`, but a run is not a path through time.
        """
        states, arrays = self._states, {}
        for (name, output), array in zip(states.outputs.items(), states.arrays, strict=True):
            values: np.ndarray = array[: states.rows].swapaxes(0, 1).astype(output.dtype, order="C")
            arrays[name] = values.reshape(states.size, states.rows, *output.shape)
        times = self._reports.times[: states.rows]
        return self._dataset(states.outputs, arrays, times, self._families, states.sample, STATES)

    def simulate(
        self,
        *,
        until: Time,
        every: float | None = None,
        runs: int | None = None,
        seed: int | None = None,
        parameters: Mapping[str, Any] | None = None,
        record: Sequence[str] | None = None,
    ) -> xr.Dataset:
        """Carry on from the filtered state at the last report. The arguments are `simulate`'s.

        By default there is one run for each particle, and the seed is the filter's. New
        `parameters` act from the last report, as a forecast's scenarios do.
        """
        if self._block is None or self._states.rows < len(self._reports.times):
            cause = "was copied without its particles" if self._block is None else "stopped early"
            raise InputError(f"there is no state to carry on from, since the filter {cause}.")
        model = self._model.with_parameters(parameters)
        origin, changed = self._block.time, list(parameters or ())
        spent = partial(is_spent, self._block)
        with located("parameters"):
            notes = Change(
                self._model, model, changed, self._settings.t0, origin, {}, spent
            ).check()
        for note in notes:
            warnings.warn(f"parameters: {note}", SimcoreWarning, stacklevel=2)
        defaults = {key: value for key, value in vars(self._settings).items() if value is not None}
        defaults["runs"] = self._particles
        given = {"until": until, "every": every, "runs": runs, "seed": seed, "record": record}
        settings = resolve_settings(defaults, model.start, **given)
        if settings.until is not None and settings.until < origin:
            raise InputError(f"until ({until}) is before the end of the data, at time {origin:g}.")
        times = replace(settings, t0=origin).output_times()
        outputs, numbers = choose_outputs(model, settings), np.arange(settings.runs)
        warn_of_left_out(model, settings)
        check_fits_memory(
            output_bytes(outputs, len(numbers), len(times)), "they", "Use fewer runs."
        )
        filtered, families = self._with_stops(stops_for(system_of(self._model), outputs, times))
        ancestors = (2 * numbers + 1) * self._particles // (2 * settings.runs)
        path = side_seed(settings.seed, "after the data")
        block = filtered.branch(
            Simulator(model, settings, varying=()), ancestors, numbers, path, changed
        )
        arrays = record_from(filtered, block, changed, outputs, times)
        results = self._dataset(outputs, arrays, times, families, ancestors, "forecast")
        results.attrs.update(seed=settings.seed, origin=origin)
        results.attrs |= history_attribute(model, {"": self._reports}, times, origin)
        results.encoding.update(model=model, settings=replace(settings, t0=origin))
        return results

    def _with_stops(self, stops: np.ndarray) -> tuple[Block, Families]:
        """The filter's runs and their families, with their past counts cut at these times."""
        block = self._block
        stops = stops[stops > self._settings.t0]
        edges = block.history.edges if block.history else stops
        if np.isin(stops.round(8), edges.round(8)).all():
            return block, self._families
        fresh = Block(block.simulator, block.size, block.seed)
        if (families := self._again(fresh, stops)) is None:
            raise InputError("the filter follows the data only by luck. Use more particles.")
        return fresh, families

    def _dataset(
        self,
        outputs: Mapping[str, Output],
        arrays: Mapping[str, np.ndarray],
        times: np.ndarray,
        families: Families,
        particles: np.ndarray,
        content: str,
    ) -> xr.Dataset:
        import xarray as xr

        runs = {"run": np.arange(len(particles)), RUN_GROUP: ("run", families.labels[particles])}
        return xr.Dataset(
            {
                n: (("run", "time", *o.dims), arrays[n], {"kind": o.kind})
                for n, o in outputs.items()
            },
            coords={**runs, **coordinates(self._model, times)},
            attrs={
                "content": content,
                "model_name": self._model.name,
                "method": self._settings.method,
                "seed": self.seed,
                "untraced_reports": families.untraced,
            },
        )

    def __getstate__(self) -> dict[str, Any]:
        # A block holds addresses that mean nothing in another process.
        dropped = dict.fromkeys(("_block", "_again", "_trace"))
        return {**vars(self), "_families": self._families, **dropped}

    def _facts(self) -> dict[str, str]:
        reports, settings = self._reports, self._settings
        count = sum(int(reports.known(name).sum()) for name in reports.values)
        step = f", dt = {settings.dt:.4g}" if settings.dt else ""
        facts = {
            "log-likelihood": f"{self.log_likelihood:,.2f}",
            "data": f"{count:,} values of {', '.join(reports.values)}, "
            f"from {reports.label(0)} to {reports.label(-1)}",
            "particles": f"{self._particles:,}",
            "method": f"{settings.method}{step}",
            "seed": str(self.seed),
        }
        if self._blocks:
            count = len(self._model.strata[self._blocks])
            facts["blocks"] = f"{count:,} of {self._blocks}; any coupling biases the likelihood"
        if (sizes := self._columns.get("effective_particles")) is not None:
            worst = int(np.nanargmin(sizes))
            facts["particles"] += (
                f"; effectively {np.nanmedian(sizes):,.0f} at the median report "
                f"and {sizes[worst]:,.0f} at {reports.label(worst)}"
                + ", in the worst block"
                * bool(self._blocks)
            )
        return facts | ({"problem": " ".join(self.problems)} if self.problems else {})

    def __repr__(self) -> str:
        lines = [f"  {key:<14}  {text}" for key, text in self._facts().items()]
        return "\n".join([f"{TITLES[self._algorithm]} of {self._model.name!r}", *lines])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', key)}{cell('td', html.escape(text))}</tr>"
            for key, text in self._facts().items()
        )
        title = html.escape(f"{TITLES[self._algorithm]} of {self._model.name}")
        return f"<table><caption>{title}</caption>{rows}</table>"
