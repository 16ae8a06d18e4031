"""The roof mask: building points rasterised into connected blocks, across windows and tile borders."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import thread_map
from urbanlas.kernels.extent import centred_in
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.graphs import linked_groups
from urbanlas.kernels.gridding import cell_index, count, lowest_point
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
    x, y, _ = xyz
    side, reach = _WINDOW * CELL, _GAP + 1
    relevant = is_roof | is_ground

    def windows(values: Floats) -> list[int]:
        places = [np.floor((values + shift) / side) for shift in (-reach, reach)]
        return [
            int(index) for index in np.union1d(*(row[np.diff(row, prepend=np.inf) != 0] for row in places))
        ]

    def work(row: int, column: int, band: Ints, east: Floats) -> list[RoofFragment]:
        among = band[(east >= column * side - BUFFER) & (east < (column + 1) * side + BUFFER)]
        roofs, grounds = among[is_roof[among]], among[~is_roof[among]]
        near = Grid.covering(Bounds.of(x[roofs], y[roofs]).grown(reach), CELL)
        window = Grid(CELL, row * _WINDOW, column * _WINDOW, _WINDOW, _WINDOW)
        grid = centred_in(centred_in(window, near.bounds), core)
        if 0 in grid.shape or not len(roofs):
            return []
        padded = grid.padded(_RIM)
        mask, values = _roof_cells(padded, _on(padded, x, y, roofs), _on(padded, x, y, grounds), xyz, heights)
        return list(_fragments(grid, mask[_RIM:-_RIM, _RIM:-_RIM], values[_RIM:-_RIM, _RIM:-_RIM]))

    fragments = []
    for row in windows(-y[is_roof]):
        band = np.flatnonzero(relevant & (y <= BUFFER - row * side) & (y > -BUFFER - (row + 1) * side))
        east = x[band]
        jobs = [(row, column, band, east) for column in windows(east[is_roof[band]])]
        fragments += [fragment for found in thread_map(lambda job: work(*job), jobs) for fragment in found]
    return fragments


def _on(grid: Grid, x: Floats, y: Floats, among: Ints) -> Ints:
    return among[grid.bounds.holds(x[among], y[among])]


def _roof_cells(
    grid: Grid, roofs: Ints, grounds: Ints, xyz: Sequence[Floats], heights: Floats
) -> tuple[Bools, Floats]:
    """Return the cells that are nearer to a roof point than to the ground, and the values of all cells."""
    values = np.zeros((*grid.shape, 4), np.float32)
    if not len(roofs):
        return np.zeros(grid.shape, bool), values
    x, y, z = (axis[roofs] for axis in xyz)
    top = lowest_point(grid, cell_index(grid, x, y), x, y, -z)
    source, to_roof = nearest_cell(top >= 0)
    to_ground = nearest_cell(count(grid, cell_index(grid, xyz[0][grounds], xyz[1][grounds])) > 0)[1]
    nearest = top.ravel()[source]
    values[..., ELEVATION], values[..., HEIGHT] = z[nearest], heights[roofs][nearest]
    values[..., TO_ROOF], values[..., TO_GROUND] = to_roof * CELL, np.minimum(to_ground * CELL, _FAR)

    # Water and shadow return no ground, so there a roof ends half a point spacing past its last points.
    gap = _GAP / CELL
    past_points = gap - nearest_cell(to_roof > gap)[1]
    between = (past_points <= 0).astype(np.float32)
    usual = ndimage.uniform_filter(between * np.minimum(to_roof, gap), 15)
    usual /= ndimage.uniform_filter(between, 15) + 1e-3
    allowed = np.where(to_ground < 3 * usual, 3 * usual, usual)
    lead = np.minimum(to_ground - to_roof - 0.1, 2 * (allowed - past_points))
    return opening(ndimage.gaussian_filter(np.clip(lead, -1.5, 1.5), 1.0) > 0, 3), values


def _fragments(grid: Grid, mask: Bools, values: Floats) -> Iterator[RoofFragment]:
    labels, _ = components(mask, diagonal=False)
    origin = np.array([grid.first_row, grid.first_column])
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        places = np.argwhere(labels[box] == number) + np.array([box[0].start, box[1].start])
        seams = []
        for axis in (0, 1):
            for edge, step in ((0, 0), (grid.shape[axis] - 1, 1)):
                at = places[places[:, axis] == edge] + origin
                at[:, axis] += step
                seams.append(np.column_stack([at, np.full(len(at), axis)]))
        yield RoofFragment(places + origin, values[places[:, 0], places[:, 1]], np.concatenate(seams))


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
    places = np.concatenate([fragment.places for fragment in fragments])
    (top, left), (bottom, right) = places.min(axis=0).tolist(), places.max(axis=0).tolist()
    grid = Grid(CELL, top, left, bottom - top + 1, right - left + 1).padded(border)
    rasters = np.full((4, *grid.shape), math.nan, np.float32)
    values = np.concatenate([fragment.values for fragment in fragments])
    rasters[:, places[:, 0] - grid.first_row, places[:, 1] - grid.first_column] = values.T
    return grid, rasters
