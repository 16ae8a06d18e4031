"""A triangulated irregular network (TIN), with linear interpolation."""

import math
from functools import cached_property

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints, doubles
from urbanlas.core.grid import Bounds
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.kernels.delaunay import LIMIT, following, locate, step_towards, triangulate
from urbanlas.kernels.integers import unsigned, wide
from urbanlas.kernels.jit import kernel

SLIVER_RADIUS = 100.0
"""A flat triangle on a wider circle than this only joins far points along the rim of the data."""
_BATCH = 1 << 15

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
        self._cells = (height >> shift) + 1, (width >> shift) + 1

    @cached_property
    def spanning(self) -> Bools:
        """Which triangles are part of the surface."""
        spanning, radius = np.empty(len(self.mesh[1]) // 3, bool), SLIVER_RADIUS * self.frame[2]
        in_parallel(_mark_spanning, len(spanning), *self.mesh[:2], radius, spanning, least=50_000)
        return spanning

    @cached_property
    def starts(self) -> Ints:
        """For each cell of a coarse grid, the triangle from which a search there sets out."""
        starts = np.empty(self._cells, np.int32)
        rows = 1 + 20_000 // starts.shape[1]
        thread_map(
            lambda top: _find_starts(top, rows, self.mesh, self.frame[4], starts), range(0, len(starts), rows)
        )
        return starts

    def at(self, x: Floats, y: Floats, overhang: float = 0.0) -> Floats:
        """Return the height at each place.

        Past the hull, the nearest point's slope holds for `overhang` metres, and fades over as many more.
        """
        heights, x, y = np.empty(len(x)), doubles(x), doubles(y)
        starts, spanning = self.starts, self.spanning

        def interpolate(start: int) -> None:
            batch = slice(start, start + _BATCH)
            across, up, firsts, pending = np.empty((4, len(x[batch])), np.int32)
            _set_out(self.frame, starts, x[batch], y[batch], across, up, firsts)
            _walk(*self.mesh, across, up, firsts, pending)
            outside = _heights(*self.mesh, spanning, self.z, across, up, firsts, pending, heights[batch])
            tables = self.mesh, spanning, self.z, overhang * self.frame[2]
            _beyond(*tables, across, up, firsts, pending[:outside], heights[batch])

        thread_map(interpolate, range(0, len(x), _BATCH))
        return heights


def _snake_order(across: Ints, up: Ints, z: Floats, shift: int) -> Ints:
    """Return the points in serpentine order, keeping only the lowest of those that coincide."""
    band = up.astype(np.int64) >> shift
    key = (band << 30 | np.where(band & 1, LIMIT - across, across)) << shift | up & ((1 << shift) - 1)
    order = np.argsort(key)
    repeats = np.diff(key[order]) == 0
    return np.lexsort((z, key))[np.append(True, ~repeats)] if repeats.any() else order


@kernel
def _mark_spanning(start: int, stop: int, xy: Ints, corners: Ints, radius: float, spanning: Bools) -> None:
    for triangle in range(start, stop):
        a, b, c = corners[3 * triangle], corners[3 * triangle + 1], corners[3 * triangle + 2]
        ax, ay, bx, by = xy[a, 0] - xy[c, 0], xy[a, 1] - xy[c, 1], xy[b, 0] - xy[c, 0], xy[b, 1] - xy[c, 1]
        one, two = float((ax - bx) * (ax - bx) + (ay - by) * (ay - by)), float(bx * bx + by * by)
        three, area = float(ax * ax + ay * ay), 2.0 * (ax * by - ay * bx)
        allowed = max(radius * radius, 4 * max(one, max(two, three)))
        spanning[triangle] = (a >= 3) & (b >= 3) & (c >= 3) & (one * two * three / (area * area) <= allowed)


@kernel
def _find_starts(top: int, rows: int, mesh: Mesh, shift: int, starts: Ints) -> None:
    xy, corners, twins = mesh
    first, half = wide(0), (1 << shift) // 2
    for row in range(top, min(top + rows, len(starts))):
        for step in range(starts.shape[1]):
            column = starts.shape[1] - 1 - step if row % 2 else step
            first = locate(xy, corners, twins, first, (column << shift) + half, (row << shift) + half)
            starts[row, column] = first


@kernel
def _nearest_corner(xy: Ints, corners: Ints, twins: Ints, first: int, x: int, y: int) -> int:
    """Return an edge from the point nearest to (x, y), by stepping to ever nearer neighbours."""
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
            before = LIMIT * (xy[point, 0] - xy[held, 0]) + xy[point, 1] - xy[held, 1] < 0
            if point >= 3 and (distance < least or (distance == least and before)):
                best, least = end, distance
            spoke = twins[following(end)]
            if spoke == centre:
                break
        if best == centre:
            return best


@kernel
def _beyond(
    mesh: Mesh,
    spanning: Bools,
    z: Floats,
    overhang: float,
    across: Ints,
    up: Ints,
    firsts: Ints,
    outside: Ints,
    heights: Floats,
) -> None:
    """Extrapolate outside the hull: the nearest vertex's height, along a plane through its neighbours."""
    xy, corners, twins = mesh
    for i in outside:
        centre = spoke = _nearest_corner(xy, corners, twins, wide(firsts[i]), wide(across[i]), wide(up[i]))
        point = corners[centre]
        ahead_x, ahead_y = float(across[i] - xy[point, 0]), float(up[i] - xy[point, 1])
        distance, heights[i] = np.sqrt(ahead_x * ahead_x + ahead_y * ahead_y), z[point]
        if not 0 < distance < 2 * overhang:
            continue
        ee = en = nn = ez = nz = 0.0
        while True:
            if spanning[spoke // 3] | spanning[twins[spoke] // 3]:
                other = corners[following(spoke)]
                east, north = float(xy[other, 0] - xy[point, 0]), float(xy[other, 1] - xy[point, 1])
                weight, rise = 1 / (east * east + north * north + overhang * overhang), z[other] - z[point]
                ee, en = ee + weight * (east * east), en + weight * east * north
                nn, ez, nz = (
                    nn + weight * (north * north),
                    ez + weight * east * rise,
                    nz + weight * north * rise,
                )
            spoke = twins[following(following(spoke))]
            if spoke == centre:
                break
        determinant = ee * nn - en * en
        if determinant >= 0.02:  # Neighbours nearly in line give no slope to trust.
            rise = ((nn * ez - en * nz) * ahead_x + (ee * nz - en * ez) * ahead_y) / determinant
            heights[i] += rise * min(2 * overhang / distance - 1, 1.0)


@kernel
def _in_steps(offset: float, scale: float, reach: int) -> int:
    """Return metres from the origin as the mesh's coordinate, within the frame even for NaN."""
    steps = offset * scale
    steps = steps if steps > -reach else -reach
    return wide(np.int32(np.rint(steps if steps < reach else reach)))


@kernel
def _cell_at(steps: int, shift: int, cells: int) -> int:
    return unsigned(min(max(steps >> shift, 0), cells - 1))


@kernel
def place(mesh: Mesh, frame: Frame, starts: Ints, x: float, y: float) -> tuple[int, int, int]:
    """Locate a point: return the first edge of its triangle, and its integer coordinates in the mesh."""
    west, south, scale, reach, shift = frame
    across, up = _in_steps(x - west, scale, reach), _in_steps(y - south, scale, reach)
    first = starts[_cell_at(up, shift, starts.shape[0]), _cell_at(across, shift, starts.shape[1])]
    return locate(mesh[0], mesh[1], mesh[2], wide(first), across, up), across, up


@kernel
def _set_out(frame: Frame, starts: Ints, x: Floats, y: Floats, across: Ints, up: Ints, firsts: Ints) -> None:
    (west, south, scale, reach, shift), (rows, columns) = frame, starts.shape
    for i in range(len(x)):
        across[i], up[i] = _in_steps(x[i] - west, scale, reach), _in_steps(y[i] - south, scale, reach)
    for i in range(len(x)):
        firsts[i] = starts[_cell_at(wide(up[i]), shift, rows), _cell_at(wide(across[i]), shift, columns)]


@kernel
def _walk(xy: Ints, corners: Ints, twins: Ints, across: Ints, up: Ints, firsts: Ints, pending: Ints) -> None:
    """Move `firsts` to the triangles of their places. All step in turn, so that none waits for memory."""
    count = len(pending)
    for i in range(count):
        pending[i] = i
    while count:
        walking, count = count, 0
        for k in range(walking):
            i = unsigned(pending[k])
            first = wide(firsts[i])
            onward = step_towards(xy, corners, twins, first, wide(across[i]), wide(up[i]))
            firsts[i], pending[unsigned(count)] = onward, i
            count += onward != first


@kernel
def _heights(
    xy: Ints,
    corners: Ints,
    twins: Ints,
    spanning: Bools,
    z: Floats,
    across: Ints,
    up: Ints,
    firsts: Ints,
    outside: Ints,
    heights: Floats,
) -> int:
    """Interpolate in the triangles. List the places `outside` the surface, and return their count."""
    count = 0
    for i in range(len(heights)):
        first, x, y = unsigned(firsts[i]), across[i], up[i]
        a, b, c = unsigned(corners[first]), unsigned(corners[first + 1]), unsigned(corners[first + 2])
        ax, ay, bx, by = xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y
        cx, cy = xy[c, 0] - x, xy[c, 1] - y
        of_a, of_b, of_c = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
        heights[i] = z[a] + (of_b * (z[b] - z[a]) + of_c * (z[c] - z[a])) / (of_a + of_b + of_c)
        if not spanning[first // 3]:
            spanned = False  # But the very edge of the surface belongs to it.
            for side, share in enumerate((of_c, of_a, of_b)):
                spanned |= share == 0 and spanning[twins[first + side] // 3]
            outside[count] = i
            count += not spanned
    return count
