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

LANDSCAPES = (
    *("af_mountain", "fr_corse_coast", "fr_crop1_house", "fr_pont", "fr_sparse_0299_bridge"),
    *("id_java_photogrammetry", "nl_ahn3_water_bridge", "nl_ahn4_corridor_07CZ2", "nz_coromandel"),
    *("us_autzen_trim", "us_colorado_lake", "us_florida_pyfor"),
)
WITHOUT_BUILDINGS = (
    *("fr_corse_coast", "fr_pont", "nz_coromandel", "nl_ahn3_water_bridge"),
    *("nl_ahn4_corridor_07CZ2", "nl_ahn4_corridor_12AN2"),
)
ISPRS = tuple(f"samp{number}" for number in (11, 12, 21, 22, 31, 41, 51, 53, 61, 71))
HELD_OUT = (
    *("au_house", "fr_crop1_house", "fr_pont", "fr_town_cir", "nl_ahn4_corridor_07CZ2", "us_autzen_trim"),
    *("us_florida_pyfor", "samp21", "samp41", "samp61"),
)
"""A third of the scenes, which no model learns from. Look at them only to choose between finished designs."""

SCORED = {"ground": (2,), "building": (6,), "vegetation": (4, 5)}
LEFT_OUT = (0, 3, 7, 9, 12, 17, 18, 26, 64, 65, 66, 67)
"""Reference classes whose points are not scored."""

_FIELDS = {
    "Intensity": "intensity",
    "ReturnNumber": "return_number",
    "NumberOfReturns": "number_of_returns",
    "PointSourceId": "point_source_id",
}
_UNITS = {"us_feet": US_FOOT, "us_autzen_trim": 0.3048}


def load(name: str) -> tuple[Scene, Array]:
    """Return a scene, its tiles joined and its labels cleared, and those labels.

    `name` is that of a folder in `urban/`, `landscapes/` or `trees/`, or of a file in `ground/` or `cases/`.
    """
    tiles = [
        laspy.read(path) for path in sorted([*DATA.glob(f"*/{name}/*.la[sz]"), *DATA.glob(f"*/{name}.laz")])
    ]
    if not tiles:
        raise SystemExit(f"There is no scene {name} in {DATA}.")

    def joined(field: str) -> Array:
        return np.concatenate([np.asarray(tile[field]) for tile in tiles])

    points = {name: joined(field) for name, field in {"X": "x", "Y": "y", "Z": "z", **_FIELDS}.items()}
    reference = joined("classification").astype(np.uint8)
    unit = _UNITS.get(name, 1.0)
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
