"""Neighbourhoods and moving-window sums of rasters."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.kernels.jit import kernel

AROUND = tuple((row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column)
"""The steps down and to the right that lead to a cell's eight neighbours."""


def shifted(values: Array, outside: float) -> list[Array]:
    """Return each cell's neighbour as a raster, for each step of `AROUND`. The rasters share their memory."""
    padded = np.pad(values, 1, constant_values=outside)
    rows, columns = values.shape
    return [padded[1 + r : 1 + r + rows, 1 + c : 1 + c + columns] for r, c in AROUND]


def neighbours(values: Array, chosen: Bools, outside: float) -> Array:
    """Return the eight neighbours of the `chosen` cells, one row a direction."""
    return np.stack([raster[chosen] for raster in shifted(values, outside)])


def sum_around(values: Ints | Bools, cells: int) -> Ints:
    """Return the exact sum over the square that reaches `cells` from each cell. Past the edge is 0."""
    sums = np.empty(values.shape, np.int64)
    _slide(np.ascontiguousarray(values, np.int64), cells, np.zeros(values.shape[1], np.int64), sums)
    return sums


@kernel
def _slide(values: Ints, reach: int, strips: Ints, sums: Ints) -> None:
    """Move the window down the rows; `strips` holds the sum of each column within it."""
    rows, columns = values.shape
    for row in range(-min(reach, rows), rows):
        entering = row + min(reach, rows)
        if entering < rows:
            for column in range(columns):
                strips[column] += values[entering, column]
        if row < 0:
            continue
        total = 0
        for column in range(min(reach, columns)):
            total += strips[column]
        for column in range(columns):
            if column + reach < columns:
                total += strips[column + reach]
            sums[row, column] = total
            if column >= reach:
                total -= strips[column - reach]
        if row >= reach:
            for column in range(columns):
                strips[column] -= values[row - reach, column]
