"""Score the tree stages, from raw points, on the real plots and on generated stands. Prints Markdown."""

from itertools import permutations
from pathlib import Path
from typing import Any, get_args

import numpy as np
import shapely
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

from benchmarks.measure import table
from crown_folds import KINDS, network_without, plots_by_kind
from peers import watershed
from real_data import DATA, load
from scoring import classified, run, run_parts
from urbanlas.assess.tree_lists import TreeList, read_trees, trees_of_points
from urbanlas.assess.trees import compare
from urbanlas.core.arrays import Array
from urbanlas.core.classes import BUILDING, GROUND
from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.simulation.stands import Kind, Tree, plant, scan
from urbanlas.trees.axes import principal_axes
from urbanlas.trees.finder import ON_TRUNK
from urbanlas.trees.safe_regions import Case, safe_regions

WINDOWS = (1, 1.5, 2, 2.5, 3)
"""The radii, in metres, of the watershed's window for treetops. The best over all plots is reported."""
LEAST_IOU = 0.4
THINNED = 5.0
SCANS = ((1.5, True), (4, True), (15, True), (25, False))
"""Pulses a square metre, and whether the scan is leaf-on."""
PAIRS = {
    Case.PARALLEL: (6, (0, 0), (0, 0)),
    Case.DIVERGING: (3, (-0.2, 0), (0.2, 0)),
    Case.CROSSING: (10, (0.25, 0), (-0.25, 0)),
    Case.SKEW: (7, (0.25, 0.25), (-0.25, -0.25)),
}
"""The distance between two stems at the ground, in metres, and the lean of each."""
REPEATS = 20


def raw_plot(name: str, density: float | None = None) -> tuple[Scene, Array]:
    """Return an unclassified plot and its reference classes, thinned at random to `density` if given.

    A plot with no ground points gets a level ground 0.3 m under its lowest point.
    """
    scene, classes = load(name)
    x, y, z = scene.xyz()
    has_ground = (classes == GROUND).any()
    if density is not None:
        area = len(np.unique(np.floor(np.column_stack([x, y])), axis=0))
        kept = np.random.default_rng(0).random(len(x)) < density * area / len(x)
        scene, classes = scene.select(kept), classes[kept]
    if has_ground:
        return scene, classes
    east, north = np.meshgrid(*(np.arange(each.min() - 2, each.max() + 2, 0.5) for each in (x, y)))
    level = {"X": east.ravel(), "Y": north.ravel(), "Z": np.full(east.size, z.min() - 0.3)}
    if scene["ReturnNumber"].any():
        level |= {"ReturnNumber": np.ones(east.size), "NumberOfReturns": np.ones(east.size)}
    return Scene.join([scene, Scene(level)]), np.r_[classes, np.full(east.size, GROUND)]


def crown_f1(scene: Scene, folder: Path) -> float:
    """Return the F1 of the trees' bounding boxes, matched one to one; NaN if the reference has no boxes."""
    reference = np.atleast_1d(np.genfromtxt(folder / "reference.csv", delimiter=",", names=True))
    if "west" not in reference.dtype.names:
        return np.nan
    true = shapely.box(*(reference[side] for side in ("west", "south", "east", "north")))
    xy, ids = np.column_stack(scene.xyz()[:2]), scene["TreeID"]
    crowns = [xy[ids == tree] for tree in np.unique(ids[ids > 0])]
    found = np.array([shapely.box(*crown.min(0), *crown.max(0)) for crown in crowns], object)[:, None]
    shared = shapely.area(shapely.intersection(found, true))
    overlaps = shared / (shapely.area(found) + shapely.area(true) - shared) >= LEAST_IOU
    matched = maximum_bipartite_matching(csr_matrix(overlaps), perm_type="column") >= 0
    boundary = shapely.from_wkt((folder / "boundary.wkt").read_text())
    inside = np.array([shapely.contains_xy(boundary, *crown.mean(0)) for crown in crowns], bool)
    return 200 * matched.sum() / (len(true) + (matched | inside).sum())


def score_ids(scene: Scene, name: str) -> dict[str, Any]:
    """Return the scores of `urbanlas evaluate` for a plot's `TreeID`, and `crown_f1`."""
    folder = DATA / "trees" / name
    true = read_trees(folder / "reference.csv", True)
    scores = compare(trees_of_points(scene), true, folder / "boundary.wkt")
    return scores | {"crown_f1": crown_f1(scene, folder)}


def score_plot(name: str) -> dict[str | float, dict[str, Any]]:
    """Return a plot's scores for each stage and network, and for the watershed with each window."""
    scene, classes = raw_plot(name)
    given = scene.copy()
    given["Classification"] = classes
    run(given, "filters.height")
    scores: dict[str | float, dict[str, Any]] = {}
    for window in WINDOWS:
        given["TreeID"] = watershed(given, ~np.isin(classes, (GROUND, BUILDING)), window=window)
        scores[window] = score_ids(given, name)
    classified(scene)
    run(scene, "filters.treecylinders")
    scores["cylinders"] = score_ids(scene, name)
    thinned = classified(raw_plot(name, THINNED)[0])
    for key, points in (("kind", scene), ("trees", scene), ("thinned", thinned)):
        with network_without(name, whole_kind=key == "kind"):
            run(points, "filters.trees")
        scores[key] = score_ids(points, name)
    return scores


def plots() -> None:
    """F1 on the real plots, from raw points, by networks that have not seen the plot, or its whole kind."""
    by_kind = {kind: list(map(score_plot, names)) for kind, names in plots_by_kind().items()}

    def means(method: str | float, measure: str = "f1") -> list[float]:
        kinds = [_mean([plot[method][measure] for plot in found]) for found in by_kind.values()]
        return [*kinds, _mean(kinds)]

    window = max(WINDOWS, key=lambda window: means(window)[-1])
    ours = [[plot["trees"] for plot in found] for found in by_kind.values()]
    ours.append([plot for found in ours for plot in found])
    columns = {
        "kind": [*KINDS, "**all**"],
        "plots": [len(found) for found in ours],
        "trees": [sum(plot["reference"] for plot in found) for found in ours],
        "by position": means("trees"),
        "by position, kind left out": means("kind"),
        "watershed, by position": means(window),
        "by crown": means("trees", "crown_f1"),
        "by crown, kind left out": means("kind", "crown_f1"),
        "watershed, by crown": means(window, "crown_f1"),
        f"at {THINNED:g} points/m²": means("thinned"),
        "`filters.treecylinders`": means("cylinders"),
        "height RMSE (m)": [_height_rmse(found) for found in ours],
    }
    table(list(columns), (_row(*cells) for cells in zip(*columns.values(), strict=True)))
    print(f"The watershed's best window has a radius of {window:g} m.\n")


def stands() -> None:
    """The F1 of `filters.trees` on generated stands, with their true classes."""
    heads = [f"{density:g} pulses/m², {'leaf-on' if leaf_on else 'leaf-off'}" for density, leaf_on in SCANS]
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
    """Return the percentage of a pair's points with the right id, for the best matching of the ids."""
    ids = [tree for tree in np.unique(scene["TreeID"]) if tree]
    first, second = (scene["TreeID"][scene["ReferenceTree"] == tree] for tree in (1, 2))
    right = [(first == one).sum() + (second == other).sum() for one, other in permutations(ids, 2)]
    return 100 * max(right, default=0) / (len(first) + len(second))


def _mean(values: list[float]) -> float:
    known = [value for value in values if np.isfinite(value)]
    return float(np.mean(known)) if known else np.nan


def _height_rmse(scores: list[dict[str, Any]]) -> float:
    """Return the RMSE over all matched trees of some plots that have a reference height."""
    measured = [plot for plot in scores if plot["heights_compared"]]
    squares = [plot["height_rmse"] ** 2 for plot in measured for _ in range(plot["heights_compared"])]
    return float(np.sqrt(_mean(squares)))


def _row(*cells: object) -> list[object]:
    return [f"{cell:.1f}".replace("nan", "") if isinstance(cell, float) else cell for cell in cells]


if __name__ == "__main__":
    run_parts(plots, stands, pairs)
