"""The input and output of a tree segmentation, and the filters before and after it."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.kernels.gridding import highest, look_up, only
from urbanlas.kernels.morphology import dilate
from urbanlas.trees.groups import breadths, in_batches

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
    strengths: Ints | None = None
    """How distinct the crown over each of `points` is, from 1 to 255, if the method can tell."""


def in_canopy(grid: Grid, cells: Ints, heights: Floats, green: Bools, floor: float) -> Bools:
    """Return the vegetation above `floor` metres, and the unclassified points within its canopy."""
    high = heights >= floor
    ceiling = dilate(highest(grid, only(cells, green & high), heights), 5) + 1
    return high & (heights <= look_up(ceiling, cells))


def are_trees(trees: Ints, x: Floats, y: Floats, heights: Floats, green: Bools, min_height: float) -> Bools:
    """Return which points are in a plausible tree: tall enough, wider than a pole, and vegetation."""
    verdicts = np.zeros(int(trees.max(initial=0)) + 1, bool)

    def judge(points: Ints, sizes: Ints) -> None:
        starts = np.cumsum(sizes) - sizes
        height, breadth = np.maximum.reduceat(heights[points], starts), breadths(sizes, x[points], y[points])
        # Nothing unclassified but a crown is both broad and sprinkled with vegetation.
        least_green = np.where(breadth > 1.5, 0.1, 0.25) * sizes
        verdicts[trees[points[starts]]] = (
            (height >= min_height)
            & (sizes >= 3)
            & (breadth >= 0.2 + 0.01 * height)
            & (np.add.reduceat(green[points], starts, dtype=int) >= least_green)
        )

    in_batches(judge, trees.astype(np.int32, copy=False) - np.int32(1), len(verdicts))
    return look_up(verdicts, trees)
