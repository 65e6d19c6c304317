"""From a file to a libsbml document that holds only what can be translated."""

import re
from collections import Counter
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from simcore._errors import InputError, odd_characters, shown
from simcore._text import MAX_MODEL_BYTES, decode, detect_encoding, read_bytes

# libsbml recurses over elements and over operands, and would crash the process far past these.
MAX_DEPTH, MAX_OPERANDS = 200, 5000

_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ ")
_NUMBER = re.compile(r"\s*([-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan))?\s*", re.ASCII | re.I)
_DECORATIONS = ("layout", "render", "groups")


def unsupported(construct: str, advice: str = "") -> InputError:
    return InputError(f"{construct} is not supported. {advice}".strip())


def read_document(path: Path) -> Any:
    content = read_bytes(path, limit=MAX_MODEL_BYTES)
    declared = _ENCODING.match(content)
    # Editors change a file's encoding and leave its declaration, so that only settles a doubt.
    encoding = declared[1].decode() if declared and detect_encoding(content) == "cp1252" else ""
    text = decode(content, None if encoding.lower().startswith("utf") else encoding)
    if not text.strip():
        raise InputError("the file is empty.")
    text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub(r"\1", text)
    _screen(text)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        raise unsupported("SBML level 1", "Convert the file to level 2 or 3.")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            detail = " ".join(re.split(r"Reference:.*", error.getMessage())[-1].split())
            odd = _odd_on(text, error.getLine())
            cause = f"{error.getShortMessage()}. {detail}".strip()
            raise InputError(f"line {error.getLine()}: this is not valid SBML: {cause}{odd}")
    if document.getModel() is None:
        raise InputError("the file holds no model.")
    _refuse_constructs(document.getModel())
    return document


def _odd_on(text: str, line: int) -> str:
    odd = odd_characters("".join(text.split("\n")[line - 1 : line]))
    return f" That line has {odd}." if odd else ""


def _screen(text: str) -> None:
    """Refuse what libsbml must never see: entities, other packages, and great depth."""
    parser = expat.ParserCreate(namespace_separator=" ")
    open_elements: list[str] = []
    children = [0]

    def start(name: str, attributes: dict[str, str]) -> None:
        place, tag = f"line {parser.CurrentLineNumber}", name.rpartition(" ")[2]
        if not open_elements and tag != "sbml":
            raise InputError(f"this is XML, but not SBML: it begins with <{tag}>.")
        for used in (name, *(key for key in attributes if not key.endswith(" required"))):
            package = _PACKAGE.match(used)
            if package and package[1] not in _DECORATIONS and "annotation" not in open_elements:
                raise unsupported(f"{place}: the SBML package {package[1]!r}")
        if "/distrib/" in (address := attributes.get("definitionURL", "")):
            raise unsupported(f"{place}: {address.rpartition('/')[2]}, of the package 'distrib',")
        children[-1] += 1
        if open_elements[-1:] == ["apply"] and children[-1] > MAX_OPERANDS:
            raise InputError(f"{place}: an operator passes the limit of {MAX_OPERANDS:,} operands.")
        open_elements.append(tag)
        children.append(0)
        if len(open_elements) > MAX_DEPTH:
            raise InputError(f"{place}: elements are nested past the limit of {MAX_DEPTH} levels.")

    def end(_: str) -> None:
        open_elements.pop()
        children.pop()

    def characters(content: str) -> None:
        # libsbml would read as much of a number as it can, and drop the rest.
        if open_elements[-1] == "cn" and not _NUMBER.fullmatch(content):
            raise InputError(
                f"line {parser.CurrentLineNumber}: {shown(content.strip(' '))} is not a number."
            )

    def doctype(*_: Any) -> None:
        raise unsupported("a DOCTYPE", "It could name other files, and SBML needs none: remove it.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = doctype, characters
    parser.buffer_text = True
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"this is not valid XML: {error}.{_odd_on(text, error.lineno)}") from None


def _refuse_constructs(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise unsupported(f"line {rule.getLine()}: an algebraic rule")
    for constraint in model.getListOfConstraints():
        raise unsupported(f"line {constraint.getLine()}: a constraint", "Remove it.")
    for owner in (model, *model.getListOfSpecies()):
        if owner.isSetConversionFactor():
            raise unsupported(f"line {owner.getLine()}: a conversion factor")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise unsupported(f"the fast reaction {reaction.getId()!r}")
    for event in model.getListOfEvents():
        for present, part in ((event.isSetDelay(), "delay"), (event.isSetPriority(), "priority")):
            if present:
                raise unsupported(f"line {event.getLine()}: an event {part}")
    named = [
        *model.getListOfCompartments(),
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
        *model.getListOfReactions(),
        *model.getListOfFunctionDefinitions(),
    ]
    ruled = [rule.getVariable() for rule in model.getListOfRules()]
    defined = [rule.getVariable() for rule in model.getListOfRules() if not rule.isRate()]
    defined += [each.getSymbol() for each in model.getListOfInitialAssignments()]
    for names in ([each.getId() for each in named], ruled, defined):
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"{name!r} is defined more than once.")
