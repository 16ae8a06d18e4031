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
        rows = [np.flatnonzero(_within(source, shared)) for source in pair]
        keys = [_keys(source, chosen, units, timed) for source, chosen in zip(pair, rows, strict=True)]
        found[one, other], found[other, one] = rows[0][_among(*keys)], rows[1][_among(*keys[::-1])]
    return found


def _bounds(source: LasSource) -> Bounds | None:
    if not len(source):
        return None
    ends = []
    for field in (source.layout.fields[axis] for axis in "XY"):
        stored = field.stored(source.records)
        low, high = sorted(int(end) * field.scale + field.offset for end in (stored.min(), stored.max()))
        ends.append((low - abs(field.scale) / 4, high + abs(field.scale) / 4))
    return Bounds(ends[0][0], ends[1][0], ends[0][1], ends[1][1])


def _within(source: LasSource, box: Bounds) -> Bools:
    x, y = source.decode("X"), source.decode("Y")
    inside = (x >= box.west) & (x <= box.east) & (y >= box.south) & (y <= box.north)
    return np.asarray(inside & (source.decode("Withheld") == 0))


def _keys(source: LasSource, rows: Ints, units: Units, timed: bool) -> Array:
    """Return a 64-bit hash of each of these points."""
    fields, records = source.layout.fields, source.records[rows]
    columns = [
        np.rint(fields[axis].decode(records) * (unit / PLACE_STEP) + OFF_HALF).astype(np.int64)
        for axis, unit in zip("XYZ", units, strict=True)
    ]
    columns.append(fields["ReturnNumber"].decode(records).astype(np.int64))
    return row_hashes([*columns, fields["GpsTime"].decode(records)] if timed else columns)


def _among(keys: Array, others: Array) -> Bools:
    if not len(others):
        return np.zeros(len(keys), bool)
    others = np.sort(others)
    order = np.argsort(keys)  # Searching in order is several times as fast.
    found = np.empty(len(keys), bool)
    found[order] = others.take(np.searchsorted(others, keys[order]), mode="clip") == keys[order]
    return found
