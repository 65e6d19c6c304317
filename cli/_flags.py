"""Groups of flags that are declared once, and that a command takes as one argument."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, get_type_hints


class Flags:
    """A subclass declares its flags as attributes, with annotations and defaults as typer takes.

    `**flags.keywords` passes them on to the function behind the command.
    """

    def __init__(self, **given: Any) -> None:
        vars(self).update(given)

    @classmethod
    def declared(cls) -> list[inspect.Parameter]:
        kind = inspect.Parameter.KEYWORD_ONLY
        return [
            inspect.Parameter(name, kind, default=getattr(cls, name), annotation=hint)
            for name, hint in get_type_hints(cls, include_extras=True).items()
        ]

    @property
    def keywords(self) -> dict[str, Any]:
        return dict(vars(self))


def spelt_out(command: Callable[..., None]) -> Callable[..., None]:
    """The command as typer sees it: with its own arguments, and then each group's flags."""
    own = inspect.signature(command, eval_str=True).parameters
    kinds = {name: parameter.annotation for name, parameter in own.items()}
    groups = {
        n: kind for n, kind in kinds.items() if inspect.isclass(kind) and issubclass(kind, Flags)
    }
    flags = {name: group.declared() for name, group in groups.items()}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        taken = {n: groups[n](**{f.name: given.pop(f.name) for f in flags[n]}) for n in groups}
        command(**given, **taken)

    parameters = [own[name] for name in own if name not in groups]
    parameters += [flag for group in flags.values() for flag in group]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
