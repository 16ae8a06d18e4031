"""A file's coverage: the count and the bounds of its points in each cell of a coarse grid.

A header's bounds will not do. They are often stale, and one stray point stretches them over a continent.
"""

from collections.abc import Iterable

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.crs import Units
from urbanlas.core.grid import Bounds

CELL = 64.0
"""The size of a cell, in metres."""
CELLS = np.dtype([("key", "<i8"), ("count", "<i8"), *((side, "<f8") for side in Bounds._fields)])

_STRAY_SQUARE = 250.0
_STRAY_POINTS = 20


def merged(cells: Array) -> Array:
    """Return one row for each key."""
    cells = cells[np.argsort(cells["key"])]
    starts = np.unique(cells["key"], return_index=True)[1]
    result = cells[starts]
    joins = np.add, np.minimum, np.minimum, np.maximum, np.maximum
    for name, join in zip(("count", *Bounds._fields), joins, strict=True):
        result[name] = join.reduceat(cells[name], starts)
    return result


def in_metres(cells: Array, units: Units) -> Array:
    """Return cells that were measured in the stored unit."""
    cells = cells.copy()
    for side, factor in zip(Bounds._fields, (units.x, units.y) * 2, strict=True):
        cells[side] *= factor
    return cells


def touching(cells: Array, box: Bounds) -> Bools:
    """Return which cells may have a point in `box`."""
    across = (cells["east"] >= box.west) & (cells["west"] <= box.east)
    return np.asarray(across & (cells["north"] >= box.south) & (cells["south"] <= box.north))


def inside(cells: Array, box: Bounds) -> Bools:
    """Return which cells have all their points in `box`, and none on its edge."""
    across = (cells["west"] > box.west) & (cells["east"] < box.east)
    return np.asarray(across & (cells["south"] > box.south) & (cells["north"] < box.north))


def extent(cells: Array) -> Bounds | None:
    """Return the least rectangle around the cells' points, if there are any."""
    if not len(cells):
        return None
    least, most = (cells["west"].min(), cells["south"].min()), (cells["east"].max(), cells["north"].max())
    return Bounds(*map(float, least + most))


def without_strays(cells: Array) -> Array:
    """Leave out the handful of points that lie hundreds of metres from the rest, if there is a rest."""
    squares = list(zip(*((cells[side] // _STRAY_SQUARE).tolist() for side in ("west", "south")), strict=True))
    counts: dict[tuple[float, float], int] = {}
    for square, count in zip(squares, cells["count"].tolist(), strict=True):
        counts[square] = counts.get(square, 0) + count
    around = {
        (x, y): sum(counts.get((x + i, y + j), 0) for i in (-1, 0, 1) for j in (-1, 0, 1)) for x, y in counts
    }
    crowded = np.array([around[square] > _STRAY_POINTS for square in squares], bool)
    return cells[crowded] if crowded.any() else cells


def union(boxes: Iterable[Bounds | None]) -> Bounds | None:
    """Return the bounding box of the boxes that are not None."""
    sides = list(zip(*filter(None, boxes), strict=True))
    return Bounds(min(sides[0]), min(sides[1]), max(sides[2]), max(sides[3])) if sides else None


def overlap(one: Bounds | None, other: Bounds | None) -> Bounds | None:
    """Return the intersection of two boxes, even if it is only a line, or None."""
    if one is None or other is None:
        return None
    box = Bounds(*map(max, one[:2], other[:2]), *map(min, one[2:], other[2:]))
    return box if box.west <= box.east and box.south <= box.north else None
