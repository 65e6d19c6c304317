"""The errors that users see, and helpers for wording them."""

import re
import unicodedata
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


def unknown(kind: str, name: object, known: Iterable[str], *, strict: bool = False) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest.

    With `strict`, a name that looks alike may be another thing, as lognormal is beside normal.
    All that exist are then listed, and only a slip of the fingers gets a suggestion.
    """
    choices, text = list(known), str(name)
    nearest = [choice for choice in choices if _folded(choice) == _folded(text)]
    nearest = nearest or [choice for choice in choices if _is_slip(text, choice)]
    if not (nearest or strict):
        nearest = get_close_matches(text, [c for c in choices if not _is_sibling(text, c)], n=1)
    hints = [f"Did you mean {shown(nearest[0])}?"] if len(nearest) == 1 else []
    if strict or not hints:
        listed = listing(choices, 50 if strict else 20)
        hints.append(f"Choose from: {listed}." if choices else "There are none.")
    return InputError(f"unknown {kind} {shown(name)}. {' '.join(hints)}")


def _folded(text: str) -> str:
    return re.sub(r"[\s_]|(?<!\d)-", "", text.lower())


def _is_slip(text: str, choice: str) -> bool:
    """Whether they differ by a doubled letter, two letters swapped, or a long word's plural."""
    a, b = (re.sub(r"(?<=.)([a-z])\1", r"\1", _folded(each)) for each in (text, choice))
    swaps = {a[:i] + a[i + 1] + a[i] + a[i + 2 :] for i in range(min(len(a), 80) - 1)}
    plural = min(len(a), len(b)) > 4 and a.rstrip("s") == b.rstrip("s")
    return not _is_sibling(text, choice) and (a == b or b in swaps or plural)


def _is_sibling(text: str, choice: str) -> bool:
    """Whether they are named as two things of one kind are: I1 and I2, or beta_v and beta."""
    numbered = re.findall(r"\d+", text) != re.findall(r"\d+", choice)
    return numbered or text.startswith(f"{choice}_")


def listing(items: Iterable[object], most: int = 20) -> str:
    """Join items with commas, leaving out those past `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def shown(value: object, width: int = 80) -> str:
    """Quote a user's value, cut to fit in a message, and name what cannot be seen in it."""
    text = repr(value)
    odd = odd_characters(value[:1000]) if isinstance(value, str) else ""
    return (text if len(text) <= width else text[: width - 3] + "...") + (odd and f" (with {odd})")


def odd_characters(text: str) -> str:
    """Name the characters that are invisible, or are easily taken for others."""
    odd = [c for c in text if not (c.isascii() or c.isalpha()) or (c < " " and c not in "\t\n\r")]
    for word in re.findall(r"\w+", text):
        # A Cyrillic letter hides among Latin ones or alone, and the micro sign passes for mu.
        hidden = len(word) == 1 or re.search("[A-Za-z]", word)
        odd += [c for c in word if c == "\xb5" or (hidden and "\u0400" <= c <= "\u04ff")]
        odd += [c for c in word if "\uff00" <= c <= "\uff5e"]
    names = (f"U+{ord(c):04X} {unicodedata.name(c, 'control').lower()}" for c in dict.fromkeys(odd))
    return listing(names, 3)
