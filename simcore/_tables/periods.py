"""Weeks, months and quarters that are written as a year and a number."""

import calendar
import datetime
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from simcore._tables.grid import fold

WEEKS = {"iso": "ISO weeks, from Monday to Sunday", "cdc": "CDC weeks, from Sunday to Saturday"}
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}

_WORDS = {
    "year": "year|yr|jahr|ano|año|anio|annee|année|anno|jaar",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal",
    "month": "month|monat|mes|mois|mese|maand",
    "week": "week|wk|kw|woche|semana|semaine|settimana",
    "day": "day|tag|dia|día|jour|giorno|dag",
}
_BEFORE = r"(iso|mmwr|epi|cdc|calendar|epidemiological|report|reporting|melde|kalender)? ?"
_AFTER = r"s?( ?(no|nr|num|number|of year|epidemiol[oó]gica))?\.?"
_MARKS = {"week": "[ke]?w|wk|se?|week|woche|semana|semaine", "month": "m", "quarter": "[qt]"}
_MOST = {"week": 53, "month": 12, "quarter": 4}
_YEAR = r"(?P<year>[12]\d{3})"
_SPLIT_YEAR = r"[12]\d{3}[-/]\d\d"
_CDC_NAME = re.compile(r"mmwr|\bcdc|\bepi ?(week|wk)|epidemiol[oó]gica")
_ISO_NAME = re.compile(r"\biso ?(week|year|wk)|\bkw\b|woche|semaine")
_ILINET = re.compile(r"(% ?(un)?weighted )?ili(total)?")


class Period(NamedTuple):
    unit: str
    year: int
    number: int

    def exists(self, weeks: str) -> bool:
        return self.unit != "week" or self.number <= weeks_in(self.year, weeks)

    def first_day(self, weeks: str) -> datetime.datetime:
        if self.unit == "week":
            return _first_week(self.year, weeks) + datetime.timedelta(7 * (self.number - 1))
        return datetime.datetime(self.year, MONTHS_IN[self.unit] * (self.number - 1) + 1, 1)

    def last_day(self, weeks: str) -> datetime.datetime:
        if self.unit == "week":
            return self.first_day(weeks) + datetime.timedelta(6)
        month = MONTHS_IN[self.unit] * self.number
        return datetime.datetime(self.year, month, calendar.monthrange(self.year, month)[1])


def weeks_in(year: int, weeks: str) -> int:
    return (_first_week(year + 1, weeks) - _first_week(year, weeks)).days // 7


def _first_week(year: int, weeks: str) -> datetime.datetime:
    """Under both rules, week 1 is the one that holds the fourth of January."""
    fourth = datetime.datetime(year, 1, 4)
    return fourth - datetime.timedelta((fourth.weekday() + (weeks == "cdc")) % 7)


def unit_named(name: str) -> str | None:
    """What a column counts, if it is called no more than "week", "MMWR year" or the like."""
    named = (
        u for u, words in _WORDS.items() if re.fullmatch(f"{_BEFORE}({words}){_AFTER}", fold(name))
    )
    return next(named, None)


def unit_mentioned(name: str) -> str | None:
    """The period in a name such as year_week or "week ending"."""
    text = fold(name)
    for unit in ("week", "month", "quarter"):
        if re.search(rf"({_WORDS[unit]})s?(\b|(?=start|end|begin|n[ou]|id|code))", text):
            return unit
    return {"yyyyww": "week", "yyyymm": "month", "yearmon": "month"}.get(text)


@lru_cache(maxsize=2**14)
def read_period(cell: str) -> Period | None:
    """Read 2020-W53, "KW 53/2020", 2020M03, 2020/03, "Q1 2020" and the like."""
    text = cell.lower()
    if not re.search(_YEAR, text):
        return None
    for unit, marks in _MARKS.items():
        marked = rf"(?:{marks})[ .-]?(?P<number>\d\d?)"
        forms = [rf"{_YEAR}[-_/, ]*{marked}", rf"{marked}[-_/, ]+{_YEAR}"]
        if unit == "month":
            forms += [rf"{_YEAR}[-/](?P<number>\d\d)", rf"(?P<number>\d\d?)/{_YEAR}"]
        for form in forms:
            if (found := re.fullmatch(form, text)) and 1 <= int(found["number"]) <= _MOST[unit]:
                return Period(unit, int(found["year"]), int(found["number"]))
    return None


def spelled_out(cells: Sequence[str], name: str, *, dated: bool) -> Sequence[str]:
    """Mark the periods that only their column shows to be such: 2020-10 under year_week, say.

    `dated` says that the name is one for times of any kind.
    """
    unit = unit_mentioned(name)
    if unit is None and _are_split_years(cells):
        return [cell and f"{cell[:4]} to {int(cell[:4]) + 1}" for cell in cells]
    if unit is None and not (dated or re.fullmatch(r"\d{6}", next(filter(None, cells), ""))):
        return cells
    forms = [rf"{_YEAR}[-/_ ](?P<number>\d\d?)", rf"(?P<number>\d\d?)[-/]{_YEAR}"]
    forms.append(r"(?P<year>(19|20)\d\d)(?P<number>\d\d)(\.0)?")
    if unit in ("week", "month"):
        cells = _without_points(cells, _MOST[unit])
        if re.search(_WORDS["year"], name):  # 20209 under yearweek
            forms.append(r"(?P<year>(19|20)\d\d)(?P<number>[1-9])")
    found = {
        cell: (int(match["year"]), int(match["number"]))
        for cell in set(cells)
        for form in forms
        if (match := re.fullmatch(form, cell))
    }
    if 2 * len(found) <= len(set(cells) - {""}):
        return cells
    if (unit := unit or _unit_shown(set(found.values()), dated=dated)) is None:
        return cells
    spelled = {cell: f"{year}-{unit[0].upper()}{n:02}" for cell, (year, n) in found.items()}
    return [spelled.get(cell, cell) for cell in cells]


def _are_split_years(cells: Sequence[str]) -> bool:
    """Seasons such as 2008-09 and 2009-10 are not September and the next October."""
    if not re.fullmatch(_SPLIT_YEAR, next(filter(None, cells), "")):
        return False
    own = set(cells) - {""}
    return len(own) > 1 and all(
        re.fullmatch(_SPLIT_YEAR, cell) and int(cell[5:]) == (int(cell[:4]) + 1) % 100
        for cell in own
    )


def _without_points(cells: Sequence[str], most: int) -> Sequence[str]:
    """Turn 2020.08 into 2020-08. Saved as a number, 2020.10 has become 2020.1."""
    found = {cell: re.fullmatch(r"((?:19|20)\d\d)\.(\d\d?)", cell) for cell in set(cells) - {""}}
    parts = {cell: match.groups() for cell, match in found.items() if match}
    pairs = {number for _, number in parts.values() if len(number) == 2}
    cut = bool(pairs) and not any(number.endswith("0") for number in pairs)
    numbers = {cell: int(n.ljust(2, "0") if cut else n) for cell, (_, n) in parts.items()}
    if len(parts) < len(found) or not all(1 <= number <= most for number in numbers.values()):
        return cells
    return [cell and f"{parts[cell][0]}-{numbers[cell]:02}" for cell in cells]


def _unit_shown(pairs: Collection[tuple[int, int]], *, dated: bool) -> str | None:
    """Numbers up to 31 could also be the days of 200131, and any could be a plain count."""
    numbers = {number for _, number in pairs}
    if not numbers <= set(range(1, 54)):
        return None
    turns = {number for year, number in pairs if (year + 1, 1) in pairs}
    if turns & {52, 53} or (dated and max(numbers) > 31):
        return "week"
    return "month" if 12 in turns and max(numbers) == 12 else None


def choose_weeks(
    periods: Collection[Period], name: str, others: Sequence[str], *, marked: bool
) -> tuple[str, bool]:
    """The rule by which weeks are numbered, and whether the table leaves it in doubt.

    `name` is their column's, and `marked` says that they are written as in ISO's 2020-W10.
    """
    possible = [weeks for weeks in WEEKS if all(period.exists(weeks) for period in periods)]
    if len(possible) == 1:
        return possible[0], False
    for weeks, pattern in (("iso", _ISO_NAME), ("cdc", _CDC_NAME)):
        if pattern.search(fold(name)):
            return weeks, False
    if marked:
        apart = (period.first_day("cdc") > period.first_day("iso") for period in periods)
        return "iso", any(apart)
    if any(_CDC_NAME.search(fold(other)) or _ILINET.fullmatch(fold(other)) for other in others):
        return "cdc", False
    for _, year, number in periods:
        turns = number == 52 and Period("week", year + 1, 1) in periods
        if turns and weeks_in(year, "iso") > weeks_in(year, "cdc"):
            return "cdc", True
    return "iso", True
