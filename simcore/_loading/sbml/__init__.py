"""Reading SBML levels 2 and 3. What has no meaning here is refused by name."""

from pathlib import Path

from simcore._errors import InputError
from simcore._model import Model


def load_sbml(path: Path) -> Model:
    """Translate an SBML file. Species are amounts, and each kinetic law is a propensity."""
    try:
        import libsbml  # noqa: F401
    except ImportError:
        raise InputError("reading SBML needs python-libsbml: pip install python-libsbml") from None
    from simcore._loading.sbml.document import read_document
    from simcore._loading.sbml.translate import translate

    document = read_document(path)  # it owns the memory of its model
    return translate(document.getModel(), path.stem)
