"""Individual tree segmentation: a watershed of the CHM, corrected by the detected trunks."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.kernels.gridding import cell_index, count, highest
from urbanlas.kernels.morphology import dilate
from urbanlas.trees.candidates import CANOPY_FLOOR, Role, Segmentation, TreePoints, are_trees, in_canopy
from urbanlas.trees.chm import CELL, CanopyModel, canopy_grid, make_canopy
from urbanlas.trees.crowns import Crowns, are_roof_fixtures, are_strips, separateness
from urbanlas.trees.groups import members
from urbanlas.trees.stems import merge_branches, split_crown, understory_trees
from urbanlas.trees.trunks import LOWEST, Trunks, find_trunks


def segment(cloud: TreePoints, min_height: float, scale: float) -> Segmentation:
    """Return the trees of a cloud. A `scale` above 1 makes fewer, larger crowns."""
    x, y, _, heights, roles, _ = cloud
    grid = canopy_grid(x, y)
    cells = cell_index(grid, x, y, roles != Role.IGNORED)
    seen, open_seen = count(grid, cells) > 0, bool((roles == Role.OPEN).any())
    roofs = highest(grid, np.where(roles == Role.BUILT, cells, np.int32(-1)), heights)
    points = np.flatnonzero((roles >= Role.UNSURE) & (heights >= LOWEST)).astype(np.int32)
    cells, x, y, heights = cells[points], x[points], y[points], heights[points]
    green = roles[points] == Role.VEGETATION

    floor = min(CANOPY_FLOOR, 0.8 * min_height)
    leafy = in_canopy(grid, cells, heights, green, floor)
    tops = highest(grid, np.where(leafy, cells, np.int32(-1)), heights)
    tops[seen & np.isnan(tops)] = 0
    canopy = make_canopy(tops, open_seen)
    crowns = Crowns(canopy)
    crowns.join(lambda crowns, pairs: separateness(crowns, pairs) - np.log(scale))

    trunks = find_trunks(grid, cells, x, y, heights)
    crown_map, tree_of_trunk = _crowns_on_trunks(grid, crowns, trunks, roofs)
    trees = crown_map[cells]
    trees[~(leafy | green & _hanging(grid, cells, heights, floor))] = 0
    _add_understory(grid, canopy, trunks, tree_of_trunk, cells, x, y, heights, trees)
    on_trunk = np.zeros(len(trees), bool)
    on_trunk[trunks.points] = tree_of_trunk[trunks.trunk_of] > 0
    trees[trunks.points] = np.where(
        on_trunk[trunks.points], tree_of_trunk[trunks.trunk_of], trees[trunks.points]
    )

    kept = are_trees(trees, x, y, heights, green, min_height)
    return Segmentation(points[kept], trees[kept], on_trunk[kept])


def _hanging(grid: Grid, cells: Ints, heights: Floats, floor: float) -> Bools:
    """Return which points are under foliage that reaches down to `floor` metres, as a spruce's does."""
    skirt = count(grid, np.where((heights >= floor) & (heights < floor + 0.5), cells, np.int32(-1))) > 0
    return skirt.ravel()[cells]


def _crowns_on_trunks(grid: Grid, crowns: Crowns, trunks: Trunks, roofs: Floats) -> tuple[Ints, Ints]:
    """Return each cell's crown, and the crown that each trunk bears; 0 for none."""
    x, y = trunks.at(trunks.top + 2).T
    basins = crowns.canopy.basins[grid.locate(x, y)]
    places = np.column_stack([x - grid.bounds.west, grid.bounds.north - y])
    # What rises as high as the canopy over it is a pole.
    under = np.flatnonzero((basins > 0) & (trunks.top < crowns.height[basins] - 0.5))
    merge_branches(crowns, places[under], basins[under])

    above = crowns.crown_of[basins[under]]
    unfit = are_strips(crowns) | are_roof_fixtures(crowns, roofs) | crowns.too_small
    unfit[above] = False
    kept = np.where(unfit[crowns.crown_of], 0, crowns.crown_of)
    crown_map = kept.astype(np.int32)[crowns.canopy.basins].ravel()
    tree_of_trunk = np.zeros(len(basins), np.int32)
    shaded = np.flatnonzero(np.isin(crown_map, above))
    for among, covered in zip(members(above), members(crown_map[shaded]), strict=True):
        cells, own = shaded[covered], under[among]
        bearing, part = split_crown(crowns.place(cells), places[own], CELL * np.sqrt(len(cells) / np.pi))
        if len(bearing):
            tree_of_trunk[own[bearing]] = crowns.count + own[bearing]
            crown_map[cells] = tree_of_trunk[own[bearing]][part]
    return crown_map, tree_of_trunk


def _add_understory(
    grid: Grid,
    canopy: CanopyModel,
    trunks: Trunks,
    tree_of_trunk: Ints,
    cells: Ints,
    x: Floats,
    y: Floats,
    heights: Floats,
    trees: Ints,
) -> None:
    """Make an understory tree of each trunk that has a small crown under or beside a large one."""
    places = trunks.at(trunks.top)
    spare = np.flatnonzero(tree_of_trunk == 0)
    overhead = dilate(canopy.surface, 9)[grid.locate(*places[spare].T)]
    tops = np.column_stack([places, trunks.top])[spare]
    nearest = np.full(len(trees), np.inf, np.float32)
    for number, crown in understory_trees(grid, cells, x, y, heights, tops, overhead):
        trunk = spare[number]
        tree_of_trunk[trunk] = len(canopy.tops) + trunk
        out = np.hypot(x[crown] - places[trunk, 0], y[crown] - places[trunk, 1])
        won = out < nearest[crown]
        trees[crown[won]], nearest[crown[won]] = tree_of_trunk[trunk], out[won]
