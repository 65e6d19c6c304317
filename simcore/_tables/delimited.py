"""Cells from CSV text, in any encoding and with any separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from simcore._errors import InputError
from simcore._tables.grid import Grid, Row, clean
from simcore._tables.numbers import is_number
from simcore._tables.options import Format
from simcore._text import UnknownEncodingError, decode, detect_encoding

# Commas come last in a tie, because they also turn up inside numbers and titles.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_END = "\x1e"


def read_delimited(content: bytes, given: Format) -> Grid:
    try:
        encoding = given.encoding or detect_encoding(content)
        text = decode(content, encoding)
    except UnknownEncodingError as error:
        examples = 'its encoding, such as "cp1252", "cp1251", "gbk" or "cp932"'
        raise given.ask(error.cause, "encoding", examples) from None
    if text.lstrip()[:1] == "{" or re.match(r"\s*(<[!?]|<html|\[\s*[\[{])", text, re.IGNORECASE):
        raise InputError("this is JSON or a web page, not a table. Save it as CSV or xlsx.")
    separator = given.separator
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    separator = separator or _detect_separator(text)
    return Grid(list(_split(text, separator)), encoding=encoding, separator=separator)


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    # Only an unclosed quote can keep the closing mark from being a row of its own.
    lines = io.StringIO(f"{text}\n{_END}")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    # Most large files have nothing to clean.
    line, plain = 1, text.isascii() and text.replace("\n", "").isprintable()
    bare = plain and " " not in text and '"' not in text
    try:
        for cells in reader:
            if cells and cells[-1].endswith(f"\n{_END}"):
                raise csv.Error
            if any(cleaned := cells if bare and cells != [_END] else list(map(clean, cells))):
                yield Row(line, cleaned)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line}: a quotation mark is never closed, or a cell is longer than the "
            f"limit of {csv.field_size_limit():,} characters."
        ) from None


def _detect_separator(text: str) -> str:
    """Choose the separator that splits the most lines into the same number of cells."""
    unquoted = re.sub(r'"[^"\n]*"', "x", text[:1_000_000])
    wanted = (line for line in io.StringIO(unquoted) if line.strip()[:1] not in ("", "#", "`"))
    lines = list(islice(wanted, _SAMPLE_LINES))

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    if agreement(best) >= min(2, len(lines)) > 0:
        return best
    words = [line.split() for line in lines]
    aligned = len({len(row) for row in words}) == 1 and len(words[0]) > 1
    return " " if aligned and is_number(words[-1][-1]) else ","
