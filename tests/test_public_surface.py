"""Programs and model files written against a release must keep working.

`public_surface.txt` lists what they may rely on. Add its new lines with
`python tests/test_public_surface.py`, and never remove one.
"""

import configparser
import inspect
import runpy
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import typer

from simcore import Event, Parameter, Schedule, Transition
from simcore._declaration.people.contacts import Contacts
from simcore._declaration.people.responses import Response
from simcore._declaration.people.roster import Chosen, People
from simcore._declaration.sections import KEYS
from simcore._declaration.settings import METHODS, Settings
from simcore._declaration.transfers import Transfer
from simcore._expressions.functions import FUNCTIONS
from simcore.cli._app import build_app

ROOT = Path(__file__).resolve().parents[1]
PINNED = Path(__file__).with_name("public_surface.txt")
API = runpy.run_path(str(ROOT / "docs" / "write_api.py"))
PEOPLE = People, Chosen, Contacts, Response
SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg")


def arguments(name, item):
    yield name
    if API["signature"](item):
        for place, argument in enumerate(inspect.signature(item).parameters.values()):
            position = "" if argument.kind is argument.KEYWORD_ONLY else f" at {place}"
            yield f"{name}({argument.replace(annotation=argument.empty)}){position}"


def surface():
    for package in map(import_module, API["PACKAGES"]):
        for name in package.__all__:
            item = getattr(package, name)
            yield from arguments(f"{package.__name__}.{name}", item)
            for method, function in API["methods"](item):
                yield from arguments(f"{package.__name__}.{name}.{method}", function)
    for item in API["result_types"]():
        members = {*vars(item), *inspect.get_annotations(item)}
        yield from (f"{item.__name__}.{name}" for name in members if not name.startswith("_"))
        for method, function in API["methods"](item):
            yield from arguments(f"{item.__name__}.{method}", function)
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield from (f"command {name} {flag}" for option in command.params for flag in option.opts)
    yield from (f"section {key}" for key in KEYS)
    for kind in (Settings, Parameter, Schedule, Transition, Event, Transfer, *PEOPLE):
        yield from (f"key {kind.__name__} {f.metadata.get('key', f.name)}" for f in fields(kind))
    yield from (f"method {method}" for method in METHODS)
    yield from (f"function {name}" for name in FUNCTIONS)
    for line in SETUP["options.entry_points"]["simcore.models"].strip().splitlines():
        name, _, target = line.split()
        model = resolve_name(target)  # which an older installation may not list yet
        for part in (*model.parameters, *model.compartments, *model.transitions):
            yield f"plug-in {name} {part}"


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


def test_nothing_public_has_gone_or_crept_in():
    present = set(surface())
    assert not pinned() - present, "these would break users' programs"
    assert not present - pinned(), "make these private, or pin them for ever"


def test_the_api_reference_is_current():
    assert API["PAGE"].read_text(encoding="utf-8") == API["page"](), "run docs/write_api.py"


def test_every_package_is_installed():
    found = {
        ".".join(("simcore", *path.parent.relative_to(ROOT).parts)).replace(
            "simcore.simcore", "simcore"
        )
        for folder in ("simcore", "models", "runners", "analysis", "cli")
        for path in (ROOT / folder).rglob("__init__.py")
    }
    assert found == set(SETUP["options"]["packages"].split())


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(pinned() | set(surface()))) + "\n", encoding="utf-8")
