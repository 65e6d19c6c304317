"""Reading users' TOML files, and naming the usual slips in them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from simcore._errors import InputError, odd_characters, shown
from simcore._text import MAX_MODEL_BYTES, decode, read_bytes

_SLIPS = (
    ("[“”‘’]", "It has curly quotes; use straight ones."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^[^=\[]*[,;\t][^=]*$", "It looks like a table of data, not a TOML file."),
    ("^```", "Remove the ``` lines around the model."),
    (r"=\s*[-+]?\d+[,\s']\d", "Write a number as 1500 or 0.25: decimals use a point."),
    (r'^[^"]*[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))', "A point needs a digit on each side, as in 0.5."),
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"\{[^}]*$", "Keep each { ... } table on one line."),
    (r"^[^=\"]*[^\x00-\x7f][^=\"]*=", 'Put a name that is not ASCII in quotes, as in "β" = 0.3.'),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, limit=MAX_MODEL_BYTES))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}. {_advice(text, error)}") from None
    except RecursionError:
        raise InputError("the file's lists or tables are nested too deeply.") from None


def _advice(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    whole = text.split("\n")[int(place[1]) - 1] if place else ""
    line, there = whole.strip(" \t"), whole[int(place[2]) - 1 :][:1] if place else ""
    quoted = f"The line is {shown(line)}. " if line else ""
    if re.search("overwrite|twice|Duplicate|redefine", str(error)):
        return quoted + "That name is given twice."
    if odd_characters(there) and there not in "“”‘’" and not there.isalpha():
        mend = "a plain space" if there.isspace() else "a plain character, or remove it"
        return quoted + f"Replace the one at that column with {mend}."
    for pattern, advice in _SLIPS:
        if re.search(pattern, line):
            return quoted + advice
    return quoted + "Check that expressions are in quotes, and that decimals use a point."
