"""Points that stand apart from the cloud: a few under it, a few far above it, or a few far beside it."""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.kernels import gridding
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.windows import sum_around

LOW, HIGH, STRAY = 1, 2, 3

CELLS_ACROSS = 5
"""A window is this many cells wide, and centred on the cell that it decides."""
LARGEST_SHARE = 0.05
"""A group with more than this share of its window's points is a surface, such as a small courtyard."""
STRAY_REACH = 6
"""The cells on each side that must be all but empty around a stray point."""


def reach(window: float) -> float:
    """Return how far, in metres, one point can sway the verdict on another."""
    return (STRAY_REACH + 1) * window / CELLS_ACROSS


def isolated(
    x: Floats, y: Floats, z: Floats, *, window: float, depth: float, height: float, max_points: int
) -> Array:
    """Return `LOW`, `HIGH`, `STRAY` or 0 for each point.

    The lowest few points of a window are noise if an empty layer `depth` metres thick parts them from the
    rest, and the highest few if one of `height` metres does. A mast or a tree leaves no such layer.
    """
    grid = Grid.covering(Bounds.of(x, y), window / CELLS_ACROSS, "window")
    cells = gridding.cell_index(grid, x, y)
    counts = gridding.count(grid, cells)

    def limits(side: tuple[float, float]) -> Floats:
        sign, gap = side
        least = np.full((*grid.shape, max_points + 1), np.inf)
        _gather_least(cells, z, sign, least.reshape(-1, max_points + 1))
        found = np.full(grid.shape, -np.inf)
        in_parallel(_find_gaps, grid.rows, least, counts, gap, found, least=256)
        return sign * found.reshape(-1)

    floor, ceiling = thread_map(limits, [(1.0, float(depth)), (-1.0, float(height))])
    stray = (sum_around(counts, STRAY_REACH) <= max_points).reshape(-1)
    verdict = np.zeros(len(x), np.uint8)
    in_parallel(_judge, len(x), cells, z, floor, ceiling, stray, verdict, least=200_000)
    return verdict


@kernel
def _gather_least(cells: Ints, z: Floats, sign: float, least: Floats) -> None:
    """Keep the least few values of `sign * z` in each cell, in rising order."""
    last = least.shape[1] - 1
    for i in range(len(cells)):
        cell, value = cells[i], sign * z[i]
        if value < least[cell, last]:
            place = last
            while place > 0 and least[cell, place - 1] > value:
                least[cell, place] = least[cell, place - 1]
                place -= 1
            least[cell, place] = value


@kernel
def _find_gaps(start: int, stop: int, least: Floats, counts: Ints, gap: float, limits: Floats) -> None:
    """Set each cell's limit in the middle of the last gap among the least values of its window."""
    rows, columns, kept = least.shape
    half = CELLS_ACROSS // 2
    merged = np.empty(kept)
    for row in range(start, stop):
        for column in range(columns):
            if counts[row, column] == 0:
                continue
            for k in range(kept):
                merged[k] = np.inf
            points = 0
            for r in range(max(row - half, 0), min(row + half + 1, rows)):
                for c in range(max(column - half, 0), min(column + half + 1, columns)):
                    points += counts[r, c]
                    for k in range(kept):
                        value, place = least[r, c, k], kept - 1
                        if value >= merged[place]:
                            break
                        while place > 0 and merged[place - 1] > value:
                            merged[place] = merged[place - 1]
                            place -= 1
                        merged[place] = value
            for k in range(1, min(kept, int(LARGEST_SHARE * points) + 1)):
                if merged[k] - merged[k - 1] >= gap:
                    limits[row, column] = (merged[k] + merged[k - 1]) / 2


@kernel
def _judge(
    start: int,
    stop: int,
    cells: Ints,
    z: Floats,
    floor: Floats,
    ceiling: Floats,
    stray: Array,
    verdict: Array,
) -> None:
    for i in range(start, stop):
        if stray[cells[i]]:
            verdict[i] = STRAY
        elif z[i] < floor[cells[i]]:
            verdict[i] = LOW
        elif z[i] > ceiling[cells[i]]:
            verdict[i] = HIGH
