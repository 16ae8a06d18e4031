"""A run's statistics, as plain JSON: what `--metadata` writes and the report shows."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from urbanlas.assess.listed_areas import run_areas
from urbanlas.assess.plausibility import implausible_results
from urbanlas.assess.review import tiles_to_review
from urbanlas.core.arrays import Bools
from urbanlas.core.classes import GROUND, classes_of, count_classes, usable
from urbanlas.core.dimensions import REPEATED
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene
from urbanlas.core.version import __version__
from urbanlas.kernels.gridding import cell_index, count, lowest
from urbanlas.kernels.strips import merge_strip_warnings

Facts = dict[str, Any]

FORMAT = "urbanlas-metadata"
FORMAT_VERSION = 1
_CELL = 5.0
_STEEP = 0.6


def scene_facts(scene: Scene, brief: bool = False) -> Facts:
    """Return the count, classes, extent, density and trees of a scene's own points.

    With `brief`, only the count and the classes are measured.

    `bounds` are in metres and leave noise out. `area` counts the 5 m cells that hold a point, so that water
    and a ragged edge do not thin the density. `steep_ground` is the share of neighbouring cells between
    which the ground rises by over 60 %.
    """
    own = scene.own()
    facts: Facts = {"points": int(own.sum()), "classes": {}, "bounds": None, "area": 0.0, "density": 0.0}
    facts["crs"] = scene.crs.definition
    if "Classification" in scene:
        facts["classes"] = count_classes(scene["Classification"][own])
    if REPEATED in scene:
        facts["repeated"] = int(np.count_nonzero(scene[REPEATED]))
    if brief:
        return facts
    if "TreeID" in scene:
        facts["trees"] = len(np.unique(scene["TreeID"][own & (scene["TreeID"] > 0)]))
    good = own & usable(scene)
    if good.any() and all(name in scene for name in "XYZ"):
        facts |= _coverage(scene, good)
    return facts


def _coverage(scene: Scene, good: Bools) -> Facts:
    x, y, z = scene.xyz()
    west, south, east, north = bounds = Bounds.of(x, y, good)
    grid = Grid.covering(bounds, max(_CELL, (east - west) / 4000, (north - south) / 4000))
    cells = cell_index(grid, x, y, good)
    area = min(
        int(np.count_nonzero(count(grid, cells))) * grid.cell**2, max((east - west) * (north - south), 1)
    )
    cells[classes_of(scene) != GROUND] = -1
    ground = lowest(grid, cells, z)
    rises = np.abs(np.concatenate([np.diff(ground, axis=axis).ravel() for axis in (0, 1)]))
    return {
        "bounds": list(bounds),
        "area": round(area, 1),
        "density": round(int(good.sum()) / area, 2),
        "steep_ground": round(
            int((rises > _STEEP * grid.cell).sum()) / max(int(np.isfinite(rises).sum()), 1), 4
        ),
    }


def run_facts(
    pipeline: Sequence[Any], tiles: Sequence[Facts], seconds: float, areas: Facts | None = None
) -> Facts:
    """Return the facts of a whole run.

    A tile has `name`, `input`, `output`, `state` ("done", "unchanged" or "failed", then with `error`) and,
    unless it failed, the `scene_facts`, `warnings`, `seconds` and `stages`. `areas` is the summary of a
    survey's gathered review areas.
    """
    classes: Counter[str] = Counter()
    for tile in tiles:
        classes.update(tile.get("classes", {}))
    warnings = merge_strip_warnings([message for tile in tiles for message in tile.get("warnings", ())])
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "urbanlas": __version__,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 2),
        "points": sum(tile.get("points", 0) for tile in tiles),
        "classes": dict(sorted(classes.items(), key=lambda item: int(item[0]))),
        "warnings": list(dict.fromkeys([*implausible_results(tiles), *warnings])),
        "review": tiles_to_review(tiles),
        "review_areas": run_areas(tiles, areas),
        "pipeline": list(pipeline),
        "tiles": list(tiles),
    }
