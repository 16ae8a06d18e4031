"""How often `classify` warns that Z may be in feet, on real scenes as they are and with Z in feet."""

import numpy as np

import real_data
from urbanlas.core.wkt import FOOT
from urbanlas.landcover.stature import ADVICE
from urbanlas.pipeline.registry import stage_class

MOST_POINTS = 150_000


def warns(name: str) -> list[bool]:
    """Return whether the middle of a scene gets the warning, in its own units and with Z taken 3.28 times."""
    scene, _ = real_data.load(name)
    x, y = scene.centre()
    distance = np.maximum(np.abs(scene["X"] - x), np.abs(scene["Y"] - y))
    scene = scene.select(distance <= np.sort(distance)[:MOST_POINTS][-1])
    found = []
    for factor in (1, 1 / FOOT):
        part = scene.copy()
        part["Z"] = part["Z"] * factor
        for stage in ("noise", "ground", "height", "landcover"):
            stage_class(f"filters.{stage}")().run(part)
        found.append(ADVICE in part.warnings)
    return found


if __name__ == "__main__":
    kinds = ("urban", "landscapes", "trees")
    names = [
        path.name for kind in kinds for path in sorted((real_data.DATA / kind).iterdir()) if path.is_dir()
    ]
    in_metres = [name for name in names if real_data.load(name)[0].crs.vertical == 1]
    false, true = np.sum([warns(name) for name in in_metres], axis=0)
    print(f"Of {len(in_metres)} scenes, {false} get the warning as they are, and {true} with Z in feet.")
