"""Transferring a land-cover raster's classes to the points beneath it."""

import numpy as np

from urbanlas.core import classes as asprs
from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.fusion.rules import HIGH, ON_ROOF
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import dilate, window_cells
from urbanlas.spectral.cover import BUILDING, GRASS, TREE

BUFFER = 4.0
_HIDDEN = 2.0  # How far, in metres, a roof is followed under a crown.
_CHIMNEY = 2.0


def point_classes(
    cover: Array, roof: Floats, cell: float, cells: Ints, heights: Floats, is_last: Bools
) -> Array:
    """Return the class of points that are not ground, given their flat cell indices and heights.

    `roof` is the height of the smooth surface in each cell, NaN where there is none.
    """

    def at(raster: Array) -> Array:
        return raster.ravel()[cells]

    def near(values: Array, metres: float) -> Array:
        return dilate(values, max(window_cells(2 * metres, cell), 3))

    built, trees = cover == BUILDING, cover == TREE
    to_building = nearest_cell(built)[1] * cell
    roof = np.where(built | (trees & (to_building <= _HIDDEN)), roof, np.nan).astype(np.float32)
    eaves = at(near(roof, 0.5))
    by_tree = at(near(trees, 1.0))

    overhead = heights > at(near(roof, 1.0)) + np.where(is_last, _CHIMNEY, 0.5)
    building = at(built) & ~(by_tree & overhead)
    building |= (np.abs(heights - at(roof)) < ON_ROOF) & is_last
    wall = at(to_building <= max(0.5, cell)) & (heights < eaves + ON_ROOF)
    building |= wall & (heights > HIGH) & ~by_tree

    green = by_tree | at(cover == GRASS)
    green &= (at(cover) != asprs.UNCLASSIFIED) | at(near(trees, 0.3))
    classes = np.where(green, asprs.vegetation_class(heights), np.uint8(asprs.UNCLASSIFIED))
    classes[building & (heights > 0.3)] = asprs.BUILDING
    return classes
