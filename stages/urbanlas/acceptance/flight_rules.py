"""The rules on what the points cover, and on how true their heights are."""

from typing import Any

import numpy as np

from urbanlas.acceptance.coverage import PulseCoverage
from urbanlas.acceptance.findings import (
    FAIL,
    LISTED,
    RuleFinding,
    UnmeasurableError,
    at_least,
    at_most,
    several,
)
from urbanlas.acceptance.measuring import MeasuredDelivery
from urbanlas.acceptance.voids import CAUSES, ON_WATER, SHADOW, SMALL, UNEXPLAINED
from urbanlas.core.arrays import Floats
from urbanlas.core.classes import GROUND, KEY_POINT
from urbanlas.formats.specification import (
    CountRule,
    DensityRule,
    DistributionRule,
    PercentileRule,
    RmseRule,
    VoidRule,
)
from urbanlas.kernels.strips import CELL as STRIP_CELL

_LEAST_CELLS = 10
_CHANGE = 0.3
"""In metres. A cell this far from its pair's median, and five NMADs, shows a change: a car came or went."""
_EXCUSES = {ON_WATER: "on water", SHADOW: "at roofs or in shadows", SMALL: "small"}


def tile_overlap(found: MeasuredDelivery, rule: CountRule) -> RuleFinding:
    """Points repeated in another file."""
    repeats, paths = _coverage(found).repeats, found.numbered
    details = [
        {"file": paths[one], "text": f"{several(count, 'point')} also in {paths[other]}", "points": count}
        for (one, other), count in sorted(repeats.items(), key=lambda item: (-item[1], item[0]))
    ]
    return at_most(repeats.total(), rule.most, "points", details=details)


def density(found: MeasuredDelivery, rule: DensityRule) -> RuleFinding:
    """Pulse density."""
    coverage = _on_land(found)
    area = coverage.cells * found.frame.cell**2
    note = f"First returns of all strips, on {area / 1e4:,.2f} ha of land."
    return at_least(coverage.pulses / area, rule.least, "pulses/m²", note)


def distribution(found: MeasuredDelivery, rule: DistributionRule) -> RuleFinding:
    """Spatial distribution."""
    coverage = _on_land(found)
    limit = None if rule.least_share is None else round(100 * rule.least_share, 4)
    note = f"Cells of {found.frame.cell:g} m on land that hold a first return."
    return at_least(100 * coverage.filled / coverage.cells, limit, "%", note)


def voids(found: MeasuredDelivery, rule: VoidRule) -> RuleFinding:
    """Unexplained voids."""
    joined, cell = _on_land(found).voids, found.frame.cell
    chosen = np.flatnonzero(np.isin(joined.causes, (UNEXPLAINED, ON_WATER, SHADOW)))
    chosen = chosen[np.lexsort((-joined.sums["cells"][chosen], joined.causes[chosen] != UNEXPLAINED))]
    details = []
    for void, cause in zip(joined.sums[chosen[:LISTED]], joined.causes[chosen], strict=False):
        area = round(float(void["cells"]) * cell**2)
        if cause == UNEXPLAINED or area > rule.excused_area:
            place = found.frame.place(
                void["column"] / void["cells"] * cell, -void["row"] / void["cells"] * cell
            )
            text = f"{area:,} m²" + (f", {_EXCUSES[cause]}" if cause in _EXCUSES else "")
            details.append(
                {"text": text, "area": area, "cause": CAUSES[cause], "excused": cause in _EXCUSES} | place
            )
    counts = joined.totals[:, 0]
    excused = ", ".join(f"{counts[cause]:,} {words}" for cause, words in _EXCUSES.items() if counts[cause])
    note = f"Excused: {excused}. " * bool(excused)
    if counts[UNEXPLAINED] and not found.files.breaklines:
        note += "If these are water, give --breaklines."
    return at_most(int(counts[UNEXPLAINED]), rule.most, "voids", note.strip(), details)


def strips(found: MeasuredDelivery, rule: RmseRule) -> RuleFinding:
    """Height differences between strips, RMSD."""
    _coverage(found)
    details: list[dict[str, Any]] = []
    for pair in (pair for pair in found.strips if len(pair.cells) >= _LEAST_CELLS):
        cells = pair.cells[np.abs(pair.cells["difference"] - pair.offset) <= max(_CHANGE, 5 * pair.spread)]
        rmsd = round(_rms(cells["difference"]), 4)
        row, column = (float(np.median(cells[name])) + 0.5 for name in ("row", "column"))
        text = f"{pair.name}: RMSD {rmsd:.3f} m, offset {pair.offset:+.3f} m, in {len(cells):,} cells"
        figures = {"rmsd": rmsd, "offset": round(pair.offset, 4), "cells": len(cells)}
        figures |= {"excused": rule.rmse is None or rmsd <= rule.rmse}
        details.append({"text": text, **figures} | found.frame.place(column * STRIP_CELL, -row * STRIP_CELL))
    if not details:
        if len(set().union(*(tally.sources for tally in found.tallies))) > 1:
            raise UnmeasurableError("No two strips overlap on enough smooth, near-level surface.")
        raise UnmeasurableError("All points have one source ID, and GPS times show no overlapping strips.")
    details.sort(key=lambda detail: -detail["rmsd"])
    return at_most(
        details[0]["rmsd"], rule.rmse, "m", f"The worst of {several(len(details), 'pair')}.", details
    )


def nonvegetated_accuracy(found: MeasuredDelivery, rule: RmseRule) -> RuleFinding:
    """Points in the open (NVA), RMSE."""
    return accuracy(found, _point_errors(found), False, rule.rmse)


def vegetated_accuracy(found: MeasuredDelivery, rule: PercentileRule) -> RuleFinding:
    """Points under vegetation (VVA), 95th percentile."""
    return accuracy(found, _point_errors(found), True, rule.percentile_95)


def accuracy(found: MeasuredDelivery, errors: Floats, vegetated: bool, limit: float | None) -> RuleFinding:
    """Judge the `errors` at the checkpoints of one kind of land cover."""
    points, cover = found.checkpoints, "vegetated" if vegetated else "non-vegetated"
    assert points
    chosen = np.flatnonzero(points.vegetated == vegetated)
    if not len(chosen):
        raise UnmeasurableError(f"No control point is marked as {cover}.")
    if np.isnan(errors).all():
        note = "No control point lies on the survey. Are they in its CRS, with X as easting?"
        return RuleFinding(FAIL, None, "m", limit, "<=" * (limit is not None), note)
    tested = chosen[~np.isnan(errors[chosen])]
    if not len(tested):
        raise UnmeasurableError(f"No {cover} control point has ground around it.")
    details = [
        {
            "text": f"{points.names[i]}: {errors[i]:+.3f} m",
            "id": points.names[i],
            "error": round(float(errors[i]), 4),
        }
        | {"excused": bool(limit is None or abs(errors[i]) <= limit)}
        | found.frame.place(*points.places[i, :2])
        for i in tested[np.argsort(-np.abs(errors[tested]), kind="stable")]
    ]
    rmse = _rms(errors[tested])
    note = f"{several(len(tested), 'control point')}, mean error {errors[tested].mean():+.3f} m"
    note += f", RMSE {rmse:.3f} m." if vegetated else "."
    if untested := [points.names[i] for i in chosen[np.isnan(errors[chosen])]]:
        note += (
            f" {len(untested):,} more had no height: {', '.join(untested[:5])}{', …' * (len(untested) > 5)}."
        )
    value = float(np.percentile(np.abs(errors[tested]), 95)) if vegetated else rmse
    return at_most(value, limit, "m", note, details)


def needs_control(found: MeasuredDelivery) -> None:
    """Stop a rule that has no checkpoints to go by."""
    if not found.checkpoints:
        raise UnmeasurableError("Give --control.")


def _point_errors(found: MeasuredDelivery) -> Floats:
    needs_control(found)
    if not any(tally.classes[0, [GROUND, KEY_POINT]].any() for tally in found.tallies):
        raise UnmeasurableError("No point is classified as ground.")
    return found.point_errors


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))


def _coverage(found: MeasuredDelivery) -> PulseCoverage:
    if not found.coverage.blocks:
        raise UnmeasurableError(
            "There are no points to map." if found.files.points else "No points were given."
        )
    return found.coverage


def _on_land(found: MeasuredDelivery) -> PulseCoverage:
    if not _coverage(found).filled:
        if not any(tally.returns[:, :2].any() for tally in found.tallies):
            raise UnmeasurableError("No point is a first return.")
        raise UnmeasurableError("The first returns cover no area of land.")
    return found.coverage
