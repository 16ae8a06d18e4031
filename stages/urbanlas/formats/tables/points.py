"""Text files of points, read at NumPy's speed wherever their lines are plain."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.dimensions import TYPES
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.tables.headings import unit_of
from urbanlas.formats.tables.layout import TableLayout, find_layout, first_lines, heading_cells, odd_separator
from urbanlas.formats.tables.lines import SEPARATORS, is_blank, read_blocks, trimmed
from urbanlas.formats.tables.numbers import NoNumberError, NumberStyle, count_numbers, is_missing, is_number
from urbanlas.formats.tables.point_columns import (
    AXES,
    dimensions_of,
    names_axes,
    pts_dimensions,
    unnamed_dimensions,
)
from urbanlas.formats.tables.rows import RowReader, ends_in_sums, shown

_PIECE = 1000
_PTS_INTENSITY = 2048  # PTS stores -2048 to 2047, which PDAL reads as 0 to 4095.
_WAY_OUT = 'Set "decimal" to the decimal mark.'


class PointFile:
    """A text file of points. Its first lines give the layout; the options that are set decide."""

    def __init__(
        self,
        path: str,
        skip: int = 0,
        header: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.path = path
        self.notes: list[str] = []
        """The warnings for the user; complete after `read`."""
        odd = odd_separator(header or "")
        given = [name.strip('"') for name in re.split(rf"[\s,;|{re.escape(''.join(odd))}]+", header or "")]
        given = [name for name in given if name]
        self._layout = _layout(path, skip, len(given), (separator,) if separator else (*SEPARATORS, *odd))
        self._is_pts = not (given or self._layout.headings) and bool(pts_dimensions(self._layout))
        headings = given or trimmed(self._layout.headings) or self._assumed_headings()
        self._width = len(headings)
        self.columns: dict[str, int] = {}
        """Each dimension's place in a line."""
        for place, dimension in enumerate(dimensions_of(headings, path)):
            if dimension in AXES or self._holds_numbers(dimension, place):
                self.columns[dimension] = place
            else:
                self.notes.append(
                    f'{path}: the column "{shown(headings[place])}" holds words or nothing, and is left out.'
                )
        units = list(map(unit_of, headings)) if given or not self._layout.units else self._layout.units
        self.units = {axis: units[self.columns[axis]] for axis in AXES}
        """The unit that each axis's heading names, or ""."""
        places = self.columns.values()
        cells = (row[place] for row in self._layout.sample for place in places if place < len(row))
        self._style = NumberStyle.stated(decimal, _WAY_OUT) if decimal else NumberStyle.of(cells, _WAY_OUT)

    def read(self, count: int | None = None) -> dict[str, Floats]:
        """Return each dimension of the first `count` points, or of all."""
        keys = [self.columns[axis] for axis in AXES]
        reader = RowReader(self._layout, keys, max(self.columns.values()) + 1, self._width)
        parts: list[Floats] = [np.empty((0, len(self.columns)))]
        last = 0, ""
        for first, lines in read_blocks(self.path, self._layout.start):
            parts += self._parts(reader, lines, first, math.inf if count is None else count)
            if count is not None and reader.count >= count:
                break
            ends = (each for each in reversed(range(len(lines))) if not is_blank(lines[each]))
            last = next(((first + each, lines[each]) for each in ends), last)
        columns = {
            name: np.concatenate([part[:, place] for part in parts])[:count]
            for place, name in enumerate(self.columns)
        }
        is_whole = count is None or reader.count < count
        if is_whole and ends_in_sums([columns[axis] for axis in AXES]):
            reader.skip("as the sum of the rows above", *last)
            columns = {name: values[:-1] for name, values in columns.items()}
        if self._is_pts and "Intensity" in columns:
            columns["Intensity"] = np.floor(columns["Intensity"] + _PTS_INTENSITY + 0.5)
        self.notes += reader.notes(is_whole)
        return columns

    def _assumed_headings(self) -> list[str]:
        layout = self._layout
        if self._is_pts:
            return pts_dimensions(layout)
        if layout.separator != " " and layout.above:
            unknown = trimmed(heading_cells(layout.above, layout.separator))
            if len(unknown) == len(trimmed(layout.sample[0])):
                return unknown  # They may be in any order, so they lead to an error and not to a guess.
        names = unnamed_dimensions(layout)
        if len(names) > len(AXES):
            self.notes.append(
                f'{self.path} has no header; its first three columns are taken as X, Y, Z. See "header".'
            )
        return names

    def _holds_numbers(self, dimension: str, place: int) -> bool:
        cells = [row[place] for row in self._layout.sample if place < len(row) and not is_missing(row[place])]
        # A word among intensities is a fault, but a surveyor's codes may be numbers and words.
        numbers = any(map(is_number, cells)) if dimension in TYPES else cells and all(map(is_number, cells))
        return bool(numbers) or not self._layout.sample

    def _parts(self, reader: RowReader, lines: list[str], first: int, count: float) -> Iterator[Floats]:
        """Yield the points of some lines. An odd line slows down only the piece that it is in."""
        if reader.count >= count:
            return
        if (plain := self._plain(lines)) is not None:
            reader.count += len(plain)
            yield plain
        elif len(lines) > _PIECE:
            for start in range(0, len(lines), _PIECE):
                yield from self._parts(reader, lines[start : start + _PIECE], first + start, count)
        else:
            yield self._careful(reader, lines, first, count)

    def _plain(self, lines: list[str]) -> Floats | None:
        """Read lines of nothing but plain numbers; None if they hold anything else."""
        separator, marks = self._layout.separator, self._style.sure_decimals
        if marks != {"."}:
            text = "\n".join(lines)
            if "." in text and "." not in marks:
                return None
            if "," in marks and separator != ",":
                lines = text.replace(",", ".").split("\n")
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(lines, delimiter=separator.strip(" ") or None, comments=None, ndmin=2)
            if table.shape[1] == self._width and np.isfinite(table).all():
                return table[:, list(self.columns.values())]
        return None

    def _careful(self, reader: RowReader, lines: list[str], first: int, count: float) -> Floats:
        """Read line by line, which takes every form and can say where a fault is."""
        columns = [(name, place, "int" in TYPES.get(name, "")) for name, place in self.columns.items()]
        values = []
        for number, cells in reader.rows(lines, first):
            for name, place, whole in columns:
                try:
                    values.append(self._style.value(cells[place], whole))
                except NoNumberError as error:
                    if name in TYPES or not is_missing(cells[place]):
                        cell = shown(cells[place])
                        raise UrbanlasError(
                            f'{self.path}, line {number}: {name} is "{cell}", {error}'
                        ) from None
                    values.append(math.nan)
            if reader.count >= count:
                break
        return np.array(values, float).reshape(-1, len(columns))


def _layout(path: str, skip: int, width: int, separators: tuple[str, ...]) -> TableLayout:
    """Return the layout of a file of points. `width` is the number of columns that the user named."""

    def is_point(cells: list[str]) -> bool:
        numbers = count_numbers(cells)
        return numbers >= len(AXES) and (2 * numbers > len(cells) or len(cells) == width)

    if layout := find_layout(path, names_axes, is_point, skip, separators):
        return layout
    lines = first_lines(path, skip)
    if not all(map(is_blank, lines)):
        raise UrbanlasError(
            f"{path}: no line holds three or more numbers in the first {len(lines)}. Is it a text file of "
            'points? The options "skip" and "separator" may help.'
        )
    if not width:
        raise UrbanlasError(f'{path}: the file is empty, or "skip" passes over all of it.')
    return TableLayout(path, skip, " ", [], [], [], "", [], names_axes)
