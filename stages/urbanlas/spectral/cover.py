"""The land-cover raster: the class seen from above in each cell."""

import numpy as np

from urbanlas.core import classes
from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.grid import Grid
from urbanlas.core.scene import Scene
from urbanlas.kernels.extent import cells_within
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import highest_point, is_among
from urbanlas.kernels.morphology import window_cells
from urbanlas.spectral.local_colour import box_mean

OTHER, BARE, GRASS, TREE, BUILDING, WATER, BRIDGE = 1, 2, 3, 5, 6, 9, 17
COVER_NAMES = {
    OTHER: "other",
    BARE: "bare or paved",
    GRASS: "grass and low vegetation",
    TREE: "tree",
    BUILDING: "building",
    WATER: "water",
    BRIDGE: "bridge deck",
}

_COVER_OF_CLASS = np.full(256, OTHER, np.uint8)
_COVER_OF_CLASS[0] = 0
_COVER_OF_CLASS[[classes.GROUND, *classes.GROUND_LIKE]] = BARE
_COVER_OF_CLASS[[classes.LOW_VEGETATION, classes.MEDIUM_VEGETATION]] = GRASS
_COVER_OF_CLASS[classes.HIGH_VEGETATION] = TREE
_COVER_OF_CLASS[classes.BUILDING] = BUILDING
_COVER_OF_CLASS[classes.WATER] = WATER
_COVER_OF_CLASS[classes.BRIDGE_DECK] = BRIDGE


def top_classes(scene: Scene, grid: Grid, labels: Array, among: Bools | None = None) -> Array:
    """Return, out of `labels`, that of each cell's highest usable point; 0 where there is no point."""
    x, y, z = scene.xyz()
    chosen = classes.usable(scene) if among is None else classes.usable(scene) & among
    top = highest_point(grid, cells_within(grid, x, y, chosen), x, y, z)
    return np.append(labels, labels.dtype.type(0))[top]


def seen_classes(scene: Scene, grid: Grid, reach: float = 1.5) -> Array:
    """Return the top class in each cell, or else in the nearest within `reach` metres, or 0.

    Only first returns count: in a sparse cloud, a later one may be alone in a cell under a crown. Wires
    hide nothing.
    """
    stored, labels = scene.get("Classification"), np.maximum(classes.classes_of(scene), classes.UNCLASSIFIED)
    labels[labels == classes.IGNORED_GROUND] = classes.GROUND
    paved = (labels == classes.GROUND) & ((stored == classes.RAIL) | (stored == classes.ROAD))
    labels[paved] = stored[paved]  # So that no colour makes grass of them.
    top = top_classes(
        scene, grid, labels, (scene.get("ReturnNumber") <= 1) & ~is_among(labels, classes.WIRES)
    )
    nearest = nearest_cell(top != 0, reach / grid.cell + 1e-4)[0]
    return np.asarray(top.take(nearest) * (nearest >= 0))


def with_water(seen: Array, water: Bools, near: Array) -> Array:
    """Return the classes `seen`, with `water` where nothing stands over it among those `near`."""
    return np.where(water & ((near == 0) | (near == classes.GROUND)), np.uint8(classes.WATER), seen)


def share_around(mask: Bools, window: float, cell: float) -> Floats:
    """Return the share of the cells within a square of `window` metres that are in `mask`."""
    return box_mean(mask * np.uint8(255), window_cells(window, cell) // 2) / np.float32(255)


def land_cover(seen: Array, green: Floats | None, cell: float) -> Array:
    """Return the land-cover code of each cell, from the points' class `seen` there and its `greenness`.

    Where the colour is unknown, ground is grass if low vegetation is scattered over it.
    """
    cover = _COVER_OF_CLASS[seen]
    low = share_around(seen == classes.LOW_VEGETATION, 3.0, cell)
    grassy = low > 0.1 * (low + share_around(seen == classes.GROUND, 3.0, cell))
    if green is not None:
        grassy = np.where(np.isnan(green), grassy, green > 0)
        cover[(seen == classes.LOW_VEGETATION) & (green < -1)] = BARE
    cover[(seen == classes.GROUND) & grassy] = GRASS
    return _despeckled(cover)


def _despeckled(cover: Array) -> Array:
    """Give a cell the code of at least six of its eight neighbours."""
    result = cover.copy()
    for code in COVER_NAMES:
        result[(box_mean((cover == code) * np.uint8(9), 1) >= 6) & (cover != 0)] = code
    return result
