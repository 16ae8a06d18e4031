"""Telling from the height of buildings and trees that Z is in feet, though taken for metres."""

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import BUILDING, HIGH_VEGETATION
from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels.gridding import cell_index, highest
from urbanlas.kernels.morphology import components, dilate

ADVICE = (
    "the buildings and trees are so tall that Z may be in feet, but no unit is stated for it, so it is taken "
    'in metres. State it with --vertical-units ft, us-ft or m, or with the reader\'s "vertical_units".'
)

_ONE_STOREY = 9.0
"""Nearly every town has roofs under 3 m. In feet, none is under this."""
_TOWN_TREE, _FOREST_TREE = 35.0, 45.0
_SLENDER = 1.4
"""A building's height over the root of its area."""
_CELL, _LEAST_AREA, _LEAST_TREES = 2.0, 40.0, 3


def looks_like_feet(x: Floats, y: Floats, heights: Floats, classes: Array) -> bool:
    """Return whether the `heights` above ground, taken as metres, are about three times what is usual."""
    built, leafy = classes == BUILDING, classes == HIGH_VEGETATION
    roofs = np.count_nonzero(built)
    if np.count_nonzero(built & (heights < _ONE_STOREY)) > 0.5 * roofs:  # Walls included.
        return False
    if not roofs and heights.max(where=leafy, initial=0) < _FOREST_TREE:
        return False
    box = Bounds.of(x, y, built | leafy)
    grid = Grid.covering(box, max(_CELL, (box.east - box.west) / 2000, (box.north - box.south) / 2000))
    roof, canopy = (
        np.nan_to_num(highest(grid, cell_index(grid, x, y, mask), heights)) for mask in (built, leafy)
    )
    tops = canopy[(canopy == dilate(canopy, 5)) & (canopy > 5)]
    labels, count = components(roof > 0)
    cells, sums = (np.bincount(labels.ravel(), weights, count + 1)[1:] for weights in (None, roof.ravel()))
    areas = cells * grid.cell**2
    means, areas = (sums / cells)[areas >= _LEAST_AREA], areas[areas >= _LEAST_AREA]
    if not len(areas):
        return len(tops) >= _LEAST_TREES and bool(np.median(tops) >= _FOREST_TREE)
    if np.percentile(means, 10) < _ONE_STOREY:
        return False
    if len(tops) >= _LEAST_TREES:
        return bool(np.percentile(tops, 90) >= _TOWN_TREE)
    return bool(np.median(means / np.sqrt(areas)) >= _SLENDER)
