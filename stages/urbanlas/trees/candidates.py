"""The input and output of a tree segmentation, and the filters before and after it."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.kernels.gridding import highest
from urbanlas.kernels.morphology import dilate
from urbanlas.trees.groups import group_breadth, group_max

CANOPY_FLOOR = 2.0
"""Anything lower may be a car or a shrub, and shapes no crown."""


class Role:
    """A point's role: noise; ground or the like; a building; unclassified; a class that trees are made of."""

    IGNORED, OPEN, BUILT, UNSURE, VEGETATION = range(5)


class TreePoints(NamedTuple):
    """The input of a segmentation: coordinates and heights above ground in metres, roles and intensity."""

    x: Floats
    y: Floats
    z: Floats
    heights: Floats
    roles: Array
    intensity: Array


class Segmentation(NamedTuple):
    """The indices of the points in trees, with each one's tree and whether it is on a trunk."""

    points: Ints
    trees: Ints
    """The tree of each of `points`, numbered in any way."""
    on_trunk: Bools


def in_canopy(grid: Grid, cells: Ints, heights: Floats, green: Bools, floor: float) -> Bools:
    """Return the vegetation above `floor` metres, and the unclassified points within its canopy."""
    high = heights >= floor
    ceiling = dilate(highest(grid, np.where(green & high, cells, np.int32(-1)), heights), 5) + 1
    return high & (heights <= ceiling.ravel()[cells])


def are_trees(trees: Ints, x: Floats, y: Floats, heights: Floats, green: Bools, min_height: float) -> Bools:
    """Return which points are in a plausible tree: tall enough, wider than a pole, and vegetation."""
    sizes = np.bincount(trees, minlength=1)
    height = group_max(trees, heights, len(sizes))
    breadth = group_breadth(trees, x, y, len(sizes))
    # Nothing unclassified but a crown is both broad and sprinkled with vegetation.
    least_green = np.where(breadth > 1.5, 0.1, 0.25) * sizes
    is_tree = (
        (height >= min_height)
        & (sizes >= 3)
        & (breadth >= 0.2 + 0.01 * height)
        & (np.bincount(trees[green], minlength=len(sizes)) >= least_green)
    )
    is_tree[0] = False
    return is_tree[trees]
