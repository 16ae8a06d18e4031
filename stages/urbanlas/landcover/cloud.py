"""Points as the classifier sees them, cut into blocks that fit in little memory.

Within a block all is in whole millimetres, so sums are exact and neither the order of the points nor the
block's place can change a result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.classes import GROUND, WATER, usable
from urbanlas.core.elementwise import elementwise
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.columns import return_flags
from urbanlas.kernels.gridding import cell_index, sort_by_cell
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.patches import Cut, kd_split
from urbanlas.kernels.quantise import OFF_LATTICE

USABLE, ON_GROUND = 1, 2
"""The bits of `Cloud.flags`, beside those of `return_flags`."""

BUFFER = 36.0
"""How far a tile looks past its edge, in metres."""

_BLOCK_BUFFER = 12.0  # Less will do: the trees see only a few metres, and few points lie near an edge.

_CELL = 6.0  # Every voxel size divides it, so that all blocks share one lattice.
_BLOCK_POINTS = 1_000_000
_BLOCK_CELLS = 15_000
_LEAST_SIDE = 12  # In cells. A smaller block would be mostly buffer.
_DEEPEST = 12_000.0


class Cloud(NamedTuple):
    """Coordinates and heights above the ground in metres, with what else is known of each point."""

    x: Floats
    y: Floats
    z: Floats
    heights: Floats
    flags: Ints
    intensity: Ints

    @classmethod
    def of(cls, scene: Scene, with_intensity: bool) -> "Cloud":
        """Return the points of a scene that has its ground classified and its heights measured."""

        def flagged(is_usable: Bools, classes: Ints, returns: Ints) -> Ints:
            return is_usable | ((classes == GROUND) | (classes == WATER)) * np.uint8(ON_GROUND) | returns

        returns = return_flags(scene.get("ReturnNumber"), scene.get("NumberOfReturns"))
        flags = elementwise(flagged, usable(scene), scene.get("Classification"), returns)
        intensity = scene.get("Intensity") if with_intensity else np.broadcast_to(np.uint16(0), len(scene))
        return cls(*scene.xyz(), scene.heights(), flags, intensity)


class Block(NamedTuple):
    """The usable points of a rectangle and its buffer."""

    members: Ints
    """Where they are in the cloud."""
    own: Bools
    """Which are not in the buffer."""
    places: Ints
    """Millimetres east and south of the block's corner, and above the datum; a row a point."""
    heights: Ints
    """Centimetres above the ground."""
    flags: Ints
    intensity: Ints
    extent: tuple[int, int]
    """Millimetres from north to south and from west to east."""

    def on_ground(self) -> Bools:
        """Return which points are classified as ground."""
        return self.flags & ON_GROUND > 0


def blocks(cloud: Cloud) -> Iterator[Block]:
    """Yield blocks that together own each usable point of a compact cloud once."""
    grid = Grid.covering(Bounds.of(cloud.x, cloud.y), _CELL).padded(1)
    order, starts = sort_by_cell(grid, cell_index(grid, cloud.x, cloud.y, cloud.flags & USABLE > 0))
    reach = round(_BLOCK_BUFFER / _CELL)
    for top, bottom, left, right in _rectangles(np.diff(starts).reshape(grid.shape)):
        rows: Ints = np.arange(max(top - reach, 0), min(bottom + reach, grid.rows))
        first, last = max(left - reach, 0), min(right + reach, grid.columns)
        runs = starts[rows[:, None] * grid.columns + np.array([first, left, right, last])]
        members = np.concatenate([order[run[0] : run[3]] for run in runs])
        owned = ((rows >= top) & (rows < bottom))[:, None] & [False, True, False]
        own = np.repeat(owned.ravel(), np.diff(runs).ravel())
        # One cell to spare on each side holds the points that `OFF_LATTICE` moves over the edge.
        corner = (grid.first_column + first - 1) * _CELL, float(grid.first_row + rows[0] - 1) * _CELL
        extent = round((len(rows) + 2) * _CELL * 1000), round((last - first + 2) * _CELL * 1000)
        places, heights = np.empty((len(members), 3), np.int32), np.empty(len(members), np.int16)
        in_parallel(_gather, len(members), members, *cloud[:4], corner, places, heights, least=100_000)
        yield Block(members, own, places, heights, cloud.flags[members], cloud.intensity[members], extent)


def _rectangles(counts: Array) -> Iterator[tuple[int, int, int, int]]:
    """Cut a table of point counts into rectangles that are small enough, leaving out the empty ones."""

    def by_size(area: Bounds, part: Array) -> Cut[Array] | None:
        excess = max(part.sum() / _BLOCK_POINTS, part.size / _BLOCK_CELLS)
        if not part.any() or excess <= 1 or max(part.shape) < 2 * _LEAST_SIDE:
            return None
        pieces, axis = int(np.ceil(excess)), int(part.shape[0] > part.shape[1])
        cut = max(part.shape) * (pieces // 2) // pieces
        low, high = np.split(part, [cut], axis=1 - axis)
        return axis, area[axis] + cut, low, high

    for area, part in reversed(list(kd_split(Bounds(0, 0, *counts.shape[::-1]), counts, by_size))):
        left, top, right, bottom = map(int, area)
        if part.any():
            yield top, bottom, left, right


@kernel
def _gather(
    start: int,
    stop: int,
    members: Ints,
    x: Floats,
    y: Floats,
    z: Floats,
    heights: Floats,
    corner: tuple[float, float],
    places: Ints,
    centimetres: Ints,
) -> None:
    for i in range(start, stop):
        point = members[i]
        places[i, 0] = np.floor((x[point] - corner[0] + OFF_LATTICE) * 1000)
        places[i, 1] = np.floor((-y[point] - corner[1] + OFF_LATTICE) * 1000)
        places[i, 2] = np.floor((min(max(z[point], -_DEEPEST), _DEEPEST) + OFF_LATTICE) * 1000)
        height = 0.0 if np.isnan(heights[point]) else min(max(heights[point], -10.0), 300.0)
        centimetres[i] = np.floor((height + OFF_LATTICE) * 100)
