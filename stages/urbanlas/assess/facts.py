"""The facts of a run, as plain JSON: what `--metadata` writes and the report shows."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from urbanlas.core.classes import count_classes, usable
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene
from urbanlas.core.version import __version__

Facts = dict[str, Any]

FORMAT = "urbanlas-metadata"
FORMAT_VERSION = 1
_AREA_CELL = 5.0
_BLOCK = 1 << 20


def scene_facts(scene: Scene) -> Facts:
    """Return the count, classes, extent, density and trees of a scene's own points.

    `bounds` are in metres and leave noise out. `area` counts the 5 m cells that hold a point, so that water
    and a ragged edge do not thin the density.
    """
    own = scene.own()
    facts: Facts = {"points": int(own.sum()), "classes": {}, "bounds": None, "area": 0.0, "density": 0.0}
    facts["crs"] = scene.crs.definition
    if "Classification" in scene:
        facts["classes"] = count_classes(scene["Classification"][own])
    if "TreeID" in scene:
        facts["trees"] = len(np.unique(scene["TreeID"][own & (scene["TreeID"] > 0)]))
    good = own & usable(scene)
    if good.any() and "X" in scene and "Y" in scene:
        cells, corners = [], []
        for start in range(0, len(scene), _BLOCK):
            block = slice(start, start + _BLOCK)
            x, y = (
                scene["X"][block][good[block]] * scene.units.x,
                scene["Y"][block][good[block]] * scene.units.y,
            )
            if len(x):
                corners.append(Bounds.of(x, y))
                keys = np.floor(x / _AREA_CELL) * 2.0**26 + np.floor(y / _AREA_CELL)
                # Most points share a cell with the one before, which leaves far fewer to sort.
                cells.append(np.unique(keys[np.diff(keys, prepend=np.inf) != 0]))
        bounds = Bounds(*np.min(corners, axis=0)[:2].tolist(), *np.max(corners, axis=0)[2:].tolist())
        boxed = (bounds.east - bounds.west) * (bounds.north - bounds.south)
        area = min(len(np.unique(np.concatenate(cells))) * _AREA_CELL**2, max(boxed, 1.0))
        facts |= {"bounds": list(bounds), "area": round(area, 1), "density": round(int(good.sum()) / area, 2)}
    return facts


def run_facts(pipeline: Sequence[Any], tiles: Sequence[Facts], seconds: float) -> Facts:
    """Return the facts of a whole run.

    A tile has `name`, `input`, `output`, `state` ("done", "unchanged" or "failed", then with `error`) and,
    unless it failed, the `scene_facts`, `warnings`, `seconds` and `stages`.
    """
    classes: Counter[str] = Counter()
    for tile in tiles:
        classes.update(tile.get("classes", {}))
    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "urbanlas": __version__,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 2),
        "points": sum(tile.get("points", 0) for tile in tiles),
        "classes": dict(sorted(classes.items(), key=lambda item: int(item[0]))),
        "warnings": list(dict.fromkeys(message for tile in tiles for message in tile.get("warnings", ()))),
        "pipeline": list(pipeline),
        "tiles": list(tiles),
    }
