"""Finding the points that several tiles hold, as tiles delivered with a buffer do."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.core.crs import Units
from urbanlas.core.grid import Bounds
from urbanlas.formats.las.source import LasSource
from urbanlas.kernels.hashing import OFF_HALF, PLACE_STEP, row_hashes
from urbanlas.survey.coverage import overlap


def repeated_points(sources: Sequence[LasSource], units: Units) -> dict[tuple[int, int], Ints]:
    """Return, for each ordered pair of sources, the points of the first that the second holds too.

    Two points are one if they agree in place, return number and GPS time. Withheld points repeat nothing:
    some tools mark a tile's buffer so.
    """
    boxes = [_bounds(source) for source in sources]
    found: dict[tuple[int, int], Ints] = {}
    for one, other in combinations(range(len(sources)), 2):
        shared = overlap(boxes[one], boxes[other])
        if shared is None:
            continue
        pair = sources[one], sources[other]
        timed = all("GpsTime" in source.names for source in pair)
        masks = [_within(source, shared) for source in pair]
        rows = [np.flatnonzero(mask) for mask in masks]
        keys = [_keys(source.select(mask), units, timed) for source, mask in zip(pair, masks, strict=True)]
        found[one, other], found[other, one] = rows[0][_among(*keys)], rows[1][_among(*keys[::-1])]
    return found


def _bounds(source: LasSource) -> Bounds | None:
    if not len(source):
        return None
    ends = []
    for axis in "XY":
        values, spare = source.decode(axis), abs(source.layout.fields[axis].scale) / 4
        ends.append((float(values.min()) - spare, float(values.max()) + spare))
    return Bounds(ends[0][0], ends[1][0], ends[0][1], ends[1][1])


def _within(source: LasSource, box: Bounds) -> Bools:
    x, y = source.decode("X"), source.decode("Y")
    inside = (x >= box.west) & (x <= box.east) & (y >= box.south) & (y <= box.north)
    return np.asarray(inside & (source.decode("Withheld") == 0))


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
