"""Score the published ground filters, by default and as printed, beside the figures of their papers."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import laspy
import numpy as np

from benchmarks.measure import table
from real_data import DATA, DENSE, SPARSE, iou, load
from scoring import ready_stages, run
from urbanlas.assess.points import confusion, score_classes
from urbanlas.core.arrays import Array
from urbanlas.core.scene import Scene

SAMPLES = (11, 12, 21, 31, 41, 51, 61, 71, 22, 53)
"""The first eight are those of the geodesic paper."""
GEODESIC_PAPER = (10.45, 2.84, 1.59, 2.30, 5.85, 2.90, 0.98, 2.06)
GEODESIC_PAPER_KAPPA = 89.68
FILTERS = ("dsla", "geodesic", "localslope")

Steps = Sequence[dict[str, Any]]


@cache
def sample(number: int) -> tuple[Scene, Array]:
    points = laspy.read(DATA / "ground" / f"samp{number}.laz")
    return Scene({axis: np.array(points[axis.lower()]) for axis in "XYZ"}), np.array(points.classification)


def spacing(number: int) -> float:
    """Return a sample's point spacing, over the 5 m squares that hold points."""
    x, y, _ = sample(number)[0].xyz()
    return round(float(np.sqrt(25 * len(np.unique(x // 5 + 1j * (y // 5))) / len(x))), 1)


def steps_of(pipeline: str, **changes: Any) -> Steps:
    """Return the filters of a ready pipeline, with `changes` made to the last."""
    *before, last = ready_stages(pipeline)[1:-1]
    return [*before, last | changes]


def classes_of(scene: Scene, steps: Steps) -> Array:
    scene = scene.copy()
    for step in steps:
        run(scene, **step)
    return scene["Classification"]


def score(number: int, steps: Steps) -> dict[str, float]:
    scene, reference = sample(number)
    return score_classes(confusion(classes_of(scene, steps), reference))["ground"]


def printed_dsla(number: int, opening: int, **changes: Any) -> Steps:
    """Return DSLA as its paper prints it, with the sample's point spacing as the cell size."""
    cell = spacing(number)
    return steps_of("dsla-paper", cell=cell, regression=7 * cell, opening=opening * cell, **changes)


def best_printed_geodesic(number: int) -> dict[str, float]:
    """Return the best score under the two settings that the paper changes from sample to sample."""
    forms = (
        steps_of("geodesic-paper", cell=spacing(number), max_share=share, slope=slope)
        for share, slope in product((0.3, 0.6), (1.0, 3**0.5))
    )
    return min((score(number, steps) for steps in forms), key=lambda found: found["total_error"])


def row(label: str, scores: Sequence[dict[str, float]]) -> list[str]:
    errors = [found["total_error"] for found in scores]
    others = (
        np.mean([found[key] for found in scores[:8]]) for key in ("type_1_error", "type_2_error", "kappa")
    )
    return [label, *(f"{value:.2f}" for value in (*errors, np.mean(errors[:8]), np.mean(errors), *others))]


def main() -> None:
    forms = {
        **{f"`filters.{name}`, defaults": lambda n, name=name: score(n, steps_of(name)) for name in FILTERS},
        "SLA as printed": lambda n: score(n, printed_dsla(n, 0, directions=2)),
        "DSLA as printed, no opening": lambda n: score(n, printed_dsla(n, 0)),
        "DSLA as printed, 3 × 3 opening": lambda n: score(n, printed_dsla(n, 3)),
        "DSLA as printed, no opening, points won back": lambda n: score(n, printed_dsla(n, 0, passes=1)),
        "geodesic as printed": lambda n: score(n, steps_of("geodesic-paper", cell=spacing(n))),
        "the same, best setting for each sample": best_printed_geodesic,
        "local slope, `passes` 0": lambda n: score(n, steps_of("localslope", passes=0)),
    }
    rows = [row(label, [scored(number) for number in SAMPLES]) for label, scored in forms.items()]
    paper = [*(f"{error:.2f}" for error in GEODESIC_PAPER), "", "", f"{np.mean(GEODESIC_PAPER):.2f}"]
    rows.append(["the geodesic paper's own table", *paper, "", "", "", str(GEODESIC_PAPER_KAPPA)])
    print("Total error on the ISPRS samples, in percent. Types and kappa are means of the first eight.\n")
    table(["", *map(str, SAMPLES), "mean of 8", "mean of 10", "type I", "type II", "kappa"], rows)

    scores = {name: [] for name in FILTERS}
    for scene, reference in map(load, (*DENSE, *SPARSE)):
        for name in FILTERS:
            scores[name].append(f"{iou(classes_of(scene, steps_of(name)), reference)['ground']:.1f}")
    print("Ground IoU on the urban scenes, in percent, at the defaults.\n")
    table(["", *DENSE, *SPARSE], [[f"`filters.{name}`", *found] for name, found in scores.items()])


if __name__ == "__main__":
    main()
