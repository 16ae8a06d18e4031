"""Score the tree stages, from raw points, on the real plots and on generated stands. Prints Markdown."""

from itertools import permutations
from typing import Any, get_args

import numpy as np

from benchmarks.measure import table
from real_data import DATA, load
from scoring import classified, run, run_parts
from urbanlas.assess.tree_lists import TreeList, read_trees, trees_of_points
from urbanlas.assess.trees import compare
from urbanlas.core.classes import GROUND
from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.demo.stands import Kind, Tree, plant, scan
from urbanlas.trees.axes import principal_axes
from urbanlas.trees.finder import ON_TRUNK
from urbanlas.trees.safe_regions import Case, safe_regions

WATERSHED = {
    "amsterdam_ahn3_2386_9702": 50.0,
    "amsterdam_ahn4_2496_9727": 85.7,
    "chablais3": 45.6,
    "idtrees_mlbs_16": 51.6,
    "marsh_12": 75.0,
    "marsh_7": 70.6,
    "syssifoss_single_oak": 100.0,
}
"""F1 of a canopy watershed with its best single window, given the true buildings."""
THINNED = 5.0
SCANS = ((1.5, True), (4, True), (15, True), (25, False))
"""Pulses a square metre, and whether the trees are in leaf."""
PAIRS = {
    Case.PARALLEL: (6, (0, 0), (0, 0)),
    Case.DIVERGING: (3, (-0.2, 0), (0.2, 0)),
    Case.CROSSING: (10, (0.25, 0), (-0.25, 0)),
    Case.SKEW: (7, (0.25, 0.25), (-0.25, -0.25)),
}
"""The metres between two trunks' feet, and the lean of each."""
REPEATS = 20


def raw_plot(name: str, density: float | None = None) -> Scene:
    """Return a plot without labels, thinned if asked, and with level ground under it if it has none."""
    scene, classes = load(name)
    x, y, z = scene.xyz()
    if density is not None:
        area = len(np.unique(np.floor(np.column_stack([x, y])), axis=0))
        scene = scene.select(np.random.default_rng(0).random(len(x)) < density * area / len(x))
    if (classes == GROUND).any():
        return scene
    east, north = np.meshgrid(*(np.arange(each.min() - 2, each.max() + 2, 0.5) for each in (x, y)))
    level = {"X": east.ravel(), "Y": north.ravel(), "Z": np.full(east.size, z.min() - 0.3)}
    if scene["ReturnNumber"].any():
        level |= {"ReturnNumber": np.ones(east.size), "NumberOfReturns": np.ones(east.size)}
    return Scene.join([scene, Scene(level)])


def score_plot(scene: Scene, name: str, stage: str) -> dict[str, Any]:
    """Return the scores of a stage on a classified plot."""
    run(scene, stage)
    folder = DATA / "trees" / name
    return compare(
        trees_of_points(scene), read_trees(folder / "reference.csv", True), folder / "boundary.wkt"
    )


def plots() -> None:
    """The real plots, from raw points."""
    rows, scores = [], []
    for name, watershed in WATERSHED.items():
        scene = classified(raw_plot(name))
        ours = score_plot(scene, name, "filters.trees")
        thinned = score_plot(classified(raw_plot(name, THINNED)), name, "filters.trees")
        scores.append(
            [ours["f1"], watershed, thinned["f1"], score_plot(scene, name, "filters.treecylinders")["f1"]]
        )
        error = f"{ours['height_rmse']:.1f}" if ours["heights_compared"] else ""
        rows.append(_row(name, ours["reference"], ours["matched"], ours["extra"], error, *scores[-1]))
    rows.append(_row("**mean**", "", "", "", "", *np.mean(scores, 0)))
    heads = ["F1", "watershed", f"F1 at {THINNED:g} points/m²", "`filters.treecylinders`"]
    table(["plot", "trees", "matched", "extra", "height RMSE (m)", *heads], rows)


def stands() -> None:
    """The F1 of `filters.trees` on generated stands, with their true classes."""
    heads = [f"{density:g} pulses/m², {'in leaf' if leaf_on else 'bare'}" for density, leaf_on in SCANS]
    rows = []
    for kind in get_args(Kind):
        size = 120 if kind == "park" else 60
        trees = plant(kind, size, seed=1000)
        x, y, height, radius = np.array([tree[:4] for tree in trees]).T
        true, scores = TreeList(np.column_stack([x, y]), height, radius, Crs()), []
        for density, leaf_on in SCANS:
            scene = Scene(scan(trees, density, size, leaf_on))
            run(scene, "filters.trees")
            scores.append(compare(trees_of_points(scene), true)["f1"])
        rows.append(_row(kind, len(trees), *scores))
    table(["stand", "trees", *heads], rows)


def pairs() -> None:
    """How `filters.treecylinders` divides generated pairs of trees, and both stages' saplings."""
    rows = []
    for case, (distance, first, second) in PAIRS.items():
        trees = [Tree(12, 15, 14, 3.5, 6, lean=first), Tree(12 + distance, 15, 14, 3.5, 6, lean=second)]
        right, shares = 0, []
        for seed in range(REPEATS):
            scene = Scene(scan(trees, 65, 30, False, seed))
            run(scene, "filters.treecylinders")
            trunks = scene[ON_TRUNK]
            numbers = np.unique(scene["TreeID"][trunks], return_inverse=True)[1]
            axes = principal_axes(np.column_stack(scene.xyz(trunks)), numbers)[0]
            right += len(axes.top) == 2 and safe_regions(axes, np.array([[0, 1]]), 5).case[0] == case
            shares.append(_points_right(scene))
        rows.append(_row(case.name.lower(), f"{right} of {REPEATS}", np.mean(shares), min(shares)))
    table(["axes", "case right", "points right, mean (%)", "worst (%)"], rows)

    rows = []
    for stage in ("filters.trees", "filters.treecylinders"):
        found = 0
        for seed in range(REPEATS):
            out, height, radius = np.random.default_rng(seed).uniform((2.5, 4.5, 0.9), (6, 7, 1.8))
            young = Tree(15 + out, 15, height, radius, 0.6 * height, trunk=0.2)
            scene = Scene(scan([Tree(15, 15, 20, 8, 9, trunk=0.6), young], 65, 30, False, seed))
            found += run(scene, stage)["trees"] == 2 and _points_right(scene) > 90
        rows.append(_row(f"`{stage}`", f"{found} of {REPEATS}"))
    table(["stage", "saplings found under a large crown"], rows)


def _points_right(scene: Scene) -> float:
    """Return the percentage of a pair's points that have the right id, under the better naming."""
    ids = [tree for tree in np.unique(scene["TreeID"]) if tree]
    first, second = (scene["TreeID"][scene["ReferenceTree"] == tree] for tree in (1, 2))
    right = [(first == one).sum() + (second == other).sum() for one, other in permutations(ids, 2)]
    return 100 * max(right, default=0) / (len(first) + len(second))


def _row(*cells: object) -> list[object]:
    return [f"{cell:.1f}" if isinstance(cell, float) else cell for cell in cells]


if __name__ == "__main__":
    run_parts(plots, stands, pairs)
