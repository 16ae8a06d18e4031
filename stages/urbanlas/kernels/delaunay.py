"""Delaunay triangulation of points with integer coordinates, by incremental insertion.

Triangle `t` has the corners `corners[3t]` to `corners[3t + 2]`, anticlockwise. Edge `e` runs from corner
`e` to the triangle's next corner, and `twins[e]` is the same edge in the neighbouring triangle, or -1.
"""

import numpy as np

from urbanlas.core.arrays import Ints
from urbanlas.kernels.integers import unsigned, wide
from urbanlas.kernels.jit import kernel

LIMIT = 1 << 29
"""Coordinates stay below this in size, so that every turn is decided exactly in 64 bits."""


def triangulate(xy: Ints) -> tuple[Ints, Ints]:
    """Return `corners` and `twins` for int32 points, of which the first three enclose the rest.

    It is quick when points that follow each other lie near each other. A repeated point is left out. Where
    four points share a circle their coordinates choose the diagonal, so neighbouring tiles choose alike.
    """
    # A thin sample of the whole goes in first, then thicker ones: few edges then have to be flipped.
    numbers = np.arange(3, len(xy), dtype=np.int32)
    thinness = numbers.view(np.uint32) * np.uint32(2654435769)
    rounds = sum((thinness >> shift > 0).astype(np.uint8) for shift in range(14, 32, 3))
    corners, twins = np.empty(6 * len(xy), np.int32), np.empty(6 * len(xy), np.int32)
    corners[:3], twins[:3] = (0, 1, 2), -1
    order = numbers[np.argsort(rounds, kind="stable")]
    edges = _insert(xy, order, corners, twins, np.empty(len(xy) + 3, np.int32))
    return corners[:edges], twins[:edges]


@kernel
def following(edge: int) -> int:
    """Return the next edge of the same triangle."""
    return edge - 2 if edge % 3 == 2 else edge + 1


@kernel
def turn(ax: int, ay: int, bx: int, by: int, x: int, y: int) -> int:
    """Return twice the area of the triangle from a to b to (x, y); positive if anticlockwise."""
    return (bx - ax) * (y - ay) - (by - ay) * (x - ax)


@kernel
def step_towards(xy: Ints, corners: Ints, twins: Ints, first: int, x: int, y: int) -> int:
    """Return the first edge of the next triangle on the way to (x, y); `first` if its triangle holds that.

    It has no branch, since the way cannot be predicted.
    """
    edge = unsigned(first)
    a, b, c = unsigned(corners[edge]), unsigned(corners[edge + 1]), unsigned(corners[edge + 2])
    ax, ay, bx, by = xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y
    cx, cy = xy[c, 0] - x, xy[c, 1] - y
    one, two, three = ax * by - ay * bx, bx * cy - by * cx, cx * ay - cy * ax
    beyond = unsigned(twins[unsigned(edge + 2 + (one >> 63) + ((one | two) >> 63))]) // 3 * 3
    return first + (beyond - first & (one | two | three) >> 63)


@kernel
def locate(xy: Ints, corners: Ints, twins: Ints, first: int, x: int, y: int) -> int:
    """Walk from the triangle whose first edge is `first` to the one that holds (x, y); return its first."""
    before = -1
    while first != before:
        before, first = first, step_towards(xy, corners, twins, first, x, y)
    return first


@kernel
def _must_flip(ax: int, ay: int, bx: int, by: int, cx: int, cy: int) -> bool:
    """The in-circle test: return whether edge a–b, with the origin on its left, flips to origin–c."""
    a, b, c = float(ax * ax + ay * ay), float(bx * bx + by * by), float(cx * cx + cy * cy)
    across_a, across_b = cx * by - cy * bx, ax * cy - ay * cx
    kept, flipped = a * across_a + b * across_b, c * (ax * by - ay * bx)
    is_convex = (across_a > 0) & (across_b > 0)
    if (abs(kept - flipped) > 1e-15 * kept) | (not is_convex):
        return is_convex & (flipped < kept)
    return min(0, (cx << 31) + cy) < min((ax << 31) + ay, (bx << 31) + by)


@kernel
def _insert(xy: Ints, order: Ints, corners: Ints, twins: Ints, pending: Ints) -> int:
    """Lawson's insertion. The new point is the third corner of each triangle that is made."""
    edges, first = 3, wide(0)
    for point in order:
        x, y = wide(xy[point, 0]), wide(xy[point, 1])
        first = locate(xy, corners, twins, first, x, y)
        repeated = False
        for edge in range(first, first + 3):
            repeated |= xy[corners[edge], 0] == x and xy[corners[edge], 1] == y
        if repeated:
            continue
        # A point on an edge makes one flat triangle, which the first flip of that edge removes.
        pending[0], pending[1], pending[2] = first, edges, edges + 3
        edges += 6
        for side in range(2, -1, -1):
            edge, outer = pending[side], twins[first + side]
            corners[edge], corners[edge + 1] = corners[first + side], corners[first + (side + 1) % 3]
            corners[edge + 2], twins[edge] = point, outer
            twins[edge + 1], twins[edge + 2] = pending[(side + 1) % 3] + 2, pending[(side + 2) % 3] + 1
            if outer >= 0:
                twins[outer] = edge
        waiting = 3
        while waiting:
            waiting -= 1
            edge = unsigned(pending[waiting])
            twin = wide(twins[edge])
            if twin < 0:
                continue
            other = twin // 3 * 3
            onward, back = other + (twin + 1) % 3, other + (twin + 2) % 3
            a, b, c = unsigned(corners[edge]), unsigned(corners[edge + 1]), unsigned(corners[back])
            if not _must_flip(
                xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y, xy[c, 0] - x, xy[c, 1] - y
            ):
                continue
            beyond_a, beyond_b, spoke = twins[onward], twins[back], twins[edge + 1]
            corners[edge + 1], corners[other], corners[other + 1], corners[other + 2] = c, c, b, point
            twins[edge], twins[edge + 1] = beyond_a, other + 2
            twins[other], twins[other + 1], twins[other + 2] = beyond_b, spoke, edge + 1
            twins[spoke] = other + 1
            if beyond_a >= 0:
                twins[beyond_a] = edge
            if beyond_b >= 0:
                twins[beyond_b] = other
            pending[waiting + 1] = other
            waiting += 2
    return edges
