"""Points as voxels of 0.5, 1, 2, 4 and 8 m, with the features and links that a sparse U-Net works on.

Voxels are anchored to multiples of their size and measured in whole millimetres, so neither the order of the
points nor the extent of a tile changes a feature.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.allocator import release_freed_memory
from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.columns import NOT_FIRST, NOT_LAST, fetch_ahead
from urbanlas.kernels.gridding import cell_index, sort_by_cell
from urbanlas.kernels.intrinsics import prefetch
from urbanlas.kernels.jit import inline_kernel, kernel
from urbanlas.kernels.lattice import Lattice
from urbanlas.kernels.quantise import LENGTHS, OFF_LATTICE, length_byte
from urbanlas.kernels.sparse_convolution import Links
from urbanlas.kernels.sparse_unet import CHILDREN, Level
from urbanlas.kernels.unet import ZERO, aligned_grid
from urbanlas.landcover.cloud import ON_GROUND, USABLE, Cloud
from urbanlas.landcover.neighbourhoods import OWN, SHAPE, Contents, add_shapes
from urbanlas.landcover.shape import eigenvalues

LEVELS = 5
FEATURES = ((*OWN, "offset"), *[(*OWN, *SHAPE)] * (LEVELS - 1))
"""The names of each level's features, from the finest."""

_DATUM, _DEEPEST = 16_384, 12_000.0
"""Metres that are added to each height, so that all are positive; and the greatest height."""
_MANY_POINTS = 2_000_000
_SUMS = 14
_MOST_POINTS = 6
"""No more are counted in a voxel, so that a very dense survey looks like a dense one."""


class Pyramid(NamedTuple):
    """The levels of a cloud. In the finest, the ground and the other points have voxels of their own."""

    levels: list[Level]
    owner: Ints
    """The finest voxel of each usable point."""

    @classmethod
    def of(cls, cloud: Cloud) -> "Pyramid":
        """Return the pyramid of a compact cloud that has usable points."""
        usable = cloud.flags & USABLE > 0
        grid = aligned_grid(Bounds.of(cloud.x, cloud.y, usable).grown(2 * OFF_LATTICE))
        shifted = Grid(1.0, grid.first_row, grid.first_column, *grid.shape, (-OFF_LATTICE, OFF_LATTICE))
        owner = cell_index(shifted, cloud.x, cloud.y, usable)  # One array serves for cells, slots and voxels.
        del usable
        order, starts = sort_by_cell(grid, owner)
        in_parallel(_find_slots, len(owner), *cloud[:3], cloud.flags, owner, least=100_000)
        lattice, contents, children = _grouped(grid.shape, order, starts, owner)
        fine = np.empty((len(children.taps), len(FEATURES[0])), np.uint8)
        points, corner = (*cloud[:5], order, starts, owner), (grid.first_row, grid.first_column)
        voxels = lattice, children.starts, contents, fine
        in_parallel(_tally, len(starts) - 1, corner, LENGTHS, *points, *voxels, least=5000)
        del order, points
        if len(owner) > _MANY_POINTS:
            release_freed_memory()

        levels = [Level(fine, children.starts[lattice.row_starts()])]
        for level in range(1, LEVELS):
            size = 1000 << (level - 1)
            add_shapes(lattice, contents, size, children, fine if level == 1 else fine[:0])
            levels.append(Level(contents.features, lattice.row_starts(), lattice, children))
            if level + 1 < LEVELS:
                lattice, contents, children = _coarser(lattice, contents, size)
        return cls(levels, owner)


def _grouped(
    shape: tuple[int, int], order: Ints, starts: Ints, slots: Ints
) -> tuple[Lattice, Contents, Links]:
    """Return the voxels of items that are sorted by column, room for their contents, and their children.

    An item's slot is its voxel's storey times `CHILDREN`, plus its child. The child's number replaces it.
    """
    firsts, none = np.zeros((2, len(starts)), np.int32), np.empty(0, np.int32)
    tables = order, starts, slots, firsts
    in_parallel(_number, len(starts) - 1, *tables, none, none, none.view(np.uint8), least=5000)
    firsts.cumsum(axis=1, out=firsts)
    voxels, count = firsts[:, -1].tolist()
    storeys, begins = np.empty(voxels, np.int32), np.full(voxels + 1, count, np.int32)
    taps = np.empty(count, np.uint8)
    in_parallel(_number, len(starts) - 1, *tables, storeys, begins, taps, least=5000)
    centres, features = np.empty((voxels, 3), np.int16), np.empty((voxels, len(FEATURES[1])), np.uint8)
    links = Links(begins, none, taps)
    return Lattice(*shape, firsts[0].copy(), storeys), Contents(centres, features), links


def _coarser(fine: Lattice, within: Contents, size: int) -> tuple[Lattice, Contents, Links]:
    """Return the voxels of twice the `size`, in millimetres, as `_grouped` does but filled."""
    grid = Grid(1.0, 0, 0, fine.rows // 2, fine.columns // 2)
    cells, slots = np.empty((2, len(fine.storeys)), np.int32)
    _find_parents(fine, cells, slots)
    lattice, contents, children = _grouped(grid.shape, *sort_by_cell(grid, cells), slots)
    children = children._replace(sources=np.empty_like(slots))
    children.sources[slots] = np.arange(len(slots), dtype=np.int32)
    in_parallel(_average, len(lattice.storeys), children, size, within, contents, least=10_000)
    return lattice, contents, children


@inline_kernel
def _millimetres(x: float, y: float, z: float) -> tuple[int, int, int]:
    """Return how far a point lies east, south and up."""
    up = min(max(z, -_DEEPEST), _DEEPEST) + (_DATUM + OFF_LATTICE)
    return int(np.floor((x + OFF_LATTICE) * 1000)), int(np.floor((OFF_LATTICE - y) * 1000)), int(up * 1000)


@inline_kernel
def _half(millimetres: int) -> int:
    """Return in which half of its metre a place lies. Dividing whole numbers would not vectorise."""
    return int(np.floor((millimetres + 0.5) * 2e-3)) & 1


@kernel
def _find_slots(start: int, stop: int, x: Floats, y: Floats, z: Floats, flags: Ints, slots: Ints) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        east, south, up = _millimetres(x[i], y[i], z[i])
        child = _half(east) + 2 * _half(south) + 4 * _half(up) + 8 * (flags[i] & ON_GROUND > 0)
        slots[i] = int((up + 0.5) * 1e-3) * CHILDREN + child


@kernel
def _find_parents(fine: Lattice, cells: Ints, slots: Ints) -> None:
    for row in range(fine.rows):
        for column in range(fine.columns):
            cell = row * fine.columns + column
            for voxel in range(fine.firsts[cell], fine.firsts[cell + 1]):
                storey = fine.storeys[voxel]
                cells[voxel] = row // 2 * (fine.columns // 2) + column // 2
                slots[voxel] = storey // 2 * CHILDREN + (column & 1) + 2 * (row & 1) + 4 * (storey & 1)


_ONES = np.array([byte.bit_count() for byte in range(256)], np.uint8)


@kernel
def _number(
    start: int,
    stop: int,
    order: Ints,
    starts: Ints,
    slots: Ints,
    firsts: Ints,
    storeys: Ints,
    begins: Ints,
    taps: Ints,
) -> None:
    """Count each column's voxels and children into `firsts`; or, given room for them, list them."""
    held, before = np.zeros(2 * _DATUM, np.uint16), np.empty(2 * _DATUM, np.int32)
    listing = len(taps) > 0
    for cell in range(start, stop):
        low, high = 2 * _DATUM, -1
        for k in range(np.uint32(starts[cell]), np.uint32(starts[cell + 1])):
            slot = slots[np.uint32(order[k])]
            prefetch(slots, order[np.uint64(min(k + 64, len(order) - 1))])
            held[np.uint32(slot >> 4)] |= 1 << (slot & 15)
            low, high = min(low, slot >> 4), max(high, slot >> 4)
        voxel, child = firsts[0, cell] * listing, firsts[1, cell] * listing
        for storey in range(low, high + 1):
            bits = np.int64(held[storey])
            if bits:
                if listing:
                    storeys[voxel], begins[voxel], before[storey] = storey, child, child
                voxel += 1
                while bits:
                    under = (bits & -bits) - 1
                    if listing:
                        taps[child] = _ONES[under & 255] + _ONES[under >> 8]
                    child, bits = child + 1, bits & (bits - 1)
        if listing:
            for k in range(np.uint32(starts[cell]), np.uint32(starts[cell + 1])):
                slot = slots[np.uint32(order[k])]
                under = held[np.uint32(slot >> 4)] & ((1 << (slot & 15)) - 1)
                rank = _ONES[np.uint8(under)] + _ONES[np.uint8(under >> 8)]
                slots[np.uint32(order[k])] = before[np.uint32(slot >> 4)] + rank
        else:
            firsts[0, cell + 1], firsts[1, cell + 1] = voxel, child
        for storey in range(low, high + 1):
            held[storey] = 0


@kernel
def _tally(
    start: int,
    stop: int,
    corner: tuple[int, int],
    table: Ints,
    x: Floats,
    y: Floats,
    z: Floats,
    heights: Floats,
    flags: Ints,
    order: Ints,
    starts: Ints,
    owner: Ints,
    lattice: Lattice,
    begins: Ints,
    contents: Contents,
    fine: Ints,
) -> None:
    """Measure the points of each voxel of 1 m, and of each of its children."""
    firsts, (centres, features) = lattice.firsts, contents
    most = 0
    for cell in range(start, stop):
        most = max(most, begins[firsts[cell + 1]] - begins[firsts[cell]])
    sums, whole = np.zeros((most + 1, _SUMS), np.int64), most
    for cell in range(start, stop):
        first = begins[firsts[cell]]
        west, north = (
            (corner[1] + cell % lattice.columns) * 1000,
            (corner[0] + cell // lattice.columns) * 1000,
        )
        for k in range(np.uint32(starts[cell]), np.uint32(starts[cell + 1])):
            i, soon = np.uint32(order[k]), fetch_ahead(order, k, x, y, z, flags)
            prefetch(heights, soon)
            prefetch(owner, soon)
            u, v, w = _millimetres(x[i], y[i], z[i])
            u, v, w, own = u - west, v - north, w % 1000, np.uint32(owner[i] - first)
            height = 0.0 if np.isnan(heights[i]) else min(max(heights[i], -40.0), 40.0)
            sums[own, 0] += 1
            sums[own, 1] += u
            sums[own, 2] += v
            sums[own, 3] += w
            sums[own, 4] += u * u
            sums[own, 5] += v * v
            sums[own, 6] += w * w
            sums[own, 7] += u * v
            sums[own, 8] += u * w
            sums[own, 9] += v * w
            sums[own, 10] += flags[i] & NOT_LAST > 0
            sums[own, 11] += flags[i] & NOT_FIRST > 0
            sums[own, 12] += flags[i] & ON_GROUND > 0
            sums[own, 13] += int(np.floor((height + OFF_LATTICE) * 100))
        for voxel in range(firsts[cell], firsts[cell + 1]):
            for child in range(begins[voxel], begins[voxel + 1]):
                _describe(sums, child - first, table, fine, child)
                for term in range(_SUMS):
                    sums[whole, term] += sums[np.uint32(child - first), term]
                    sums[np.uint32(child - first), term] = 0
            _describe(sums, whole, table, features, voxel)
            for axis in range(3):
                centres[voxel, axis] = sums[whole, 1 + axis] / sums[whole, 0]
            for term in range(_SUMS):
                sums[whole, term] = 0


@inline_kernel
def _describe(sums: Ints, own: int, table: Ints, features: Ints, voxel: int) -> None:
    """Write the `OWN` features of a voxel from its row of `sums`. Places are within the voxel of 1 m."""
    count = sums[own, 0]
    share = 1e-3 / count
    x, y, z = sums[own, 1] * share, sums[own, 2] * share, sums[own, 3] * share
    unit, thickness = 1e-3 * share, 0.0
    zz = max(sums[own, 6] * unit - z * z, 0.0)
    if count > 3:
        xx, yy, xy = sums[own, 4] * unit - x * x, sums[own, 5] * unit - y * y, sums[own, 7] * unit - x * y
        least = eigenvalues(xx, yy, zz, xy, sums[own, 8] * unit - x * z, sums[own, 9] * unit - y * z)[0]
        thickness = 0.005 + np.sqrt(max(least, 0.0) * count / (count - 3))
    height = sums[own, 13] * share * 10
    features[voxel, 0], features[voxel, 1], features[voxel, 2] = 32 + 192 * x, 32 + 192 * y, 32 + 192 * z
    features[voxel, 3] = length_byte(table, 0.1 * (min(count, _MOST_POINTS) - 1))
    for k in range(3):
        features[voxel, 4 + k] = ZERO + 96_000 * share * sums[own, 10 + k] + 0.5
    features[voxel, 7], features[voxel, 8] = length_byte(table, height), 64 + 32 * min(max(height, -1.0), 5.0)
    features[voxel, 9], features[voxel, 10] = length_byte(table, 8 * thickness), ZERO + 250 * np.sqrt(zz)


@kernel
def _average(start: int, stop: int, children: Links, size: int, fine: Contents, coarse: Contents) -> None:
    """Give each voxel the centroid and the mean `OWN` features of its children."""
    starts, sources, taps = children
    sums = np.zeros(len(OWN), np.int64)
    for voxel in range(start, stop):
        for link in range(starts[voxel], starts[voxel + 1]):
            child = np.uint32(sources[link])
            for axis in range(3):
                sums[axis] += fine.centres[child, axis] + size * (taps[link] >> axis & 1)
            for k in range(3, len(OWN)):
                sums[k] += fine.features[child, k]
        share = 1 / (starts[voxel + 1] - starts[voxel])
        for axis in range(3):
            coarse.centres[voxel, axis] = sums[axis] * share
            coarse.features[voxel, axis] = 32 + 96 * sums[axis] * share / size
        for k in range(3, len(OWN)):
            coarse.features[voxel, k] = sums[k] * share + 0.5
        for k in range(len(OWN)):
            sums[k] = 0
