"""Finding and replacing the noise cells of a surface raster."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.kernels.filling import AROUND, fill_nearest, neighbours


def spikes(heights: Floats, limit: float) -> Bools:
    """Return the cells that differ by more than `limit` from every neighbour that has a height."""
    padded = np.pad(heights, 1, constant_values=np.nan)
    rows, columns = heights.shape
    least = np.full(heights.shape, np.nan, heights.dtype)
    for row, column in AROUND:
        neighbour = padded[1 + row : 1 + row + rows, 1 + column : 1 + column + columns]
        np.fmin(least, np.abs(heights - neighbour), out=least)
    return least > limit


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
