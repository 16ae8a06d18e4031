"""Published noise filters. Each takes metres, and labels every point `LOW`, `HIGH` or 0 (not noise)."""

from functools import reduce

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels import gridding
from urbanlas.kernels.windows import shifted
from urbanlas.noise.isolation import HIGH, LOW

QUANTILES = (0.1, 0.9)
FENCE = 1.5


def return_order(
    x: Floats, y: Floats, z: Floats, first: Bools, last: Bools, *, cell: float, threshold: float
) -> Array:
    """Find last returns more than `threshold` metres above the highest first return of their cell.

    After Zarea and Mohammadzadeh, 2019.
    """
    grid = Grid.covering(Bounds.of(x, y), cell)
    cells = gridding.cell_index(grid, x, y)
    top = gridding.highest(grid, np.where(first, cells, -1), z).reshape(-1)
    return _labels(np.zeros(len(z), bool), last & ~first & (z - top[cells] > threshold))


def quantile(x: Floats, y: Floats, z: Floats, *, window: float, threshold: float) -> Array:
    """Find height outliers by Tukey's fences on the 10th and 90th percentiles, in `window` m squares.

    An outlier lies beyond those percentiles by more than 1.5 times the range between them, and by more than
    `threshold` metres. After Bigdeli, Amini Amirkolaee and Pahlavani, 2018.
    """
    grid = Grid.covering(Bounds.of(x, y), window, "window").padded(1)
    order, starts = gridding.sort_by_cell(grid, gridding.cell_index(grid, x, y))
    labels = np.zeros(len(z), np.uint8)
    for square in np.flatnonzero(np.diff(starts)):
        members = order[starts[square] : starts[square + 1]]
        heights = z[members]
        low, high = np.quantile(heights, QUANTILES)
        allowed = max(FENCE * (high - low), threshold)
        labels[members] = _labels(heights < low - allowed, heights > high + allowed)
    return labels


def jump(x: Floats, y: Floats, z: Floats, *, cell: float, threshold: float) -> Array:
    """Find spikes and pits: points over `threshold` metres above, or below, all in the 8 adjacent cells.

    After Esfahani and Mohammadzadeh, 2016.
    """
    grid = Grid.covering(Bounds.of(x, y), cell).padded(1)
    cells = gridding.cell_index(grid, x, y)
    floor = _reduce_neighbours(gridding.lowest(grid, cells, z), np.fmin)
    ceiling = _reduce_neighbours(gridding.highest(grid, cells, z), np.fmax)
    return _labels(z < floor[cells] - threshold, z > ceiling[cells] + threshold)


def _reduce_neighbours(values: Floats, choose: np.ufunc) -> Floats:
    return reduce(choose, shifted(values, np.nan)).reshape(-1)


def _labels(low: Bools, high: Bools) -> Array:
    return low * np.uint8(LOW) + high * np.uint8(HIGH)
