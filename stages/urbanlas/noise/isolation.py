"""Isolated outliers: small clusters of points that a vertical or horizontal gap separates from the cloud."""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.kernels import gridding
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.windows import sum_around

LOW, HIGH, STRAY = 1, 2, 3

CELLS_ACROSS = 5
"""A window is this many cells wide, and centred on the cell that is tested."""
LARGEST_SHARE = 0.05
"""A cluster with more than this share of its window's points is a surface, such as a small courtyard."""
STRAY_REACH = 6
"""Half-width, in cells, of the square that must be almost empty around a stray point."""


def reach(window: float) -> float:
    """Return the buffer, in metres, that `isolated` needs with a window of `window` metres."""
    return (STRAY_REACH + 1) * window / CELLS_ACROSS


def isolated(
    x: Floats, y: Floats, z: Floats, *, window: float, depth: float, height: float, max_points: int
) -> Array:
    """Label each point `LOW`, `HIGH`, `STRAY` or 0 (not noise) by a height-gap test in a moving window.

    Up to `max_points` of a window's lowest points are `LOW` if a vertical gap of `depth` separates them from
    the rest, and as many of its highest are `HIGH` over a gap of `height`. A mast or a tree leaves no such
    gap. A point is `STRAY` if at most `max_points` lie within `STRAY_REACH` cells. Lengths are in metres.
    """
    grid = Grid.covering(Bounds.of(x, y), window / CELLS_ACROSS, "window")
    cells = gridding.cell_index(grid, x, y)
    counts = gridding.count(grid, cells)

    def limits(side: tuple[float, float]) -> Floats:
        sign, gap = side
        lowest = np.full((*grid.shape, max_points + 1), np.inf)
        _lowest_per_cell(cells, z, sign, lowest.reshape(-1, max_points + 1))
        found = np.full(grid.shape, -np.inf)
        in_parallel(_find_gaps, grid.rows, lowest, counts, gap, found, least=256)
        return sign * found.reshape(-1)

    floor, ceiling = thread_map(limits, [(1.0, float(depth)), (-1.0, float(height))])
    stray = (sum_around(counts, STRAY_REACH) <= max_points).reshape(-1)
    labels = np.zeros(len(x), np.uint8)
    in_parallel(_label_points, len(x), cells, z, floor, ceiling, stray, labels, least=200_000)
    return labels


@kernel
def _lowest_per_cell(cells: Ints, z: Floats, sign: float, lowest: Floats) -> None:
    """Fill `lowest`, (cells, k), with the k smallest values of `sign * z` in each cell, ascending."""
    last = lowest.shape[1] - 1
    for i in range(len(cells)):
        cell, value = cells[i], sign * z[i]
        if value < lowest[cell, last]:
            rank = last
            while rank > 0 and lowest[cell, rank - 1] > value:
                lowest[cell, rank] = lowest[cell, rank - 1]
                rank -= 1
            lowest[cell, rank] = value


@kernel
def _find_gaps(start: int, stop: int, lowest: Floats, counts: Ints, gap: float, limits: Floats) -> None:
    """Set each cell's limit to the middle of the top gap of `gap` or more among its window's k lowest."""
    rows, columns, kept = lowest.shape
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
                        value, rank = lowest[r, c, k], kept - 1
                        if value >= merged[rank]:
                            break
                        while rank > 0 and merged[rank - 1] > value:
                            merged[rank] = merged[rank - 1]
                            rank -= 1
                        merged[rank] = value
            for k in range(1, min(kept, int(LARGEST_SHARE * points) + 1)):
                if merged[k] - merged[k - 1] >= gap:
                    limits[row, column] = (merged[k] + merged[k - 1]) / 2


@kernel
def _label_points(
    start: int,
    stop: int,
    cells: Ints,
    z: Floats,
    floor: Floats,
    ceiling: Floats,
    stray: Array,
    labels: Array,
) -> None:
    for i in range(start, stop):
        if stray[cells[i]]:
            labels[i] = STRAY
        elif z[i] < floor[cells[i]]:
            labels[i] = LOW
        elif z[i] > ceiling[cells[i]]:
            labels[i] = HIGH
