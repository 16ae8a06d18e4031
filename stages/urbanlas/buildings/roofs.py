"""The roof mask: building points rasterised into connected blocks, across windows and tile borders."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import thread_map
from urbanlas.kernels.extent import centred_in
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.graphs import linked_groups
from urbanlas.kernels.gridding import sort_by_cell
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import components, opening

CELL = 0.25
BUFFER = 12.0
ELEVATION, HEIGHT, TO_ROOF, TO_GROUND = range(4)
"""The columns of `RoofFragment.values`: the nearest roof point's Z and its height above ground, and the
distances to that point and to the nearest ground."""

_WINDOW = 1024
_RIM = round(BUFFER / CELL)
_GAP = 2.5  # Half the widest gap between roof points that is roofed over, in metres.
_FAR = 8.0
_BLOCK = 1 << 17
_BOX = np.full(15, 1 / 15, np.float32)
_BELL = np.exp(-(np.arange(-4, 5, dtype=np.float32) ** 2) / 2)
"""The weights of a mean, and of a Gaussian of one cell. Only the sign of the second's result counts."""


class RoofFragment(NamedTuple):
    """Connected roof cells within one window of one tile."""

    places: Ints
    """Each cell's global row and column."""
    values: Floats
    seams: Ints
    """The sides of its cells that lie on the window's border: row, column, and 0 for north or 1 for west."""


def find_fragments(
    xyz: Sequence[Floats], heights: Floats, is_roof: Bools, is_ground: Bools, core: Bounds
) -> list[RoofFragment]:
    """Return the roof cells whose centres lie within `core`. Time and memory follow the points."""
    x, y, z = xyz
    side, reach = _WINDOW * CELL, _GAP + 1
    relevant = is_roof | is_ground

    def work(row: int, column: int, band: Ints) -> list[RoofFragment]:
        window = Grid(CELL, row * _WINDOW, column * _WINDOW, _WINDOW, _WINDOW)
        whole = window.padded(_RIM)
        top, ground = np.full(whole.shape, -1, np.int32), np.zeros(whole.shape, bool)
        _bin(band, x, y, z, is_roof, whole.first_row, whole.first_column, top, ground)
        rows, columns = (np.flatnonzero(top.max(axis) >= 0) for axis in (1, 0))
        if not len(rows):
            return []
        near = whole.part(*(slice(int(used[0]), int(used[-1]) + 1) for used in (rows, columns)))
        grid = centred_in(window.within(near.padded(round(reach / CELL))), core)
        if 0 in grid.shape:
            return []
        part = whole.slices(grid.padded(_RIM))
        return list(_fragments(grid, top[part], ground[part], z, heights))

    fragments, windows = [], _windows(x, y, is_roof, reach)
    for row in sorted({row for row, _ in windows}):
        band = _band(y, relevant, -BUFFER - (row + 1) * side, BUFFER - row * side)
        jobs = [(row, column, band) for each, column in windows if each == row]
        fragments += [fragment for found in thread_map(lambda job: work(*job), jobs) for fragment in found]
    return fragments


def _windows(x: Floats, y: Floats, is_roof: Bools, reach: float) -> list[tuple[int, int]]:
    """Return, in order, the row and column of each window within `reach` of a roof point."""

    def touched(start: int) -> Array:
        block, found = slice(start, start + _BLOCK), np.empty((_BLOCK, 4), np.int32)
        count = _touched(x[block], y[block], is_roof[block], reach, found)
        return np.unique(found[:count, [0, 2, 0, 3, 1, 2, 1, 3]].copy().view(np.int64))

    found = np.unique(np.concatenate([np.zeros(0, np.int64), *thread_map(touched, range(0, len(x), _BLOCK))]))
    return sorted((row, column) for row, column in found.view(np.int32).reshape(-1, 2).tolist())


def _band(y: Floats, among: Bools, south: float, north: float) -> Ints:
    def within(start: int) -> Ints:
        block = slice(start, start + _BLOCK)
        inside = among[block] & (y[block] <= north) & (y[block] > south)
        return (start + np.flatnonzero(inside)).astype(np.int32)

    return np.concatenate(thread_map(within, range(0, len(y), _BLOCK)))


@kernel
def _touched(x: Floats, y: Floats, is_roof: Bools, reach: float, found: Ints) -> int:
    """List the first and last row and column of windows near each roof point, where they change."""
    count, before = 0, (np.nan, np.nan, np.nan, np.nan)
    for i in range(len(x)):
        row, column, rim = -y[i] / (_WINDOW * CELL), x[i] / (_WINDOW * CELL), reach / (_WINDOW * CELL)
        limits = np.floor(row - rim), np.floor(row + rim), np.floor(column - rim), np.floor(column + rim)
        if (limits != before) & is_roof[i]:
            found[count, 0], found[count, 1], found[count, 2], found[count, 3] = before = limits
            count += 1
    return count


@kernel
def _bin(
    among: Ints,
    x: Floats,
    y: Floats,
    z: Floats,
    is_roof: Bools,
    first_row: int,
    first_column: int,
    top: Ints,
    ground: Bools,
) -> None:
    """Note each cell's highest roof point, and whether it has ground. Ties go to the least x, then y."""
    for k in range(len(among)):
        i = unsigned(among[k])
        across = np.floor(x[i] / CELL) - first_column
        if not 0 <= across < top.shape[1]:
            continue
        down = np.floor(-y[i] / CELL) - first_row
        if 0 <= down < top.shape[0]:
            row, column = unsigned(down), unsigned(across)
            j = top[row, column]
            if not is_roof[i]:
                ground[row, column] = True
            elif j < 0 or z[i] > z[j] or (z[i] == z[j] and (x[i], y[i]) < (x[j], y[j])):
                top[row, column] = i


def _roof_mask(to_roof: Floats, to_ground: Floats) -> Bools:
    """Return the cells that are nearer to a roof point than to the ground, from those distances in cells."""
    # Water and shadow return no ground, so there a roof ends half a point spacing past its last points.
    gap = _GAP / CELL
    past_points = gap - nearest_cell(to_roof > gap, gap + 1)[1]
    between = (past_points <= 0).astype(np.float32)
    usual = _smoothed(between * np.minimum(to_roof, gap), _BOX) / (_smoothed(between, _BOX) + 1e-3)
    allowed = np.where(to_ground < 3 * usual, 3 * usual, usual)
    lead = np.minimum(to_ground - to_roof - 0.1, 2 * (allowed - past_points))
    return opening(_smoothed(np.clip(lead, -1.5, 1.5), _BELL) > 0, 3)


def _smoothed(values: Floats, weights: Floats) -> Floats:
    """Return a raster filtered by `weights` both ways. Its rim, which is never used, comes out wrong."""
    once, twice = np.zeros((2, values.size), np.float32)
    _convolve(values.ravel(), weights, values.shape[1], once)
    _convolve(once, weights, 1, twice)
    return twice.reshape(values.shape)


@kernel
def _convolve(values: Floats, weights: Floats, stride: int, sums: Floats) -> None:
    reach = len(weights) // 2 * stride
    for start in range(reach, len(values) - reach, 2048):
        part = sums[start : min(start + 2048, len(values) - reach)]
        for k in range(len(weights)):
            terms, weight = values[start - reach + k * stride :], weights[k]
            for i in range(len(part)):
                part[i] += weight * terms[i]


def _fragments(grid: Grid, top: Ints, ground: Bools, z: Floats, heights: Floats) -> Iterator[RoofFragment]:
    """Yield the fragments on `grid`, from rasters that go `_RIM` further."""
    (source, to_roof), to_ground = (
        nearest_cell(top >= 0, _FAR / CELL),
        np.minimum(nearest_cell(ground, _FAR / CELL)[1], _FAR / CELL),
    )
    labels, count = components(_roof_mask(to_roof, to_ground)[_RIM:-_RIM, _RIM:-_RIM], diagonal=False)
    order, starts = sort_by_cell(Grid(1.0, 0, 0, 1, max(count, 1)), labels.ravel() - 1)
    rows = order // np.int32(grid.columns)
    columns = order - rows * grid.columns
    cells = ((rows + _RIM) * top.shape[1] + columns + _RIM).astype(np.int64)
    nearest = top.ravel().take(source.take(cells)).astype(np.int64)
    places, values = (
        np.column_stack([rows + grid.first_row, columns + grid.first_column]),
        np.empty((len(cells), 4), np.float32),
    )
    values[:, ELEVATION], values[:, HEIGHT] = z.take(nearest), heights.take(nearest)
    values[:, TO_ROOF], values[:, TO_GROUND] = (
        to_roof.take(cells) * CELL,
        to_ground.take(cells) * CELL,
    )

    seams, owners = [], []
    for axis, along in enumerate((rows, columns)):
        for edge, step in ((0, 0), (grid.shape[axis] - 1, 1)):
            owners.append(np.flatnonzero(along == edge))
            at = places[owners[-1]].astype(np.int64)
            at[:, axis] += step
            seams.append(np.column_stack([at, np.full(len(at), axis)]))
    by_owner = np.argsort(owner := np.concatenate(owners), kind="stable")
    sides = np.split(np.concatenate(seams)[by_owner], np.searchsorted(owner[by_owner], starts[1:-1]))
    for number in range(count):
        own = slice(starts[number], starts[number + 1])
        yield RoofFragment(places[own], values[own], sides[number])


def join_seams(seams: Sequence[Ints]) -> tuple[Ints, Bools]:
    """Return the block of each fragment, given its seams, and for each block whether a seam is left open."""
    if not len(seams):
        return np.zeros(0, int), np.zeros(0, bool)
    owner = np.repeat(np.arange(len(seams)), [len(sides) for sides in seams])
    _, first, side, met = np.unique(
        np.concatenate(seams), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    side = side.ravel()
    block = linked_groups(len(seams), owner, owner[first[side]])
    return block, np.bincount(block[owner], met[side] == 1, block.max() + 1) > 0


def as_rasters(fragments: Sequence[RoofFragment], border: int) -> tuple[Grid, Array]:
    """Return a grid around a block with `border` cells to spare, and the values on it; NaN off the roof."""
    rows, columns = np.concatenate([fragment.places for fragment in fragments]).T.astype(np.int64, order="C")
    top, left = int(rows.min()), int(columns.min())
    grid = Grid(CELL, top, left, int(rows.max()) - top + 1, int(columns.max()) - left + 1).padded(border)
    rasters = np.full((4, *grid.shape), math.nan, np.float32)
    cells = (rows - grid.first_row) * grid.columns + columns - grid.first_column
    for raster, values in zip(
        rasters, np.concatenate([fragment.values for fragment in fragments]).T, strict=True
    ):
        raster.reshape(-1)[cells] = values
    return grid, rasters
