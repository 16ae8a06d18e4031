"""Tree metrics from segmented points."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.kernels.gridding import cell_index
from urbanlas.kernels.patches import by_patch
from urbanlas.trees.chm import canopy_grid
from urbanlas.trees.groups import group_max, group_mean, group_top, members
from urbanlas.trees.trunks import find_trunks, fit_axes

_BREAST_HEIGHT = 1.3


class Inventory(NamedTuple):
    """One row a tree, in metres and degrees."""

    stem: Floats
    trunk_seen: Bools
    ground_level: Floats
    height: Floats
    crown_base: Floats
    centre: Floats
    """The mean x and y of the tree's points."""
    lean: Floats
    lean_direction: Floats
    point_count: Ints
    outline: Array
    """Shapely polygons."""


def measure(trees: Ints, x: Floats, y: Floats, z: Floats, heights: Floats, on_trunk: Bools) -> Inventory:
    """Return the measurements of trees numbered from 0 without gaps. `heights` are above the ground."""
    sizes = np.bincount(trees)
    count = len(sizes)
    # By elevation: on a slope, heights above the ground would pull the top downhill.
    upper = z >= (group_max(trees, z, count) - 0.25 * np.abs(group_max(trees, heights, count)))[trees]
    under_top = np.column_stack([group_mean(trees[upper], values[upper], count) for values in (x, y)])
    seen = np.bincount(trees[on_trunk], minlength=count) >= 3
    foot, lean, _ = fit_axes(trees[on_trunk], x[on_trunk], y[on_trunk], heights[on_trunk], count)
    stem = np.where(seen[:, None], foot + lean * _BREAST_HEIGHT, under_top)
    lean[~seen] = np.nan

    ground = (z - heights)[group_top(trees, x, y, -np.hypot(x - stem[trees, 0], y - stem[trees, 1]))]
    bases = np.empty(count)
    for tree, points in enumerate(members(trees)):
        crown = points if on_trunk[points].all() else points[~on_trunk[points]]
        bases[tree] = _crown_base(np.maximum(z[crown] - ground[tree], 0))
    return Inventory(
        stem,
        seen,
        ground,
        np.maximum(group_max(trees, z, count) - ground, 0),
        bases,
        np.column_stack([group_mean(trees, values, count) for values in (x, y)]),
        np.degrees(np.arctan(np.hypot(*lean.T))),
        np.degrees(np.arctan2(*lean.T)) % 360,
        sizes,
        outlines(trees, x, y),
    )


def outlines(trees: Ints, x: Floats, y: Floats) -> Array:
    """Return the convex hull of each tree that has points, as a polygon even if they are in line."""
    import shapely

    # A line is the cheapest geometry to build from many points; it needs two.
    rings = (np.append(points, points[0]) for points in members(trees))
    hulls = [shapely.convex_hull(shapely.linestrings(x[ring], y[ring])) for ring in rings]
    return np.array([hull if hull.area > 0 else hull.buffer(0.05) for hull in hulls], object)


def trunk_points(trees: Ints, x: Floats, y: Floats, heights: Floats) -> Bools:
    """Return the points of each tree's best-sampled trunk, for trees that were segmented elsewhere."""

    def work(x: Floats, y: Floats, heights: Floats, trees: Ints) -> Bools:
        grid = canopy_grid(x, y)
        trunks = find_trunks(grid, cell_index(grid, x, y), x, y, heights)
        points, returns = trunks.points, np.bincount(trunks.trunk_of)[trunks.trunk_of].astype(float)
        best = group_top(trees[points], x[points], y[points], returns)
        on_trunk = np.zeros(len(x), bool)
        on_trunk[points] = trunks.trunk_of == trunks.trunk_of[best[trees[points]]]
        return on_trunk

    return by_patch(work, 20.0, x, y, heights, trees)


def _crown_base(heights: Floats) -> float:
    """Return the crown base height: the top of the first nearly empty 2 m below the median point."""
    heights = np.sort(heights)
    middle = len(heights) // 2
    below = np.arange(len(heights)) - np.searchsorted(heights, heights - 2)
    return float(heights[np.flatnonzero(below[: middle + 1] <= 0.03 * below.max())[-1]])
