"""Package exports that are imported on first use, so that workers and `--help` start fast."""

import ast
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`.

    The package's own `if TYPE_CHECKING:` imports say where each name lives, so editors and
    the interpreter read one list.
    """
    module = sys.modules[package]

    @cache
    def homes() -> dict[str, str]:
        tree = ast.parse(Path(str(module.__file__)).read_bytes())
        imports = [line for node in tree.body if isinstance(node, ast.If) for line in node.body]
        return {
            a.name: str(i.module) for i in imports if isinstance(i, ast.ImportFrom) for a in i.names
        }

    def find(name: str) -> Any:
        if name.startswith("_") or name not in homes():
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(homes()[name]), name)
        setattr(module, name, value)
        return value

    return find, lambda: sorted(homes())
