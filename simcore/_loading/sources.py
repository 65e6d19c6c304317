"""Finding a model: a file by its path, or a plug-in by its name."""

import os
import runpy
import sys
from pathlib import Path

from simcore._errors import InputError, listing, located, unknown
from simcore._loading.plugins import load_plugin, plugin_names
from simcore._model import Model
from simcore._text import MAX_MODEL_BYTES, read_bytes
from simcore._toml import read_toml

_SBML_ENDINGS = (".xml", ".sbml")


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """Load a model from a TOML or SBML file, a Python file, or a plug-in's name.

    TOML and SBML files are data and never run code. A `.py` file is a program, and is run:
    it must define one `Model`, or name one of them `model`.
    """
    if isinstance(source, Model):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a model, its path or its name, not {type(source).__name__}.")
    path = Path(source)
    bare_name = isinstance(source, str) and source == path.stem
    if isinstance(source, str) and not os.path.isfile(path) and source in plugin_names():
        return load_plugin(source)
    if bare_name and not os.path.isfile(path):
        nearby = [file.name for file in Path().glob("*.toml")]
        raise unknown("model", source, [*plugin_names(), *nearby], strict=True)
    with located(path):
        ending = path.suffix.lower()
        if ending == ".py":
            return _load_python(path)
        if ending in _SBML_ENDINGS:
            from simcore._loading.sbml import load_sbml

            return load_sbml(path)
        return Model.from_dict(read_toml(path), folder=path.parent)


def _load_python(path: Path) -> Model:
    read_bytes(path, limit=MAX_MODEL_BYTES)
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as when Python runs the file itself
    try:
        names = runpy.run_path(str(path), run_name="__simcore_model__")
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"running it failed{_line(error, path)}: {error!r}") from error
    finally:
        sys.path.remove(folder)
    models = {name: value for name, value in names.items() if isinstance(value, Model)}
    if "model" in models:
        return models["model"]
    if len(models) != 1:
        raise InputError(
            "it must define one Model, or name one of them 'model'. "
            f"It defines: {listing(models) or 'none'}."
        )
    return next(iter(models.values()))


def _line(error: Exception, path: Path) -> str:
    from traceback import extract_tb

    lines = [f.lineno for f in extract_tb(error.__traceback__) if f.filename == str(path)]
    return f" at line {lines[-1]}" if lines else ""
