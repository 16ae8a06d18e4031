"""Finding and replacing the spikes and pits of a raster of heights."""

from functools import reduce

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.kernels.filling import fill_nearest
from urbanlas.kernels.windows import AROUND, neighbours, shifted


def spikes(heights: Floats, limit: float) -> Bools:
    """Return the cells that differ by more than `limit` from every neighbour that has a height."""
    least = np.full(heights.shape, np.nan, heights.dtype)
    for neighbour in shifted(heights, np.nan):
        np.fmin(least, np.abs(heights - neighbour), out=least)
    return least > limit


def ring_around(padded: Floats) -> list[Floats]:
    """Return, for the cells within a frame two cells wide, each cell two steps away as a raster."""
    rows, columns = padded.shape[0] - 4, padded.shape[1] - 4
    return [
        padded[i : i + rows, j : j + columns] for i, j in np.ndindex(5, 5) if 2 in (abs(i - 2), abs(j - 2))
    ]


def level_spikes(heights: Floats, limit: float) -> int:
    """Level each spike and pit of a terrain that is over `limit` beyond all the cells two steps away.

    One bad point of a TIN moves the cells next to it too, so those go with it. Return the count of tips.
    """
    ring = ring_around(np.pad(heights, 2, constant_values=np.nan))
    tips = np.argwhere(
        (heights - reduce(np.maximum, ring) > limit) | (reduce(np.minimum, ring) - heights > limit)
    )
    levels = np.median([cells[tips[:, 0], tips[:, 1]] for cells in ring], axis=0)
    for (row, column), level in zip(tips.tolist(), levels.tolist(), strict=True):
        heights[row - 1 : row + 2, column - 1 : column + 2] = level
    return len(tips)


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
