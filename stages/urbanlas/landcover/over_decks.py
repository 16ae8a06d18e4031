"""What stands on a bridge. The model measures heights from the terrain far below, and so misjudges it."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.classes import BRIDGE_DECK, BUILDING, HIGH_VEGETATION, LOW_VEGETATION
from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import components

_BESIDE = 6
"""A building that lies mostly within this many metres of a deck is its tower, its pier or a lorry on it."""
_RAILING = 2.0
"""Nothing grows on a deck up to this height, in metres."""


def part_of_bridges(x: Floats, y: Floats, z: Floats, classes: Ints) -> Bools:
    """Return which points of buildings and vegetation belong to a bridge, or to its traffic."""
    deck, found = classes == BRIDGE_DECK, np.zeros(len(x), bool)
    if not deck.any():
        return found
    grid = Grid.covering(Bounds.of(x, y), 1.0)
    cells, built = gridding.cell_index(grid, x, y), classes == BUILDING
    levels = gridding.highest(grid, cells[deck], z[deck])
    distance = nearest_cell(~np.isnan(levels))[1]
    blocks = components(gridding.count(grid, cells[built]) > 0)[0].ravel()
    attached = 2 * np.bincount(blocks, distance.ravel() <= _BESIDE) > np.bincount(blocks)
    found[built] = attached[blocks[cells[built]]]
    plants = np.flatnonzero(
        (distance == 0).take(cells) & (classes >= LOW_VEGETATION) & (classes <= HIGH_VEGETATION)
    )
    found[plants] = np.abs(z[plants] - levels.take(cells[plants])) < _RAILING
    return found
