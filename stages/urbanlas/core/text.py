"""Reading text files in UTF-8, UTF-16 or UTF-32, with any line ends."""

import codecs
from pathlib import Path

from urbanlas.core.errors import UrbanlasError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """Return the encoding that a file's first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 2 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"


def decode(data: bytes, origin: str) -> str:
    """Return `data` as text with plain line ends. `origin` names it in an error."""
    try:
        text = data.decode(encoding_of(data[:4]))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UrbanlasError(f"{origin}, line {line}: not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise UrbanlasError(f"{path}: cannot read: {error.strerror}.") from None
    if len(data) > limit:
        raise UrbanlasError(f"{path}: larger than the limit of {limit:,} bytes. Is it the right file?")
    return decode(data, str(path))
