"""A tile's pictures for the report, as JSON values that a worker can send and a run record can keep."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image

from urbanlas.assess.listed_areas import tile_areas
from urbanlas.assess.pictures import side_view, terrain_view, top_view
from urbanlas.core.arrays import Array, Bools
from urbanlas.core.classes import classes_of, usable
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene

_PIXELS = 12_000_000
"""What all the top views of a report may add up to. It keeps a page of a thousand tiles near 10 MB."""
_TREES = 30_000


def tile_views(scene: Scene, tiles: int, review: bool = False) -> dict[str, Any]:
    """Return the pictures of a scene's own points, at a size that suits a report of so many `tiles`.

    `review` adds its review areas, which need `HeightAboveGround`.
    """
    shown = scene.own() & usable(scene)
    if not shown.any() or not all(name in scene for name in "XYZ"):
        return {}
    x, y, _ = scene.xyz()
    bounds = Bounds.of(x, y, shown)
    width, height = bounds.east - bounds.west, bounds.north - bounds.south
    side = int(np.clip((_PIXELS / tiles) ** 0.5, 32, 1400))
    spacing = (width * height / int(shown.sum())) ** 0.5
    grid = Grid.covering(bounds, max(width / side, height / side, 1.2 * spacing, 0.1))
    terrain = terrain_view(scene, grid, shown)
    views: dict[str, Any] = {
        "bounds": list(grid.bounds),
        "classes": picture_address(top_view(scene, grid, shown)),
        "terrain": None if terrain is None else picture_address(terrain),
        "section": _section(scene, shown, bounds, spacing, min(2 * side, 1400)),
    }
    if "TreeID" in scene:
        views["trees"] = _crowns(scene, shown & (scene["TreeID"] > 0), _TREES // tiles)
    if review and "HeightAboveGround" in scene:
        views["review"] = tile_areas(scene, tiles)
    return views


def _section(scene: Scene, shown: Bools, bounds: Bounds, spacing: float, pixels: int) -> dict[str, Any]:
    """Return a west-to-east slice through the middle of the points."""
    x, y, z = scene.xyz()
    sample = y[shown][:: max(int(shown.sum()) // 100_000, 1)]
    middle = float(np.sort(sample)[len(sample) // 2])
    reach = max(1.0, 2 * spacing)
    cut = shown & (y >= middle - reach) & (y <= middle + reach)
    length = max(bounds.east - bounds.west, 1.0)
    low, high = float(np.floor(z[cut].min() - 1)), float(np.ceil(z[cut].max() + 1))
    rows = int(np.clip(pixels * (high - low) / length, pixels / 8, pixels / 2))
    along, up = (x[cut] - bounds.west) / length, (z[cut] - low) / (high - low)
    return {
        "picture": picture_address(side_view(along, up, classes_of(scene)[cut], pixels, rows), lossless=True),
        "y": middle,
        "length": length,
        "width": 2 * reach,
        "low": low,
        "high": high,
        "stretch": rows / (high - low) / (pixels / length),
    }


def _crowns(scene: Scene, in_tree: Bools, most: int) -> list[list[float]]:
    """Return the x, y and radius of the widest crowns."""
    x, y, _ = scene.xyz(in_tree)
    tree = np.unique(scene["TreeID"][in_tree], return_inverse=True)[1]
    sizes = np.bincount(tree)
    east, north = np.bincount(tree, x) / sizes, np.bincount(tree, y) / sizes
    # Over a disc, the mean squared distance from the centre is half the radius squared.
    radius = np.sqrt(2 * np.bincount(tree, (x - east[tree]) ** 2 + (y - north[tree]) ** 2) / sizes)
    crowns: list[list[float]] = (
        np.column_stack([east, north, radius])[np.argsort(-radius)[:most]].round(1).tolist()
    )
    return crowns


def picture_address(picture: Array, lossless: bool = False) -> str:
    """Return an RGBA array as a data URL."""
    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "WEBP", quality=80, lossless=lossless, method=2)
    return "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()
