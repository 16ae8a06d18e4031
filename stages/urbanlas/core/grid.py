"""Regular grids in metres, north up."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.threads import thread_map

MAX_CELLS = 400_000_000
"""The largest grid: 5 × 5 km at 0.25 m, 1.6 GB for each layer of heights."""
_BLOCK = 1 << 17


class Bounds(NamedTuple):
    """An axis-aligned bounding box."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def of(cls, x: Floats, y: Floats, mask: Bools | None = None) -> "Bounds":
        """Return the bounding box of the points, or of those in `mask`; of no points, the origin."""
        if len(x) == 0 or (mask is not None and not mask.any()):
            return cls(0.0, 0.0, 0.0, 0.0)

        def extremes(start: int) -> list[float]:
            block = slice(start, start + _BLOCK)
            east, north = x[block], y[block]
            ends = [east.argmin(), north.argmin(), east.argmax(), north.argmax()]
            if mask is None or mask[block][ends].all():  # As is usual, which spares copying the block.
                return [east[ends[0]], north[ends[1]], -float(east[ends[2]]), -float(north[ends[3]])]
            east, north = east[mask[block]], north[mask[block]]
            if not len(east):
                return [math.inf] * 4
            return [east.min(), north.min(), -float(east.max()), -float(north.max())]

        least = np.min(thread_map(extremes, range(0, len(x), _BLOCK)), axis=0).tolist()
        return cls(*(float(sign * value) for sign, value in zip((1, 1, -1, -1), least, strict=True)))

    def grown(self, buffer: float) -> "Bounds":
        """Return the rectangle with `buffer` added on every side."""
        return Bounds(self.west - buffer, self.south - buffer, self.east + buffer, self.north + buffer)

    def holds(self, x: Floats, y: Floats) -> Bools:
        """Return which points lie inside, or on the west or north edge, as they would in a grid's cell."""
        return (x >= self.west) & (x < self.east) & (y > self.south) & (y <= self.north)

    def scaled(self, x: float, y: float) -> "Bounds":
        """Return the rectangle with its coordinates multiplied, as for a change of unit."""
        return Bounds(self.west * x, self.south * y, self.east * x, self.north * y)


@dataclass(frozen=True)
class Grid:
    """A raster grid, anchored to multiples of the cell size `cell`. Row 0 is the northernmost.

    A point's global column and row are `floor(x / cell)` and `floor(-y / cell)`, whatever the extent, so two
    tiles agree on every cell. A point on the line between two cells thus belongs to the cell east or south
    of it; one on the grid's outer edge belongs to the cell inside.
    """

    cell: float
    first_row: int
    first_column: int
    rows: int
    columns: int
    shift: tuple[float, float] = (0.0, 0.0)
    """The origin of the global rows and columns. Only a grid taken from an image file is shifted."""

    @classmethod
    def covering(cls, bounds: Bounds, cell: float, option: str = "cell") -> "Grid":
        """Return the smallest grid over `bounds`, or refuse one that is too large, naming `option`."""
        width, height = bounds.east - bounds.west, bounds.north - bounds.south
        cells = (width / cell + 1) * (height / cell + 1)
        if not cells <= MAX_CELLS:
            raise UrbanlasError(
                f"{width:,.0f} × {height:,.0f} m in cells of {cell:g} m is {cells:.3g} cells; the limit is "
                f'{MAX_CELLS:,}. Raise "{option}", cut the data into tiles, or run filters.noise first if a '
                "stray point stretches the area."
            )
        first_row, first_column = math.floor(-bounds.north / cell), math.floor(bounds.west / cell)
        rows = max(math.ceil(-bounds.south / cell) - first_row, 1)
        columns = max(math.ceil(bounds.east / cell) - first_column, 1)
        return cls(cell, first_row, first_column, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.rows, self.columns

    @property
    def bounds(self) -> Bounds:
        """The outer edges."""
        west = self.shift[0] + self.first_column * self.cell
        north = self.shift[1] - self.first_row * self.cell
        return Bounds(west, north - self.rows * self.cell, west + self.columns * self.cell, north)

    def padded(self, cells: int) -> "Grid":
        """Return the grid with `cells` more on every side."""
        top, left = self.first_row - cells, self.first_column - cells
        return Grid(self.cell, top, left, self.rows + 2 * cells, self.columns + 2 * cells, self.shift)

    def within(self, other: "Grid") -> "Grid":
        """Return the cells, if any, that it shares with a grid of the same cell size and shift."""
        top, left = max(self.first_row, other.first_row), max(self.first_column, other.first_column)
        bottom = min(self.first_row + self.rows, other.first_row + other.rows)
        right = min(self.first_column + self.columns, other.first_column + other.columns)
        return Grid(self.cell, top, left, max(bottom - top, 0), max(right - left, 0), self.shift)

    def part(self, rows: slice, columns: slice) -> "Grid":
        """Return the grid of some rows and columns, which may reach past its own."""
        shape = rows.stop - rows.start, columns.stop - columns.start
        return Grid(
            self.cell, self.first_row + rows.start, self.first_column + columns.start, *shape, self.shift
        )

    def slices(self, part: "Grid") -> tuple[slice, slice]:
        """Return the rows and columns that a part of it takes."""
        top, left = part.first_row - self.first_row, part.first_column - self.first_column
        return slice(top, top + part.rows), slice(left, left + part.columns)

    def centres(self) -> tuple[Floats, Floats]:
        """Return the x of each column's centre and the y of each row's."""
        x = self.shift[0] + (self.first_column + np.arange(self.columns) + 0.5) * self.cell
        y = self.shift[1] - (self.first_row + np.arange(self.rows) + 0.5) * self.cell
        return x, y

    def locate(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        """Return the row of each y and the column of each x; past the edge, the nearest."""
        row = np.clip(np.floor((self.shift[1] - y) / self.cell) - self.first_row, 0, self.rows - 1)
        column = np.clip(np.floor((x - self.shift[0]) / self.cell) - self.first_column, 0, self.columns - 1)
        return row.astype(np.int32), column.astype(np.int32)
