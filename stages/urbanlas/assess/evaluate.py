"""Scoring the classes in one file, or one folder of files, against those in another."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.assess.points import confusion, score_classes
from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene
from urbanlas.io.readers_las import LasReader

POINT_FILES = (".las", ".laz")
_SAME_PLACE = 0.02  # metres; a file rewritten at another scale moves each point a little


Observer = Callable[[Scene, Array, int], None]
"""Is shown each reference scene, the result's classes in its order, and the number of files."""


def score_points(
    result: Path, reference: Path, ignore: Collection[int] = (), observer: Observer | None = None
) -> dict[str, Any]:
    """Return the scores of two files of the same points, or of two folders whose files pair up by name."""
    counts = np.zeros((256, 256), np.int64)
    pairs = _pairs(result, reference)
    for pair in pairs:
        found, true = (LasReader(filename=str(path)).read()[0] for path in pair)
        classes = _matched_classes(found, true, f"{pair[0]} and {pair[1]}")
        counts += confusion(classes, true["Classification"])
        if observer:
            observer(true, classes, len(pairs))
    return score_classes(counts, ignore)


def _pairs(result: Path, reference: Path) -> list[tuple[Path, Path]]:
    if not (result.is_dir() and reference.is_dir()):
        return [(result, reference)]
    found, true = (
        {path.stem: path for path in sorted(folder.iterdir()) if path.suffix.lower() in POINT_FILES}
        for folder in (result, reference)
    )
    if not true:
        raise UrbanlasError(f"{reference} holds no LAS or LAZ file.")
    for name in true.keys() - found.keys():
        raise UrbanlasError(f"{result} has no file to go with {true[name]}.")
    return [(found[name], true[name]) for name in true]


def _matched_classes(found: Scene, true: Scene, files: str) -> Array:
    """Return the result's classes in the order of the reference's points."""
    if len(found) != len(true):
        raise UrbanlasError(f"{files} do not hold the same points: {len(found):,} against {len(true):,}.")
    ours: Any = slice(None)
    theirs: Any = slice(None)
    for _ in ("as stored", "sorted"):
        pairs = zip(found.xyz(), true.xyz(), strict=True)
        if all(np.abs(one[ours] - other[theirs]).max(initial=0) <= _SAME_PLACE for one, other in pairs):
            classes = np.empty_like(found["Classification"])
            classes[theirs] = found["Classification"][ours]
            return classes
        ours, theirs = (np.lexsort([scene[axis] for axis in "ZYX"]) for scene in (found, true))
    raise UrbanlasError(f"{files} do not hold the same points: their coordinates differ.")
