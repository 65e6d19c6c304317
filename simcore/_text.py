"""Reading users' text files, however they were saved."""

import codecs
import re
from pathlib import Path

from simcore._errors import InputError, odd_characters

MAX_MODEL_BYTES = 64 * 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

# Western text has accents here and there. Other scripts give long runs of high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]")


class UnknownEncodingError(InputError):
    """A file's bytes are not text in the encoding that was given or could be worked out."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Save the file as UTF-8.")
        self.cause = cause

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return InputError, (str(self),)


def read_bytes(path: Path, *, limit: int) -> bytes:
    """Return a file's content, refusing one of more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            # One read would reserve memory for the whole limit.
            content = file.read(min(path.stat().st_size, limit))
            while len(content) <= limit and (more := file.read(max(len(content), 1 << 16))):
                content += more
    except OSError as error:
        odd = odd_characters(path.name)
        note = f" Its name has {odd}." if odd else ""
        raise InputError(f"cannot read the file: {error.strerror}.{note}") from None
    if len(content) > limit:
        raise InputError(f"the file is larger than the limit of {limit // 2**20} MB.")
    return content


def detect_encoding(content: bytes) -> str:
    """Name the encoding that a file marks or shows. Windows-1252 covers Latin-1 text too."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        line = _line(content, error.start)
        if _OTHER_SCRIPT.search(content):
            raise UnknownEncodingError(
                f"line {line}: the encoding is neither UTF-8 nor Western European."
            ) from None
        if _UTF8_LETTER.search(content):
            raise InputError(
                f"line {line} is not in UTF-8, the encoding of other lines. Retype its accents."
            ) from None
        return "cp1252"
    return "utf-8"


def _line(content: bytes, position: int) -> int:
    return len((content[:position] + b".").splitlines())


def decode(content: bytes, encoding: str | None = None) -> str:
    """Decode a file's content, with plain line ends and no byte-order mark."""
    encoding = encoding or detect_encoding(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        cause = f"line {_line(content, error.start)} is not in the encoding {encoding}."
        raise UnknownEncodingError(cause) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
