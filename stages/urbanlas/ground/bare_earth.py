"""Find the bare earth among points: the steps of `filters.ground`, in their order."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints, doubles
from urbanlas.core.grid import Bounds, Grid
from urbanlas.ground import blemishes, fitting, walls
from urbanlas.ground.surface import Surface, Z
from urbanlas.ground.tolerance import tolerances
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell

CELL = 1.0
MARGIN = 50.0
"""No window is this wide. A wall counts wherever it is, but one this far off seldom changes a verdict."""
GROWTH_ROUNDS = 3
WELL_SEEN = 3
"""With this many last returns in a cell, walls are placed to the metre."""


class Finding(NamedTuple):
    """What `find_ground` found."""

    ground: Bools
    widest_gap: float
    """The width in metres of the largest circle without last returns that has some on opposite sides."""


def find_ground(x: Floats, y: Floats, z: Floats, last: Bools, blurred: bool = False) -> Finding:
    """Find the ground among points in metres.

    Only the points marked `last`, at least one, shape the surface: those that end their pulse and are not
    noise. In a `blurred` surface, as from image matching, walls are slopes.
    """
    x, y, z = doubles(x), doubles(y), doubles(z)
    grid = Grid.covering(Bounds.of(x, y, last), CELL)
    cells = gridding.cell_index(grid, x, y, last)
    lowest = gridding.lowest_point(grid, cells, x, y, z)
    occupied = lowest >= 0
    candidates = np.column_stack([values[lowest[occupied]] for values in (x, y, z)])
    seeds, walled = _seeds(candidates, occupied, blurred)
    well_seen = gridding.count(grid, cells)[occupied] >= WELL_SEEN
    surface = _grow(candidates, seeds, (walled & well_seen) | blurred)
    vertex_of_cell = np.full(occupied.shape, -1, np.int32)
    vertex_of_cell.flat[np.flatnonzero(occupied)[surface.members]] = np.arange(len(surface.members))
    allowed = tolerances(surface, vertex_of_cell, cells, x, y, z)
    return Finding(fitting.lying_on(surface, allowed, x, y, z, last), _widest_gap(occupied))


def _seeds(candidates: Floats, occupied: Bools, blurred: bool) -> tuple[Bools, Bools]:
    """Return which candidates are surely ground, and which stand on walls.

    The candidates are those of the `occupied` cells, row by row.
    """
    kept = np.ones(len(candidates), bool)
    surface = Surface(candidates, kept)
    _drop(kept, surface.members[blemishes.pits(surface)])

    heights = np.full(occupied.shape, np.nan, np.float32)
    heights[occupied] = np.where(kept, candidates[:, Z], np.nan)
    _drop(kept, np.flatnonzero(blemishes.bumps(heights)[occupied]))
    if blurred:
        _drop(kept, np.flatnonzero(blemishes.mounds(heights)[occupied]))

    walled = kept.copy()
    for scrutiny in (walls.OUTER, walls.INNER):
        surface = Surface(candidates, kept)
        _drop(kept, surface.members[walls.raised(surface, scrutiny)])
    walled &= ~kept
    _drop(kept, surface.members[~blemishes.without_spikes(surface, kept[surface.members])])
    return kept, walled


def _drop(kept: Bools, doubted: Ints) -> None:
    """Clear the `doubted` candidates, unless none would be left: something has to be the ground."""
    if kept[doubted].sum() < kept.sum():
        kept[doubted] = False


def _grow(candidates: Floats, kept: Bools, doubtful: Bools) -> Surface:
    """Win back the crests, banks and edges that went with the objects. The `doubtful` get one chance."""
    surface = Surface(candidates, kept)
    for number in range(GROWTH_ROUNDS):
        # Given every round, the ground would creep far out along each bridge and up each blurred wall.
        tried = ~kept if number == GROWTH_ROUNDS - 1 else ~kept & ~doubtful
        kept[tried] = fitting.joining(surface, candidates[tried])
        if kept[tried].any():
            surface = Surface(candidates, kept)
    return surface


def _widest_gap(occupied: Bools) -> float:
    between = np.zeros_like(occupied)
    for axis in (0, 1):
        after = np.flip(np.logical_or.accumulate(np.flip(occupied, axis), axis), axis)
        between |= np.logical_or.accumulate(occupied, axis) & after
    return 2 * CELL * float(nearest_cell(occupied)[1][between].max())
