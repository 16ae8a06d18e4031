"""Eigenvalue features from a PCA of each voxel's k nearest neighbours, and the edges of planar segments.

λ1 ≥ λ2 ≥ λ3 are the eigenvalues of the neighbours' covariance, and the plane is their least-squares fit.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import inline_kernel, kernel
from urbanlas.landcover.table import FULL, level
from urbanlas.landcover.voxels import NEIGHBOURS, Voxels

MEASURES = (
    "radius",  # distance to the furthest neighbour
    "roughness",  # RMS distance of the neighbours from the plane, √λ3
    "near_roughness",  # the same for the nearest five
    "sphericity",  # λ3 / λ1
    "breadth",  # λ2 / λ1, or 1 - linearity: 0 along a wire, 1 on a plane
    "flatness",  # |normal z|, or 1 - verticality: 0 on a wall, 1 on a flat roof
    "upright",  # variance of z over the sum of the eigenvalues
    "offset",  # distance of the voxel from the plane
    "rise",  # height above the neighbours' centroid, over the radius
    "lopsided",  # horizontal distance to that centroid, over the radius: high at an edge
    "grain",  # variance of the voxel's own points along the normal
    "bending",  # normal variation: 1 - mean |cosine| between its normal and the neighbours'
    "best_fit",  # least distance to a neighbour's plane plus twice its roughness: low on ridges and eaves too
    "thickness",  # λ3 of the voxel's own points; 0 for fewer than four
)

_NEAR_K = 6
_MIN_COSINE = 0.95  # Between the normals of neighbours in one segment.


class Faces(NamedTuple):
    """The input to planar segmentation, whose segments are the connected components of `joins`."""

    areas: Ints
    """The surface area that each voxel represents, in dm²."""
    joins: Bools
    """A mask, (voxels, `NEIGHBOURS`), of the neighbours in the voxel's planar segment."""


def describe(voxels: Voxels, places: Ints, tolerance: float, measures: Ints) -> Faces:
    """Fit a local plane at each voxel, and write its features to `measures`, uint8 (`MEASURES`, voxels).

    `places` are the voxels' points, (n, 3) in millimetres. A voxel is coplanar with a neighbour if it is
    within `tolerance` metres of that neighbour's plane and their normals agree.
    """
    count, graph = len(voxels), (voxels.centres, voxels.neighbours)
    planes, joins = np.empty((count, 6), np.float32), np.zeros(voxels.neighbours.shape, bool)
    in_parallel(_fit_planes, count, *graph, planes, measures, least=10_000)
    contents = places, voxels.order, voxels.first, voxels.centres
    in_parallel(_point_residuals, count, *contents, planes, measures, least=10_000)
    in_parallel(_compare_planes, count, *graph, planes, tolerance, measures, joins, least=10_000)
    areas = planes[:, 5] ** 2 * np.float32(100 * np.pi / NEIGHBOURS)
    return Faces(areas.astype(np.uint16) + np.uint16(1), joins)


@inline_kernel
def eigenvalues(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float
) -> tuple[float, float, float]:
    """Return the eigenvalues of a 3 by 3 covariance matrix, ascending."""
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
def normal(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float, least: float
) -> tuple[float, float, float]:
    """Return the unit eigenvector of a 3 by 3 covariance matrix's `least` eigenvalue."""
    # Each row of the adjugate lies along it; the longest does so most exactly.
    a, b, c = xx - least, yy - least, zz - least
    nx, ny, nz = xy * yz - b * xz, xy * xz - a * yz, a * b - xy * xy
    if a * c - xz * xz > max(nz, b * c - yz * yz):
        nx, ny, nz = xz * yz - c * xy, a * c - xz * xz, ny
    elif b * c - yz * yz > nz:
        nx, ny, nz = b * c - yz * yz, xz * yz - c * xy, nx
    length = np.sqrt(nx * nx + ny * ny + nz * nz)
    return (nx / length, ny / length, nz / length) if length > 1e-12 else (0.0, 0.0, 1.0)


@kernel
def _fit_planes(
    start: int,
    stop: int,
    centres: Ints,
    neighbours: Ints,
    planes: Floats,
    measures: Ints,
) -> None:
    """Fill `planes`, (voxels, 6): the unit normal, then offset, RMS residual and radius in metres."""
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
            if k == _NEAR_K - 1 or k == NEIGHBOURS - 1:
                share = 1 / (k + 1)
                mx, my, mz = sx * share, sy * share, sz * share
                xx, yy, zz = sxx * share - mx * mx, syy * share - my * my, szz * share - mz * mz
                xy, xz, yz = sxy * share - mx * my, sxz * share - mx * mz, syz * share - my * mz
                least, middle, most = eigenvalues(xx, yy, zz, xy, xz, yz)
                if k == _NEAR_K - 1:
                    measures[2, voxel] = level(np.sqrt(least), 2.0)
        radius = 8.0 if neighbours[voxel, NEIGHBOURS - 1] == voxel else np.sqrt(radius)
        nx, ny, nz = normal(xx, yy, zz, xy, xz, yz, least)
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
def _point_residuals(
    start: int,
    stop: int,
    places: Ints,
    order: Ints,
    first: Ints,
    centres: Ints,
    planes: Floats,
    measures: Ints,
) -> None:
    """Compute the plane residuals of the points inside each voxel, which tell a clipped hedge from a car."""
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
            measures[13, voxel] = level(eigenvalues(xx, yy, zz, xy, xz, yz)[0] * count / (count - 3), 0.02)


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
    """Join smooth, coplanar neighbours. A rough voxel, as on a ridge, joins only its best-fitting one."""
    for voxel in range(start, stop):
        smooth = planes[voxel, 4] < tolerance / 3 + 0.02 * planes[voxel, 5]
        agreement, best, chosen = 0.0, 9.0, 0
        for k in range(1, NEIGHBOURS):
            other = np.uint32(neighbours[voxel, k])
            cosine, residual = 0.0, np.float64(planes[other, 3])
            for axis in range(3):
                cosine += planes[other, axis] * planes[voxel, axis]
                residual += planes[other, axis] * ((centres[other, axis] - centres[voxel, axis]) * 1e-3)
            agreement += abs(cosine)
            fits = (abs(residual) < tolerance) & (planes[other, 4] < tolerance / 3 + 0.02 * planes[other, 5])
            joins[voxel, k] = smooth & fits & (abs(cosine) > _MIN_COSINE)
            misfit = abs(residual) + 2 * planes[other, 4]
            chosen = k if fits & (misfit < best) else chosen
            best = min(best, misfit)
        joins[voxel, chosen] |= not smooth
        measures[11, voxel] = level(1 - agreement / (NEIGHBOURS - 1), 1.0)
        measures[12, voxel] = level(best, 4.0)
