"""The canopy height model (CHM) that crowns are drawn on, and the rasters that the crown network reads."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import count, highest, lowest
from urbanlas.kernels.morphology import closing, dilate
from urbanlas.kernels.quantise import OFF_LATTICE, lengths, shares
from urbanlas.kernels.unet import UNIT, ZERO, aligned_grid
from urbanlas.kernels.windows import sum_around
from urbanlas.trees.candidates import CANOPY_FLOOR

CELL = 0.5
FILL_CELLS = 4
"""How far an empty cell looks for a point. This is all that adapts the surface to the density."""
_PADDING = FILL_CELLS + 3
"""Empty cells that the grid needs on every side, so that no crown touches its edge."""
_DEEPEST_PIT = 2.0
FINE = ("canopy or gap", "pit depth", "relief in 2.5 m", "relief in 6.5 m", "canopy depth", "canopy density")
COARSE = ("height", "canopy share", "return density", "undergrowth share")


class CanopyModel(NamedTuple):
    """A pit-free CHM and its features, which are bytes."""

    surface: Floats
    """Metres above the ground; 0 where there is no canopy."""
    fine: Ints
    """A raster on the CHM's grid for each of `FINE`."""
    coarse: Ints
    """A raster of 1 m cells for each of `COARSE`."""


def canopy_grid(x: Floats, y: Floats) -> Grid:
    """Return the CHM's grid for these points. Its cells are the quarters of those of a U-Net."""
    grid = aligned_grid(Bounds.of(x, y).grown(_PADDING * CELL))
    return Grid(CELL, 2 * grid.first_row, 2 * grid.first_column, 2 * grid.rows, 2 * grid.columns)


def make_canopy(
    grid: Grid,
    cells: Ints,
    z: Floats,
    heights: Floats,
    returns: Ints,
    undergrowth: Ints,
    open_seen: bool = True,
    floor: float = CANOPY_FLOOR,
) -> CanopyModel:
    """Return the CHM of the points whose `cells` are not -1, which are at least `floor` metres high.

    `returns` and `undergrowth` count, in each cell, all points and those between the ground and the canopy.
    Without `open_seen`, the points are of vegetation alone, so that a place without any is open ground.
    Relief is by elevation, since heights above a slope would shear the crowns.
    """
    leaves, tops, top_z, bottom_z = side_by_side(
        lambda: count(grid, cells),
        lambda: highest(grid, cells, heights),
        lambda: highest(grid, cells, z),
        lambda: lowest(grid, cells, z),
    )
    seen, leafy = returns > 0, leaves > 0
    surface, closed = side_by_side(
        lambda: _surface(np.fmax(tops, 0), seen, FILL_CELLS if open_seen else 1), lambda: closing(top_z, 3)
    )
    closed[surface == 0] = np.nan
    fine = side_by_side(
        lambda: leafy * np.uint8(2 * UNIT) + (ZERO - seen * np.uint8(UNIT)),
        lambda: _relief(closed - top_z),
        lambda: _relief(dilate(closed, 5) - closed),
        lambda: _relief(dilate(closed, 13) - closed),
        lambda: _relief(top_z - bottom_z),
        lambda: shares(leaves, leaves.astype(np.float32) + 2 * _typical(leaves, 3)),
    )
    total = halved(returns, np.add)
    coarse = [
        # With a lower floor, saplings must not look like the bushes that the network ignores.
        _logarithm(halved(surface, np.maximum) / floor, 32),
        shares(halved(leaves, np.add), total),
        _logarithm(_typical(total, 2) * (total > 0), 16),
        shares(halved(undergrowth, np.add), total),
    ]
    return CanopyModel(surface, np.array(fine), np.array(coarse))


def halved(values: Array, join: np.ufunc) -> Array:
    """Return a raster with each square of four cells joined into one."""
    rows = join(values[::2], values[1::2])
    return join(rows[:, ::2], rows[:, 1::2])


def _surface(tops: Floats, seen: Bools, reach: int) -> Floats:
    nearest, distance = nearest_cell(seen, reach)
    surface = tops.take(nearest) * (distance <= reach)
    # Closing fills the pits where a pulse went deep. The wider one would drown a slim top beside a tall tree.
    wide = closing(surface, 3)
    return np.maximum(closing(surface, 2), wide - _DEEPEST_PIT) * (wide > 0)


def _relief(metres: Array) -> Ints:
    """Return differences of height as bytes, with NaN below them all."""
    return lengths((np.fmax(metres, -1) + OFF_LATTICE) * (100 / 3))


def _typical(counts: Array, reach: int) -> Floats:
    """Return the mean count of the cells around that have any."""
    return np.divide(sum_around(counts, reach), np.maximum(sum_around(counts > 0, reach), 1), dtype="f4")


def _logarithm(values: Floats, steps: int) -> Ints:
    return (ZERO + steps * np.log1p(np.minimum(values, 45))).astype(np.uint8)
