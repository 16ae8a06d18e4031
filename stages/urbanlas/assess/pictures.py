"""Pictures of classified points, as RGBA arrays."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import EARTH, GROUND, classes_of
from urbanlas.core.grid import Grid
from urbanlas.core.scene import Scene
from urbanlas.kernels.filling import fill_smooth, nearest_cell
from urbanlas.kernels.gridding import cell_index, highest, lowest

_COLOURS = {
    0: "#bdbdbd",
    1: "#7d8794",
    2: "#dcc9a0",
    3: "#bfdc7a",
    4: "#74b85a",
    5: "#2c7a45",
    6: "#d9583b",
    7: "#d619c9",
    9: "#4b9ad6",
    13: "#1c1c1c",
    14: "#1c1c1c",
    15: "#00a8a8",
    17: "#6d5bb0",
    18: "#7a19d6",
}
_GAP = 2.5  # cells; narrower gaps are the scan pattern, wider ones are missing data


def class_colour(code: int) -> str:
    """Return the colour of a class, as "#rrggbb"."""
    return _COLOURS.get(code, "#f2b705")


_PALETTE = np.array([list(bytes.fromhex(class_colour(code)[1:])) for code in range(256)], np.uint8)


def top_view(scene: Scene, grid: Grid, shown: Bools) -> Array:
    """Return the `shown` points from above: the highest one's class in each cell, with relief."""
    x, y, z = scene.xyz()
    cells = cell_index(grid, x, y, shown)
    surface = highest(grid, cells, z)
    on_top = shown & (z.astype(np.float32) == surface.ravel()[cells])
    classes = np.zeros(surface.size, np.uint8)
    np.maximum.at(classes, cells[on_top], classes_of(scene)[on_top])
    nearest, distance = nearest_cell(~np.isnan(surface))
    light = 0.62 + 0.54 * hillshade(surface.ravel()[nearest], grid.cell * 1.5)
    return _rgba(_PALETTE[classes[nearest]] * light[..., None], distance < _GAP)


def terrain_view(scene: Scene, grid: Grid, shown: Bools) -> Array | None:
    """Return the shaded ground, paler where it is interpolated; None if no point is ground."""
    ground = shown & np.isin(classes_of(scene), EARTH)
    if not ground.any():
        return None
    x, y, z = scene.xyz()
    heights = lowest(grid, cell_index(grid, x, y, ground), z)
    measured = nearest_cell(~np.isnan(heights))[1] < _GAP
    covered = nearest_cell(~np.isnan(lowest(grid, cell_index(grid, x, y, shown), z)))[1] < _GAP
    light = 0.2 + 0.9 * hillshade(fill_smooth(heights), grid.cell / 2)
    return _rgba(np.where(measured[..., None], (240, 228, 205), (235, 240, 248)) * light[..., None], covered)


def oblique_view(scene: Scene, tones: Floats, pixels: int) -> Array:
    """Return the points from the south-west and above, shaded by their depth and their `tones`."""
    x, y, z = (values - values.min() for values in scene.xyz())
    across, away = 0.87 * x - 0.5 * y, 0.5 * x + 0.87 * y
    up, depth = 0.5 * away + 0.87 * z, 0.87 * away - 0.5 * z
    scale = (pixels - 4) / np.ptp(across)
    order = np.argsort(-depth)
    rows = ((up.max() - up[order]) * scale).astype(int)
    columns = ((across[order] - across.min()) * scale).astype(int)
    nearest = np.full((rows.max() + 3, pixels), -1)
    for down, right in np.ndindex(2, 2):
        np.maximum.at(nearest, (rows + down, columns + right), np.arange(len(order)))
    filled, distance = nearest_cell(nearest >= 0)
    seen = order[nearest.ravel()[filled]]
    # A pixel is the darker the further it lies behind its neighbours, which outlines every shape.
    depths = depth[seen]
    behind = sum(
        np.clip(depths - np.roll(depths, step, axis), 0, 4) for step in (-3, -1, 1, 3) for axis in (0, 1)
    )
    light = tones[seen] * (0.4 + 0.72 * np.exp(-behind / 9))
    return _rgba(_PALETTE[classes_of(scene)[seen]] * light[..., None], distance < _GAP)


def side_view(along: Floats, up: Floats, classes: Array, width: int, height: int) -> Array:
    """Return points seen from the side. `along` and `up` run from 0 to 1."""
    picture = np.zeros((height, width, 4), np.uint8)
    order = np.argsort(classes == GROUND, kind="stable")  # The ground is drawn last, so that it shows.
    rows = np.clip(((1 - up[order]) * height).astype(int), 0, height - 1)
    columns = np.clip((along[order] * width).astype(int), 0, width - 1)
    colours = _rgba(_PALETTE[classes[order]] * 0.85, np.ones(len(order), bool))
    for down, right in ((0, 0), (0, 1), (1, 0), (1, 1)) if width >= 600 else ((0, 0),):
        picture[np.minimum(rows + down, height - 1), np.minimum(columns + right, width - 1)] = colours
    return picture


def hillshade(heights: Floats, cell: float) -> Floats:
    """Return the light, from 0 to 1, of a sun 45° up in the north-west."""
    south, east = np.gradient(np.pad(heights, 1, "edge"), cell)
    light: Floats = (0.7071 + 0.5 * (east + south)) / np.sqrt(1 + east**2 + south**2)
    return np.clip(light[1:-1, 1:-1], 0, 1)


def _rgba(colours: Array, opaque: Bools) -> Array:
    return np.concatenate([np.clip(colours, 0, 255), 255 * opaque[..., None]], axis=-1).astype(np.uint8)
