"""Smooth segments of the likely ground. One that is small and stands above all around it is seldom ground."""

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.ground.surface import Surface, X, Y, Z, length
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import erode, find_root
from urbanlas.kernels.quantise import lengths, shares
from urbanlas.kernels.unet import ZERO

SEGMENT = (
    *("segment size", "segment probability", "rim falling", "rim rising", "rim step", "rim slope"),
    *("to large segment", "over large segment"),
)

_STEP, _SLOPE, _REACH = 0.3, 0.45, 4.0
"""Neighbours are on one segment if they differ by less than this height, and this slope up to this run."""
_LONGEST_EDGE = 10.0
LARGE = 600
"""A segment of this many vertices is simply large, so that it measures the same when a tile cuts it."""
_FURTHEST = 40
PIT_DEPTH, _PIT_RIM, _LARGEST_PIT = 1.5, 0.4, 60
"""A pit lies this many metres under this share of its rim, and has up to this many vertices."""
_PIT_REACH = 20
_LEDGE_RIM = 0.1
"""With this share of its rim falling away, a segment is a ledge on a face."""


def segment_features(columns: Columns, surface: Surface, probability: Floats) -> dict[str, Ints]:
    """Return `SEGMENT`, a byte a column, for a `surface` through the lowest points of some columns."""
    (starts, ends, _), firsts = surface.edges, smooth_segments(surface)
    segments = (np.cumsum(firsts == np.arange(len(firsts)), dtype=np.int32) - 1).take(firsts)
    sizes = np.bincount(segments)
    sums = np.zeros((5, len(sizes)), np.int64)
    _walk_rims(starts, ends, surface.places, segments, sums)
    rim, falling, rising, step, slope = sums
    percent = np.bincount(segments, np.rint(100 * probability[surface.members]))
    rim = np.maximum(rim, 1)
    means = (
        shares(percent, 100 * sizes),
        shares(falling, rim),
        shares(rising, rim),
        lengths(step // rim),
        lengths(slope // rim),
    )
    found = np.zeros((1 + len(means), len(columns)), np.uint8)
    measures = np.array(
        [lengths(4 * np.minimum(sizes, LARGE)), *np.where(sizes >= LARGE, ZERO, means)], np.uint8
    )
    found[:, surface.members] = measures.take(segments, axis=1)

    anchors = np.zeros_like(columns.occupied)
    anchors.flat[columns.cells[surface.members[(sizes >= LARGE)[segments]]]] = True
    nearest, distance = (columns.at(raster) for raster in nearest_cell(anchors))
    over = np.where(distance < _FURTHEST, columns.bottom - columns.bottom[columns.numbers.take(nearest)], 0)
    return dict(
        zip(SEGMENT, (*found, lengths(30 * np.minimum(distance, _FURTHEST)), lengths(over)), strict=True)
    )


def pits(columns: Columns) -> Ints:
    """Return the columns whose lowest points form small segments sunk into the land, as false returns do.

    A courtyard or a gap in a canopy is sunk too, but into something small, and not below the land around.
    """
    surface = Surface(columns.lowest_places, np.ones(len(columns), bool))
    (starts, ends, _), segments = surface.edges, smooth_segments(surface)
    sizes, z = np.bincount(segments)[segments], surface.places[:, Z]
    small, cells = sizes <= _LARGEST_PIT, columns.cells[surface.members]
    land = np.full(columns.grid.shape, np.nan, np.float32)
    land.flat[cells[~small]] = z[~small]
    below_all = z < erode(land, 2 * _PIT_REACH + 1).take(cells) - PIT_DEPTH

    one = np.repeat(np.arange(len(z), dtype=np.int32), np.diff(starts))
    rim = np.flatnonzero(small[one] & (segments[one] != segments[ends]))
    one, other = one[rim], ends[rim]
    rise = z[other] - z[one]
    to_land = (rise > PIT_DEPTH) & (sizes[other] > np.where(below_all[one], _LARGEST_PIT, LARGE))
    rising, falling, edges = (
        np.bincount(segments[one], weights, len(z)) for weights in (to_land, rise < -PIT_DEPTH, None)
    )
    return surface.members[((rising > _PIT_RIM * edges) & (falling < _LEDGE_RIM * edges))[segments]]


def smooth_segments(surface: Surface) -> Ints:
    """Return the segment of each vertex, numbered by its first."""
    segments = np.arange(len(surface.members), dtype=np.int32)
    _join(*surface.edges[:2], surface.places, segments)
    return segments


@kernel
def _join(starts: Ints, ends: Ints, places: Floats, segments: Ints) -> None:
    for point in range(len(places)):
        for edge in range(starts[point], starts[point + 1]):
            other = wide(ends[edge])
            if other < point:
                run = length(places[other, X] - places[point, X], places[other, Y] - places[point, Y])
                if run < _LONGEST_EDGE and abs(places[other, Z] - places[point, Z]) < _STEP + _SLOPE * min(
                    run, _REACH
                ):
                    one, two = find_root(segments, point), find_root(segments, other)
                    segments[max(one, two)] = min(one, two)
    for point in range(len(places)):
        segments[point] = segments[segments[point]]


@kernel
def _walk_rims(starts: Ints, ends: Ints, places: Floats, segments: Ints, sums: Ints) -> None:
    """Count the edges that leave each segment, the falling and the rising; sum their fall and slope."""
    for point in range(len(places)):
        own = segments[point]
        for edge in range(starts[point], starts[point + 1]):
            other = ends[edge]
            if segments[other] != own:
                run = length(places[other, X] - places[point, X], places[other, Y] - places[point, Y])
                fall = min(max(places[point, Z] - places[other, Z], -30.0), 30.0)
                if run < _FURTHEST:
                    sums[0, own] += 1
                    sums[1, own] += fall > 1
                    sums[2, own] += fall < -1
                    sums[3, own] += int(100 * fall)
                    sums[4, own] += int(100 * fall / (run + 1))
