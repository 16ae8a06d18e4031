"""Print each published method's figure beside those of our pipelines: as in the paper, and tuned.

Name some of the parts methods and cylinders to run only those.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

import score_fusion as fusion
import score_imagery as imagery
import score_published_ground as ground
import score_trees as trees
from benchmarks.measure import table
from scoring import ready_stages, run, run_parts
from urbanlas.core.arrays import Floats
from urbanlas.spectral.detector import Design

CYLINDERS = ("tree-cylinders-paper", "tree-cylinders")

SCORED_ON = {
    "DSLA": "Montpellier",
    "geodesic": "8 ISPRS samples",
    "PCA": "cz_pros36",
    "cylinders": "2 Amsterdam plots",
    "fusion": "Montpellier",
}

Row = tuple[str, str, float, list[Any]]
"""A method, what is measured, the published figure, and ours as in the paper and tuned."""


def _dsla() -> Iterator[Row]:
    both = [
        imagery.vegetation_scores(*imagery.with_vegetation(pipeline))
        for pipeline in ("dsla-vegetation-paper", "dsla-vegetation")
    ]
    for what, mask, level, published in (
        ("trees, per cell", "trees", "cells", 52.1),
        ("trees, per object", "trees", "objects", 49.9),
        ("trees over 50 m²", "trees", "large_objects", 70.5),
        ("low vegetation, per cell", "low_vegetation", "cells", 46.3),
    ):
        yield "DSLA", f"quality of {what}", published, [each[mask][level]["quality"] for each in both]


def _geodesic() -> Iterator[Row]:
    def error(number: int, tuned: bool) -> float:
        paper = ground.steps_of("geodesic-paper", cell=ground.spacing(number))
        return ground.score(number, ground.steps_of("geodesic") if tuned else paper)["total_error"]

    errors = [np.mean([error(number, tuned) for number in ground.SAMPLES[:8]]) for tuned in (False, True)]
    yield "geodesic", "total error of ground", float(np.mean(ground.GEODESIC_PAPER)), errors


def _pca() -> Iterator[Row]:
    training, tests = imagery.marked_images()
    found = []
    for pipeline in ("rgb-pca-paper", "rgb-pca"):
        stage = next(stage for stage in ready_stages(pipeline) if stage.get("target") == "vegetation")
        detector = imagery.trained(
            Design(target="vegetation", balanced=stage.get("balanced", True)), training, False
        )
        masks = ((detector.mask(image, stage.get("sigmas")), marks) for image, marks in tests)
        found.append(float(imagery.pooled(masks)[imagery.MEASURES.index("quality")]))
    yield "PCA", "quality of vegetation", 97.7, found


def _tree_f1(kind: str, pipeline: str, *variants: dict[str, bool]) -> Floats:
    """Return the mean F1 on a kind of plot, for each of the `variants` of the pipeline's tree stage."""
    *before, finder = (
        s for s in ready_stages(pipeline) if not s["type"].startswith(("readers.", "writers."))
    )
    scores = []
    for plot in trees.plots_by_kind()[kind]:
        scene, _ = trees.raw_plot(plot)
        for stage in before:
            run(scene, **stage)
        for variant in variants:
            run(scene, **finder | variant)
            scores.append(trees.score_ids(scene, plot)["f1"] or 0)
    return np.reshape(scores, (-1, len(variants))).mean(axis=0)


def _cylinders() -> Iterator[Row]:
    found = [_tree_f1("amsterdam", pipeline, {})[0] for pipeline in CYLINDERS]
    yield "cylinders", "F1 of trees by position", 83.5, found


def _fusion() -> Iterator[Row]:
    scene, reference = fusion.cropped(*fusion.PHOTOGRAPHED)
    picture = fusion.image(fusion.URBAN / "fr_montpellier" / "test_data_irc.tif", "irc")
    both = [
        fusion.qualities(fusion.fuse(scene, *picture, pipeline=pipeline), reference, "landcover")
        for pipeline in ("fusion-paper", "fusion-svm")
    ]
    for place, (what, published) in enumerate((("buildings", 92.5), ("trees", 68.3))):
        yield "fusion", f"quality of {what}, per cell", published, [float(each[place]) for each in both]


def methods() -> None:
    """In percent. Only the geodesic filter is scored on its paper's data."""
    rows = (row for method in (_dsla, _geodesic, _pca, _cylinders, _fusion) for row in method())
    table(
        ["method", "scored on", "measure", "published", "paper's pipeline", "tuned pipeline"],
        [
            [name, SCORED_ON[name], what, *(f"{figure or 0:.1f}" for figure in (paper, *ours))]
            for name, what, paper, ours in rows
        ],
    )


def cylinders() -> None:
    """F1 by position of the two pipelines for cylinders, without the shape test and with it."""
    rows = []
    for pipeline in CYLINDERS:
        kinds = [
            _tree_f1(kind, pipeline, {"shape_test": False}, {"shape_test": True}) for kind in trees.KINDS
        ]
        for tested, scores in zip(("no", "yes"), np.transpose(kinds), strict=True):
            rows.append([f"`{pipeline}`", tested, *(f"{score:.1f}" for score in (*scores, scores.mean()))])
    table(["pipeline", "shape test", *trees.KINDS, "all"], rows)


if __name__ == "__main__":
    run_parts(methods, cylinders)
