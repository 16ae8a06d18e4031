"""Finding and replacing the spikes and pits of a DSM."""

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
