"""The outlines of a mask, by marching squares."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.jit import kernel


def rings_of(mask: Bools) -> list[Floats]:
    """Return the closed outlines, as rows and columns at the middles of the cells' sides.

    A cell's centre is at whole numbers, and cells that meet only at a corner are apart. With columns as x and
    rows as y, an outer ring runs anticlockwise and a hole clockwise. The first point is not repeated.
    """
    padded = np.zeros((mask.shape[0] + 2, mask.shape[1] + 2), bool)
    padded[1:-1, 1:-1] = mask
    cells, width = padded.ravel(), padded.shape[1]
    waiting = cells[width:] != cells[:-width]
    sides = np.flatnonzero(waiting)
    points = np.empty((len(sides) + np.count_nonzero(cells[1:] != cells[:-1]), 2))
    limits = np.empty((len(sides) // 2, 3), np.int64)
    count = _march(cells, width, sides, waiting, points, limits)
    return [
        np.concatenate([points[first:stop], points[start:first]])
        for start, first, stop in limits[:count].tolist()
    ]


@kernel
def _march(mask: Bools, width: int, sides: Ints, waiting: Bools, points: Floats, limits: Ints) -> int:
    """Follow a ring from each of the cells' lower `sides` that is still `waiting`. Return the count of rings.

    `limits` get each ring's start among `points`, the point after its last square in the raster, and its end.
    """
    rings = count = 0
    for side in sides:
        if not waiting[side]:
            continue
        inside, outward, ahead = (side, width, -1) if mask[side] else (side + width, -width, 1)
        start, last = count, 0
        while count == start or abs(outward) == 1 or waiting[min(inside, inside + outward)]:
            if abs(outward) > 1:
                waiting[min(inside, inside + outward)] = False
            points[count, 0] = (inside // width + (inside + outward) // width) / 2 - 1
            points[count, 1] = (inside % width + (inside + outward) % width) / 2 - 1
            count += 1
            square = inside + max(outward, 0) + max(ahead, 0)
            if square >= last:
                last, limits[rings, 1] = square, count
            if not mask[inside + ahead]:
                outward, ahead = ahead, -outward
            elif mask[inside + ahead + outward]:
                inside, outward, ahead = inside + ahead + outward, -ahead, outward
            else:
                inside += ahead
        limits[rings, 0], limits[rings, 2] = start, count
        rings += 1
    return rings
