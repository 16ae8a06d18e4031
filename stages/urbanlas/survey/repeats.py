"""Finding the points that several tiles hold, as tiles delivered with a buffer do."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.crs import Units
from urbanlas.core.elementwise import elementwise
from urbanlas.core.grid import Bounds
from urbanlas.formats.las.source import LasSource
from urbanlas.kernels.hashing import OFF_HALF, PLACE_STEP, row_hashes
from urbanlas.survey.coverage import overlap


def repeated_points(sources: Sequence[LasSource], units: Units) -> dict[tuple[int, int], Ints]:
    """Return, for each ordered pair of sources, the points of the first that the second holds too.

    Two points are one if they agree in place, return number and GPS time. Withheld points repeat nothing:
    some tools mark a tile's buffer so.
    """
    places = [(source.decode("X"), source.decode("Y")) for source in sources]
    boxes = [_bounds(source, *xy) for source, xy in zip(sources, places, strict=True)]
    found: dict[tuple[int, int], Ints] = {}
    for one, other in combinations(range(len(sources)), 2):
        shared = overlap(boxes[one], boxes[other])
        if shared is None:
            continue
        pair = sources[one], sources[other]
        timed = all("GpsTime" in source.names for source in pair)
        rows, keys = zip(
            *(_in_box(sources[k], *places[k], shared, units, timed) for k in (one, other)), strict=True
        )
        found[one, other], found[other, one] = rows[0][_among(*keys)], rows[1][_among(*keys[::-1])]
    return found


def _bounds(source: LasSource, x: Floats, y: Floats) -> Bounds | None:
    if not len(source):
        return None
    box, (across, up) = Bounds.of(x, y), (abs(source.layout.fields[axis].scale) / 4 for axis in "XY")
    return Bounds(box.west - across, box.south - up, box.east + across, box.north + up)


def _in_box(
    source: LasSource, x: Floats, y: Floats, box: Bounds, units: Units, timed: bool
) -> tuple[Ints, Array]:
    """Return the points in a box that are not withheld, and their keys."""
    inside = elementwise(
        lambda x, y: (x >= box.west) & (x <= box.east) & (y >= box.south) & (y <= box.north), x, y
    )
    part = source.select(inside)
    kept = part.decode("Withheld") == 0
    return np.flatnonzero(inside)[kept], _keys(part, units, timed)[kept]


def _keys(source: LasSource, units: Units, timed: bool) -> Array:
    """Return a 64-bit hash of each point."""
    columns = [
        np.rint(source.decode(axis) * (unit / PLACE_STEP) + OFF_HALF).astype(np.int64)
        for axis, unit in zip("XYZ", units, strict=True)
    ]
    columns.append(source.decode("ReturnNumber").astype(np.int64))
    return row_hashes([*columns, source.decode("GpsTime")] if timed else columns)


def _among(keys: Array, others: Array) -> Bools:
    if not len(others):
        return np.zeros(len(keys), bool)
    others = np.sort(others)
    order = np.argsort(keys)  # Searching in order is several times as fast.
    found = np.empty(len(keys), bool)
    found[order] = others.take(np.searchsorted(others, keys[order]), mode="clip") == keys[order]
    return found
