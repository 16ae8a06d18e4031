"""The canopy height model (CHM), and its watershed basins."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import closing, find_root
from urbanlas.kernels.windows import sum_around

CELL = 0.5
FILL_CELLS = 4
"""How far an empty cell looks for a point. This is all that adapts the surface to the density."""
_PADDING = FILL_CELLS + 3
"""Empty cells that the grid needs on every side, so that no crown touches its edge."""
_DEEPEST_PIT = 2.0
_NEAR, _FAR = 12.5, 22.5


class CanopyModel(NamedTuple):
    """A smoothed CHM with its canopy cover and watershed basins, as rasters of one shape."""

    surface: Floats
    """Metres above the ground; 0 where there is no canopy."""
    cover: Floats
    """The share of the ground under canopy, as far around as the canopy is tall: 12.5 to 22.5 m."""
    basins: Ints
    """Numbered from 1; 0 where there is no canopy."""
    tops: Ints
    """The flat index of each basin's highest cell; `tops[0]` is a cell without canopy."""


def canopy_grid(x: Floats, y: Floats) -> Grid:
    """Return the CHM's grid for these points."""
    return Grid.covering(Bounds.of(x, y), CELL).padded(_PADDING)


def make_canopy(highest: Floats, open_seen: bool) -> CanopyModel:
    """Return the CHM of `highest`: each cell's vegetation height, 0 for other points only, NaN for none.

    Without `open_seen`, the points are of vegetation alone, so that a place without any is open ground.
    """
    nearest, distance = nearest_cell(~np.isnan(highest))
    surveyed = distance <= (FILL_CELLS if open_seen else 1)
    surface = np.where(surveyed, highest.ravel()[nearest], 0)
    # Closing fills the pits where a pulse went deep. The wider one would drown a slim top beside a tall tree.
    wide = closing(surface, 3)
    surface = np.where(wide > 0, np.maximum(closing(surface, 2), wide - _DEEPEST_PIT), 0)
    covered = surface > 0
    surface = np.where(covered, _blurred(surface) / np.maximum(_blurred(covered), 0.1), np.float32(0))
    # Where nothing was surveyed, as on water or past the edge, the nearest place stands in.
    cover = _cover(covered.ravel()[nearest] if open_seen else covered, surface)

    uphill = np.zeros(surface.size, np.int32)
    _climb(surface.ravel(), surface.shape[1], uphill)
    tops = np.flatnonzero(uphill == np.arange(surface.size, dtype=np.int32))
    numbers = np.zeros(surface.size, np.int32)
    numbers[tops] = np.arange(len(tops))
    return CanopyModel(surface, cover, numbers[uphill].reshape(surface.shape), tops)


def _cover(covered: Bools, surface: Floats) -> Floats:
    shares = []
    for reach in (int(_NEAR / CELL), int(_FAR / CELL)):
        around = sum_around(np.pad(covered, reach, "edge"), reach)[reach:-reach, reach:-reach]
        shares.append(around.astype(np.float32) / (2 * reach + 1) ** 2)
    return shares[0] + (shares[1] - shares[0]) * np.clip((surface - _NEAR) / (_FAR - _NEAR), 0, 1)


def _blurred(values: Floats | Bools) -> Floats:
    blurred = values.astype(np.float32)
    for axis in (0, 1):
        blurred = 0.75 * blurred + 0.125 * (np.roll(blurred, 1, axis) + np.roll(blurred, -1, axis))
    return blurred


@kernel
def _climb(surface: Floats, columns: int, uphill: Ints) -> None:
    """Watershed by steepest ascent: link each canopy cell to its local maximum. Ties go to the first."""
    for cell in range(len(surface)):
        if surface[cell] > 0:
            best = cell - columns - 1
            for row in range(-1, 2):
                for other in range(cell + row * columns - 1, cell + row * columns + 2):
                    if surface[other] > surface[best]:
                        best = other
            uphill[cell] = best
    for cell in range(len(surface)):
        uphill[cell] = find_root(uphill, cell)
