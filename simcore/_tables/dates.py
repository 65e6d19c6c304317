"""Dates in any spelling. A column is read as a whole, since one date can settle the rest."""

import calendar
import datetime
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from simcore._errors import InputError, shown
from simcore._tables.options import Format
from simcore._tables.periods import read_period

# English, German, Spanish, French, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janner enero janvier gennaio janeiro januari",
    "february februar febrero fevrier febbraio fevereiro februari",
    "march marz mrz marzo mars marco maart mrt",
    "april abril avril aprile",
    "may mai mayo maggio maio mei",
    "june juni junio juin giugno junho",
    "july juli julio juillet luglio julho",
    "august agosto aout augustus",
    "september septiembre septembre settembre setembro",
    "october oktober octubre octobre ottobre outubro",
    "november noviembre novembre novembro",
    "december dezember diciembre decembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b|[年月日]")
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LEAP_YEAR = 2000
_SERIAL_ORIGIN = datetime.datetime(1899, 12, 30)
SERIAL_DAYS = (10_000, 80_000)  # 1927 to 2119


class _Reading(NamedTuple):
    """One way to read a date. `year` is as written, and `day` is None for a whole month."""

    year: int | None
    month: int
    day: int | None
    clock: datetime.timedelta


def is_date(cell: str) -> bool:
    return 4 < len(cell) < 50 and not cell.isdigit() and bool(read_period(cell) or _readings(cell))


def period_of(cell: str) -> str | None:
    """The week, month or quarter that a cell names, if it names no day."""
    if period := read_period(cell):
        return period.unit
    return "month" if any(way.day is None for way in _readings(cell).values()) else None


def read_dates(
    cells: Mapping[str, str], given: Format, weeks: str, *, period_end: bool
) -> tuple[dict[str, datetime.datetime], list[str]]:
    """Read distinct cells, each mapped to its place, and say what had to be assumed.

    A period stands for its last day with `period_end`, and else for its first.
    """
    dates = {}
    for cell, place in cells.items():
        if period := read_period(cell):
            if not period.exists(weeks):
                raise InputError(f"{place}: {period.year} has no {weeks.upper()} week 53.")
            dates[cell] = period.last_day(weeks) if period_end else period.first_day(weeks)
    readings = {cell: _readings(cell) for cell in cells if cell not in dates}
    for cell, ways in readings.items():
        if not ways:
            raise InputError(f"{cells[cell]}: {shown(cell)} is not a date such as 2020-03-01.")
    order, notes = _choose_order(readings, cells, given)
    chosen = {cell: ways.get("") or ways[order] for cell, ways in readings.items()}
    years = _full_years(chosen, cells, given, notes)
    for cell, reading in chosen.items():
        try:
            first = datetime.datetime(years[cell], reading.month, reading.day or 1)
            length = 1 if reading.day else _month_length(first)
            dates[cell] = first + reading.clock + datetime.timedelta((length - 1) * period_end)
        except (ValueError, OverflowError):
            raise InputError(f"{cells[cell]}: there is no {cell} in {years[cell]}.") from None
    for unit in sorted(filter(None, set(map(period_of, cells)))):
        notes.append(f"Each {unit} is dated by its {'last' if period_end else 'first'} day.")
    return dates, notes


def from_serial(days: float) -> datetime.datetime:
    """The date that a spreadsheet stores as this number."""
    return _SERIAL_ORIGIN + datetime.timedelta(seconds=round(days * 86_400))


def month_number(word: str) -> int | None:
    letters = unicodedata.normalize("NFKD", word.lower().rstrip("."))
    word = "".join(letter for letter in letters if not unicodedata.combining(letter))
    months = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def with_full_years(cells: Sequence[str], *, monthly: bool) -> Sequence[str]:
    """Spreadsheets show a month as Mar-20, which among Jan-20 and Feb-20 is no 20th of March."""
    if not re.fullmatch(pattern := r"([^\W\d]{3,}\.?)[- ](\d\d)", next(filter(None, cells), "")):
        return cells
    found = {c: m for c in set(cells) if (m := re.fullmatch(pattern, c)) and month_number(m[1])}
    months = sorted(12 * int(m[2]) + (month_number(m[1]) or 0) for m in found.values())
    successive = sum(after - before == 1 for before, after in pairwise(months))
    distinct = len({m[1] for m in found.values()}) == min(len(found), 12)
    if not (monthly or (distinct and len(months) > 2 and successive >= 0.9 * (len(months) - 1))):
        return cells
    spelled = {cell: f"{m[1]} {1950 + (int(m[2]) - 1950) % 100}" for cell, m in found.items()}
    return [spelled.get(cell, cell) for cell in cells]


def _month_length(date: datetime.date) -> int:
    return calendar.monthrange(date.year, date.month)[1]


@lru_cache(maxsize=2**14)
def _readings(cell: str) -> dict[str, _Reading]:
    """The valid readings by order of day, month and year. The order "" is beyond doubt."""
    letters = unicodedata.normalize("NFKD", cell.lower())
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    clock = datetime.timedelta()
    if time := _CLOCK.search(text):
        hours = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        if hours > 24 or int(time[2]) > 59:
            return {}
        clock = datetime.timedelta(hours=hours, minutes=int(time[2]), seconds=float(time[3] or 0))
        text = text[: time.start()]
    if week := re.fullmatch(r"(\d{4})-w(\d\d)-([1-7])", text):
        try:
            date = datetime.date.fromisocalendar(*map(int, week.groups()))
        except ValueError:
            return {}
        return {"": _Reading(date.year, date.month, date.day, clock)}
    ways = {}
    for order, (year, month, day) in _arrangements(_WEEKDAY.sub("", text)).items():
        reading = _Reading(
            int(year) if year else None, int(month), int(day) if day else None, clock
        )
        if len(year) in (0, 2, 4) and max(len(month), len(day)) < 3 and _exists(reading):
            ways[order] = reading
    return ways


def _exists(reading: _Reading) -> bool:
    try:
        day = 1 if reading.day is None else reading.day
        datetime.date(reading.year or _LEAP_YEAR, reading.month, day)
    except ValueError:
        return False
    return True


def _arrangements(text: str) -> dict[str, tuple[str, str, str]]:
    """Which parts could be the year, month and day. A part that is not written is ""."""
    if compact := re.fullmatch(r"([12]\d{3})(\d\d)(\d\d)", text):
        return {"": (compact[1], compact[2], compact[3])}
    if re.fullmatch(r"\d\d?\.\d\d?\.", text):
        day, month, _ = text.split(".")
        return {"": ("", month, day)}
    text = _FILLER.sub(" ", text)
    if not re.fullmatch(r"[a-z0-9 ,./-]+", text):
        return {}
    numbers, words = re.findall(r"\d+", text), re.findall("[a-z]+", text)
    if len(words) > 1 or any(len(number) > 4 for number in numbers):
        return {}
    if words:
        return _with_month_name(words[0], numbers)
    if len(numbers) == 2 and re.fullmatch(r"\d\d?/\d\d?", text):
        return {"dmy": ("", numbers[1], numbers[0]), "mdy": ("", numbers[0], numbers[1])}
    if len(numbers) != 3:
        return {}
    a, b, c = numbers
    if len(a) == 4:
        return {"": (a, b, c)}
    ways = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if "." in text:  # nobody puts the month first between points
        del ways["mdy"]
    return ways


def _with_month_name(word: str, numbers: list[str]) -> dict[str, tuple[str, str, str]]:
    month = month_number(word)
    if month is None or len(numbers) not in (1, 2):
        return {}
    if len(numbers[0]) == 4:
        return {"": (numbers[0], str(month), "".join(numbers[1:]))}
    return {"": ("".join(numbers[1:]), str(month), numbers[0])}


def _choose_order(
    readings: Mapping[str, Mapping[str, _Reading]], places: Mapping[str, str], given: Format
) -> tuple[str, list[str]]:
    open_cells = {cell: ways for cell, ways in readings.items() if "" not in ways}
    if not open_cells:
        return "", []
    orders = [given.date_order] if given.date_order else list(_ORDER_NAMES)
    for cell, ways in open_cells.items():
        if not any(order in ways for order in orders):
            source = "as date_order says" if given.date_order else "like the dates before it"
            raise InputError(
                f"{places[cell]}: {shown(cell)} cannot be read {_ORDER_NAMES[orders[0]]}, {source}."
            )
        orders = [order for order in orders if order in ways]

    def years(order: str) -> int:
        return len({ways[order].year for ways in open_cells.values()})

    # 22/01/20 to 31/01/20 could be read year first, but not as one date in each of ten years.
    if "ymd" in orders[1:] and years("ymd") > years(orders[0]):
        orders.remove("ymd")
    for cell, ways in open_cells.items():
        if len({ways[order] for order in orders}) > 1:
            meanings = " or ".join(_ORDER_NAMES[order] for order in orders)
            cause = f"{places[cell]}: {shown(cell)} could be {meanings}, and so could every date."
            raise given.ask(cause, "date_order", " or ".join(f'"{order}"' for order in orders))
    return orders[0], [f"Dates are written {_ORDER_NAMES[orders[0]]}."]


def _full_years(
    chosen: Mapping[str, _Reading], places: Mapping[str, str], given: Format, notes: list[str]
) -> dict[str, int]:
    years = {cell: reading.year for cell, reading in chosen.items() if reading.year is not None}
    if short := [cell for cell, year in years.items() if year < 100]:
        earliest = given.year or 1950
        years.update({cell: earliest + (years[cell] - earliest) % 100 for cell in short})
        notes.append(f"{short[0]} is taken to be in {years[short[0]]}.")
    yearless = {cell: reading for cell, reading in chosen.items() if reading.year is None}
    if not yearless:
        return years
    first = next(iter(yearless))
    if given.year is None:
        cause = f"{places[first]}: {shown(first)} has no year."
        raise given.ask(cause, "year", "the year of the earliest date")
    days = [(reading.month, reading.day or 1) for reading in yearless.values()]
    turns = [0]
    for (before, _), (after, _) in pairwise(days):
        turns.append(turns[-1] + (before - after > 6) - (after - before > 6))
    dated = list(zip(turns, days, strict=True))
    if any(turns) and dated not in (sorted(dated), sorted(dated, reverse=True)):
        raise InputError(
            f"{places[first]}: the dates have no year, may span a new year, and are not in "
            "order. Sort the rows, or save the dates in the form 2020-03-01."
        )
    start = int(given.year) - min(turns)
    return years | {cell: start + turn for cell, turn in zip(yearless, turns, strict=True)}
