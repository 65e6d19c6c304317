"""Reading users' TOML files, and naming the usual slips in them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from simcore._errors import InputError, shown
from simcore._text import MAX_MODEL_BYTES, decode, read_bytes

_SLIPS = (
    ("[\u00a0\u200b\u202f]", "It has a no-break or invisible space; retype the spaces."),
    ("[“”‘’]", "It has curly quotes; use straight ones."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^[^=\[]*[,;\t][^=]*$", "It looks like a table of data, not a TOML file."),
    ("^```", "Remove the ``` lines around the model."),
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
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip(" \t") if place else ""
    quoted = f"The line is {shown(line)}. " if line else ""
    if re.search("overwrite|twice|Duplicate|redefine", str(error)):
        return quoted + "That name is given twice."
    for pattern, advice in _SLIPS:
        if re.search(pattern, line):
            return quoted + advice
    return quoted + "Check that expressions are in quotes, and that decimals use a point."
