"""Grid thinning, to one point a cell. Cells are hashed, so time and memory do not follow the extent."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.integers import unsigned, wide
from urbanlas.kernels.jit import kernel

_STEPS = float(1 << 20)
"""Values are summed in whole steps of a micrometre or so: such sums are exact in any order."""


def cell_means(
    x: Floats, y: Floats, z: Floats, mask: Bools, cell: float, corner: tuple[float, float] = (0.0, 0.0)
) -> tuple[Floats, Floats, Floats]:
    """Return the centroid of the points in `mask` for each cell that has any, row by row.

    A centroid lies on whatever plane its points do, so thinning leaves a slope as it is.
    """
    points = int(np.count_nonzero(mask))
    table = np.zeros(1 << min(points, 1 << 19).bit_length() + 1, np.int32)
    sums = np.zeros((points + 1, 6))  # Only the rows that are used take memory.
    while (used := _add_up(x, y, z, mask, float(cell), float(corner[0]), float(corner[1]), table, sums)) < 0:
        table, sums = np.zeros(4 * len(table), np.int32), np.zeros(sums.shape)
    row, column, count, east, south, up = sums[1 : used + 1].T
    order, steps = np.argsort(row * 2.0**24 + column), count * _STEPS
    return (
        (corner[0] + column * cell + east / steps).take(order),
        (corner[1] - row * cell - south / steps).take(order),
        (up / steps).take(order),
    )


def cell_lowest(x: Floats, y: Floats, z: Floats, cell: float) -> Ints:
    """Return the index of the lowest point of each cell."""
    row, column = np.floor(-y / cell), np.floor(x / cell)
    order = np.lexsort((y, x, z, column, row))
    return order[(np.diff(row[order], prepend=np.nan) != 0) | (np.diff(column[order], prepend=np.nan) != 0)]


@kernel
def _add_up(
    x: Floats,
    y: Floats,
    z: Floats,
    mask: Bools,
    cell: float,
    west: float,
    north: float,
    table: Ints,
    sums: Floats,
) -> int:
    """Sum the points by cell through a hash table. Return the cells, or -1 if the table is too small."""
    used, last = 0, len(table) - 1
    for i in range(len(x)):
        if not mask[i]:
            continue
        row, column = np.floor((north - y[i]) / cell), np.floor((x[i] - west) / cell)
        if np.isnan(row + column + z[i]):
            continue
        # Eight cells of a row keep together in the table, so that the next point's is mostly in the cache.
        mixed = (wide(row) * 2654435761 + (wide(column) >> 3)) * 6364136223846793005 >> 32
        slot = (8 * mixed + wide(column)) & last
        while True:
            entry = unsigned(table[unsigned(slot)])
            if (entry == 0) | ((sums[entry, 0] == row) & (sums[entry, 1] == column)):
                break
            slot = (slot + 9) & last
        if not entry:
            used += 1
            entry = unsigned(used)
            if 4 * used > 3 * len(table):
                return -1
            table[slot], sums[used, 0], sums[used, 1] = used, row, column
        sums[entry, 2] += 1
        sums[entry, 3] += np.rint((x[i] - west - column * cell) * _STEPS)
        sums[entry, 4] += np.rint((north - y[i] - row * cell) * _STEPS)
        sums[entry, 5] += np.rint(z[i] * _STEPS)
    return used
