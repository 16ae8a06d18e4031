"""OPTICS clustering in 2D (Ankerst, Breunig, Kriegel and Sander, 1999)."""

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels.gridding import cell_index, sort_by_cell
from urbanlas.kernels.jit import kernel

_RIDGE = 2.0
"""A peak this many times as high as the floors on both its sides parts two valleys."""


def reachability(x: Floats, y: Floats, min_points: Ints, radius: float) -> tuple[Ints, Floats]:
    """Return the points in the order visited, and the reachability of each; infinite where a group starts.

    A point is a core if `min_points` of it, itself included, lie within `radius`. Points that no core
    reaches are left out. Each connected group is finished before the next begins, so the time is linear in
    the number of groups.
    """
    grid = Grid.covering(Bounds.of(x, y), max(radius, 0.5)).padded(2)  # a point on the edge is in the first
    canonical = np.lexsort((y, x))
    cells = cell_index(grid, x[canonical], y[canonical])
    by_cell, starts = sort_by_cell(grid, cells)
    points = canonical[by_cell]
    order, reach = np.empty(len(x), np.int64), np.full(len(x), np.inf)
    places = (x[points], y[points], cells[by_cell], starts, grid.columns)
    work = (np.zeros(len(x), np.uint8), np.empty(len(x), np.int64), np.empty(len(x), np.int64))
    order = order[: _walk(*places, min_points[points].astype(np.int64), radius, *work, order, reach)]
    return points[order], reach[order]


def valleys(reach: Floats, min_points: Ints) -> Ints:
    """Extract clusters: return the valley, numbered from 0, of each entry of a reachability plot."""
    is_start = np.isinf(reach)
    starts = np.flatnonzero(is_start).tolist()
    pending = list(zip(starts, [*starts[1:], len(reach)], strict=False))
    while pending:
        start, stop = pending.pop()
        least = max(int(min_points[start]), 2)
        if stop - start >= 2 * least:
            peak = start + least + int(reach[start + least : stop - least + 1].argmax())
            floors = np.median(reach[start + 1 : peak]), np.median(reach[peak + 1 : stop])
            if reach[peak] > _RIDGE * max(floors):
                is_start[peak] = True
                pending += [(start, peak), (peak, stop)]
    return np.cumsum(is_start) - 1


@kernel
def _walk(
    x: Floats,
    y: Floats,
    cells: Ints,
    starts: Ints,
    columns: int,
    min_points: Ints,
    radius: float,
    done: Ints,
    front: Ints,
    near: Ints,
    order: Ints,
    reach: Floats,
) -> int:
    """Fill `order` and `reach` for points sorted by cell, and return how many were visited."""
    visited = 0
    distances, least = np.empty(len(x)), np.empty(len(x))
    for first in range(len(x)):
        front[0], waiting = first, 1 - done[first]
        while waiting:
            # The front is the rim of one trunk or shrub: too short to be worth a heap.
            best = 0
            for k in range(1, waiting):
                one, other = front[k], front[best]
                if reach[one] < reach[other] or (reach[one] == reach[other] and one < other):
                    best = k
            i, waiting = front[best], waiting - 1
            front[best] = front[waiting]

            found = 0
            for middle in range(cells[i] - columns, cells[i] + columns + 1, columns):
                for j in range(starts[middle - 1], starts[middle + 2]):
                    # In micrometres, so that rounding cannot break a tie.
                    distance = np.rint(np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) * 1e6) / 1e6
                    if distance <= radius:
                        near[found], distances[found] = j, distance
                        found += 1
            is_core = found >= min_points[i]
            if is_core or reach[i] < np.inf:
                done[i], order[visited] = 1, i
                visited += 1
            if is_core:
                core = _kth_least(distances, found, min_points[i], least)
                for k in range(found):
                    j = near[k]
                    if not done[j]:
                        if reach[j] == np.inf:
                            front[waiting] = j
                            waiting += 1
                        reach[j] = min(reach[j], max(core, distances[k]))
    return visited


@kernel
def _kth_least(values: Floats, count: int, k: int, least: Floats) -> float:
    for i in range(count):
        place = min(i, k)
        while place and least[place - 1] > values[i]:
            least[place] = least[place - 1]
            place -= 1
        least[place] = values[i]
    return least[k - 1]
