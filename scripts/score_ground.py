"""Score ground filters at their defaults: `python scripts/score_ground.py [STAGE ...]`."""

import sys
from collections.abc import Sequence

import numpy as np

from benchmarks.measure import table
from real_data import DENSE, SPARSE, iou, load
from score_published_ground import SAMPLES, classes_of, score
from urbanlas.core.classes import GROUND
from urbanlas.core.scene import Scene
from urbanlas.kernels.tin import Tin

NOISE = {"type": "filters.noise"}
FOREST = "chablais3"
SMRF = {11: 9.90, 12: 3.15, 21: 2.45, 22: 12.00, 31: 3.39, 41: 6.46, 51: 5.61, 53: 4.35, 61: 1.00, 71: 3.69}
"""The total errors of PDAL 2.2's `filters.smrf` at its defaults."""


def error_row(label: str, errors: Sequence[float]) -> list[str]:
    return [label, *(f"{error:.2f}" for error in (*errors, np.mean(errors[:8]), np.mean(errors)))]


def isprs(stages: Sequence[str]) -> None:
    rows = []
    for stage in stages:
        for label, before in ((f"`{stage}`", []), ("the same, after `filters.noise`", [NOISE])):
            scores = [score(number, [*before, {"type": stage}]) for number in SAMPLES]
            rows.append(error_row(label, [found["total_error"] for found in scores]))
    rows.append(error_row("PDAL 2.2 `filters.smrf`", [SMRF[number] for number in SAMPLES]))
    print("Total error on the ISPRS samples, in percent.\n")
    table(["", *map(str, SAMPLES), "mean of 8", "mean of 10"], rows)


def urban(stages: Sequence[str]) -> None:
    found: dict[str, list[float]] = {}
    for scene, reference in map(load, (*DENSE, *SPARSE)):
        bare = Scene({axis: scene[axis] for axis in "XYZ"}, scene.crs)
        for stage in stages:
            for label, points in ((f"`{stage}`", scene), (f"`{stage}`, no return numbers", bare)):
                classes = classes_of(points, [NOISE, {"type": stage}])
                found.setdefault(label, []).append(iou(classes, reference)["ground"])
    rows = []
    for label, scores in found.items():
        dense, sparse = scores[: len(DENSE)], scores[len(DENSE) :]
        rows.append(
            [label, *(f"{value:.1f}" for value in (*dense, np.mean(dense), *sparse, np.mean(sparse)))]
        )
    print("Ground IoU on the urban scenes, after `filters.noise`, in percent.\n")
    table(["", *DENSE, "dense", *SPARSE, "sparse"], rows)


def forest(stages: Sequence[str]) -> None:
    """The reference marks only some of the ground points, so heights are compared and not labels."""
    scene, reference = load(FOREST)
    true = reference == GROUND
    x, y, z = scene.xyz()
    heights = z - Tin(x[true], y[true], z[true]).at(x, y)
    rows = []
    for stage in stages:
        ground = classes_of(scene, [NOISE, {"type": stage}]) == GROUND
        shares = ground[true].mean(), (heights[ground] > 0.5).mean(), (heights[ground] > 1).mean()
        rows.append([f"`{stage}`", *(f"{100 * share:.2f}" for share in shares)])
    print(f"Steep forest ({FOREST}), in percent.\n")
    table(["", "reference ground found", "found ground over 0.5 m above it", "over 1 m"], rows)


if __name__ == "__main__":
    for section in (isprs, urban, forest):
        section(sys.argv[1:] or ["filters.ground"])
