"""Tracing catenaries through points: from a few in a line, outwards for as long as one curve fits."""

import math

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel
from urbanlas.structures.catenary import COSINE, END, SINE, START, Catenary, X, Y, fit, height, offsets

_CELL, _ROW = 4.0, 1 << 32
_VOXEL = 0.5
_NEIGHBOURS, _IN_LINE = 32, 4
"""A seed has at least so many of its nearest neighbours in one line with it."""
_BESIDE, _ABOVE = 0.45, 0.35
"""How far from a curve its points lie, in metres. That takes in a bundle of conductors."""
_STEEPEST = 0.9


class SortedPoints:
    """Points in metres, sorted by place. Neither their order nor their extent matters to a search."""

    def __init__(self, points: Floats) -> None:
        row, column = (np.floor(points[:, axis] / _CELL).astype(np.int64) for axis in (1, 0))
        keys = row * _ROW + column
        self.order = _in_order(keys, points)
        self.points, self.keys = points[self.order], keys[self.order]

    def near(self, curve: Catenary, beside: float, above: float) -> Ints:
        """Return which of the points, as they were given, lie this near a curve, between its ends."""
        found = np.empty(len(self.keys), np.int64)
        count = _along(self.points, self.keys, np.array(curve), curve.start, curve.end, beside, above, found)
        return self.order[found[:count]]


def thinned(points: Floats) -> Ints:
    """Return the lowest point of each voxel of 0.5 m, so that a dense wire looks like a usual one."""
    voxels = np.floor(points / _VOXEL + 0.009).astype(np.int64)
    # The keys of voxels 1,000 km apart are the same, which at worst drops a point.
    keys = (voxels & (1 << 21) - 1) @ (1, 1 << 21, 1 << 42)
    order = _in_order(keys, points)
    return order[np.diff(keys[order], prepend=-1) != 0]


def _in_order(keys: Ints, points: Floats) -> Ints:
    """Return the order of points by their keys, and then by z, y and x. `lexsort` alone takes far longer."""
    order = np.argsort(points[:, 2])
    levels = np.cumsum(np.diff(points[order, 2], prepend=np.nan) != 0)
    ranks = np.unique(keys[order], return_inverse=True)[1] << 32 | levels
    order, ranks = order[by_rank := np.argsort(ranks)], ranks[by_rank]
    same = np.diff(ranks, prepend=-1, append=-1) == 0
    tied = np.flatnonzero(same[:-1] | same[1:])
    order[tied] = order[tied][np.lexsort((order[tied], *points[order[tied], :2].T, ranks[tied]))]
    return order


def trace(points: Floats, reach: float, widest_gap: float) -> list[tuple[Catenary, Ints]]:
    """Return the curves of six points or more, each with its points. No point is on two.

    Seeds are sought within `reach` metres of each point. A curve crosses gaps of half its length, and of
    `reach` at least, up to `widest_gap`.
    """
    index = SortedPoints(points)
    seeds = np.zeros((len(points), 2), np.int64)
    in_parallel(_seek_seeds, len(points), index, reach, seeds, least=2000)
    ranked = np.argsort(-seeds[:, 0], kind="stable")[: np.count_nonzero(seeds[:, 0])]
    owners = np.full(len(points), -1, np.int64)
    curves = np.zeros((len(points) // 6 + 1, 9))
    scratch = np.zeros(len(points), bool), *np.empty((2, len(points)), np.int64)
    count = _grow_all(index.points, index.keys, ranked, seeds, reach, widest_gap, owners, curves, *scratch)
    curves = curves[:count]
    order = np.argsort(owners, kind="stable")
    groups = np.split(index.order[order], np.searchsorted(owners[order], np.arange(len(curves))))[1:]
    return [(Catenary(*curve), members) for curve, members in zip(curves.tolist(), groups, strict=True)]


def _seek_seeds(start: int, stop: int, index: SortedPoints, reach: float, seeds: Ints) -> None:
    rows = np.arange(-math.ceil(reach / _CELL), math.ceil(reach / _CELL) + 1)
    half = np.ceil(np.sqrt((reach / _CELL) ** 2 - (np.abs(rows) - 1).clip(0) ** 2)).astype(np.int64)
    limits = np.column_stack([rows * _ROW - half, rows * _ROW + half + 1]).ravel()
    cursors = np.searchsorted(index.keys, index.keys[start] + limits)
    scratch = np.empty(len(seeds) + 1, np.int64), np.empty(len(seeds) + 1), np.empty((3, _NEIGHBOURS))
    _find_seeds(start, stop, index.points, index.keys, reach, limits, cursors, *scratch, seeds)


@kernel
def _first_from(keys: Ints, key: int) -> int:
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@kernel
def _in_row(keys: Ints, row: int, west: float, east: float) -> tuple[int, int]:
    first, last = row * _ROW + math.floor(west / _CELL), row * _ROW + math.floor(east / _CELL)
    return _first_from(keys, first), _first_from(keys, last + 1)


@kernel
def _along(
    points: Floats,
    keys: Ints,
    curve: Floats,
    start: float,
    end: float,
    beside: float,
    above: float,
    found: Ints,
) -> int:
    """Put into `found` the points near a stretch of a curve, and return their number."""
    count, cosine, sine = 0, curve[COSINE], curve[SINE]
    south, north = curve[Y] + min(start * sine, end * sine), curve[Y] + max(start * sine, end * sine)
    for row in range(math.floor((south - beside) / _CELL), math.floor((north + beside) / _CELL) + 1):
        one, two = start, end
        if abs(sine) > 0.01:
            one = min(max((row * _CELL - beside - curve[Y]) / sine, start), end)
            two = min(max(((row + 1) * _CELL + beside - curve[Y]) / sine, start), end)
        west, east = curve[X] + min(one * cosine, two * cosine), curve[X] + max(one * cosine, two * cosine)
        first, last = _in_row(keys, row, west - beside, east + beside)
        for i in range(first, last):
            along, left = offsets(curve, points[i])
            if (
                start <= along <= end
                and abs(left) <= beside
                and abs(points[i, 2] - height(curve, along)) <= above
            ):
                found[count] = i
                count += 1
    return count


@kernel
def _keep_nearest(near: Ints, squares: Floats, count: int, limit: float) -> int:
    """Keep the `_NEIGHBOURS` least of `count` squares under `limit`, in order. Return how many are left."""
    low, below, kept = 0.0, 0, count
    while kept > _NEIGHBOURS and low < (low + limit) / 2 < limit:
        middle, under = (low + limit) / 2, 0
        for k in range(count):
            under += squares[k] < middle
        if under < _NEIGHBOURS:
            low, below = middle, under
        else:
            limit, kept = middle, under
    kept = 0
    for k in range(count):
        is_last = (
            (squares[k] >= low) & (squares[k] < limit) & (below < _NEIGHBOURS)
        )  # Of ties, the first stay.
        near[kept], squares[kept] = near[k], squares[k]
        below, kept = below + is_last, kept + (is_last | (squares[k] < low))
    return kept


@kernel
def _find_seeds(
    start: int,
    stop: int,
    points: Floats,
    keys: Ints,
    reach: float,
    limits: Ints,
    cursors: Ints,
    near: Ints,
    squares: Floats,
    way: Floats,
    seeds: Ints,
) -> None:
    """Score each point by the fullest line through it and a neighbour, and name that neighbour.

    Each pair of `limits` bounds the keys of a row in reach, from the point's own. `cursors` follow them.
    """
    for i in range(start, stop):
        x, y, z, count, nearest = points[i, 0], points[i, 1], points[i, 2], 0, 0.0
        for k in range(len(limits)):
            while cursors[k] < len(keys) and keys[cursors[k]] < keys[i] + limits[k]:
                cursors[k] += 1
        for k in range(0, len(limits), 2):
            for j in range(unsigned(cursors[k]), unsigned(cursors[k + 1])):
                east, north, up = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
                # Wires run nearly level, so neighbours above and below count as further off.
                square = east * east + north * north + 4 * (up * up)
                near[unsigned(count)], squares[unsigned(count)] = j, square
                count += (square < reach * reach) & (j != i)
        count = _keep_nearest(near, squares, count, reach * reach) if count >= _IN_LINE else 0
        for k in range(count):
            j = unsigned(near[k])
            way[0, k], way[1, k], way[2, k] = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
        for k in range(count):
            run = math.sqrt(way[0, k] * way[0, k] + way[1, k] * way[1, k])
            cosine, sine, slope, in_line = way[0, k] / run, way[1, k] / run, way[2, k] / run, 0
            for m in range(count):
                along, left = way[0, m] * cosine + way[1, m] * sine, way[1, m] * cosine - way[0, m] * sine
                in_line += (abs(left) < 0.3) & (abs(way[2, m] - slope * along) < 0.2)
            if in_line >= _IN_LINE and run >= 1 and abs(way[2, k]) <= _STEEPEST * run:
                score = 1000 * in_line // (count + 4)
                if score > max(seeds[i, 0], 170) or (score == seeds[i, 0] and squares[k] < nearest):
                    seeds[i, 0], seeds[i, 1], nearest = score, near[k], squares[k]


@kernel
def _grow_all(
    points: Floats,
    keys: Ints,
    ranked: Ints,
    seeds: Ints,
    reach: float,
    widest_gap: float,
    owners: Ints,
    curves: Floats,
    tried: Bools,
    members: Ints,
    found: Ints,
) -> int:
    count = 0
    for seed in ranked:
        if owners[seed] < 0 and owners[seeds[seed, 1]] < 0 and not tried[seed]:
            members[0], members[1] = seed, seeds[seed, 1]
            size = _grow(points, keys, reach, widest_gap, owners, tried, curves[count], members, found)
            if size >= 6:
                for i in members[:size]:
                    owners[i] = count
                count += 1
    return count


@kernel
def _grow(
    points: Floats,
    keys: Ints,
    reach: float,
    widest_gap: float,
    owners: Ints,
    tried: Bools,
    curve: Floats,
    members: Ints,
    found: Ints,
) -> int:
    """Extend a curve from its first two `members`, fitting it anew at each step. Return their final count."""
    curve[COSINE], curve[SINE], size, longest = 1.0, 0.0, 2, 0.0
    fit(points, members[:2], curve)
    while curve[END] - curve[START] > longest + 0.01:
        longest = curve[END] - curve[START]
        gap = min(max(longest / 2, reach), widest_gap)
        # Look near first: far from the points that hold it, the curve may meet another wire.
        for look in (max(longest / 4, reach / 3), gap):
            look = min(look, gap)
            count = _along(
                points, keys, curve, curve[START] - look, curve[END] + look, _BESIDE, _ABOVE, found
            )
            size, beyond = 0, False
            for i in found[:count]:
                if owners[i] < 0:
                    members[size], size, tried[i] = i, size + 1, True
                    along = offsets(curve, points[i])[0]
                    beyond |= along < curve[START] - 0.02 or along > curve[END] + 0.02
            if beyond:
                break
        if size < 3:
            return 0
        fit(points, members[:size], curve)
    return size
