"""Finding and replacing the spikes and pits of a raster of heights."""

from functools import reduce

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.filling import fill_nearest
from urbanlas.kernels.windows import AROUND, neighbours, shifted


def spikes(heights: Floats, limit: float) -> Bools:
    """Return the cells that differ by more than `limit` from every neighbour that has a height."""
    least = np.full(heights.shape, np.nan, heights.dtype)
    for neighbour in shifted(heights, np.nan):
        np.fmin(least, np.abs(heights - neighbour), out=least)
    return least > limit


def beyond_ring(padded: Floats, limit: float) -> tuple[Ints, Ints, Floats]:
    """Return the row, column and ring's median of each cell over `limit` beyond all two steps away.

    `padded` has a frame two cells wide, which is not counted.
    """
    own = padded[2:-2, 2:-2]
    steps = ((i, j) for i, j in np.ndindex(5, 5) if 2 in (abs(i - 2), abs(j - 2)))
    ring = [padded[i : i + own.shape[0], j : j + own.shape[1]] for i, j in steps]
    rows, columns = np.nonzero(
        (own - reduce(np.maximum, ring) > limit) | (reduce(np.minimum, ring) - own > limit)
    )
    return rows, columns, np.median([cells[rows, columns] for cells in ring], axis=0)


def level_spikes(heights: Floats, limit: float) -> int:
    """Level each spike and pit of a terrain that is over `limit` beyond all the cells two steps away.

    One bad point of a TIN moves the cells next to it too, so those go with it. Return the count of tips.
    """
    rows, columns, levels = beyond_ring(np.pad(heights, 2, constant_values=np.nan), limit)
    for row, column, level in zip(rows.tolist(), columns.tolist(), levels.tolist(), strict=True):
        heights[row - 1 : row + 2, column - 1 : column + 2] = level
    return len(levels)


def refill(heights: Floats, noise: Bools, by_inverse_distance: bool) -> Floats:
    """Return `heights` with each noise cell taken from its clean neighbours, or the nearest clean cell."""
    clean = np.where(noise, np.nan, heights)
    values = fill_nearest(clean)[noise]
    if by_inverse_distance:
        around = neighbours(clean, noise, np.nan)
        weights = ~np.isnan(around) / np.hypot(*np.transpose(AROUND))[:, None]
        total = weights.sum(axis=0)
        np.divide(np.nansum(weights * around, axis=0), total, out=values, where=total > 0)
    clean[noise] = values
    return clean
