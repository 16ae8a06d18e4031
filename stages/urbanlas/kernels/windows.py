"""Neighbourhoods and moving-window sums of rasters."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints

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
    size, dtype = 2 * cells + 1, np.int32 if values.dtype == bool else np.int64
    sums = np.pad(values, (cells + 1, cells)).cumsum(0, dtype=dtype)
    sums = (sums[size:] - sums[:-size]).cumsum(1, dtype=dtype)
    return sums[:, size:] - sums[:, :-size]
