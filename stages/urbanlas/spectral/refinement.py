"""Correcting the points' classes where an image plainly contradicts them."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.classes import BUILDING, HIGH_VEGETATION, MEDIUM_VEGETATION, UNCLASSIFIED, vegetation_class
from urbanlas.core.grid import Grid
from urbanlas.kernels.gridding import count, highest
from urbanlas.kernels.morphology import dilate, erode, opening, window_cells
from urbanlas.spectral.cover import share_around

BUFFER = 10.0

_AGREEMENT = 2.5  # The colour must hold over this window, so that a metre's shift or lean changes nothing.
_ATTACHED = 6.5  # The window within which a sure roof vouches for the building points around it.
_NARROWEST_ROOF = 2.5
_VISIBLE = 1.0  # A camera sees the points this near to the top of their cell.


class RaisedPoints(NamedTuple):
    """The points that stand above the ground."""

    cells: Ints
    heights: Floats
    classes: Array
    passed: Bools
    """The pulse went on beyond this point."""


def refined_classes(points: RaisedPoints, seen: Array, green: Floats, grid: Grid) -> Array:
    """Return a new class for each point, or 0, from the class `seen` in each cell and its `greenness`."""

    def window(metres: float) -> int:
        return window_cells(metres, grid.cell)

    def holding(chosen: Bools) -> Bools:
        return np.asarray(count(grid, points.cells[chosen]) > 0)

    def at_points(mask: Bools) -> Bools:
        return np.asarray(mask.ravel()[points.cells])

    visible = points.heights >= highest(grid, points.cells, points.heights).ravel()[points.cells] - _VISIBLE
    filled = share_around(holding(visible), _AGREEMENT, grid.cell)
    pierced = share_around(holding(points.passed | ~visible), _AGREEMENT, grid.cell)
    solid, porous = pierced <= 0.1 * filled, pierced > 0.3 * filled
    leafy, bare = erode(green > 0.5, window(_AGREEMENT)), erode(green < -1, window(_AGREEMENT))
    roofs, crowns = seen == BUILDING, (seen == HIGH_VEGETATION) | (seen == MEDIUM_VEGETATION)

    # A wide, solid roof is a roof even if it is planted, or if a leaning crown hides it from the camera.
    sure_roofs = roofs & (~(green > 0.5) | opening(roofs, window(_NARROWEST_ROOF)) & solid)
    overhung = crowns & holding((points.classes == BUILDING) & ~visible)
    sure_roofs |= share_around(overhung, _AGREEMENT, grid.cell) > 0.15
    to_plant = at_points(leafy & ~dilate(sure_roofs, window(_ATTACHED))) & (points.classes == BUILDING)
    to_plant |= at_points(leafy & porous & (share_around(crowns, _AGREEMENT, grid.cell) > 0.3)) & (
        points.classes == UNCLASSIFIED
    )
    # Bare winter crowns are not green either, but pulses pass through them.
    to_roof = at_points(bare & solid & (share_around(roofs, _ATTACHED, grid.cell) > 0.3))
    to_roof &= (points.classes == HIGH_VEGETATION) & (points.heights > 2)
    return np.select(
        [to_plant & visible, to_roof & visible],
        [vegetation_class(points.heights), np.uint8(BUILDING)],
        np.uint8(0),
    )
