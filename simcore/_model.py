"""The model: immutable data, the same whether it came from Python or from a file."""

from __future__ import annotations

import datetime
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from simcore._dates import to_date
from simcore._declaration.checking import build_system
from simcore._declaration.compartments import Count, Level, read_count, read_level
from simcore._declaration.events import Event
from simcore._declaration.initial import initial_counts
from simcore._declaration.parameters import Parameter, overridden, read_parameter
from simcore._declaration.people.checking import head_counts
from simcore._declaration.people.contacts import read_contacts
from simcore._declaration.people.responses import read_response
from simcore._declaration.people.roster import Chosen, is_chosen, read_people
from simcore._declaration.sections import KEYS, Sections
from simcore._declaration.settings import check_settings
from simcore._declaration.strata import check_size, read_labels
from simcore._declaration.transfers import read_transfer
from simcore._declaration.transitions import Transition
from simcore._declaration.values import (
    FrozenMapping,
    check_name,
    dates_as_times,
    freeze,
    from_table,
    plain,
)
from simcore._description.display import model_html, model_text
from simcore._errors import InputError, located, shown, unknown


class Model(Sections):
    """Compartments, and the transitions between them. It is checked as it is made.

    Each argument is a section of a model file, takes the same tables, and becomes a read-only
    attribute.

    Args:
        compartments: Initial counts: numbers, or expressions of parameters.
        transitions: A `Transition` for each name.
        parameters: A number, `Parameter` or `Schedule` for each name.
        derived: Named expressions, in any order.
        strata: Labels, or their number, for each dimension that multiplies the compartments.
        events: An `Event` for each name.
        draws: Distributions of quantities that are redrawn at each step or event.
        observations: Distributions of what is reported.
        scenarios: Sets of parameter values that ensembles run side by side.
        simulation: Default settings, such as until and method.
        start: The date at time 0. Time is then in days.
        name: A short name.
        description: A sentence on what it models.
        levels: Real-valued states, each a table of its `value` at the start and its `change`.
        transfers: Recorded movements, each a table of its `file` or `rows`, `stratum`, `among`,
            `into` and `partial`. `rows` is a DataFrame or columns: time, from, to and n.
        people: Makes it a model of individuals: a table of their `count`, `file` or `rows`, and
            perhaps the `seed` that fixes their contacts for all runs.
        traits: What is drawn for each person: a distribution, or shares by label.
        contacts: Layers of contacts. Each is a table, or its edges as an array of pairs, a
            DataFrame, a SciPy sparse matrix or a networkx graph.
        responses: What follows for a person or their contacts, such as testing or tracing.
    """

    def __init__(
        self,
        compartments: Mapping[str, Any],
        transitions: Mapping[str, Any] | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        derived: Mapping[str, str | float] | None = None,
        strata: Mapping[str, Any] | None = None,
        events: Mapping[str, Any] | None = None,
        draws: Mapping[str, str] | None = None,
        observations: Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Any] | None = None,
        simulation: Mapping[str, Any] | None = None,
        start: datetime.date | str | None = None,
        name: str = "model",
        description: str = "",
        levels: Mapping[str, Any] | None = None,
        transfers: Mapping[str, Any] | None = None,
        people: Any = None,
        traits: Mapping[str, Any] | None = None,
        contacts: Mapping[str, Any] | None = None,
        responses: Mapping[str, Any] | None = None,
    ) -> None:
        arguments = locals()
        self._declare({key: arguments[key] for key in KEYS}, Path())

    @classmethod
    def from_dict(cls, declaration: Mapping[str, Any], *, folder: str | Path = ".") -> Model:
        """Build a model from a model file's tables. Its files are looked for in `folder`."""
        for key in declaration:
            if key not in KEYS:
                raise unknown("section or key", key, KEYS, strict=True)
        model = cls.__new__(cls)
        try:
            model._declare(declaration, Path(folder))
        except InputError:
            _check_start_is_on_top(declaration)
            raise
        return model

    def to_dict(self) -> dict[str, Any]:
        """Return the whole declaration as plain data, with the values read from files."""
        return {key: plain(getattr(self, key)) for key in KEYS if getattr(self, key)}

    def replace(self, **sections: Any) -> Model:
        """Return a copy in which whole sections, such as `events`, are replaced."""
        return self.from_dict({key: getattr(self, key) for key in KEYS} | sections)

    def with_parameters(self, parameters: Mapping[str, Any] | None) -> Model:
        """Return a copy with new values for some parameters, or new initial counts.

        A number fills an array or makes a schedule constant. A list gives an array's or a
        schedule's values.
        """
        if not _table(parameters):
            return self
        values, counts, levels = dict(self.parameters), dict(self.compartments), dict(self.levels)
        names = self._system.scope.names
        for name, new in _table(parameters).items():
            if name in values:
                values[name] = overridden(values[name], new)
            elif name in counts:
                narrow = names[name].dims != self._system.dims
                if self.people:
                    narrow = hasattr(counts[name], "over") and not is_chosen(new)
                whole = isinstance(new, Parameter | Count) or (
                    isinstance(new, Mapping) and "over" in new
                )
                over = getattr(counts[name], "over", ())
                counts[name] = Parameter(new, over=over) if narrow and not whole else new
            elif name in levels:
                levels[name] = _restarted(name, levels[name], new)
            elif name in self.derived:
                raise InputError(f"{name!r} is derived. Set the parameters that it is made of.")
            else:
                raise unknown("parameter", name, [*values, *counts, *levels])
        changed = self.replace(parameters=values, compartments=counts, levels=levels)
        for name in (*counts, *levels):
            if changed._system.scope.names[name].dims != names[name].dims:
                raise InputError(
                    f"these counts would change the strata of {name!r}. Declare them as a "
                    "parameter, name that as the compartment's value, and set the parameter."
                )
        return changed

    def _declare(self, given: Mapping[str, Any], folder: Path) -> None:
        own = self.__dict__

        def section(key: str, read: Callable[[str, Any], Any]) -> None:
            with located(key):
                table = {check_name(name): item for name, item in _table(given.get(key)).items()}
            for name, item in table.items():
                with located(f"{key}.{name}"):
                    table[name] = read(name, item)
            own[key] = FrozenMapping(table)

        for key, default in (("name", "model"), ("description", "")):
            own[key] = given.get(key, default)
            if not isinstance(own[key], str):
                raise InputError(f"{key}: expected text in quotes, not {shown(own[key])}.")
        with located("start"):
            own["start"] = start = _read_start(given.get("start"))
        with located("simulation"):
            own["simulation"] = FrozenMapping(
                check_settings(_table(given.get("simulation")), start)
            )
        with located("scenarios"):
            own["scenarios"] = dates_as_times(freeze(_table(given.get("scenarios"))), start)
        section("strata", lambda _, labels: read_labels(labels))
        check_size(self.strata)
        section("parameters", lambda name, p: read_parameter(name, p, self.strata, start, folder))
        section("compartments", lambda name, count: read_count(name, count, self.strata, folder))
        with located("people"):
            own["people"] = people = read_people(given.get("people"), folder)
        if people is None:
            _check_needs_no_people(given, self.compartments)
        section("traits", lambda _, trait: freeze(trait))
        section("contacts", lambda _, table: read_contacts(table, own["people"], start, folder))
        section("responses", lambda _, table: read_response(table))
        section("levels", lambda name, table: read_level(name, table, self.strata, folder))
        section("transitions", lambda _, table: from_table(Transition, table))
        section("transfers", lambda _, table: read_transfer(table, self.strata, start, folder))
        section("events", lambda _, table: self._read_event(table))
        for key in ("derived", "draws", "observations"):
            section(key, lambda _, item: dates_as_times(freeze(item), start))
        own["_system"] = system = build_system(self)
        for name, knots in system.schedules.items():
            with located(f"parameters.{name}"):
                knots.evaluate(system.evaluator, lambda node: system.values[node.value[1]])
        # Whether counts must be whole is known only with the method, which a run may choose.
        counts = initial_counts(system, system.values, self.simulation.get("t0", 0.0), whole=False)
        if people:
            head_counts(system, counts)

    def _read_event(self, table: Any) -> Event:
        event = from_table(Event, table)
        keys = ("at", "until", "set")
        return replace(
            event, **{k: dates_as_times(freeze(getattr(event, k)), self.start) for k in keys}
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a model cannot be changed. Use with_parameters() or replace().")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _identity(self) -> tuple[Any, ...]:
        # Order decides which random number goes where, so it counts.
        ordered = (self.strata, self.compartments, self.draws, self.transitions, self.events)
        later = (self.transfers, self.traits, self.contacts, self.responses)
        return (*(getattr(self, key) for key in KEYS), *map(tuple, (*ordered, *later)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return (
            f"<Model {json.dumps(self.name, ensure_ascii=False)}: "
            f"{len(self.compartments)} compartments, {len(self.transitions)} transitions>"
        )

    def __str__(self) -> str:
        return model_text(self)

    def _repr_html_(self) -> str:
        return model_html(self)


def _restarted(name: str, level: Level, new: Any) -> Level:
    """A level with a new value at the start, which may come in a table with its `over`."""
    if not (isinstance(new, Mapping) and "over" in new):
        return replace(level, value=new)
    with located(f"levels.{name}"):
        given = from_table(Level, {"change": level.change, **new})
        if given.change != level.change:
            raise InputError("only its value can be set. Put parameters in its change.")
    return given


def _check_needs_no_people(given: Mapping[str, Any], counts: Mapping[str, Any]) -> None:
    places = [key for key in ("traits", "contacts", "responses") if given.get(key)]
    places += [f"compartments.{name}" for name, c in counts.items() if isinstance(c, Chosen)]
    if places:
        raise InputError(f"{places[0]}: this needs a section [people], such as count = 1000.")


def _table(given: object) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"expected a table of names, not {shown(given)}.")
    return given or {}


def _check_start_is_on_top(declaration: Mapping[str, Any]) -> None:
    """A line added to the end of a TOML file belongs to its last section."""
    for key, table in () if declaration.get("start") else declaration.items():
        if isinstance(table, Mapping) and isinstance(table.get("start"), datetime.date):
            message = f"{key}.start: the model's start goes at the top, before any [section]."
            raise InputError(message) from None


def _read_start(start: object) -> datetime.date | None:
    if start is None:
        return None
    moment = to_date(start)
    if moment.time() != datetime.time():
        raise InputError("give a date with no time of day.")
    return moment.date()
