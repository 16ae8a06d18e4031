"""Where PDAL keeps a point's flags.

Before 2.6 it has no `Withheld` dimension and the like. For point formats 0 to 5 the flags are then the top
three bits of `Classification`; for the later ones, the bits of `ClassFlags`. A later PDAL reads class 12 of
formats 0 to 5 as class 0 with `Overlap`.
"""

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import OVERLAP
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene

FLAGS: tuple[str, ...] = ("Synthetic", "KeyPoint", "Withheld", "Overlap")
FIRST_WITH_OWN_FLAGS = (2, 6)

_CLASS_BITS = 5


def unpacked(points: dict[str, Array], legacy: bool) -> dict[str, Array]:
    """Return PDAL's dimensions with each flag on its own. `legacy` says that the format is 0 to 5."""
    points = dict(points)
    if legacy and "Classification" in points:
        classes = points["Classification"].astype(np.uint8, copy=False)
        bits, names = classes >> _CLASS_BITS, FLAGS[:3]
        points["Classification"] = classes & ((1 << _CLASS_BITS) - 1)
    elif "ClassFlags" in points:
        bits, names = points.pop("ClassFlags").astype(np.uint8, copy=False), FLAGS
    else:
        return points
    return points | {name: bits >> place & 1 for place, name in enumerate(names)}


def with_overlap_class(points: dict[str, Array]) -> dict[str, Array]:
    """Return PDAL's dimensions of points in format 0 to 5 with class 12, as the file has them.

    The flag stays only if it says more than the class does.
    """
    if not points.keys() >= {"Classification", "Overlap"}:
        return points
    classes, flagged = points["Classification"].copy(), points["Overlap"] != 0
    classes[flagged & (classes == 0)] = OVERLAP  # The rule of PDAL's own writer.
    points = points | {"Classification": classes}
    if (classes[flagged] == OVERLAP).all():
        del points["Overlap"]
    return points


def packed(scene: Scene) -> dict[str, Array]:
    """Return the one dimension of PDAL's that holds the scene's flags."""
    names = FLAGS[:3] if scene.legacy_classes else FLAGS
    bits = np.zeros(len(scene), np.uint8)
    for place, name in enumerate(names):
        bits |= (scene.get(name) & 1) << place
    if not scene.legacy_classes:
        return {"ClassFlags": bits}
    classes = scene.get("Classification")
    if classes.max(initial=0) >> _CLASS_BITS:
        raise UrbanlasError(f"class {classes.max()} does not fit point formats 0 to 5, which end at 31.")
    return {"Classification": classes | bits << _CLASS_BITS}
