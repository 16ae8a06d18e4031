"""Bottom-up tree segmentation, from the trunks (Moradi, Satari and Momeni, 2018)."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.kernels.gridding import cell_index, count, highest
from urbanlas.kernels.morphology import components, dilate
from urbanlas.kernels.windows import sum_around
from urbanlas.trees.assignment import assign, nearest_trunks, neighbours
from urbanlas.trees.axes import Axes, cluster_trunks
from urbanlas.trees.candidates import CANOPY_FLOOR, Role, Segmentation, TreePoints, are_trees, in_canopy
from urbanlas.trees.chm import CELL, canopy_grid
from urbanlas.trees.groups import group_max
from urbanlas.trees.stems import understory_trees

_PAPER_POINTS, _PAPER_DENSITY = 8, 65
_AROUND_CELLS = 20


class CylinderSettings(NamedTuple):
    """The options of `filters.treecylinders`."""

    trunk_bottom: float
    trunk_top: float
    min_intensity: float | None
    min_points: int | None
    radius: float
    sigmas: float
    min_spacing: float
    parallel_angle: float
    max_radius: float
    min_height: float
    shape_test: bool
    understory: bool


def segment(cloud: TreePoints, settings: CylinderSettings) -> Segmentation:
    """Return the trees of a cloud."""
    grid = canopy_grid(cloud.x, cloud.y)
    cells = cell_index(grid, cloud.x, cloud.y, cloud.roles != Role.IGNORED)
    returns = count(grid, cells)
    chosen = np.flatnonzero((cloud.roles >= Role.UNSURE) & (cloud.heights > 0))
    green = cloud.roles[chosen] == Role.VEGETATION
    kept = green | in_canopy(grid, cells[chosen], cloud.heights[chosen], green, CANOPY_FLOOR)
    chosen, green = chosen[kept], green[kept]
    cells, points = cells[chosen], np.column_stack([cloud.x[chosen], cloud.y[chosen], cloud.heights[chosen]])
    x, y, heights = points.T

    low = np.flatnonzero((heights >= settings.trunk_bottom) & (heights <= settings.trunk_top))
    low = low[_strong(grid, cells, cloud.intensity[chosen], low, settings.min_intensity)]
    sizes = _cluster_sizes(returns, cells[low], settings.min_points)
    axes, trunk_of = cluster_trunks(
        points[low], sizes, settings.radius, settings.sigmas, settings.min_spacing, settings.shape_test
    )

    trees = _grow(grid, cells, points, axes, settings) + 1
    on_trunk = np.zeros(len(trees), bool)
    on_trunk[low] = trunk_of >= 0
    trees[on_trunk] = trunk_of[trunk_of >= 0] + 1
    if settings.shape_test:
        kept = are_trees(trees, x, y, heights, green, settings.min_height)
    else:
        kept = (trees > 0) & (group_max(trees, heights, len(axes.centre) + 1)[trees] >= settings.min_height)
    return Segmentation(chosen[kept], trees[kept], on_trunk[kept])


def _strong(grid: Grid, cells: Ints, intensity: Ints, low: Ints, limit: float | None) -> Bools:
    """Return which low points have the intensity of wood: above `limit`, or at least the local mean."""
    if limit is not None:
        return intensity[low] > limit
    sums = np.bincount(cells, intensity, grid.rows * grid.columns).astype(np.int64).reshape(grid.shape)
    total = sum_around(sums, _AROUND_CELLS).ravel()[cells[low]]
    return intensity[low] * sum_around(count(grid, cells), _AROUND_CELLS).ravel()[cells[low]] >= total


def _cluster_sizes(returns: Ints, cells: Ints, given: int | None) -> Ints:
    """Return the minimum cluster size of OPTICS at each cell: the paper's, scaled to the point spacing."""
    if given is not None:
        return np.full(len(cells), given)
    total, occupied = (sum_around(each, _AROUND_CELLS).ravel()[cells] for each in (returns, returns > 0))
    density = total / (occupied * CELL**2)
    return np.clip(np.rint(_PAPER_POINTS * np.sqrt(density / _PAPER_DENSITY)), 4, 32).astype(int)


def _grow(grid: Grid, cells: Ints, points: Floats, axes: Axes, settings: CylinderSettings) -> Ints:
    """Return each point's trunk; -1 for none. A tree does not reach across open ground."""
    if not len(axes.centre):
        return np.full(len(points), -1, np.int32)
    x, y, heights = points.T
    tops = highest(grid, cells, heights)
    patches = components(dilate(tops >= settings.trunk_bottom, 3))[0]
    under = grid.locate(axes.centre[:, 0], axes.centre[:, 1])
    occupied = np.flatnonzero(~np.isnan(tops) & (patches > 0))
    row, column = np.divmod(occupied, grid.columns)
    column_x, row_y = grid.centres()
    places = np.column_stack([column_x[column], row_y[row]])
    reach = settings.max_radius
    candidates = nearest_trunks(axes, patches[under], places, patches.ravel()[occupied], reach)
    rows = np.full(tops.size, len(occupied), np.int32)
    rows[occupied] = np.arange(len(occupied))
    candidates = np.vstack([candidates, np.full_like(candidates[:1], -1)])

    pairs = neighbours(axes.centre[:, :2])
    apart = np.hypot(*(axes.centre[pairs[:, 0]] - axes.centre[pairs[:, 1]])[:, :2].T)
    pairs = pairs[(apart < 2 * reach) & (np.diff(patches[under][pairs]).ravel() == 0)]

    # Without a ceiling, a young tree's region would take a column out of the crown above it.
    ceilings = np.full(len(axes.centre), np.inf)
    trunks = np.unique(np.where(np.diff(axes.diameter[pairs]).ravel() > 0, *pairs.T))  # the thinner of a pair
    trunks = trunks if settings.understory else trunks[:0]
    overhead = dilate(tops, 9)[under]
    young = list(understory_trees(grid, cells, x, y, heights, axes.centre[trunks], overhead[trunks]))
    for number, crown in young:
        ceilings[trunks[number]] = heights[crown].max()
    winners = assign(points, rows[cells], candidates, axes, pairs, ceilings, settings.parallel_angle, reach)
    for number, crown in young:
        winners[crown[np.isinf(ceilings[winners[crown]])]] = trunks[number]
    return winners
