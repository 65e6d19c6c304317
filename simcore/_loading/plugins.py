"""Models that installed packages offer through the `simcore.models` entry point group."""

from importlib.metadata import entry_points

from simcore._errors import InputError
from simcore._model import Model

_GROUP = "simcore.models"


def plugin_names() -> list[str]:
    """List the plug-ins without importing any, so that a broken one harms no other."""
    return sorted(entry_points(group=_GROUP).names)


def load_plugin(name: str) -> Model:
    """Load a plug-in: a Model, or a function of no arguments that returns one."""
    offers = {entry.value: entry for entry in entry_points(group=_GROUP, name=name)}
    if len(offers) > 1:
        raise InputError(
            f"several packages offer the plug-in {name!r}: {', '.join(sorted(offers))}. "
            "Uninstall one, or import the model that you mean."
        )
    (entry,) = offers.values()
    try:
        found = entry.load()
        model = found() if callable(found) else found
    except (Exception, SystemExit) as error:
        raise InputError(f"the plug-in {name!r} ({entry.value}) is broken: {error!r}") from error
    if not isinstance(model, Model):
        raise InputError(f"the plug-in {name!r} ({entry.value}) is broken: it is not a Model.")
    return model
