"""The shape of the 3 × 3 × 3 voxels around each voxel of a lattice, and its place in its column."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Ints
from urbanlas.core.threads import thread_map
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.lattice import ABOVE, BELOW, STEPS, Lattice
from urbanlas.kernels.quantise import LENGTHS, length_byte
from urbanlas.kernels.sparse_convolution import Links
from urbanlas.kernels.unet import ZERO
from urbanlas.landcover.shape import eigenvalues, normal

OWN = (
    *("east", "south", "up", "points", "not last", "not first", "ground"),
    *("height", "low height", "thickness", "vertical spread"),
)
"""What the points within a voxel tell. The first three place their centroid."""
SHAPE = (
    *("roughness", "flatness", "breadth", "offset", "slope east", "slope south"),
    *("column ground", "under top", "over bottom"),
)
"""From the plane through the centroids around a voxel, and from its column."""

_GROUND, _FIRST = OWN.index("ground"), len(OWN)
_BATCH = 8192


class Contents(NamedTuple):
    """What the voxels of a lattice hold, a row a voxel."""

    centres: Ints
    """The centroid, in millimetres east, south and up from the voxel's corner."""
    features: Ints
    """`OWN` and `SHAPE`, as bytes."""


def add_shapes(lattice: Lattice, contents: Contents, size: int, children: Links, fine: Ints) -> None:
    """Write the `SHAPE` features of voxels of `size` millimetres.

    If `fine` has rows, they are the `OWN` features of the `children` of voxels of 1 m. After those comes how
    far each child lies from its parent's plane.
    """

    def batch(start: int) -> None:
        links = lattice.neighbours(start, min(start + _BATCH, len(lattice.storeys)))
        _fit_planes(
            start, lattice.column_of(start), lattice, contents, links, size, LENGTHS, children.starts, fine
        )

    thread_map(batch, range(0, len(lattice.storeys), _BATCH))


@kernel
def _fit_planes(
    start: int,
    cell: int,
    lattice: Lattice,
    contents: Contents,
    neighbours: Links,
    size: int,
    table: Ints,
    begins: Ints,
    fine: Ints,
) -> None:
    (_, _, firsts, storeys), (centres, features), (starts, sources, taps) = lattice, contents, neighbours
    for voxel in range(start, start + len(starts) - 1):
        while voxel == firsts[cell + 1]:
            cell += 1
        first, end = starts[voxel - start], starts[voxel - start + 1]
        count = sx = sy = sz = sxx = syy = szz = sxy = sxz = syz = 0
        for link in range(
            np.uint32(first + (taps[first] == BELOW)), np.uint32(end - (taps[end - 1] == ABOVE))
        ):
            other, tap = np.uint32(sources[link]), taps[link]
            u, v = centres[other, 0] + size * STEPS[tap, 0], centres[other, 1] + size * STEPS[tap, 1]
            w = centres[other, 2] + size * STEPS[tap, 2]
            count, sx, sy, sz, sxx, syy = count + 1, sx + u, sy + v, sz + w, sxx + u * u, syy + v * v
            szz, sxy, sxz, syz = szz + w * w, sxy + u * v, sxz + u * w, syz + v * w
        share = 1e-3 / count
        x, y, z, unit = sx * share, sy * share, sz * share, 1e-3 * share
        xx, yy, zz = sxx * unit - x * x, syy * unit - y * y, szz * unit - z * z
        xy, xz, yz = sxy * unit - x * y, sxz * unit - x * z, syz * unit - y * z
        least, middle, most = eigenvalues(xx, yy, zz, xy, xz, yz)
        nx, ny, nz = normal(xx, yy, zz, xy, xz, yz, least) if count > 2 else (0.0, 0.0, 0.0)
        distance = nx * x + ny * y + nz * z
        offset = (nx * centres[voxel, 0] + ny * centres[voxel, 1] + nz * centres[voxel, 2]) * 1e-3 - distance
        roughness = np.sqrt(max(least, 0.0) * count / (count - 3)) if count > 3 else 0.1
        low, high = firsts[cell], firsts[cell + 1] - 1
        bottom, top = storeys[low] * size + centres[low, 2], storeys[high] * size + centres[high, 2]
        up = storeys[voxel] * size + centres[voxel, 2]
        features[voxel, _FIRST] = length_byte(table, 8 * roughness) - 40
        features[voxel, _FIRST + 1] = 64 + 128 * abs(nz)
        features[voxel, _FIRST + 2] = 64 + 128 * np.sqrt(max(middle, 0.0) / (max(most, 0.0) + 1e-6))
        features[voxel, _FIRST + 3] = length_byte(table, 4 * offset * nz)
        features[voxel, _FIRST + 4], features[voxel, _FIRST + 5] = ZERO + 200 * nx * nz, ZERO + 200 * ny * nz
        features[voxel, _FIRST + 6] = features[low, _GROUND]
        features[voxel, _FIRST + 7] = length_byte(table, (top - up) * 3e-4)
        features[voxel, _FIRST + 8] = length_byte(table, (up - bottom) * 3e-4)
        for child in range(np.uint32(begins[voxel]), np.uint32(begins[voxel + 1] if len(fine) else 0)):
            along = nx * (fine[child, 0] - 31.5) + ny * (fine[child, 1] - 31.5) + nz * (fine[child, 2] - 31.5)
            fine[child, _FIRST] = length_byte(table, 4 * abs(along * (1 / 192) - distance))
