"""The lines of a text table, and the cells of a line."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.text import encoding_of

MAX_LINE = 200_000
SEPARATORS = ("\t", ";", "|", ",", " ")
"""In the order in which they are tried. A space stands for any run of blanks."""

_BLOCK = 1 << 20
_MAX_CELL_LINES = 50
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook (.xlsx, .ods) or a zip archive, not text. Save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls), not text. Save the sheet as CSV",
    b"\x1f\x8b\x08": "a gzip archive, not text. Unpack it first",
    b"LASF\0": "a LAS or LAZ file, not text. End its name in .las or .laz",
}
_SHEET_ERROR = r"#(N/[AVD]|[A-Z][A-Z/0_]+[!?]|##+)[,;|\t]\s*[-+#0-9]"
_COMMENT = re.compile(rf"\s*(?!{_SHEET_ERROR})(#|//)")
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([^ \t]+)""")
_NO_BREAK = re.compile("[\xa0\u202f\u2009]")
_GROUPED = re.compile(rf"[-+−]?\d{{1,3}}({_NO_BREAK.pattern}\d{{3}})+([.,]\d*)?")
_CLOSES_CELL = re.compile(r'([^"]|"")*" ?($|[,;|\t])')


def read_blocks(path: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Yield the lines after the first `skip`, a block at a time, with the number of each block's first."""
    try:
        with open(path, "rb") as raw:
            start = raw.read(8)
        for signature, what in _OTHER_FORMATS.items():
            if start.startswith(signature):
                raise UrbanlasError(f"{path}: this is {what}.")
        encoding = encoding_of(start)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        with open(path, encoding=encoding, errors=errors) as file:
            rest = iter(lambda: file.readline(MAX_LINE + 1), "")
            passed = 0
            while text := file.read(_BLOCK) + next(rest, ""):
                if text.count('"') % 2:
                    text += "".join(islice(rest, _MAX_CELL_LINES))
                lines = text.removesuffix("\n").split("\n")
                if max(map(len, lines)) > MAX_LINE:
                    raise UrbanlasError(f"{path}: a line is over {MAX_LINE:,} characters long. Is it text?")
                start_at = min(max(skip - passed, 0), len(lines))
                kept = lines[start_at:] if text.isascii() else list(map(_decoded, lines[start_at:]))
                if kept:
                    yield passed + start_at + 1, _joined(kept) if '"' in text else kept
                passed += len(lines)
    except OSError as error:
        raise UrbanlasError(f"{path}: cannot read: {error.strerror}.") from None


def is_comment(line: str) -> bool:
    """Return whether a line is a remark. One that opens with a spreadsheet's `#REF!` is a faulty row."""
    return bool(_COMMENT.match(line))


def is_blank(line: str) -> bool:
    """Return whether a line holds nothing but separators, empty quotes or an end-of-file mark."""
    return not line.strip(" \t\xa0,;|\"'\x1a\0")


def split_cells(line: str, separator: str) -> list[str]:
    """Return a line's cells, without the quotes and blanks around them."""
    if separator == " ":
        return _words(line)
    if '"' not in line:
        cells = line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip().strip("'") for cell in cells] if "'" in line else [cell.strip() for cell in cells]


def trimmed(cells: list[str]) -> list[str]:
    """Return cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _words(line: str) -> list[str]:
    if line.isascii() and '"' not in line and "'" not in line:
        return line.split()
    found = _WORD.findall(line)
    words: list[str] = []
    for single, double, bare in found:
        # A no-break space parts words too, unless it sets off the thousands of a number among others.
        whole = not bare or (len(found) > 1 and _GROUPED.fullmatch(bare))
        words += [(single + double + bare).strip()] if whole else bare.split()
    return words


def _decoded(line: str) -> str:
    """Take a line that is not UTF-8 as Windows-1252. Digits are the same in every code page."""
    try:
        line.encode()
    except UnicodeEncodeError:
        line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
    return line.removeprefix("\ufeff")  # Files that were joined end to end have a mark in the middle.


def _joined(lines: list[str]) -> list[str]:
    """Put a quoted cell that spans lines on its first one. The others become empty, to keep the numbering."""
    for first, line in enumerate(lines):
        last = first
        while line.count('"') % 2 and len(line) < MAX_LINE and not is_comment(line) and _is_open(line):
            ahead = range(last + 1, min(first + _MAX_CELL_LINES, len(lines)))
            end = next((each for each in ahead if '"' in lines[each].replace('""', "")), None)
            if end is None or not _CLOSES_CELL.match(lines[end]):
                break
            lines[first] = line = " ".join([line, *lines[last + 1 : end + 1]])
            lines[last + 1 : end + 1] = [""] * (end - last)
            last = end
    return lines


def _is_open(line: str) -> bool:
    """Return whether a line's last lone quote stands at the start of a cell."""
    before = line.replace('""', "").rpartition('"')[0].rstrip(" ")
    return not before or before[-1] in SEPARATORS
