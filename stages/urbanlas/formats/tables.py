"""Delimited text tables with named columns: control points, camera positions and tree lists."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.text import read_text

_MAX_BYTES = 64 << 20
_MAX_PREAMBLE = 30
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(\S+)""")
_UNIT = re.compile(r"[(\[](.*)[)\]]")
_RADIANS = {"rad": 1.0, "radian": 1.0, "radians": 1.0, "gon": math.pi / 200, "grad": math.pi / 200}
_LARGEST = 1e12


@dataclass
class TextTable:
    """The cells of the columns that were asked for, by their standard names."""

    path: str
    lines: list[int]
    """The line that each row is on."""
    columns: dict[str, list[str]]
    units: dict[str, str]

    def numbers(self, *names: str) -> Floats:
        """Return columns as numbers, a row of the result for each row of the table."""
        cells = {name: [cell.replace("−", "-") for cell in self.columns[name]] for name in names}
        # Among decimal points, a comma can only set off thousands, or the points do.
        points = any("." in cell for column in cells.values() for cell in column)
        values = np.empty((len(self.lines), len(names)))
        for place, name in enumerate(names):
            for row, cell in enumerate(cells[name]):
                plain = _NUMBER.fullmatch(cell) and not (points and "," in cell)
                values[row, place] = float(cell.replace(",", ".")) if plain else math.nan
                if not abs(values[row, place]) < _LARGEST:
                    raise UrbanlasError(
                        f'{self.path}, line {self.lines[row]}: {name} is "{cell[:40]}". Write a number '
                        "with one kind of decimal mark in the file and no mark for thousands."
                    )
        return values

    def angles(self, *names: str) -> Floats:
        """Return columns of angles in radians. They are in degrees unless a heading says (rad) or (gon)."""
        return self.numbers(*names) * [
            _RADIANS.get(self.units.get(name, ""), math.pi / 180) for name in names
        ]


def read_table(
    path: str, spellings: Mapping[str, str], layouts: Sequence[Sequence[str]], headless: bool = False
) -> TextTable:
    """Read a table that has all the columns of one of `layouts`.

    `spellings` gives each column's other headings, between spaces. With `headless`, a table may have no
    headings; its columns are then the first layout's, a name and then numbers.
    """
    standard = {_bare(other): name for name, others in spellings.items() for other in (name, *others.split())}
    text = read_text(path, _MAX_BYTES).replace("\xa0", " ")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|\x1a\"'")]
    for place, (number, line) in enumerate(lines[:_MAX_PREAMBLE]):
        for separator in _SEPARATORS:
            headings = _cells(line.lstrip("#"), separator)
            names = [standard.get(_bare(_UNIT.sub("", heading)), "") for heading in headings]
            if any(set(layout) <= set(names) for layout in layouts):
                if twice := next((name for name in names if name and names.count(name) > 1), None):
                    raise UrbanlasError(f'{path}, line {number}: two columns give "{twice}". Remove one.')
                units = {name: _unit(heading) for name, heading in zip(names, headings, strict=True)}
                return _table(path, lines[place + 1 :], separator, names, units)
    # Only from the first line: before it may stand headings that we do not know, in an order of their own.
    rows = [(number, line) for number, line in lines if not line.lstrip().startswith("#")]
    for separator in _SEPARATORS if headless and rows else ():
        first = _cells(rows[0][1], separator)
        if len(first) == len(layouts[0]) and all(_NUMBER.fullmatch(cell) for cell in first[1:]):
            return _table(path, rows, separator, list(layouts[0]), {})
    wanted = " or ".join(f'"{",".join(layout)}"' for layout in layouts)
    raise UrbanlasError(f"{path}: cannot tell what its columns are. Start it with the headings {wanted}.")


def read_csv(path: str) -> dict[str, Array]:
    """Return every column of a CSV file as text, by its lower-case heading. It may have no rows."""
    text = read_text(path, 1 << 30).lstrip()
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        rows = [row for row in csv.reader(io.StringIO(text), delimiter=separator) if "".join(row).strip()]
    except csv.Error as error:
        raise UrbanlasError(f"{path}: not a CSV table: {error}.") from None
    names = [name.strip().lower() for name in rows[0]] if rows else []
    for number, row in enumerate(rows[1:], 1):
        if "".join(row[len(names) :]).strip():
            raise UrbanlasError(f"{path}: row {number} has {len(row)} values for {len(names)} columns.")
    return {
        name: np.array([row[place] if place < len(row) else "" for row in rows[1:]], object)
        for place, name in enumerate(names)
    }


def _table(
    path: str, lines: list[tuple[int, str]], separator: str, names: list[str], units: dict[str, str]
) -> TextTable:
    table = TextTable(path, [], {name: [] for name in names if name}, units)
    for number, line in lines:
        if line.lstrip().startswith("#"):
            continue
        cells = _cells(line, separator)
        if any(cells[len(names) :]) or (separator == " " and len(cells) < len(names)):
            raise UrbanlasError(
                f"{path}, line {number}: {len(cells)} values for {len(names)} columns. Give one for each, "
                "with quotes around any that holds a separator."
            )
        table.lines.append(number)
        for name, cell in zip(names, cells + [""] * len(names), strict=False):
            if name:
                table.columns[name].append(cell)
    if not table.lines:
        raise UrbanlasError(f"{path}: the table has headings but no rows.")
    return table


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return ["".join(found).strip() for found in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells]


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()


def _unit(heading: str) -> str:
    found = _UNIT.search(heading)
    return found[1].strip().lower() if found else ""
