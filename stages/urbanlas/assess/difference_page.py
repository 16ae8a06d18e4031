"""The page of `evaluate`: the scores, and maps of where a result differs from its reference."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from urbanlas.assess import points, rasters, trees
from urbanlas.assess.evaluate import score_points
from urbanlas.assess.maps import BLUE, GREEN, GREY, PAGES, RED, YELLOW, MapCanvas, PageMap, write_page
from urbanlas.assess.pictures import class_colour
from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import GROUND, HIGH_NOISE, LOW_NOISE, class_name
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene

_PIXELS = 700
_MOST_TREES = 5_000
_SHARES = {"none": GREY, "up to 10 %": "#fbe7a6", "up to 50 %": "#ef8a3c", "more": RED}
_GROUND_ERRORS = {"agrees": GREY, "ground rejected (type I)": BLUE, "taken for ground (type II)": RED}


class _ClassViews(NamedTuple):
    canvas: MapCanvas
    reference: Ints
    result: Ints
    shares: Ints
    ground: Ints


def write_difference_page(
    kind: str, result: Path, reference: Path, ignore: Collection[int], boundary: Path | None, path: str
) -> dict[str, Any]:
    """Score "points", "trees" or "rasters", write the page, and return the scores."""
    maps: list[PageMap] = []
    if kind == "points":
        views: list[_ClassViews] = []
        scores = score_points(
            result,
            reference,
            ignore,
            lambda true, found, files: views.extend(_views(true, found, files, ignore)),
        )
        maps, text = _class_maps(views), points.describe(scores)
    elif kind == "trees":
        scores = trees.score_trees(result, reference, boundary, lambda *at: maps.append(_tree_map(*at)))
        text = trees.describe(scores)
    else:
        scores = rasters.score_rasters(result, reference)
        maps, text = (
            [_raster_map(scores["kind"], *rasters.read_bands(result, reference))],
            rasters.describe(scores),
        )
    write_page(PAGES / "differences.html", path, result=result, reference=reference, scores=text, maps=maps)
    return scores


def _views(true: Scene, found: Array, files: int, ignore: Collection[int]) -> list[_ClassViews]:
    if not len(true):
        return []
    x, y, z = true.xyz()
    shown = _without_strays(x, y)
    x, y, z, found, wanted = (values[shown] for values in (x, y, z, found, true["Classification"]))
    bounds = Bounds.of(x, y).grown(0.01)
    spacing = ((bounds.east - bounds.west) * (bounds.north - bounds.south) / len(x)) ** 0.5
    canvas = MapCanvas(bounds, 2 * spacing, max(int(_PIXELS / files**0.5), 24))
    pixel = canvas.index(x, y)

    def count(chosen: Array) -> Ints:
        return np.bincount(pixel[chosen], minlength=canvas.size)

    heights, top = (
        np.where(np.isin(wanted, (LOW_NOISE, HIGH_NOISE)), -np.inf, z),
        np.full(canvas.size, -np.inf),
    )
    np.maximum.at(top, pixel, heights)
    highest = heights == top[pixel]
    tops = np.full((2, canvas.size), -1, np.int16)
    tops[:, pixel[highest]] = wanted[highest], found[highest]
    scored = ~np.isin(wanted, list(ignore))
    total = count(scored)
    shares = np.digitize(count(scored & (found != wanted)) / np.maximum(total, 1), (0, 0.1, 0.5), right=True)
    rejected, taken = (
        count(scored & (a == GROUND) & (b != GROUND)) for a, b in ((wanted, found), (found, wanted))
    )
    ground = np.select([taken > rejected, rejected > 0], [2, 1], 0)
    return [
        _ClassViews(
            canvas, *tops, *(np.where(total > 0, each, -1).astype(np.int8) for each in (shares, ground))
        )
    ]


def _without_strays(x: Floats, y: Floats) -> Array:
    """Leave out what lies far beyond nearly all points, which would shrink the map to a dot."""
    step = len(x) // 100_000 + 1
    (west, east), (south, north) = (np.percentile(values[::step], (1, 99)) for values in (x, y))
    return Bounds(west, south, east, north).grown(max(east - west, north - south, 1)).holds(x, y)


def _class_maps(views: list[_ClassViews]) -> list[PageMap]:
    if not views:
        return []
    boxes = np.array([view.canvas.bounds for view in views])
    bounds = Bounds(*boxes[:, :2].min(axis=0), *boxes[:, 2:].max(axis=0))
    codes = {int(code) for view in views for code in np.unique([view.reference, view.result])} - {-1}
    key = {
        f"{code} {class_name(code)}".replace(f" class {code}", ""): class_colour(code)
        for code in sorted(codes)
    }
    maps = [
        PageMap("Where the classes differ", "The share of the points in each pixel.", bounds, _SHARES),
        PageMap("Ground errors", "The commoner error in each pixel that has one.", bounds, _GROUND_ERRORS),
        PageMap("Result", "The class of the highest point.", bounds, key),
        PageMap("Reference", "The class of the same point.", bounds, key),
    ]
    palette = [class_colour(code) for code in range(256)]
    for view in views:
        maps[0].paint(view.canvas, view.shares)
        maps[1].paint(view.canvas, view.ground)
        maps[2].paint(view.canvas, view.result, palette)
        maps[3].paint(view.canvas, view.reference, palette)
    return maps


def _tree_map(matched: Floats, omitted: Floats, extra: Floats) -> PageMap:
    key = {"matched": GREEN, "omitted": BLUE, "extra": RED}
    bounds = Bounds.of(*np.concatenate([matched, omitted, extra]).T).grown(3)
    is_cut = max(map(len, (matched, omitted, extra))) > _MOST_TREES
    caption = f"At most {_MOST_TREES:,} of each kind are shown." * is_cut
    figure = PageMap("Trees", caption, bounds, key)
    for (label, colour), places in zip(key.items(), (matched, omitted, extra), strict=True):
        for x, y in places[:: len(places) // (_MOST_TREES + 1) + 1]:
            figure.mark(x, y, colour, label)
    return figure


def _raster_map(kind: str, found: Any, truth: Any, cell: float | None) -> PageMap:
    side = cell or 1.0
    bounds = Bounds(0, 0, truth.shape[1] * side, truth.shape[0] * side)
    canvas = MapCanvas(bounds, side, _PIXELS)
    known, caption = ~np.ma.getmaskarray(truth), ""
    if kind == "heights":
        errors = (found.astype(np.float32) - truth).filled(np.nan)
        key = {"within 0.1": GREY, "within 1": YELLOW, "lower by more": BLUE, "higher by more": RED}
        key["no height in the result"] = "#1c1c1c"
        levels = np.select([np.isnan(errors), errors > 1, errors < -1, np.abs(errors) > 0.1], [4, 3, 2, 1])
        caption = "The result against the reference, in the reference's unit. "
    elif kind == "mask":
        known = (known & (truth.data != 255)) | (truth.data == 0)
        key = {"in neither": GREY, "in both": GREEN, "missed": BLUE, "false": RED}
        levels = np.array([0, 3, 2, 1], np.int8)[2 * (truth.data == 1) + (found.data == 1)]
    else:
        known &= (truth.data != 255) & (truth.data != 0)
        key = {"same class": GREY, "another": RED}
        levels = (found.filled(0) != truth.data).astype(np.int8)
    levels, step = np.where(known, levels, np.int8(-1)), round(canvas.cell / side)
    for axis in (0, 1):
        levels = np.maximum.reduceat(levels, np.arange(0, truth.shape[axis], step), axis)
    caption += "A pixel shows the worst of its cells." * (step > 1)
    figure = PageMap("Where the rasters differ", caption, bounds, key, unit="m" if cell else "cells")
    figure.paint(canvas, levels)
    return figure
