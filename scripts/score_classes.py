"""The accuracy of `urbanlas classify` on the real scenes: `python scripts/score_classes.py [PART ...]`.

A site that the shipped models learnt from is scored with models fitted without it, which `scripts/train.py`
leaves in `scripts/training/fitted/`. A star marks the held-out scenes, which no design was tuned on.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import shapely

import blunders
import peers
from benchmarks.measure import table
from left_out import models_without, result
from real_data import (
    DENSE,
    HELD_OUT,
    LANDSCAPES,
    LEFT_OUT,
    SCORED,
    SPARSE,
    WITHOUT_BUILDINGS,
    iou,
    load,
    mean_iou,
)
from scoring import classified, run_parts
from urbanlas.assess.review_areas import find_share, join_shares
from urbanlas.assess.writers_review import MIN_AREA, MIN_RISK
from urbanlas.core.arrays import Array
from urbanlas.core.confidence import confidence_of
from urbanlas.core.scene import Scene
from urbanlas.kernels.patches import EVERYWHERE

FURTHER = ("amsterdam_ahn3_2386_9702", "amsterdam_ahn4_2496_9727", "us_feet")
TWENTY = (*DENSE, *SPARSE, *LANDSCAPES)
DENSITIES = (None, 8, 2, 0.5)


def starred(site: str) -> str:
    """Return a scene's name for a table."""
    return f"{site} \\*" if site in HELD_OUT else site


def cells(scores: dict[str, float]) -> list[str]:
    """Return the three scores as cells of a table."""
    return [f"{scores[name]:.1f}" if name in scores else "" for name in SCORED]


def classes() -> None:
    """IoU per point, in percent."""
    rows = []
    for group, sites in (("dense", DENSE), ("sparse", SPARSE), ("further", FURTHER)):
        scores = [iou(result(site)["Classification"], load(site)[1]) for site in sites]
        rows += [[group, starred(site), *cells(found)] for site, found in zip(sites, scores, strict=True)]
        if sites is not FURTHER:
            rows.append([f"**{group}**", "**mean**", *cells(mean_iou(scores))])
    table(["group", "scene", *SCORED], rows)


def thinned() -> None:
    """Mean IoU of the dense scenes, thinned at random. A scene that is sparser already stays whole."""
    rows = []
    for density in DENSITIES:
        for names, word in (
            (("X", "Y", "Z", "ReturnNumber", "NumberOfReturns"), "kept"),
            ("XYZ", "stripped"),
        ):
            scores = []
            for site in DENSE:
                scene, reference = load(site)
                x, y, _ = scene.xyz()
                share = density * 25 * len(np.unique(x // 5 + 1j * (y // 5))) / len(x) if density else 1
                kept = np.random.default_rng(0).random(len(x)) < share
                with models_without(site):
                    found = classified(Scene({name: scene[name][kept] for name in names}, scene.crs))
                scores.append(iou(found["Classification"], reference[kept]))
            rows.append([density or "all", word, *cells(mean_iou(scores))])
    table(["points/m²", "return numbers", *SCORED], rows)


def terrain() -> None:
    """The percent of the area whose terrain is over 1 m wrong, and the false buildings."""
    wrong = {}
    for site in TWENTY:
        scene = result(site)
        wrong[site] = (
            100 * blunders.TerrainCells.of(scene, load(site)[1]).wrong(scene, scene["Classification"]).mean()
        )
    false = {
        site: blunders.building_patches(result(site), result(site)["Classification"])
        for site in WITHOUT_BUILDINGS
    }
    rows = [
        [starred(site), f"{wrong[site]:.1f}" if site in wrong else "", false.get(site, "")]
        for site in dict.fromkeys([*sorted(wrong, key=wrong.__getitem__, reverse=True), *false])
    ]
    for label, sites in (("all", {*wrong, *false}), ("held-out", set(HELD_OUT))):
        mean = np.mean([wrong[site] for site in sites & set(wrong)])
        rows.append([f"**{label}**", f"{mean:.2f}", sum(false[site] for site in sites & set(false))])
    table(["scene", "terrain wrong", "false buildings"], rows)


def review_counts(site: str, min_risks: Iterable[float]) -> dict[float, Array]:
    """Count, for each `min_risk`: the cells, those in review areas, the wrong ones, and those of both."""
    scene = result(site)
    scored = blunders.TerrainCells.of(scene, load(site)[1])
    wrong = scored.wrong(scene, scene["Classification"])
    counts = {}
    for min_risk in min_risks:
        areas = join_shares([find_share(scene, EVERYWHERE, min_risk, MIN_AREA)], MIN_AREA)
        inside = shapely.contains_xy(shapely.union_all([area.polygon for area in areas]), scored.x, scored.y)
        counts[min_risk] = np.array([len(wrong), inside.sum(), wrong.sum(), (inside & wrong).sum()])
    return counts


def review() -> None:
    """The percent of the land that lies in review areas, and of the cells with wrong terrain that do."""
    steps = [step / 20 for step in range(1, 20)]
    found = {site: review_counts(site, {*steps, MIN_RISK}) for site in TWENTY}
    rows = {site: found[site][MIN_RISK] for site in TWENTY}

    def of_equal_weight(sites: Iterable[str], min_risk: float) -> Array:
        return np.sum([found[site][min_risk] / found[site][min_risk][0] for site in sites], axis=0)

    def chosen_without(left_out: str) -> float:
        for risk in reversed(steps):
            others = of_equal_weight((site for site in TWENTY if site != left_out), risk)
            if others[3] >= 0.7 * others[2]:
                break
        return risk

    def shares(counts: Array) -> list[str]:
        return [f"{100 * counts[1] / counts[0]:.1f}", f"{100 * counts[3] / max(counts[2], 1e-9):.1f}"]

    worst = sorted(rows, key=lambda site: -rows[site][2] / rows[site][0])[:5]
    table(
        ["scenes", "land in review areas", "wrong cells in them"],
        [
            ["all twenty, each of equal weight", *shares(of_equal_weight(TWENTY, MIN_RISK))],
            [
                "the same, `min_risk` chosen without the scene",
                *shares(sum(of_equal_weight([site], chosen_without(site)) for site in TWENTY)),
            ],
            ["all twenty, by area", *shares(sum(rows.values()))],
            [
                "held-out, of equal weight",
                *shares(of_equal_weight((s for s in TWENTY if s in HELD_OUT), MIN_RISK)),
            ],
            *([starred(site), *shares(rows[site])] for site in worst),
        ],
    )


def confidence() -> None:
    """How often a class is right, by its `Confidence`, on the dense and sparse scenes.

    Vegetation counts as one class. Where a reference has trees in class 1, so does the result.
    """
    edges, counts, worst = [0, 60, 80, 95, 101], [], []
    for site in (*DENSE, *SPARSE):
        reference, scene = load(site)[1], result(site)
        merged = np.arange(256)
        merged[[3, 4, 5]] = 5 if np.isin(reference, (4, 5)).any() else 1
        scored = ~np.isin(reference, LEFT_OUT)
        right, percent = (
            (merged[scene["Classification"]] == merged[reference])[scored],
            confidence_of(scene)[scored],
        )
        counts.append([np.histogram(percent, edges, weights=w)[0] / len(right) for w in (None, right * 1.0)])
        worst.append(counts[-1][1] / np.maximum(counts[-1][0], 1e-12))
    points, right = np.mean(counts, axis=0)
    table(
        ["Confidence", "% of the points", "% right", "in the worst scene"],
        (
            [
                f"{low} to {high - 1}",
                *(f"{100 * v:.1f}" for v in (points[k], right[k] / points[k], np.min(worst, 0)[k])),
            ]
            for k, (low, high) in enumerate(pairwise(edges))
        ),
    )


def recipe() -> None:
    """The same measures for the PDAL recipe."""
    found = {site: peers.recipe(load(site)[0]) for site in {*TWENTY, *WITHOUT_BUILDINGS}}

    def mean(sites: Iterable[str]) -> list[str]:
        return cells(mean_iou(iou(found[site], load(site)[1]) for site in sites))

    table(["PDAL recipe", *SCORED], [["dense", *mean(DENSE)], ["sparse", *mean(SPARSE)]])
    wrong = [
        100 * blunders.TerrainCells.of(*load(site)).wrong(load(site)[0], found[site]).mean()
        for site in TWENTY
    ]
    false = sum(blunders.building_patches(load(site)[0], found[site]) for site in WITHOUT_BUILDINGS)
    table(
        ["terrain wrong", "in the worst scene", "false buildings"],
        [[f"{np.mean(wrong):.2f}", f"{max(wrong):.1f}", false]],
    )


if __name__ == "__main__":
    run_parts(classes, thinned, terrain, review, confidence, recipe)
