"""What a file of the past holds: outputs, each run's parameters, and R(t)."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from simcore import InputError, Model, SimcoreWarning
from simcore._inputs import located
from simcore._internals import Output, Settings, Simulator, coordinates
from simcore.analysis._fitting.predictions import varying_parameters
from simcore.analysis._reproduction.next_generation import reproduction_number
from simcore.analysis._smoothing.keeping import outputs_for
from simcore.analysis._smoothing.past import Past, Values
from simcore.analysis._smoothing.variants import Variant
from simcore.runners._store.layout import Variable
from simcore.runners._store.request import DRAWN

RT = "Rt"
_REAL = np.dtype("<f8")


class Contents:
    """`variables` are stored. `outputs` are followed, and also have whatever R(t) is made of."""

    def __init__(self, past: Past, variants: list[Variant], record: tuple[str, ...] | None) -> None:
        self._past, simulator = past, past.simulator
        system, times = simulator.system, len(past.times)
        varying = [name for each in variants for name in varying_parameters(each.simulator.system)]
        states = (*system.compartments, *system.levels, *dict.fromkeys(varying))
        timed = past.reports.timed(system.observations, simulator.settings.t0)
        reported = [timed[n].output for n in past.reports.values if not timed[n].why_not_drawn]
        own = RT in {*system.reporting_scope.names, *system.observations}
        self._derived = not own and (RT in record if record else has_rt(simulator.model))
        if record is None:
            record = (*system.usual_outputs, *states, *reported, *[RT] * own)
        elif self._derived:
            record = tuple(name for name in record if name != RT)
            with located(f"record: {RT}"):
                reproduction_number(simulator.model)
        wanted = outputs_for(simulator, past.reports, record) if record else {}
        self.outputs = wanted | (
            outputs_for(simulator, past.reports, states) if self._derived else {}
        )
        self.variables = {name: Variable.of(output, times) for name, output in wanted.items()}
        if self._derived:
            self.variables[RT] = Variable(("time",), (times,), _REAL, "value")
        for name, values in past.draws.items():
            if DRAWN + name in self.variables:
                raise InputError(f"{DRAWN + name!r} is where {name}'s draws go. Rename it.")
            self.variables[DRAWN + name] = Variable(self._over(name), values.shape[1:], _REAL, None)

    def outputs_of(self, variant: Simulator) -> dict[str, Output]:
        record = tuple(output.text for output in self.outputs.values())
        own = outputs_for(variant, self._past.reports, record)
        for name, output in own.items():
            if output.dims != self.outputs[name].dims:
                raise InputError(f"it changes the strata of {name!r}, which is recorded.")
        return own

    def completed(
        self, simulator: Simulator, settings: Settings, arrays: Values, drawn: Values
    ) -> dict[str, np.ndarray]:
        """All of one scenario's variables, from its outputs and the draws that it kept."""
        found = {**arrays, **{DRAWN + name: values for name, values in drawn.items()}}
        if self._derived:
            found[RT] = self._rt(simulator.model, settings, arrays, drawn)
        for name in self._past.draws.keys() - drawn.keys():
            # What the scenario sets instead, unless that is a schedule or has other strata.
            declared = simulator.model.parameters[name]
            alike = name in simulator.system.values and getattr(declared, "over", ()) == self._over(
                name
            )
            shape = (settings.runs, *self.variables[DRAWN + name].shape)
            found[DRAWN + name] = np.full(
                shape, getattr(declared, "value", declared) if alike else np.nan
            )
        return {name: found[name] for name in self.variables}

    def _over(self, name: str) -> tuple[str, ...]:
        return getattr(self._past.simulator.model.parameters[name], "over", ())

    def _rt(self, model: Model, settings: Settings, arrays: Values, drawn: Values) -> np.ndarray:
        import xarray as xr

        own: dict[str, Any] = {DRAWN + n: (("run", *self._over(n)), v) for n, v in drawn.items()}
        runs = xr.Dataset(
            {name: (("run", "time", *o.dims), arrays[name]) for name, o in self.outputs.items()},
            coords=coordinates(model, self._past.times) | own,
        )
        runs.encoding.update(model=model, settings=settings)
        return reproduction_number(runs).values


def has_rt(model: Model) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimcoreWarning)
            reproduction_number(model)
    except InputError:
        return False
    return True
