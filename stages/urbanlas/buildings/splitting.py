"""Splitting a block into buildings at the height steps between their roofs, by region merging."""

import heapq

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.graphs import roots
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import closing, number_sets, opening, unite, window_cells

_SQUARE = 4.0  # Regions start no wider than this, so that one spot where two roofs meet cannot join them.
_SMALLEST = 20.0
_NARROWEST = 2.5

_CELLS, _PARENT, _FIRST, _DEGREE, _SHARED = range(5)
"""The columns of the regions. The last is the border with the region that is growing, if there is one."""
_OTHER, _NEXT = range(2)
"""The columns of the sides. Border `b` has the sides `2b` and `2b + 1`, each in the list of one region."""
_LENGTH, _STEPS = range(2)
"""The columns of the borders: the length, which is 0 once it is gone, and the sum of the steps along it."""
_Graph = tuple[Ints, Ints, Floats]
"""A region adjacency graph: regions, sides and borders. Region 0 is all that is not roof."""


def split_by_height(elevation: Floats, cell: float, step: float) -> Ints:
    """Number the buildings of one block from 1. `elevation` is NaN off the roof, and all round the rim.

    Two parts are two buildings if they differ by `step` on average along their common border, and each is a
    plausible building: neither small, narrow, nor standing wholly on the other.
    """
    roof = ~np.isnan(elevation)
    if np.count_nonzero(roof) * cell**2 < 2 * _SMALLEST or not np.ptp(elevation[roof]) >= step:
        return roof.astype(np.int32)
    window = window_cells(1.25, cell)  # wider than a chimney, or a return from a wall
    level = opening(np.where(roof, closing(elevation, window), np.nan), window)

    region = np.arange(roof.size, dtype=np.int32).reshape(roof.shape)
    _join_level(level, roof, round(_SQUARE / cell), step / 2, region.ravel())
    count = number_sets(roof.ravel(), region.ravel()) + 1
    most = np.count_nonzero(region[1:] != region[:-1]) + np.count_nonzero(region[:, 1:] != region[:, :-1])
    regions = np.full((count, 5), -1)
    regions[:, _CELLS], regions[:, _PARENT], regions[:, _DEGREE] = (
        np.bincount(region.ravel()),
        np.arange(count),
        0,
    )
    graph = regions, np.empty((2 * most, 2), np.int64), np.zeros((most, 2))
    # Capped, so that a short stretch of tower does not outweigh a long stretch of level roof.
    borders = _find_borders(graph, region.ravel(), level.ravel(), roof.shape[1], 2.0 * step)
    _merge_level(graph, borders, float(step))
    _absorb(graph, float(cell))
    _merge_level(graph, borders, float(step))
    numbers = np.cumsum(regions[:, _PARENT] == np.arange(count), dtype=np.int32) - 1
    return numbers[roots(regions[:, _PARENT])].take(region)


@kernel
def _join_level(level: Floats, roof: Bools, square: int, limit: float, parents: Ints) -> None:
    rows, columns = level.shape
    for row in range(1, rows):
        for column in range(1, columns):
            if roof[row, column]:
                cell, own = row * columns + column, level[row, column]
                if roof[row, column - 1] and column % square and abs(level[row, column - 1] - own) < limit:
                    parents[cell] = parents[cell - 1]
                joins = roof[row - 1, column] and row % square and abs(level[row - 1, column] - own) < limit
                if joins and parents[cell] != parents[cell - columns]:
                    unite(parents, cell, cell - columns)


@kernel
def _find_borders(graph: _Graph, region: Ints, level: Floats, width: int, cap: float) -> int:
    """Fill in the graph's borders, and return their number."""
    (regions, sides, borders), count = graph, 0
    for cell in range(width, len(region)):
        for beside in (cell - 1, cell - width):
            if region[cell] == region[beside]:
                continue
            low, high = wide(min(region[cell], region[beside])), wide(max(region[cell], region[beside]))
            side = regions[high, _FIRST]
            while side >= 0 and sides[side, _OTHER] != low:
                side = sides[side, _NEXT]
            if side < 0:
                side, count = 2 * count, count + 1
                _attach(regions, sides, side, high)
                _attach(regions, sides, side + 1, low)
            borders[side // 2, _LENGTH] += 1
            borders[side // 2, _STEPS] += min(abs(level[cell] - level[beside]), cap) if low else 0
    return count


@kernel
def _attach(regions: Ints, sides: Ints, side: int, region: int) -> None:
    sides[side, _NEXT], sides[side ^ 1, _OTHER], regions[region, _FIRST] = (
        regions[region, _FIRST],
        region,
        side,
    )
    regions[region, _DEGREE] += 1


@kernel
def _merge_level(graph: _Graph, count: int, step: float) -> None:
    """Merge across the most level border, again and again, while its mean step is under `step`."""
    regions, sides, borders = graph
    queue, changed = [(step, wide(0), wide(0), wide(0))], [2 * border + 1 for border in range(count)]
    while True:
        for side in changed:
            one, other = sides[side ^ 1, _OTHER], sides[side, _OTHER]
            mean = borders[side // 2, _STEPS] / borders[side // 2, _LENGTH]
            if one and other and mean < step:
                heapq.heappush(queue, (mean, one, other, side))
        changed.clear()
        mean, one, other, side = heapq.heappop(queue)
        if not one:
            return
        is_current = sides[side ^ 1, _OTHER] == one and sides[side, _OTHER] == other
        if (
            is_current
            and borders[side // 2, _LENGTH]
            and mean == borders[side // 2, _STEPS] / borders[side // 2, _LENGTH]
        ):
            kept = one if regions[one, _DEGREE] >= regions[other, _DEGREE] else other
            _merge(graph, kept, one + other - kept, changed)


@kernel
def _absorb(graph: _Graph, cell: float) -> None:
    """Merge into a neighbour each region that is small or narrow, or that other roofs wholly enclose."""
    regions, sides, borders = graph
    queue = [(regions[region, _CELLS], region) for region in range(1, len(regions))]
    heapq.heapify(queue)
    while queue:
        cells, region = heapq.heappop(queue)
        if cells != regions[region, _CELLS]:
            continue
        side, outline, best, host, is_outer = regions[region, _FIRST], 0.0, 0.0, wide(0), False
        while side >= 0:
            length, other = borders[side // 2, _LENGTH], sides[side, _OTHER]
            if length:
                outline, is_outer = outline + length, is_outer or not other
                claim = length / (1 + borders[side // 2, _STEPS] / length)
                if other and (claim > best or (claim == best and other < host)):
                    best, host = claim, other
            side = sides[side, _NEXT]
        is_slight = cells * cell * cell < _SMALLEST or cells / outline * cell < _NARROWEST / 3
        if host and (is_slight or not is_outer):
            _merge(graph, host, region, [region])
            heapq.heappush(queue, (regions[host, _CELLS], host))


@kernel
def _merge(graph: _Graph, kept: int, gone: int, changed: list[int]) -> None:
    """Merge two regions. Add to `changed` the sides of `kept` that are new or longer."""
    regions, sides, borders = graph
    side, before = regions[kept, _FIRST], -1
    while side >= 0:
        if borders[side // 2, _LENGTH] or before < 0:
            before = side
        else:
            sides[before, _NEXT] = sides[side, _NEXT]
        if borders[side // 2, _LENGTH]:
            regions[sides[side, _OTHER], _SHARED] = side
        side = sides[side, _NEXT]
    onward = regions[gone, _FIRST]
    while onward >= 0:
        side, onward = onward, sides[onward, _NEXT]
        border, other = side // 2, sides[side, _OTHER]
        shared = regions[other, _SHARED]
        if not borders[border, _LENGTH]:
            continue
        if other != kept:
            if shared < 0 or sides[shared ^ 1, _OTHER] != kept or not borders[shared // 2, _LENGTH]:
                _attach(regions, sides, side, kept)
                changed.append(side)
                continue
            borders[shared // 2, _LENGTH] += borders[border, _LENGTH]
            borders[shared // 2, _STEPS] += borders[border, _STEPS]
            changed.append(shared)
        borders[border, _LENGTH] = 0
        regions[other, _DEGREE] -= 1
    regions[gone, _PARENT], regions[gone, _FIRST] = kept, -1
    regions[kept, _CELLS] += regions[gone, _CELLS]
