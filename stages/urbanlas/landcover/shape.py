"""The shape of the surface around each voxel, and the smooth faces that voxels join into."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel
from urbanlas.landcover.table import FULL, level
from urbanlas.landcover.voxels import NEIGHBOURS, Voxels

MEASURES = (
    "radius",  # to the furthest neighbour
    "roughness",  # of the neighbours about their plane
    "near_roughness",  # the same for the nearest five
    "sphericity",
    "breadth",  # 0 along a wire, 1 on a plane
    "flatness",  # 0 on a wall, 1 on a flat roof
    "upright",  # the share of the spread that is vertical
    "offset",  # from the plane
    "rise",  # over the neighbours' mean
    "lopsided",  # how far the neighbours' mean lies to one side, as at an edge
    "grain",  # of the voxel's own points about the plane
    "bending",  # of the neighbours' planes against its own
    "best_fit",  # to any neighbour's plane: low on ridges and eaves too
    "thickness",  # of the voxel's own points about their own plane, if they are enough for one
)

_NEAR = 6
_SAME_SLOPE = 0.95  # The cosine of the greatest angle within a face.


class Faces(NamedTuple):
    """What `describe` finds besides the measures."""

    areas: Ints
    """The surface that each voxel stands for, in dm²."""
    joins: Bools
    """Which neighbours lie on one face with the voxel."""


def describe(voxels: Voxels, places: Ints, tolerance: float, measures: Ints) -> Faces:
    """Fit a plane around each voxel of these `places`, and fill a row of bytes for each of `MEASURES`.

    A voxel lies on a neighbour's plane if it is within `tolerance` metres of it.
    """
    count, graph = len(voxels), (voxels.centres, voxels.neighbours)
    planes, joins = np.empty((count, 6), np.float32), np.zeros(voxels.neighbours.shape, bool)
    in_parallel(_fit_planes, count, *graph, planes, measures, least=10_000)
    contents = places, voxels.order, voxels.first, voxels.centres
    in_parallel(_measure_grain, count, *contents, planes, measures, least=10_000)
    in_parallel(_compare_planes, count, *graph, planes, tolerance, measures, joins, least=10_000)
    areas = planes[:, 5] ** 2 * np.float32(100 * np.pi / NEIGHBOURS)
    return Faces(areas.astype(np.uint16) + np.uint16(1), joins)


@kernel
def _spreads(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> tuple[float, float, float]:
    """Return the eigenvalues of a covariance matrix, least first."""
    trace = xx + yy + zz
    minors = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    least = 0.0
    for _ in range(4):  # From 0, Newton's method climbs to the least root and never passes it.
        slope = (3 * least - 2 * trace) * least + minors
        least -= (((least - trace) * least + minors) * least - determinant) / max(slope, 1e-12)
    least = min(max(least, 0.0), trace / 3)
    half = (trace - least) / 2
    gap = np.sqrt(max(half * half - minors + 2 * least * half, 0.0))
    return least, max(half - gap, least), half + gap


@kernel
def _fit_planes(
    start: int,
    stop: int,
    centres: Ints,
    neighbours: Ints,
    planes: Floats,
    measures: Ints,
) -> None:
    """Give each voxel a plane: its normal, its offset along that, its roughness and its radius."""
    for voxel in range(start, stop):
        sx = sy = sz = sxx = syy = szz = sxy = sxz = syz = 0.0
        xx = yy = zz = xy = xz = yz = mx = my = mz = radius = least = middle = most = 0.0
        for k in range(NEIGHBOURS):
            other = np.uint32(neighbours[voxel, k])
            x = (centres[other, 0] - centres[voxel, 0]) * 1e-3
            y = (centres[other, 1] - centres[voxel, 1]) * 1e-3
            z = (centres[other, 2] - centres[voxel, 2]) * 1e-3
            sx, sy, sz, sxx, syy, szz = sx + x, sy + y, sz + z, sxx + x * x, syy + y * y, szz + z * z
            sxy, sxz, syz = sxy + x * y, sxz + x * z, syz + y * z
            radius = max(radius, x * x + y * y + z * z)
            if k == _NEAR - 1 or k == NEIGHBOURS - 1:
                share = 1 / (k + 1)
                mx, my, mz = sx * share, sy * share, sz * share
                xx, yy, zz = sxx * share - mx * mx, syy * share - my * my, szz * share - mz * mz
                xy, xz, yz = sxy * share - mx * my, sxz * share - mx * mz, syz * share - my * mz
                least, middle, most = _spreads(xx, yy, zz, xy, xz, yz)
                if k == _NEAR - 1:
                    measures[2, voxel] = level(np.sqrt(least), 2.0)
        radius = 8.0 if neighbours[voxel, NEIGHBOURS - 1] == voxel else np.sqrt(radius)
        # Each row of the adjugate lies along the normal; the longest does so most exactly.
        a, b, c = xx - least, yy - least, zz - least
        nx, ny, nz = xy * yz - b * xz, xy * xz - a * yz, a * b - xy * xy
        if a * c - xz * xz > max(nz, b * c - yz * yz):
            nx, ny, nz = xz * yz - c * xy, a * c - xz * xz, ny
        elif b * c - yz * yz > nz:
            nx, ny, nz = b * c - yz * yz, xz * yz - c * xy, nx
        length = np.sqrt(nx * nx + ny * ny + nz * nz)
        nx, ny, nz = (nx / length, ny / length, nz / length) if length > 1e-12 else (0.0, 0.0, 1.0)
        offset, most = mx * nx + my * ny + mz * nz, most + 1e-9
        for k, value in enumerate((nx, ny, nz, offset, np.sqrt(least), radius)):
            planes[voxel, k] = value
        measures[0, voxel] = level(radius, 8.0)
        measures[1, voxel] = level(np.sqrt(least), 2.0)
        measures[3, voxel] = level(least / most, 1.0)
        measures[4, voxel] = level(middle / most, 1.0)
        measures[5, voxel] = FULL * abs(nz)
        measures[6, voxel] = level(zz / (least + middle + most), 1.0)
        measures[7, voxel] = level(abs(offset), 2.0)
        measures[8, voxel] = 127 - 127 * mz / radius
        measures[9, voxel] = FULL * np.sqrt(mx * mx + my * my) / radius


@kernel
def _measure_grain(
    start: int,
    stop: int,
    places: Ints,
    order: Ints,
    first: Ints,
    centres: Ints,
    planes: Floats,
    measures: Ints,
) -> None:
    """Measure how the points within each voxel scatter: what tells a clipped hedge from a car."""
    for voxel in range(start, stop):
        count = first[voxel + 1] - first[voxel]
        sxx = syy = szz = sxy = sxz = syz = 0
        for i in range(first[voxel], first[voxel + 1]):
            point = np.uint32(order[i])
            x, y = places[point, 0] - centres[voxel, 0], places[point, 1] - centres[voxel, 1]
            z = places[point, 2] - centres[voxel, 2]
            sxx, syy, szz = sxx + x * x, syy + y * y, szz + z * z
            sxy, sxz, syz = sxy + x * y, sxz + x * z, syz + y * z
        unit, nx, ny, nz = 1e-6 / count, planes[voxel, 0], planes[voxel, 1], planes[voxel, 2]
        xx, yy, zz, xy, xz, yz = sxx * unit, syy * unit, szz * unit, sxy * unit, sxz * unit, syz * unit
        grain = nx * nx * xx + ny * ny * yy + nz * nz * zz + 2 * (nx * ny * xy + nx * nz * xz + ny * nz * yz)
        measures[10, voxel], measures[13, voxel] = level(grain, 0.09), 0
        if count > 3:
            measures[13, voxel] = level(_spreads(xx, yy, zz, xy, xz, yz)[0] * count / (count - 3), 0.02)


@kernel
def _compare_planes(
    start: int,
    stop: int,
    centres: Ints,
    neighbours: Ints,
    planes: Floats,
    tolerance: float,
    measures: Ints,
    joins: Bools,
) -> None:
    """Join smooth voxels of one slope. A voxel on an edge joins the one face that it fits best."""
    for voxel in range(start, stop):
        smooth = planes[voxel, 4] < tolerance / 3 + 0.02 * planes[voxel, 5]
        agreement, best, chosen = 0.0, 9.0, 0
        for k in range(1, NEIGHBOURS):
            other = np.uint32(neighbours[voxel, k])
            cosine, away = 0.0, np.float64(planes[other, 3])
            for axis in range(3):
                cosine += planes[other, axis] * planes[voxel, axis]
                away += planes[other, axis] * ((centres[other, axis] - centres[voxel, axis]) * 1e-3)
            agreement += abs(cosine)
            fits = (abs(away) < tolerance) & (planes[other, 4] < tolerance / 3 + 0.02 * planes[other, 5])
            joins[voxel, k] = smooth & fits & (abs(cosine) > _SAME_SLOPE)
            misfit = abs(away) + 2 * planes[other, 4]
            chosen = k if fits & (misfit < best) else chosen
            best = min(best, misfit)
        joins[voxel, chosen] |= not smooth
        measures[11, voxel] = level(1 - agreement / (NEIGHBOURS - 1), 1.0)
        measures[12, voxel] = level(best, 4.0)
