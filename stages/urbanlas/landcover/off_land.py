"""What stands on a bridge or floats. The model knows neither decks nor water, and judges it as on land."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.classes import BRIDGE_DECK, BUILDING, GROUND, HIGH_VEGETATION, LOW_VEGETATION, WATER
from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import components

_BESIDE = 6
"""A building that lies mostly within this many metres of a deck is its tower, its pier or a lorry on it."""
_AFLOAT, _TALLEST_BOAT, _LEAST_WATER = 3, 10.0, 10
"""One with only water so near, and no taller, is a boat. In metres, and in m² of returns from the water."""
_RAILING = 2.0
"""Nothing grows on a deck up to this height, in metres."""


def off_land(x: Floats, y: Floats, z: Floats, heights: Floats, classes: Ints) -> Bools:
    """Return which points of buildings and vegetation belong to a bridge, its traffic or a boat."""
    grid, found = Grid.covering(Bounds.of(x, y), 1.0), np.zeros(len(x), bool)
    cells, built, deck = gridding.cell_index(grid, x, y), classes == BUILDING, classes == BRIDGE_DECK
    levels = gridding.highest(grid, cells[deck], z[deck])
    if deck.any():
        plants = np.flatnonzero((classes >= LOW_VEGETATION) & (classes <= HIGH_VEGETATION))
        found[plants] = np.abs(z[plants] - levels.take(cells[plants])) < _RAILING
    if built.any():
        tops = gridding.highest(grid, cells[built], heights[built])
        blocks, count = components(~np.isnan(tops))
        nearest, distance = nearest_cell(blocks > 0)
        around = blocks.take(nearest) * (distance <= _AFLOAT)

        def total(owners: Ints, mask: Bools) -> Ints:
            return np.bincount(owners[mask], minlength=count + 1)

        attached = 2 * total(blocks, nearest_cell(~np.isnan(levels))[1] <= _BESIDE) > total(
            blocks, blocks > 0
        )
        water, land = (
            total(around, gridding.count(grid, cells[classes == code]) > 0) for code in (WATER, GROUND)
        )
        afloat = (water >= _LEAST_WATER) & (water > 6 * land) & (total(blocks, tops > _TALLEST_BOAT) == 0)
        found[built] = (attached | afloat)[blocks.take(cells[built])]
    return found
