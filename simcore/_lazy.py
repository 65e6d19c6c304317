"""Package exports that are imported on first use, so that workers and `--help` start fast."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`.

    The package's own `if TYPE_CHECKING:` imports say where each name lives, so editors and
    the interpreter read one list.
    """
    module = sys.modules[package]

    def find(name: str) -> Any:
        if name in module.__all__:
            for node in ast.walk(ast.parse(Path(str(module.__file__)).read_bytes())):
                if isinstance(node, ast.ImportFrom) and name in [a.name for a in node.names]:
                    value = getattr(import_module(str(node.module)), name)
                    setattr(module, name, value)
                    return value
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: sorted(module.__all__)
