"""Tree metrics from segmented points."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints, doubles
from urbanlas.kernels.gridding import cell_index
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.patches import by_patch
from urbanlas.trees.chm import canopy_grid
from urbanlas.trees.groups import group_mean, group_top
from urbanlas.trees.trunks import find_trunks, fit_axes

_BREAST_HEIGHT = 1.3
_CORNERS = 8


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


def measure(sizes: Ints, x: Floats, y: Floats, z: Floats, heights: Floats, on_trunk: Bools) -> Inventory:
    """Return the measurements of trees whose points come tree by tree, `sizes` to each.

    `heights` are above the ground.
    """
    count, starts = len(sizes), np.cumsum(sizes) - sizes
    trees, summit = np.arange(count).repeat(sizes), np.maximum.reduceat(z, starts)
    # By elevation: on a slope, heights above the ground would pull the top downhill.
    upper = np.flatnonzero(z >= (summit - 0.25 * np.abs(np.maximum.reduceat(heights, starts))).repeat(sizes))
    under_top = np.column_stack([group_mean(trees[upper], values[upper], count) for values in (x, y)])
    wood = np.bincount(trees[on_trunk], minlength=count)
    seen = wood >= 3
    foot, lean, _ = fit_axes(trees[on_trunk], x[on_trunk], y[on_trunk], heights[on_trunk], count)
    stem = np.where(seen[:, None], foot + lean * _BREAST_HEIGHT, under_top)
    lean[~seen] = np.nan

    from_stem = (x - stem[:, 0].repeat(sizes)) ** 2 + (y - stem[:, 1].repeat(sizes)) ** 2
    at_stem = group_top(trees, x, y, -from_stem)
    ground = z[at_stem] - heights[at_stem]
    crown = ~on_trunk | (wood == sizes).repeat(sizes)
    return Inventory(
        stem,
        seen,
        ground,
        np.maximum(summit - ground, 0),
        _crown_bases(trees[crown], (z - ground.repeat(sizes))[crown], count),
        np.column_stack([np.add.reduceat(values, starts) / sizes for values in (x, y)]),
        np.degrees(np.arctan(np.hypot(*lean.T))),
        np.degrees(np.arctan2(*lean.T)) % 360,
        sizes,
        _hulls(sizes, x, y),
    )


def outlines(trees: Ints, x: Floats, y: Floats) -> Array:
    """Return the convex hull of each tree that has points, as a polygon even if they are in line."""
    order, sizes = np.argsort(trees, kind="stable"), np.bincount(trees)
    return _hulls(sizes[sizes > 0], x[order], y[order])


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


def _hulls(sizes: Ints, x: Floats, y: Floats) -> Array:
    import shapely

    ends, copies = np.cumsum(sizes), np.ones(len(x), np.uint8)
    _drop_inner(ends, doubles(x), doubles(y), np.empty((2, _CORNERS + 1)), copies)
    copies[ends - 1] = 2  # A line is the cheapest geometry to build from many points; it needs two.
    kept = np.arange(len(x)).repeat(copies)
    lines = shapely.linestrings(x[kept], y[kept], indices=np.searchsorted(ends, kept, "right"))
    hulls = shapely.convex_hull(lines) if len(kept) else np.empty(0, object)
    flat = shapely.area(hulls) == 0
    hulls[flat] = shapely.buffer(hulls[flat], 0.05, quad_segs=16)
    return hulls


@kernel
def _drop_inner(ends: Ints, x: Floats, y: Floats, corners: Floats, kept: Ints) -> None:
    """Clear `kept` within the octagon of each tree's extreme points (Akl and Toussaint, 1978)."""
    start = 0
    for end in ends:
        for k in range(_CORNERS + 1):
            east, north = np.cos(2 * np.pi * k / _CORNERS), np.sin(2 * np.pi * k / _CORNERS)
            farthest, best = -np.inf, start
            for i in range(start, end):
                if east * x[i] + north * y[i] > farthest:
                    farthest, best = east * x[i] + north * y[i], i
            corners[0, k], corners[1, k] = x[best], y[best]
        for i in range(start, end):
            within, sides = True, 0
            for k in range(_CORNERS):
                east, north = corners[0, k + 1] - corners[0, k], corners[1, k + 1] - corners[1, k]
                if east != 0 or north != 0:
                    within &= east * (y[i] - corners[1, k]) - north * (x[i] - corners[0, k]) > 1e-6
                    sides += 1
            kept[i] = not within or sides < 3
        start = end


def _crown_bases(trees: Ints, heights: Floats, count: int) -> Floats:
    """Return each crown's base height: the top of the first nearly empty 2 m below its median point."""
    # Whole millimetres, with the trees far apart, so that one sort serves all and rounds none differently.
    keys = np.sort((trees << 32) + np.rint(1000 * np.clip(heights, 0, 1e6)).astype(np.int64))
    rank, sizes = np.arange(len(keys)), np.bincount(trees, minlength=count)
    starts, below = np.cumsum(sizes) - sizes, rank - np.searchsorted(keys, keys - 2000)
    sparse = below <= (0.03 * np.maximum.reduceat(below, starts)).repeat(sizes)
    candidates = np.flatnonzero(sparse)
    base = candidates[np.searchsorted(candidates, starts + sizes // 2, "right") - 1]
    return (keys[base] & 0xFFFFFFFF) / 1000
