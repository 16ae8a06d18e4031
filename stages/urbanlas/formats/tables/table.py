"""Tables with named columns: tree lists, control points and camera positions."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.tables.headings import RADIANS, ColumnNames, length_factor
from urbanlas.formats.tables.layout import TableLayout, find_layout, first_lines, heading_cells
from urbanlas.formats.tables.lines import SEPARATORS, is_blank, read_blocks
from urbanlas.formats.tables.numbers import NoNumberError, NumberStyle, is_missing, is_number, readings
from urbanlas.formats.tables.rows import RowReader, ends_in_sums, shown

TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
"""Workbooks are among them so that `read_table` can say how to save them."""

_MAX_BYTES = 1 << 30
_LARGEST = 1e12
_WAY_OUT = "Save the table with one decimal mark and no mark for thousands."


@dataclass
class TextTable:
    """The rows of a table. Columns are asked for by their standard names."""

    path: str
    lines: list[int]
    """The line that each row is on."""
    _cells: dict[str, list[str]]
    _units: dict[str, str]
    _style: NumberStyle
    _unused: dict[str | int, str]
    """How to name each column that has not been asked for, by its standard name or else its place."""
    _notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, *names: str) -> bool:
        """Return whether the table has all these columns."""
        return all(name in self._cells for name in names)

    def unit(self, name: str) -> str:
        """Return the unit in a column's heading, or ""."""
        return self._units.get(name, "")

    def words(self, name: str) -> list[str]:
        """Return a column as text."""
        return [cell.replace("\xa0", " ").strip("\0") for cell in self._use(name)]

    def numbers(self, *names: str, gaps: bool = False) -> Floats:
        """Return columns as numbers, of shape (rows, names). With `gaps`, a missing value is NaN."""
        values = np.empty((len(self), len(names)))
        for place, name in enumerate(names):
            cells = zip(self.lines, self._use(name), strict=True)
            values[:, place] = [self._number(line, name, cell, gaps) for line, cell in cells]
        return values

    def lengths(self, *names: str, metres: float = 1.0, gaps: bool = False) -> Floats:
        """Return columns in a unit of `metres`. They are in it already unless a heading names another."""
        return self.numbers(*names, gaps=gaps) * [length_factor(self.unit(name), metres) for name in names]

    def angles(self, *names: str) -> Floats:
        """Return columns in radians. They are in degrees unless a heading says (rad) or (gon)."""
        return self.numbers(*names) * [RADIANS.get(self.unit(name), math.pi / 180) for name in names]

    def notes(self) -> list[str]:
        """Return the warnings: the lines that were skipped, and the columns not asked for so far."""
        unused = list(self._unused.values())
        listed = ", ".join(unused[:30]) + " and more" * (len(unused) > 30)
        return self._notes + [f"{self.path}: columns that are not used: {listed}."] * bool(unused)

    def _use(self, name: str) -> list[str]:
        self._unused.pop(name, None)
        return self._cells[name]

    def _number(self, line: int, name: str, cell: str, gaps: bool) -> float:
        if is_missing(cell):
            if gaps:
                return math.nan
            raise UrbanlasError(f"{self.path}, line {line}: {name} is missing. Give it, or remove the row.")
        try:
            if abs(number := self._style.value(cell)) >= _LARGEST:
                raise NoNumberError("which is too large. Correct it, or remove the row.")
        except NoNumberError as error:
            raise UrbanlasError(f'{self.path}, line {line}: {name} is "{shown(cell)}", {error}') from None
        return number


def read_table(
    path: str,
    spellings: Mapping[str, str],
    layouts: Sequence[Sequence[str]],
    words: Collection[str] = (),
    headless: bool = False,
) -> TextTable:
    """Read a table that has all the columns of one of `layouts`. It may have no rows.

    `spellings` gives each wanted column's other headings, best first, between spaces. The columns in `words`
    hold text, and the rest numbers. With `headless`, a table may have no headings; its columns are then the
    first layout's.
    """
    with suppress(OSError):  # Reading the file will say what is wrong.
        if os.path.getsize(path) > _MAX_BYTES:
            raise UrbanlasError(
                f"{path}: larger than the limit of {_MAX_BYTES:,} bytes. Is it the right file?"
            )
    wanted = ColumnNames(spellings)
    layout = _layout(path, wanted, layouts, words, headless)
    headings = layout.headings or list(layouts[0])
    places = wanted.places(headings, path)
    present = next(names for names in layouts if set(names) <= places.keys())
    keys = [places[name] for name in present if name not in words]
    # Between blanks, nothing shows which of a short row's cells is absent.
    reader = RowReader(layout, keys, len(headings) if layout.separator == " " else 1, len(headings))
    rows = [row for first, lines in read_blocks(path, layout.start) for row in reader.rows(lines, first)]
    numeric = [cells[place] for name, place in places.items() if name not in words for _, cells in rows]
    style, doubts = _style(layout, numeric)
    if _ends_in_total(rows, keys, style):
        number, cells = rows.pop()
        reader.skip("as the sum of the rows above", number, layout.separator.join(cells))
    names = {place: name for name, place in places.items()}
    return TextTable(
        path,
        [number for number, _ in rows],
        {name: [cells[place] for _, cells in rows] for name, place in places.items()},
        {name: layout.units[place] for name, place in places.items() if layout.units},
        style,
        {
            names.get(place, place): f'"{shown(heading)}"' if heading else f"column {place + 1}"
            for place, heading in enumerate(headings)
            if heading or any(cells[place] for _, cells in rows)
        },
        reader.notes() + doubts,
    )


def _layout(
    path: str, wanted: ColumnNames, layouts: Sequence[Sequence[str]], words: Collection[str], headless: bool
) -> TableLayout:
    def is_header(cells: list[str]) -> bool:
        return any(map(wanted.among(cells).issuperset, layouts))

    def is_row(cells: list[str]) -> bool:
        fits = (name in words or is_number(cell) for name, cell in zip(layouts[0], cells, strict=True))
        return headless and len(cells) == len(layouts[0]) and all(fits)

    layout = find_layout(path, is_header, is_row)
    # What stands above rows with no known headings may be other headings, in an order of their own.
    if layout and (layout.headings or not layout.titles):
        return layout
    lines = first_lines(path)
    if all(map(is_blank, lines)):
        raise UrbanlasError(f"{path}: the file is empty.")
    choices = " or ".join(f'"{",".join(names)}"' for names in layouts)
    found = max((wanted.among(heading_cells(line, each)) for line in lines for each in SEPARATORS), key=len)
    lacking = min(([name for name in names if name not in found] for names in layouts), key=len)
    cause = f": no heading gives {', '.join(lacking)}" * bool(found and lacking)
    raise UrbanlasError(
        f"{path}: cannot tell what its columns are{cause}. Start it with the headings {choices}."
    )


def _style(layout: TableLayout, cells: list[str]) -> tuple[NumberStyle, list[str]]:
    """Return the table's marks, and a warning if they are assumed."""
    style = NumberStyle.of(cells, _WAY_OUT)
    if style.decimals or layout.separator == ",":
        return style, []
    # Those who write decimal commas must separate their columns by something else.
    if not (example := next((cell for cell in cells if "," in cell and readings(cell)), None)):
        return style, []
    doubt = f'{layout.path}: the comma in numbers like "{example}" is taken to mark decimals, not thousands.'
    return replace(style, decimals=frozenset(",")), [doubt]


def _ends_in_total(rows: list[tuple[int, list[str]]], keys: list[int], style: NumberStyle) -> bool:
    try:
        columns = [np.array([style.value(cells[key]) for _, cells in rows]) for key in keys]
    except NoNumberError:
        return False
    return ends_in_sums(columns, [not cells[0] for _, cells in rows] == [False] * (len(rows) - 1) + [True])
