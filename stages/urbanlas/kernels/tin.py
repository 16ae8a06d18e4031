"""A triangulated irregular network (TIN), with linear interpolation."""

import math

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints, doubles
from urbanlas.core.grid import Bounds
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.delaunay import LIMIT, following, locate, triangulate, turn
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel

SLIVER_RADIUS = 100.0
"""A flat triangle on a wider circle than this only joins far points along the rim of the data."""

Mesh = tuple[Ints, Ints, Ints]
"""The points' whole-number coordinates, and `corners` and `twins` as `triangulate` gives them."""
Frame = tuple[float, float, float, int, int]
"""The origin's x and y, the steps in a metre, the steps that queries may lie from the origin, and the bits
by which a coordinate is shifted to give its cell among the starts."""


class Tin:
    """A Delaunay TIN of one or more points, whatever their order. Of duplicates the lowest counts.

    Past the hull, and in the slivers along it, the height is that of the nearest point. Places are rounded
    to about 0.1 mm. The first three of `z` and of the mesh's points are an outer frame, not data.
    """

    def __init__(self, x: Floats, y: Floats, z: Floats) -> None:
        west, south, east, north = Bounds.of(x, y)
        west, south = float(math.floor(west)), float(math.floor(south))
        span = max(east - west, north - south, 1.0)
        scale = 2.0 ** min(math.floor(math.log2(LIMIT / 16 / span)), 13)
        across, up = (np.rint(offset * scale).astype(np.int32) for offset in (x - west, y - south))
        width, height = int(across.max()) + 1, int(up.max()) + 1
        shift = math.ceil(math.log2(max(math.sqrt(width * height / len(x)), max(width, height) / len(x), 1)))
        order = _snake_order(across, up, z, shift + 2)
        xy = np.empty((len(order) + 3, 2), np.int32)
        xy[:3] = (1 - LIMIT, -LIMIT // 2), (LIMIT - 1, -LIMIT // 2), (0, LIMIT - 1)
        xy[3:, 0], xy[3:, 1] = across[order], up[order]
        self.points = order
        """The place in the input of each of the mesh's points, from the fourth on."""
        self.z = np.concatenate([np.zeros(3), z[order]])
        self.mesh: Mesh = (xy, *triangulate(xy))
        self.frame: Frame = (west, south, scale, LIMIT // 5, shift)
        self.spanning = np.empty(len(self.mesh[1]) // 3, bool)
        """Which triangles are part of the surface."""
        _mark_spanning(self.mesh, SLIVER_RADIUS * scale, self.spanning)
        self.starts = np.empty(((height >> shift) + 1, (width >> shift) + 1), np.int32)
        """For each cell of a coarse grid, the triangle from which a search there sets out."""
        _find_starts(self.mesh, shift, self.starts)

    def at(self, x: Floats, y: Floats, overhang: float = 0.0) -> Floats:
        """Return the height at each place.

        Past the hull, the nearest point's slope holds for `overhang` metres, and fades over as many more.
        """
        heights = np.empty(len(x))
        x, y = doubles(x), doubles(y)
        tables = self.mesh, self.frame, self.starts, self.spanning, self.z, overhang * self.frame[2]
        in_parallel(_heights, len(x), *tables, x, y, heights, least=20_000)
        return heights


def _snake_order(across: Ints, up: Ints, z: Floats, shift: int) -> Ints:
    """Return the points in serpentine order, keeping only the lowest of those that coincide."""
    band = up.astype(np.int64) >> shift
    key = (band << 30 | np.where(band & 1, LIMIT - across, across)) << shift | up & ((1 << shift) - 1)
    order = np.argsort(key)
    repeats = np.diff(key[order]) == 0
    return np.lexsort((z, key))[np.append(True, ~repeats)] if repeats.any() else order


@kernel
def _mark_spanning(mesh: Mesh, radius: float, spanning: Bools) -> None:
    xy, corners, _ = mesh
    for triangle in range(len(spanning)):
        a, b, c = corners[3 * triangle], corners[3 * triangle + 1], corners[3 * triangle + 2]
        ax, ay, bx, by, cx, cy = xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1]
        one, two = float((ax - bx) ** 2 + (ay - by) ** 2), float((bx - cx) ** 2 + (by - cy) ** 2)
        three = float((cx - ax) ** 2 + (cy - ay) ** 2)
        circle = one * two * three / (2.0 * turn(ax, ay, bx, by, cx, cy)) ** 2
        spanning[triangle] = min(a, b, c) >= 3 and circle <= max(radius**2, 4 * max(one, two, three))


@kernel
def _find_starts(mesh: Mesh, shift: int, starts: Ints) -> None:
    xy, corners, twins = mesh
    first, half = wide(0), (1 << shift) // 2
    for row in range(starts.shape[0]):
        for step in range(starts.shape[1]):
            column = starts.shape[1] - 1 - step if row % 2 else step
            first = locate(xy, corners, twins, first, (column << shift) + half, (row << shift) + half)
            starts[row, column] = first


@kernel
def _nearest_corner(mesh: Mesh, first: int, x: int, y: int) -> int:
    """Return an edge from the point nearest to (x, y), by stepping to ever nearer neighbours."""
    xy, corners, twins = mesh
    best = first
    while corners[best] < 3:
        best += 1
    least = (xy[corners[best], 0] - x) ** 2 + (xy[corners[best], 1] - y) ** 2
    while True:
        centre = spoke = best
        while True:
            end = following(spoke)
            point, held = corners[end], corners[best]
            distance = (xy[point, 0] - x) ** 2 + (xy[point, 1] - y) ** 2
            # Ties go by position, so that neighbouring tiles choose alike.
            before = turn(0, 0, LIMIT, -1, xy[point, 1] - xy[held, 1], xy[point, 0] - xy[held, 0]) < 0
            if point >= 3 and (distance < least or (distance == least and before)):
                best, least = end, distance
            spoke = twins[following(end)]
            if spoke == centre:
                break
        if best == centre:
            return best


@kernel
def _beyond(mesh: Mesh, spanning: Bools, z: Floats, overhang: float, first: int, x: int, y: int) -> float:
    """Extrapolate outside the hull: the nearest vertex's height, along a plane through its neighbours."""
    xy, corners, twins = mesh
    centre = spoke = _nearest_corner(mesh, first, x, y)
    point = corners[centre]
    ahead_x, ahead_y = float(x - xy[point, 0]), float(y - xy[point, 1])
    distance = np.sqrt(ahead_x**2 + ahead_y**2)
    if not 0 < distance < 2 * overhang:
        return z[point]
    ee = en = nn = ez = nz = 0.0
    while True:
        if spanning[spoke // 3] or spanning[twins[spoke] // 3]:
            other = corners[following(spoke)]
            east, north = float(xy[other, 0] - xy[point, 0]), float(xy[other, 1] - xy[point, 1])
            weight, up = 1 / (east**2 + north**2 + overhang**2), z[other] - z[point]
            ee, en, nn = ee + weight * east**2, en + weight * east * north, nn + weight * north**2
            ez, nz = ez + weight * east * up, nz + weight * north * up
        spoke = twins[following(following(spoke))]
        if spoke == centre:
            break
    determinant = ee * nn - en**2
    if determinant < 0.02:  # Neighbours nearly in line give no slope to trust.
        return z[point]
    rise = ((nn * ez - en * nz) * ahead_x + (ee * nz - en * ez) * ahead_y) / determinant
    return z[point] + rise * min(2 * overhang / distance - 1, 1.0)


@kernel
def place(mesh: Mesh, frame: Frame, starts: Ints, x: float, y: float) -> tuple[int, int, int]:
    """Locate a point: return the first edge of its triangle, and its integer coordinates in the mesh."""
    west, south, scale, reach, shift = frame
    if np.isnan(x + y):  # The search must never start towards a place outside the frame.
        x, y = west, south
    across = wide(np.rint(min(max((x - west) * scale, -reach), reach)))
    up = wide(np.rint(min(max((y - south) * scale, -reach), reach)))
    row = min(max(up >> shift, 0), starts.shape[0] - 1)
    column = min(max(across >> shift, 0), starts.shape[1] - 1)
    return locate(mesh[0], mesh[1], mesh[2], wide(starts[row, column]), across, up), across, up


@kernel
def _heights(
    start: int,
    stop: int,
    mesh: Mesh,
    frame: Frame,
    starts: Ints,
    spanning: Bools,
    z: Floats,
    overhang: float,
    x: Floats,
    y: Floats,
    heights: Floats,
) -> None:
    xy, corners, twins = mesh
    for i in range(start, stop):
        first, across, up = place(mesh, frame, starts, x[i], y[i])
        a, b, c = corners[first], corners[first + 1], corners[first + 2]
        ax, ay, bx, by, cx, cy = xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1]
        of_a, of_b = turn(bx, by, cx, cy, across, up), turn(cx, cy, ax, ay, across, up)
        of_c = turn(ax, ay, bx, by, across, up)
        spanned = spanning[first // 3]
        if not spanned:  # The very edge of the surface belongs to it.
            for edge, share in ((first, of_c), (first + 1, of_a), (first + 2, of_b)):
                spanned |= share == 0 and spanning[twins[edge] // 3]
        if spanned:
            heights[i] = z[a] + (of_b * (z[b] - z[a]) + of_c * (z[c] - z[a])) / (of_a + of_b + of_c)
        else:
            heights[i] = _beyond(mesh, spanning, z, overhang, first, across, up)
