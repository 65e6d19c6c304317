"""Scenarios: variants of one model that an ensemble runs side by side."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simcore import InputError, Model
from simcore._inputs import located, plain, settable, shown
from simcore._internals import system_of, timetable_parameters
from simcore.runners._scenarios.files import frame_as_entries, read_scenario_file
from simcore.runners._scenarios.tables import Entry, expand

MAX_NAME_LENGTH = 1000

ScenarioSource = Mapping[str, Any] | str | os.PathLike[str] | Any


@dataclass(frozen=True)
class Scenario:
    """A checked scenario, as JSON holds it.

    Attributes:
        parameters: The whole declaration of each parameter or initial value that it sets, with
            files read in. One has a prior only if the scenario itself gave it one.
        labels: Its factors that are not parameters, such as the bundles that it is made of.
    """

    name: str = "baseline"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, Any] = field(default_factory=dict)

    def apply(self, model: Model) -> Model:
        if not self.parameters:
            return model
        sections = {key: getattr(model, key) for key in ("parameters", "compartments", "levels")}
        return model.replace(
            **{
                key: {name: self.parameters.get(name, old) for name, old in section.items()}
                for key, section in sections.items()
            }
        )

    def plain_values(self, model: Model) -> dict[str, np.ndarray] | None:
        """Its values, if runs of the model itself can be given them, so none need be built."""
        system, values = system_of(model), {}
        delays = [each.delay for each in system.observations.values() if each.delay]
        built_in = timetable_parameters(system).union(*(delay.parameters for delay in delays))
        for name, new in self.parameters.items():
            old, table = (
                model.parameters.get(name),
                new if isinstance(new, dict) else {"value": new},
            )
            if (
                name not in system.values.keys() - built_in
                or table.keys() - {"over"} != {"value"}
                or tuple(table.get("over", ())) != getattr(old, "over", ())
                or getattr(old, "walk", None) is not None
            ):
                return None
            values[name] = np.array(table["value"], dtype=float)
        return values


def read_scenarios(
    model: Model, source: ScenarioSource | None = None, *, folder: Path = Path()
) -> list[Scenario]:
    """Check and list the scenarios of a table, a file or a DataFrame; by default, the model's.

    Files that a table names are looked for in `folder`. With no scenarios, there is "baseline".
    """
    if isinstance(source, str | os.PathLike):
        with located(source):
            return _checked(model, read_scenario_file(Path(source), model), Path(source).parent)
    with located("scenarios"):
        if hasattr(source, "iloc") and hasattr(source, "columns"):
            return _checked(model, frame_as_entries(source, model), folder)
        table = model.scenarios if source is None else source
        if not isinstance(table, Mapping):
            raise InputError(f"expected a table, a DataFrame or a path, not {shown(table)}.")
        return _checked(model, expand(table, model), folder) if table else [Scenario()]


def _checked(model: Model, entries: Iterable[Entry], folder: Path) -> list[Scenario]:
    scenarios: dict[str, Scenario] = {}
    for entry in entries:
        with located(entry.place):
            name = _check_name(entry.name)
            if name in scenarios:
                raise InputError(
                    f"two scenarios are named {shown(name)}. Rename or remove one; "
                    "grids need a factor in which they differ."
                )
            scenarios[name] = Scenario(name, _declared(model, entry.values, folder), entry.labels)
    if not scenarios:
        raise InputError("there are no scenarios in it.")
    factors(model, list(scenarios.values()))
    return list(scenarios.values())


def _check_name(name: str) -> str:
    if not name.strip() or "\0" in name or len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"a scenario needs a name of 1 to {MAX_NAME_LENGTH:,} characters, not {shown(name)}."
        )
    return name


def _declared(model: Model, values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    values = {name: _found_in(folder, value) for name, value in values.items()}
    variant, declared = model.with_parameters(values), {}
    for name, value in values.items():
        declared[name] = found = plain(settable(variant)[name])
        own = plain(value)
        if isinstance(found, dict) and not (isinstance(own, dict) and "prior" in own):
            found.pop("prior", None)
            declared[name] = found["value"] if found.keys() == {"value"} else found
    return declared


def _found_in(folder: Path, value: Any) -> Any:
    if isinstance(value, Mapping) and isinstance(value.get("file"), str):
        return {**value, "file": str(folder / value["file"])}
    return value


def factors(model: Model, scenarios: Sequence[Scenario]) -> dict[str, np.ndarray]:
    """What tells the scenarios apart: their labels, and the plain numbers that they set."""
    found = {}
    for name in dict.fromkeys(name for scenario in scenarios for name in scenario.labels):
        given = [scenario.labels.get(name) for scenario in scenarios]
        kinds = {float if type(label) is int else type(label) for label in given} - {type(None)}
        if len(kinds) > 1:
            raise InputError(
                f"the label {name!r} must be of one kind in every scenario: "
                "text, a number, or true and false."
            )
        absent = {str: "", bool: False, float: math.nan}[kinds.pop()]
        found[name] = np.array([absent if label is None else label for label in given])
    for name in dict.fromkeys(name for scenario in scenarios for name in scenario.parameters):
        usual = plain(settable(model)[name])
        numbers = np.array([_number(s.parameters.get(name, usual)) for s in scenarios], float)
        if not np.isnan(numbers).all():
            found[name] = numbers
    return found


def _number(declared: Any) -> float:
    """A declaration's value if that is the same at all times and in all strata, or else NaN."""
    if isinstance(declared, dict):
        declared = declared.get("value", declared.get("values"))
    try:
        values = np.unique(np.array(declared, dtype=float))
    except ValueError:  # an expression
        return math.nan
    return float(values[0]) if len(values) == 1 else math.nan
