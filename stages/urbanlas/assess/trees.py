"""Scores of detected trees against reference trees."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import cKDTree

from urbanlas.assess.tree_lists import TreeList, read_trees
from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene
from urbanlas.formats.tables.headings import METRES, length_factor
from urbanlas.formats.vectors import VectorLayer, inside, read_polygons, reprojected

LEAST_REACH = 2.5


Observer = Callable[[Floats, Floats, Floats], None]
"""Is shown the places, in metres, of the trees that are matched, omitted and extra."""


def score_trees(
    result: Path, reference: Path, boundary: Path | None = None, observer: Observer | None = None
) -> dict[str, Any]:
    """Score points with `TreeID`, or an inventory, against a list of trees or labelled points.

    Detections outside `boundary` that match nothing are left out. Rates are in percent and heights in
    metres; what cannot be worked out is `None`.
    """
    found, true = read_trees(result, False), read_trees(reference, True)
    for note in dict.fromkeys(found.notes + true.notes):
        logging.getLogger("urbanlas").warning(note)
    if not len(true.places):
        raise UrbanlasError(f"{reference} lists no tree.")
    return compare(found, true, boundary, observer)


def compare(
    found: TreeList, true: TreeList, boundary: Path | None = None, observer: Observer | None = None
) -> dict[str, Any]:
    """Return the scores of `score_trees` for trees that have been read."""
    true, found = _in_one_unit(*_in_one_projection(true, found))
    frame = Scene({"Y": true.places[:, 1]}, true.crs)
    places, true_places = found.places * frame.units[:2], true.places * frame.units[:2]
    real, detected = match(true_places, np.fmax(true.radius, LEAST_REACH), places)
    is_extra = np.ones(len(places), bool)
    if boundary is not None:
        is_extra = inside(read_polygons(boundary, frame).geometries, places[:, 0], places[:, 1])
    is_extra[detected] = False
    if observer:
        observer(true_places[real], np.delete(true_places, real, axis=0), places[is_extra])

    matched, extra, total = len(real), int(is_extra.sum()), len(true_places)
    errors = found.height[detected] - true.height[real]
    errors = errors[np.isfinite(errors)]
    distances = np.hypot(*(places[detected] - true_places[real]).T)
    return {
        "reference": total,
        "detected": matched + extra,
        "matched": matched,
        "omitted": total - matched,
        "extra": extra,
        "recall": 100 * matched / total,
        "precision": 100 * matched / (matched + extra) if matched + extra else None,
        "f1": 200 * matched / (total + matched + extra),
        "mean_distance": float(distances.mean()) if matched else None,
        "heights_compared": len(errors),
        "height_bias": float(errors.mean()) if len(errors) else None,
        "height_rmse": float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
    }


def match(true: Floats, reach: Floats, found: Floats) -> tuple[Ints, Ints]:
    """Return indices into `true` and `found`: the most pairs within `reach`, at the least total distance."""
    near = cKDTree(found).query_ball_point(true, reach)
    rows = np.repeat(np.arange(len(true)), [len(each) for each in near])
    columns = np.array([column for each in near for column in each], int)
    # Every reference tree has a stand-in, dearer than all real pairs together, so a full matching exists.
    costs = 1 + np.hypot(*(true[rows] - found[columns]).T)
    each = np.arange(len(true))
    costs = np.r_[costs, np.full(len(true), costs.sum() + 1)]
    graph = csr_matrix((costs, (np.r_[rows, each], np.r_[columns, len(found) + each])))
    real, detected = min_weight_full_bipartite_matching(graph)
    return real[detected < len(found)], detected[detected < len(found)]


def describe(scores: dict[str, Any]) -> str:
    """Return the scores as lines of text."""
    lines = [f"{name:<12}{scores[name]:>8,}" for name in ("reference", "matched", "omitted", "extra")]
    for label, name in (("recall", "recall"), ("precision", "precision"), ("F1", "f1")):
        if scores[name] is not None:
            lines.append(f"{label:<12}{scores[name]:>8.1f} %")
    if scores["matched"]:
        lines.append(f"{'distance':<12}{scores['mean_distance']:>8.2f} m on average")
    elif scores["extra"]:
        lines.append("No tree matches. Are both files of one place, and in one coordinate system?")
    if scores["heights_compared"]:
        lines.append(
            f"{'height RMSE':<12}{scores['height_rmse']:>8.2f} m, with a bias of "
            f"{scores['height_bias']:+.2f} m, over {scores['heights_compared']:,} trees"
        )
    return "\n".join(lines)


def _in_one_unit(true: TreeList, found: TreeList) -> tuple[TreeList, TreeList]:
    """Return both in the unit of the reference's CRS; with none, in the unit that a heading names."""
    crs = true.crs
    if not crs.definition and (unit := found.unit or true.unit):
        crs = Crs(horizontal=METRES[unit])
    if crs.geographic:
        return true, found
    true, found = (
        trees._replace(places=trees.places * length_factor(trees.unit, crs.horizontal), crs=crs)
        for trees in (true, found)
    )
    return true, found


def _in_one_projection(true: TreeList, found: TreeList) -> tuple[TreeList, TreeList]:
    """Return both in the result's CRS, or in the reference's if the result has none."""
    if not found.crs.definition:
        return true, found
    points = VectorLayer("", "Point", shapely.points(true.places), {}, true.crs.definition)
    places = shapely.get_coordinates(reprojected(points, found.crs.definition, "the reference"))
    return true._replace(places=places, crs=found.crs), found
