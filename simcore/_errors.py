"""The errors that users see, and helpers for wording them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class SimcoreError(Exception):
    """Base of every error that simcore raises on purpose."""


class InputError(SimcoreError, ValueError):
    """A model, file or argument was refused. The message names the place and the cause."""


class SimulationError(SimcoreError, RuntimeError):
    """A run could not go on. The message names the run, the time, the state and the cause."""


class SimcoreWarning(UserWarning):
    """The work went on, but something about its input or result needs a look."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest."""
    choices = list(known)
    text = str(name)
    nearest = [choice for choice in choices if choice.lower() == text.lower()]
    nearest = nearest or get_close_matches(text, choices, n=1)
    if nearest:
        hint = f"Did you mean {nearest[0]!r}?"
    elif choices:
        hint = f"Choose from: {listing(choices)}."
    else:
        hint = "There are none."
    return InputError(f"unknown {kind} {shown(name)}. {hint}")


def listing(items: Iterable[object], most: int = 20) -> str:
    """Join items with commas, leaving out those past `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def shown(value: object, width: int = 80) -> str:
    """Quote a user's value, cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."
