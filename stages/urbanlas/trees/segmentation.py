"""Individual tree segmentation: the crowns that a U-Net finds, corrected by the detected trunks."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.graphs import members_of
from urbanlas.kernels.gridding import cell_index, count, highest, look_up, only
from urbanlas.kernels.morphology import dilate
from urbanlas.trees.candidates import CANOPY_FLOOR, Role, Segmentation, TreePoints, are_trees, in_canopy
from urbanlas.trees.centres import find_crowns
from urbanlas.trees.chm import CELL, canopy_grid, make_canopy
from urbanlas.trees.crowns import Crowns, are_roof_fixtures, are_strips
from urbanlas.trees.stems import merge_branches, split_crown, understory_trees
from urbanlas.trees.trunks import LOWEST, Trunks, find_trunks


def segment(cloud: TreePoints, min_height: float, scale: float) -> Segmentation:
    """Return the trees of a cloud. A `scale` above 1 makes fewer, larger crowns."""
    roles, grid, floor = cloud.roles, canopy_grid(cloud.x, cloud.y), min(CANOPY_FLOOR, 0.8 * min_height)
    cells = cell_index(grid, cloud.x, cloud.y, roles != Role.IGNORED)
    found: list[Array] = side_by_side(
        lambda: count(grid, cells),
        lambda: highest(grid, only(cells, roles == Role.BUILT), cloud.heights),
        lambda: np.flatnonzero((roles >= Role.UNSURE) & (cloud.heights >= LOWEST)).astype(np.int32),
    )
    returns, roofs, points = found
    cells, z, heights = (look_up(values, points) for values in (cells, cloud.z, cloud.heights))
    green, open_seen = look_up(roles, points) == Role.VEGETATION, bool((roles == Role.OPEN).any())

    leafy = in_canopy(grid, cells, heights, green, floor)
    undergrowth = count(grid, only(cells, ~leafy))
    canopy = make_canopy(grid, only(cells, leafy), z, heights, returns, undergrowth, open_seen, floor)
    del z, found, returns, undergrowth
    parts, strengths = find_crowns(canopy, scale)
    surface = canopy.surface
    del canopy
    x, y = look_up(cloud.x, points), look_up(cloud.y, points)
    crowns, trunks = Crowns(surface, parts, len(strengths)), find_trunks(grid, cells, x, y, heights)
    crown_map, tree_of_trunk = _crowns_on_trunks(grid, crowns, trunks, roofs)
    trees = look_up(crown_map, cells) * (leafy | green & _hanging(grid, cells, heights, floor))
    _add_understory(grid, crowns, trunks, tree_of_trunk, cells, x, y, heights, trees)
    on_trunk = np.zeros(len(trees), bool)
    on_trunk[trunks.points] = tree_of_trunk[trunks.trunk_of] > 0
    trees[trunks.points] = np.where(
        on_trunk[trunks.points], tree_of_trunk[trunks.trunk_of], trees[trunks.points]
    )

    kept = are_trees(trees, x, y, heights, green, min_height)
    percent = np.clip(100 * strengths, 1, 255).astype(np.uint8).take(parts)
    return Segmentation(points[kept], trees[kept], on_trunk[kept], look_up(percent, cells[kept]))


def _hanging(grid: Grid, cells: Ints, heights: Floats, floor: float) -> Bools:
    """Return which points are under foliage that reaches down to `floor` metres, as a spruce's does."""
    skirt = count(grid, only(cells, (heights >= floor) & (heights < floor + 0.5))) > 0
    return look_up(skirt, cells)


def _crowns_on_trunks(grid: Grid, crowns: Crowns, trunks: Trunks, roofs: Floats) -> tuple[Ints, Ints]:
    """Return each cell's crown, and the crown that each trunk bears; 0 for none."""
    x, y = trunks.at(trunks.top + 2).T
    parts = crowns.parts[grid.locate(x, y)]
    places = np.column_stack([x - grid.bounds.west, grid.bounds.north - y])
    # What rises as high as the canopy over it is a pole.
    under = np.flatnonzero((parts > 0) & (trunks.top < crowns.height[parts] - 0.5))
    merge_branches(crowns, places[under], parts[under])

    above = crowns.crown_of[parts[under]]
    unfit = are_strips(crowns) | are_roof_fixtures(crowns, roofs) | crowns.too_small
    unfit[above] = False
    kept = np.where(unfit[crowns.crown_of], 0, crowns.crown_of)
    crown_map = kept.astype(np.int32)[crowns.parts].ravel()
    tree_of_trunk = np.zeros(len(parts), np.int32)
    shaded = np.flatnonzero(np.isin(crown_map, above))
    for among, covered in zip(members_of(above), members_of(crown_map[shaded]), strict=True):
        cells, own = shaded[covered], under[among]
        bearing, part = split_crown(crowns.place(cells), places[own], CELL * np.sqrt(len(cells) / np.pi))
        if len(bearing):
            tree_of_trunk[own[bearing]] = crowns.count + own[bearing]
            crown_map[cells] = tree_of_trunk[own[bearing]][part]
    return crown_map, tree_of_trunk


def _add_understory(
    grid: Grid,
    crowns: Crowns,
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
    overhead = dilate(crowns.surface, 9)[grid.locate(*places[spare].T)]
    tops = np.column_stack([places, trunks.top])[spare]
    nearest = np.full(len(trees), np.inf, np.float32)
    for number, crown in understory_trees(grid, cells, x, y, heights, tops, overhead):
        trunk = spare[number]
        tree_of_trunk[trunk] = crowns.count + trunk
        out = np.hypot(x[crown] - places[trunk, 0], y[crown] - places[trunk, 1])
        won = out < nearest[crown]
        trees[crown[won]], nearest[crown[won]] = tree_of_trunk[trunk], out[won]
