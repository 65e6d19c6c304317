"""Everything that settles an ensemble's numbers, and its stored form."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

import simcore
from simcore import InputError, Model
from simcore._inputs import check_choice, plain, settable
from simcore._internals import (
    Prior,
    Settings,
    check_settings,
    choose_outputs,
    system_of,
    warn_of_left_out,
)
from simcore.runners._scenarios.scenario import Scenario
from simcore.runners._store.layout import Layout, Variable

SAMPLES = ("random", "lhs")
DRAWN = "parameter_"  # begins the name under which a sampled parameter is stored
LINE_LIST = "line_list"
_ORDERED = ("strata", "compartments", "draws", "transitions", "events")
_ORDERED_IF_ANY = ("transfers", "traits", "contacts", "responses")


@dataclass(frozen=True)
class Request:
    """An ensemble. `fixed` names the parameters that the caller set, which are not sampled.

    `regions` belongs to a forecast from separate fits: each one's declarations, where they differ.
    """

    model: Model
    settings: Settings
    scenarios: Sequence[Scenario] = (Scenario(),)
    sample: str | None = None
    fixed: Sequence[str] = ()
    regions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    line_list: bool = False

    def priors(self, scenario: Scenario) -> dict[str, Prior]:
        """The parameters that a scenario samples. Their priors use the values that it sets."""
        if self.sample is None:
            return {}
        system = system_of(self.model)
        own = {n for n, p in scenario.parameters.items() if isinstance(p, dict) and "prior" in p}
        used = {name for prior in system.priors.values() for name in prior.call.parents}
        if own or not used.isdisjoint(scenario.parameters):
            system = system_of(scenario.apply(self.model))
        taken = {*self.fixed, *scenario.parameters} - own
        return {name: prior for name, prior in system.priors.items() if name not in taken}

    @cached_property
    def sampled(self) -> dict[str, tuple[str, ...]]:
        """The strata of each parameter that any scenario samples."""
        if self.sample is not None:
            check_choice("sample", self.sample, SAMPLES)
        names = {name for scenario in self.scenarios for name in self.priors(scenario)}
        if self.sample is not None and not names:
            raise InputError(
                "there is nothing to sample: no parameter has a prior and is left unset. Give one "
                'a prior, as in beta = { value = 0.6, prior = "uniform(0.1, 2)" }.'
            )
        declared = self.model.parameters
        return {name: getattr(declared[name], "over", ()) for name in declared if name in names}

    @cached_property
    def times(self) -> np.ndarray:
        return self.settings.output_times()

    @cached_property
    def layout(self) -> Layout:
        outputs = choose_outputs(self.model, self.settings)
        warn_of_left_out(self.model, self.settings)
        variables = {name: Variable.of(output, len(self.times)) for name, output in outputs.items()}
        for name, over in self.sampled.items():
            if DRAWN + name in {**variables, **self.model.strata}:
                raise InputError(f"{DRAWN + name!r} is where {name}'s draws go. Rename it.")
            shape = tuple(len(self.model.strata[stratum]) for stratum in over)
            variables[DRAWN + name] = Variable(over, shape, np.dtype("<f8"), None)
        if self.line_list and LINE_LIST in {**variables, **self.model.strata}:
            raise InputError(f"{LINE_LIST!r} is where the line list goes. Rename it.")
        return Layout(variables, len(self.scenarios), self.settings.runs)

    def to_dict(self) -> dict[str, Any]:
        """As a manifest holds it. Order is spelt out, since it decides the numbers too."""
        # A Latin hypercube comes from SciPy and NumPy, which may change how they make it.
        packages = ("numpy", "scipy") if self.sample == "lhs" else ()
        return {
            "model": self.model.to_dict(),
            **self._settings(),
            "scenarios": self._scenarios(),
            "order": {
                "scenarios": [scenario.name for scenario in self.scenarios],
                **{section: list(getattr(self.model, section)) for section in _ORDERED},
                **{key: list(own) for key in _ORDERED_IF_ANY if (own := getattr(self.model, key))},
            },
            "versions": {"simcore": simcore.__version__, **{p: version(p) for p in packages}},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Request:
        try:
            model = Model.from_dict(stored["model"])
            given = {each.name: stored.get(each.name) for each in fields(Settings)}
            settings = Settings(**check_settings(given, model.start))
            scenarios = [
                Scenario(name, dict(scenario["parameters"]), dict(scenario["labels"]))
                for name, scenario in stored["scenarios"].items()
            ]
            regions = {label: dict(own) for label, own in stored.get("regions", {}).items()}
            sample, fixed, listed = stored["sample"], list(stored["fixed"]), LINE_LIST in stored
            return cls(model, settings, scenarios, sample, fixed, regions, listed)
        except (KeyError, TypeError, AttributeError):
            raise InputError("it does not hold the model and settings of an ensemble.") from None

    def to_attributes(self) -> dict[str, str]:
        """As a results file holds it."""
        parts = {
            "model": self.model.to_dict(),
            "settings": self._settings(),
            "scenarios": self._scenarios(),
            **({"regions": self.regions} if self.regions else {}),
        }
        return {key: json.dumps(part) for key, part in parts.items()}

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, Any]) -> Request:
        try:
            stored = {key: json.loads(attributes[key]) for key in ("model", "scenarios")}
            stored |= json.loads(attributes["settings"])
            stored["regions"] = json.loads(attributes.get("regions", "{}"))
        except (KeyError, TypeError, ValueError, RecursionError):
            raise InputError("these results do not hold the model that made them.") from None
        return cls.from_dict(stored)

    def _settings(self) -> dict[str, Any]:
        settings = asdict(self.settings)
        if self.settings.times is None:
            settings["every"] = self.settings.every or 1.0
        settings |= {"sample": self.sample, "fixed": sorted(self.fixed)}
        return settings | ({LINE_LIST: True} if self.line_list else {})

    def _scenarios(self) -> dict[str, Any]:
        return {s.name: {"parameters": s.parameters, "labels": s.labels} for s in self.scenarios}


def differences(models: Mapping[str, Model]) -> dict[str, dict[str, Any]]:
    """Each region's parameters and initial counts, of those that are not the same in all."""
    declared = {label: settable(each) for label, each in models.items()}
    first = next(iter(declared.values()))
    names = [name for name in first if any(own[name] != first[name] for own in declared.values())]
    return {label: {name: plain(own[name]) for name in names} for label, own in declared.items()}
