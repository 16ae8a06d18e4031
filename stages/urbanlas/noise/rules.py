"""The published rules for noise. Each returns `LOW`, `HIGH` or 0 for every point."""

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
    return _verdict(np.zeros(len(z), bool), last & ~first & (z - top[cells] > threshold))


def quantile(x: Floats, y: Floats, z: Floats, *, window: float, threshold: float) -> Array:
    """Find points beyond the fences of their square of `window` metres.

    The fences stand 1.5 times the spread between the 10 % and 90 % heights outside those heights, and at
    least `threshold` metres. After Bigdeli, Amini Amirkolaee and Pahlavani, 2018.
    """
    grid = Grid.covering(Bounds.of(x, y), window, "window").padded(1)
    order, starts = gridding.sort_by_cell(grid, gridding.cell_index(grid, x, y))
    verdict = np.zeros(len(z), np.uint8)
    for square in np.flatnonzero(np.diff(starts)):
        members = order[starts[square] : starts[square + 1]]
        heights = z[members]
        low, high = np.quantile(heights, QUANTILES)
        allowed = max(FENCE * (high - low), threshold)
        verdict[members] = _verdict(heights < low - allowed, heights > high + allowed)
    return verdict


def jump(x: Floats, y: Floats, z: Floats, *, cell: float, threshold: float) -> Array:
    """Find points more than `threshold` metres above, or below, every point of the eight cells around.

    After Esfahani and Mohammadzadeh, 2016.
    """
    grid = Grid.covering(Bounds.of(x, y), cell).padded(1)
    cells = gridding.cell_index(grid, x, y)
    floor = _among_neighbours(gridding.lowest(grid, cells, z), np.fmin)
    ceiling = _among_neighbours(gridding.highest(grid, cells, z), np.fmax)
    return _verdict(z < floor[cells] - threshold, z > ceiling[cells] + threshold)


def _among_neighbours(values: Floats, choose: np.ufunc) -> Floats:
    return reduce(choose, shifted(values, np.nan)).reshape(-1)


def _verdict(low: Bools, high: Bools) -> Array:
    return low * np.uint8(LOW) + high * np.uint8(HIGH)
