"""What a user can say about a file, and how to ask for it when the file alone does not."""

from dataclasses import dataclass

from simcore._errors import InputError, shown, unknown

_SAVING = {
    "encoding": "Save the file as UTF-8.",
    "sheet": "Save the sheet that you mean as a file of its own.",
    "decimal": "Save it with commas between columns, decimal points and no thousands separators.",
    "date_order": "Save the dates in the form 2020-03-01.",
    "year": "Save the dates in the form 2020-03-01.",
}


@dataclass(frozen=True, kw_only=True)
class Format:
    """How a file was saved. Whatever is None is worked out from the file.

    `missing` adds to the marks for a missing value.
    `adjustable` is false where the user has no way to give these, as in a model file.
    """

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    year: int | None = None
    weeks: str | None = None
    missing: tuple[str, ...] = ()
    adjustable: bool = True

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {shown(self.decimal)}.')
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise unknown("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.weeks not in (None, "iso", "cdc"):
            raise InputError(f'weeks must be "iso" or "cdc", not {shown(self.weeks)}.')
        if self.year is not None and self.year not in range(1000, 9000):
            raise InputError(f"year must be a year such as 2020, not {shown(self.year)}.")
        if self.separator in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        mark = self.separator
        if mark is not None and not (
            isinstance(mark, str) and len(mark) == 1 and mark not in '"\r\n'
        ):
            raise InputError(f'separator must be one character, or "tab", not {shown(mark)}.')

    def ask(self, cause: str, option: str, values: str) -> InputError:
        """The error for an ambiguous file: the option that settles it, or else how to save it."""
        mend = set_option(option, values) if self.adjustable else _SAVING[option]
        return InputError(f"{cause} {mend}")


def set_option(option: str, values: str) -> str:
    """Advise on an option in words that suit both Python and the command line."""
    flag = "column" if option == "columns" else option.replace("_", "-")
    return f"Set {option} (--{flag}) to {values}."


FIXED = Format(adjustable=False)
