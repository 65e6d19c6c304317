"""Writes docs/api.md from the docstrings. A test fails when it is out of date."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PACKAGES = ("simcore", "simcore.runners", "simcore.analysis")
# Returned, never constructed by users. Their attributes and methods are public.
RESULTS = (
    "_engine.running.runs.Runs",
    "analysis._filtering.result.FilterResult",
    "analysis._fitting.result.Fit",
    "analysis._fitting.result.RegionalFits",
    "analysis._backtesting.result.Backtest",
    "analysis._survival.result.SurvivalFit",
    "analysis._latent.result.LatentFit",
)
PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

Everything public is here; any other name may change. `simcore COMMAND --help` lists each command's
flags. `python docs/write_api.py` writes this page from the docstrings.
"""


def signature(item: Any) -> str:
    """The arguments and their defaults, without annotations."""
    try:
        given = inspect.signature(item).parameters.values()
    except ValueError:  # an exception
        return ""
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    return str(inspect.Signature(bare))


def as_markdown(item: Any) -> str:
    text = re.sub(r"\n {8}", " ", inspect.getdoc(item) or "")
    text = re.sub(r"^ {4}(\w+(?:, \w+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    text = re.sub(r"^(Args|Attributes|Returns|Raises):\n", r"*\1*\n\n", text, flags=re.MULTILINE)
    return re.sub(r"^ {4}", "", text, flags=re.MULTILINE)


def methods(item: Any) -> Iterator[tuple[str, Any]]:
    if inspect.isclass(item):
        for name in vars(item):
            if not name.startswith("_") and callable(getattr(item, name)):
                yield name, getattr(item, name)


def result_types() -> Iterator[Any]:
    for path in RESULTS:
        module, _, name = path.rpartition(".")
        yield getattr(import_module(f"simcore.{module}"), name)


def described(name: str, item: Any, opening: str = "") -> Iterator[str]:
    yield f"### {name}\n\n{opening}{as_markdown(item)}\n"
    for method, function in methods(item):
        yield f"`{name}.{method}{signature(function)}`\n\n{as_markdown(function)}\n"


def page() -> str:
    parts = [INTRODUCTION]
    for package in map(import_module, PACKAGES):
        parts.append(f"## {package.__name__}\n")
        for name in package.__all__:
            item = getattr(package, name)
            parts += described(name, item, f"`{name}{signature(item)}`\n\n")
    parts.append("## What they return\n")
    for item in result_types():
        parts += described(item.__name__, item)
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
