"""Scores of a raster against a reference: masks, classes and heights. All shares are in percent."""

from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.assess.points import percent, shown
from urbanlas.core.arrays import Array, Bools
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import MAX_CELLS
from urbanlas.formats.raster_file import aligned, height_unit, nodata_in, open_raster, pixel_size
from urbanlas.kernels.morphology import components
from urbanlas.spectral.cover import COVER_NAMES

LEAST_OBJECT = 2.5
"""The area, in m², that a patch must exceed to be an object."""
LARGE_OBJECT = 50.0
"""The area, in m², over which an object is large."""

Scores = dict[str, Any]

_LEVELS = {"cells": "per cell", "objects": "per object", "large_objects": f"over {LARGE_OBJECT:g} m²"}
_MAX_CLASSES = 64


def score_counts(hits: int, misses: int, false_alarms: int, rejections: int) -> Scores:
    """Return the scores per cell from the counts TP, FN, FP and TN.

    A score that would divide by zero is None.
    """
    area = hits + misses
    return {
        "completeness": percent(hits, area),
        "correctness": percent(hits, hits + false_alarms),
        "quality": percent(hits, area + false_alarms),
        "overall_accuracy": percent(hits + rejections, area + false_alarms + rejections),
        "shape_accuracy": percent(area - abs(misses - false_alarms), area),
        "counts": [hits, misses, false_alarms, rejections],
    }


def score_masks(found: Bools, reference: Bools, cell: float | None, known: Bools | None = None) -> Scores:
    """Return the scores per cell, per object and per large object, over the `known` cells.

    An object is a connected patch over `LEAST_OBJECT`. It counts as found, or as correct, if the other mask
    covers at least half of it (Rutzinger, Rottensteiner and Pfeifer, 2009). With no `cell` size, in metres,
    every patch is an object and none is large.
    """
    known = np.ones(found.shape, bool) if known is None else known
    found, reference = found & known, reference & known
    hits, area, claimed = (int(np.count_nonzero(mask)) for mask in (found & reference, reference, found))
    rejections = int(np.count_nonzero(known)) - area - claimed + hits
    wanted, given = _objects(reference, found), _objects(found, reference)
    return {
        "cells": score_counts(hits, area - hits, claimed - hits, rejections),
        "objects": _object_scores(wanted, given, LEAST_OBJECT / cell**2 if cell else 0),
        "large_objects": _object_scores(wanted, given, LARGE_OBJECT / cell**2) if cell else None,
    }


def _objects(mask: Bools, other: Bools) -> tuple[Array, Bools]:
    """Return the cells of each object of `mask`, and whether `other` covers half of them."""
    labels, count = components(mask)
    sizes, covered = (np.bincount(labels[chosen], minlength=count + 1)[1:] for chosen in (mask, mask & other))
    return sizes, 2 * covered >= sizes


def _object_scores(wanted: tuple[Array, Bools], given: tuple[Array, Bools], least: float) -> Scores:
    found, correct = (matched[sizes > least] for sizes, matched in (wanted, given))
    completeness, correctness = (percent(int(matched.sum()), len(matched)) for matched in (found, correct))
    quality = None if completeness is None and correctness is None else 0.0
    if completeness and correctness:
        quality = 100 / (100 / completeness + 100 / correctness - 1)
    return {
        "completeness": completeness,
        "correctness": correctness,
        "quality": quality,
        "reference_objects": len(found),
        "found_objects": len(correct),
    }


def score_rasters(result: Path, reference: Path) -> Scores:
    """Score one raster file against another, on the reference's grid and over its known cells.

    Both are masks (1 yes, 0 no, 255 ignore), or classes (0 unknown), or heights. A cell that the result
    leaves unknown is a miss; heights are compared where both have one.
    """
    found, truth, cell = read_bands(result, reference)
    kinds = _kind(found), _kind(truth)
    if "heights" in kinds and "mask" not in kinds:
        return _score_heights(found, truth)
    if kinds[0] != kinds[1]:
        raise UrbanlasError(
            f"{result} holds {_a(kinds[0])} and {reference} holds {_a(kinds[1])}. Give two alike."
        )
    known = ~np.ma.getmaskarray(truth) & (truth.data != 255)
    if kinds[0] == "mask":
        # Masks often declare 0 as nodata so that it shows as clear. It still means no.
        known |= truth.data == 0
        return {"kind": "mask", **score_masks(found.data == 1, truth.data == 1, cell, known)}
    known &= truth.data != 0
    found, truth = found.filled(0), truth.data
    codes = np.union1d(truth[known], found[known & (found != 0) & (found != 255)])
    return {
        "kind": "classes",
        "overall_accuracy": percent(int(np.count_nonzero(known & (found == truth))), int(known.sum())),
        "classes": {str(int(code)): score_masks(found == code, truth == code, cell, known) for code in codes},
    }


def _a(kind: str) -> str:
    return "a mask" if kind == "mask" else kind


def read_bands(result: Path, reference: Path) -> tuple[Any, Any, float | None]:
    """Return both files as masked arrays on the reference's grid, and the size of its cells."""
    with open_raster(reference) as wanted:
        if wanted.count != 1:
            raise UrbanlasError(f"{reference} has {wanted.count} bands. Give a raster of one band.")
        if wanted.height * wanted.width > MAX_CELLS:
            raise UrbanlasError(f"{reference} has more than {MAX_CELLS:,} cells. Score a part of it.")
        truth = _band(wanted, wanted)
        kind = _kind(truth)
        with open_raster(result) as given, aligned(given, wanted, kind == "mask") as warped:
            found = _band(warped, given)
            if kind == "heights" and (ours := height_unit(given)) and (theirs := height_unit(wanted)):
                found = found * (ours / theirs)
            if warped is not given and found.count() == 0:
                raise UrbanlasError(
                    f"{result} has no value within {reference}. Their bounds are {tuple(given.bounds)} and "
                    f"{tuple(wanted.bounds)}."
                )
        return found, truth, pixel_size(wanted)


def _band(raster: Any, origin: Any) -> Any:
    """Return the band of `raster` as a masked array, with the scale and offset that its `origin` declares."""
    stored = raster.read(1)
    band = np.ma.array(stored, mask=nodata_in(raster, 1, stored))
    scale, offset = origin.scales[0], origin.offsets[0]
    return band if (scale, offset) == (1, 0) else band * float(scale) + offset


def _kind(band: Any) -> str:
    values = np.unique(band.compressed())
    if np.isin(values, (0, 1, 255)).all():
        return "mask"
    codes = len(values) <= _MAX_CLASSES and np.isin(values, np.arange(256)).all()
    return "classes" if codes else "heights"


def _score_heights(found: Any, truth: Any) -> Scores:
    errors = (found.astype(np.float64) - truth).compressed()
    return {
        "kind": "heights",
        "coverage": percent(len(errors), int(truth.count())),
        "mean_error": float(errors.mean()) if len(errors) else None,
        "rmse": float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
        "largest_error": float(np.abs(errors).max()) if len(errors) else None,
    }


def describe(scores: Scores) -> str:
    """Return the result of `score_rasters` as a table for the terminal."""
    if scores["kind"] == "heights":
        names = {"mean_error": "mean error", "rmse": "RMSE", "largest_error": "largest error"}
        lines = [f"{label:<14}{shown(scores[key], 3):>10}" for key, label in names.items()]
        return "\n".join(
            [*lines, f"in the reference's unit, over {shown(scores['coverage'])} % of the reference"]
        )
    masks = {"mask": scores}
    if scores["kind"] == "classes":
        masks = {f"{code} {COVER_NAMES.get(int(code), '')}": each for code, each in scores["classes"].items()}
    measures = ("completeness", "correctness", "quality", "shape_accuracy")
    width = max(map(len, masks), default=0) + 2
    lines = [" " * (width + 11) + "".join(f"{measure.replace('_', ' '):>16}" for measure in measures)]
    for name, each in masks.items():
        for level, label in _LEVELS.items():
            if each[level] is not None:
                figures = "".join(f"{shown(each[level][key]):>16}" for key in measures if key in each[level])
                lines.append(f"{name if level == 'cells' else '':<{width}}{label:<11}{figures}")
    lines.append(f"overall accuracy {shown(scores.get('cells', scores)['overall_accuracy'])} %")
    if scores["kind"] == "mask" and scores["cells"]["completeness"] is None:
        lines.append("The reference has no cell of 1. A mask has 1 for yes, 0 for no and 255 for ignore.")
    return "\n".join(lines)
