"""Surface rasters from returns: which returns, which cells are noise, and how gaps are filled."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.scene import Scene
from urbanlas.kernels.filling import fill_nearest
from urbanlas.kernels.morphology import components

AROUND = tuple((row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column)


def is_return(scene: Scene, which: str) -> Bools:
    """Return which points are "first" returns, "last" returns or "all". An unnumbered point is each."""
    number = scene.get("ReturnNumber")
    if which == "first":
        return number <= 1
    if which == "last":
        return (number >= scene.get("NumberOfReturns")) | (number == 0)
    return np.ones(len(scene), bool)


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
        around = _around(clean, noise, np.nan)
        weights = ~np.isnan(around) / np.hypot(*np.transpose(AROUND))[:, None]
        total = weights.sum(axis=0)
        np.divide(np.nansum(weights * around, axis=0), total, out=values, where=total > 0)
    clean[noise] = values
    return clean


def fill_median(heights: Floats) -> Floats:
    """Return `heights` with each connected gap at the median of the cells that border it."""
    known = ~np.isnan(heights)
    labels, gaps = components(~known, diagonal=False)
    if not gaps or not known.any():
        return heights
    beside = np.sort(_around(labels, known, 0), axis=0)
    first_seen = np.diff(beside, axis=0, prepend=np.int32(0)) > 0  # A cell counts once for each gap.
    gap, rim = beside[first_seen], np.broadcast_to(heights[known], beside.shape)[first_seen]
    rim = rim[np.lexsort((rim, gap))]
    ends = np.cumsum(np.bincount(gap))
    middle = ends[:-1] + ends[1:] - 1
    medians = (rim[middle // 2] + rim[(middle + 1) // 2]) / 2
    return np.where(known, heights, medians[labels - 1])


def _around(values: Floats | Ints, chosen: Bools, outside: float) -> Floats:
    """Return the eight neighbours of the `chosen` cells, one row a direction."""
    padded = np.pad(values, 1, constant_values=outside)
    rows, columns = values.shape
    return np.stack([padded[1 + r : 1 + r + rows, 1 + c : 1 + c + columns][chosen] for r, c in AROUND])
