"""The labelled real scenes beside the checkout, and the rule by which classes are scored on them."""

from collections.abc import Iterable
from pathlib import Path

import laspy
import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.core.wkt import US_FOOT

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

DENSE = ("fr_montpellier", "fr_overhang", "au_fusa", "au_house", "nl_delft")
SPARSE = ("fr_sparse_0292", "es_sevilla_catedral", "fr_town_cir")

SCORED = {"ground": (2,), "building": (6,), "vegetation": (4, 5)}
LEFT_OUT = (0, 3, 7, 9, 12, 17, 18, 26, 64, 65, 66, 67)
"""Reference classes whose points are not scored."""

_FIELDS = {"Intensity": "intensity", "ReturnNumber": "return_number", "NumberOfReturns": "number_of_returns"}


def load(name: str) -> tuple[Scene, Array]:
    """Return a scene of `urban/` or `trees/`, its tiles joined and its labels cleared, and those labels."""
    folder = DATA / "urban" / name if (DATA / "urban" / name).is_dir() else DATA / "trees" / name
    tiles = [laspy.read(path) for path in sorted(folder.glob("*.la[sz]"))]
    if not tiles:
        raise SystemExit(f"There is no scene {name} in {DATA}.")

    def joined(field: str) -> Array:
        return np.concatenate([np.asarray(tile[field]) for tile in tiles])

    points = {name: joined(field) for name, field in {"X": "x", "Y": "y", "Z": "z", **_FIELDS}.items()}
    reference = joined("classification").astype(np.uint8)
    unit = US_FOOT if name == "us_feet" else 1.0
    scene = Scene({**points, "Classification": np.zeros_like(reference)}, Crs("", unit, unit))
    return scene, reference


def iou(classes: Array, reference: Array) -> dict[str, float]:
    """Return the intersection over union, in percent, of each scored class that the reference has."""
    scored = ~np.isin(reference, LEFT_OUT)
    scores = {}
    for name, codes in SCORED.items():
        found, true = np.isin(classes[scored], codes), np.isin(reference[scored], codes)
        if true.any():
            scores[name] = float(100 * (found & true).sum() / (found | true).sum())
    return scores


def mean_iou(scores: Iterable[dict[str, float]]) -> dict[str, float]:
    """Return each class's mean over the scenes that have it."""
    scores = list(scores)
    values = {name: [score[name] for score in scores if name in score] for name in SCORED}
    return {name: float(np.mean(found)) for name, found in values.items() if found}
