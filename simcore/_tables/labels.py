"""Matching the labels in a file to those of a stratum."""

from collections import Counter
from collections.abc import Sequence

from simcore._tables.grid import fold


def loose(label: str) -> str:
    """A label without what spreadsheets change: case, kinds of dash, and leading zeros."""
    text = fold(label).replace("–", "-")
    digits = text.removesuffix(".0")
    return (digits.lstrip("0") or "0") if digits.isdigit() else text


class Labels:
    """Finds a label as it is spelled or, where that leaves no doubt, loosely."""

    def __init__(self, stratum: str, labels: Sequence[str]) -> None:
        self.stratum, self.labels = stratum, tuple(labels)
        self._exact = {label: index for index, label in enumerate(labels)}
        forms = list(map(loose, labels))
        counts = Counter(forms)
        self._loose = {form: index for index, form in enumerate(forms) if counts[form] == 1}

    def __len__(self) -> int:
        return len(self.labels)

    def find(self, cell: str) -> int | None:
        return self._exact[cell] if cell in self._exact else self._loose.get(loose(cell))

    def count_in(self, cells: Sequence[str]) -> int:
        """How many of the labels occur."""
        return len({self.find(cell) for cell in set(cells)} - {None})
