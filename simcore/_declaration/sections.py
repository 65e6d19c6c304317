"""A declaration, section by section, as it stands once it has been read."""

import datetime
from collections.abc import Mapping
from typing import Any

from simcore._declaration.compartments import Initial, Level
from simcore._declaration.events import Event
from simcore._declaration.parameters import Declared
from simcore._declaration.people.contacts import Contacts
from simcore._declaration.people.responses import Response
from simcore._declaration.people.roster import People
from simcore._declaration.system import System
from simcore._declaration.transfers import Transfer
from simcore._declaration.transitions import Transition

KEYS = (
    "name",
    "description",
    "start",
    "simulation",
    "strata",
    "parameters",
    "people",
    "traits",
    "contacts",
    "compartments",
    "levels",
    "derived",
    "draws",
    "transitions",
    "transfers",
    "responses",
    "events",
    "observations",
    "scenarios",
)


class Sections:
    """The attributes of a `Model`, for the parts that it is itself built on."""

    name: str
    description: str
    start: datetime.date | None
    simulation: Mapping[str, Any]
    strata: Mapping[str, tuple[str, ...]]
    parameters: Mapping[str, Declared]
    compartments: Mapping[str, Initial]
    levels: Mapping[str, Level]
    derived: Mapping[str, str | float]
    draws: Mapping[str, str]
    transitions: Mapping[str, Transition]
    transfers: Mapping[str, Transfer]
    events: Mapping[str, Event]
    observations: Mapping[str, Any]
    scenarios: Mapping[str, Any]
    people: People | None
    traits: Mapping[str, Any]
    contacts: Mapping[str, Contacts]
    responses: Mapping[str, Response]
    _system: System


def settable(model: Sections) -> dict[str, Any]:
    """The declarations that `with_parameters` and scenarios can give new values."""
    return {**model.compartments, **model.levels, **model.parameters}


def system_of(model: Sections) -> System:
    return model._system
