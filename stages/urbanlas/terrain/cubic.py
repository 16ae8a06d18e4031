"""Cubic Bézier patches on a TIN."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.delaunay import following, turn
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.tin import Frame, Mesh, Tin, place

REACH = 4.0
"""For how many point spacings a point's slope is trusted. Across a roof, noise would grow to metres."""


def cubic(tin: Tin, x: Floats, y: Floats, overhang: float) -> Floats:
    """Interpolate a TIN at (x, y) by cubic Bézier triangles, with slopes estimated at its vertices."""
    sums = np.zeros((len(tin.z), 7))
    _gather_slopes(tin.mesh, tin.spanning, tin.z, sums)
    xx, xy, yy, xz, yz, nearness, edges = sums.T
    determinant = np.maximum(xx * yy - xy**2, 1e-12)
    reach = REACH * edges / np.maximum(nearness, 1e-300)
    slopes = np.column_stack([(yy * xz - xy * yz) / determinant, (xx * yz - xy * xz) / determinant, reach])
    heights = tin.at(x, y, overhang)
    tables = tin.mesh, tin.frame, tin.starts, tin.spanning, tin.z, slopes
    in_parallel(_bend, len(x), *tables, x, y, heights, least=20_000)
    return heights


@kernel
def _gather_slopes(mesh: Mesh, spanning: Bools, z: Floats, sums: Floats) -> None:
    """Sum the normal equations of a distance-weighted plane through each vertex and its neighbours."""
    xy, corners, _ = mesh
    for edge in range(len(corners)):
        if spanning[edge // 3]:
            a, b = corners[edge], corners[following(edge)]
            east, north, up = float(xy[b, 0] - xy[a, 0]), float(xy[b, 1] - xy[a, 1]), z[b] - z[a]
            weight = 1 / (east**2 + north**2)
            for point in (a, b):
                sums[point, 0] += weight * east * east
                sums[point, 1] += weight * east * north
                sums[point, 2] += weight * north * north
                sums[point, 3] += weight * east * up
                sums[point, 4] += weight * north * up
                sums[point, 5] += np.sqrt(weight)
                sums[point, 6] += 1


@kernel
def _bend(
    start: int,
    stop: int,
    mesh: Mesh,
    frame: Frame,
    starts: Ints,
    spanning: Bools,
    z: Floats,
    slopes: Floats,
    x: Floats,
    y: Floats,
    heights: Floats,
) -> None:
    """Add the cubic term, from the slopes at the triangle's vertices, to the linear heights."""
    xy, corners, _ = mesh
    shares = np.empty(3)
    for i in range(start, stop):
        first, across, up = place(mesh, frame, starts, x[i], y[i])
        if not spanning[first // 3]:
            continue
        for corner in range(3):
            b, c = corners[first + (corner + 1) % 3], corners[first + (corner + 2) % 3]
            shares[corner] = turn(xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1], across, up)
        whole = shares[0] + shares[1] + shares[2]
        for corner in range(3):
            for step in (1, 2):
                other, third = (corner + step) % 3, (corner - step) % 3
                a, b = corners[first + corner], corners[first + other]
                east, north = float(xy[b, 0] - xy[a, 0]), float(xy[b, 1] - xy[a, 1])
                bend = slopes[a, 0] * east + slopes[a, 1] * north - (z[b] - z[a])
                bend *= min(slopes[a, 2] / np.sqrt(east**2 + north**2), 1.0)
                weight = shares[corner] * shares[other] * (shares[corner] + shares[third] / 2)
                heights[i] += bend * weight / whole**3
