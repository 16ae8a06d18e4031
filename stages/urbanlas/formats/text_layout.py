"""Detecting the header, separator and decimal mark of a text file of points."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from urbanlas.core.dimensions import TYPES
from urbanlas.core.errors import UrbanlasError

_SHEET_ERROR = r"#(N/[AVD]|[A-Z][A-Z/0_]+[!?]|##+)[,;|\t]\s*[-+#0-9]"
_COMMENT = re.compile(rf"\s*(?!{_SHEET_ERROR})(#|//)")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMERIC = re.compile(r"[-+−]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?")
_ALIASES = {name.lower(): name for name in TYPES} | {
    alias: name
    for name, aliases in {
        "X": "easting east lon long longitude",
        "Y": "northing north lat latitude",
        "Z": "elevation elev height altitude",
        "Classification": "class",
        "Red": "r",
        "Green": "g",
        "Blue": "b",
        "Infrared": "nir",
    }.items()
    for alias in aliases.split()
}


@dataclass(frozen=True)
class TextLayout:
    """Where the numbers are in a text file, and what they mean."""

    first_line: int
    """How many lines stand before the first point."""
    separator: str
    """A space stands for any run of blanks."""
    decimal: str
    width: int
    """The fields in a line."""
    columns: dict[str, int]
    """Each dimension's field."""
    warnings: tuple[str, ...]


def is_comment(line: str) -> bool:
    """Return whether a line is a remark. One that opens with a spreadsheet's `#REF!` is a faulty point."""
    return bool(_COMMENT.match(line))


def split_fields(line: str, separator: str) -> list[str]:
    """Return a line's fields, without quotes, blanks or empty fields at the end."""
    if '"' in line:
        text = line.replace("\t", " ").strip() if separator == " " else line
        fields = next(csv.reader([text.replace("\0", "")], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(None if separator == " " else separator)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def find_layout(
    lines: Sequence[str],
    origin: str,
    skip: int,
    header: str | None,
    separator: str | None,
    decimal: str | None,
) -> TextLayout:
    """Return the layout that `lines`, which follow `skip` others, show. The options that are set decide."""
    start, separator = _first_point(lines, origin, separator, header)
    rows = [split_fields(line, separator) for line in lines[start:] if not is_comment(line)]
    rows = [row for row in rows if row]
    above = [line.strip().lstrip("#/") for line in lines[:start] if line.strip()]
    warnings = []
    if header:
        names = [name for name in re.split(r"[\s,;|]+", header) if name]
    else:
        headers = [split_fields(line, separator) for line in reversed(above)]
        names = next((names for names in headers if {"X", "Y", "Z"} <= set(map(_dimension, names))), [])
        if not names and headers and len(headers[0]) == len(rows[0]) and separator != " ":
            names = headers[0]
    if not names:
        names = _unnamed(rows, separator, origin)
        if len(names) > 3:
            warnings.append(
                f'{origin} has no header; its first three columns are taken as X, Y, Z. See "header".'
            )
    columns: dict[str, int] = {}
    for position, name in enumerate(names):
        dimension = _dimension(name) or f"Column{position + 1}"
        if dimension in columns or (
            dimension not in names and dimension in map(_exact, names[position + 1 :])
        ):
            if _exact(name):
                raise UrbanlasError(f'{origin}: two columns are called {dimension}. Name them with "header".')
            dimension = re.sub(r"\W", "", name) + f"_{position + 1}"
        numbers = any(position < len(row) and _NUMERIC.fullmatch(row[position]) for row in rows)
        if numbers or not rows or dimension in ("X", "Y", "Z"):
            columns[dimension] = position
        else:
            warnings.append(f'{origin}: the column "{name}" holds no numbers and is left out.')
    if not {"X", "Y", "Z"} <= columns.keys():
        raise UrbanlasError(
            f"{origin}: cannot tell X, Y and Z among {', '.join(names)[:200]}. Name them in order "
            'with the option "header", as in "X,Y,Z,Intensity".'
        )
    numeric = [row[position] for row in rows for position in columns.values() if position < len(row)]
    decimal = decimal or _decimal_mark(numeric, origin)
    return TextLayout(skip + start, separator, decimal, len(names), columns, tuple(warnings))


def _first_point(lines: Sequence[str], origin: str, given: str | None, header: str | None) -> tuple[int, str]:
    """Return the first line that holds three numbers, and what separates them."""
    separators = [given] if given else _SEPARATORS
    named: tuple[int, str] | None = None
    for number, line in enumerate(lines):
        for separator in separators:
            fields = split_fields(line.lstrip().lstrip("#/"), separator)
            numbers = sum(bool(_NUMERIC.fullmatch(field)) for field in fields)
            if {"X", "Y", "Z"} <= set(map(_dimension, fields)):
                named = number + 1, separator
            elif is_comment(line):
                continue
            # Under a header, a line with a number is a point, so that a faulty one is reported, not skipped.
            elif (numbers >= 3 and 2 * numbers > len(fields)) or (
                numbers and named and separator == named[1]
            ):
                return _back_over_numbers(lines, number, separator), separator
    if named:
        return named
    if not any(line.strip() for line in lines):
        if header:
            return 0, " "
        raise UrbanlasError(f'{origin}: the file is empty, or "skip" passes over all of it.')
    raise UrbanlasError(
        f"{origin}: no line holds three or more numbers in the first {len(lines)}. Is it a text file of "
        'points? The options "skip" and "separator" may help.'
    )


def _back_over_numbers(lines: Sequence[str], number: int, separator: str) -> int:
    """Take two numbers just before the first point as a faulty point; one is a count, as in PTS."""
    fields = split_fields(lines[number - 1], separator) if number else []
    return number - (len(fields) == 2 and all(_NUMERIC.fullmatch(field) for field in fields))


def _exact(name: str) -> str:
    return next((known for known in TYPES if known.lower() == name.lower()), "")


def _dimension(name: str) -> str:
    """Return the dimension that a column's title means: "easting (m)" is X."""
    bare = re.sub(r"\s*[(\[].*", "", name).strip()
    return _ALIASES.get(re.sub(r"[\W_]", "", bare).lower()) or re.sub(
        r"\W+", "_", name, flags=re.ASCII
    ).strip("_")


def _unnamed(rows: list[list[str]], separator: str, origin: str) -> list[str]:
    width = len(rows[0])
    whole = [all(len(row) > i and row[i].lstrip("-").isdecimal() for row in rows) for i in range(width)]
    if separator == "," and width >= 6 and all(whole):
        raise UrbanlasError(
            f"{origin}: the commas may separate {width} whole numbers or be decimal commas. Name the columns "
            'with the option "header", or save the file with semicolons between them.'
        )
    if width > 3 and whole[0] and not whole[1]:
        raise UrbanlasError(
            f"{origin}: there is no header, and the first column looks like an id, not X. Name the "
            'columns with the option "header", as in "Id,X,Y,Z".'
        )
    return ["X", "Y", "Z", *(f"Column{number}" for number in range(4, width + 1))]


def _decimal_mark(values: list[str], origin: str) -> str:
    commas = [value for value in values if "," in value]
    dotted = next((value for value in values if "." in value), None)
    if commas and dotted:
        both = " and ".join(f'"{value}"' for value in dict.fromkeys([commas[0], dotted]))
        raise UrbanlasError(f'{origin} has both commas and points in its numbers: {both}. Set "decimal".')
    if commas and all(re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", value) for value in commas):
        raise UrbanlasError(
            f'{origin}: the comma in "{commas[0]}" may mark decimals or thousands. Set "decimal".'
        )
    return "," if commas else "."
