"""Dates that are written as plain numbers: 20200301, or a spreadsheet's 43891."""

from collections.abc import Sequence

from simcore._tables import dates, numbers


def are_compact(cells: Sequence[str]) -> bool:
    return all(len(cell) == 8 and cell.isdigit() and cell[:2] in ("19", "20") for cell in cells)


def serial(cell: str) -> float:
    return numbers.to_number(cell.replace(",", "."), ".") or 0


def are_serial(cells: Sequence[str]) -> bool:
    low, high = dates.SERIAL_DAYS
    return all(low <= serial(cell) < high for cell in cells)
