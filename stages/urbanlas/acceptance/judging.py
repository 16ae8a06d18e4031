"""Judging a measured delivery by its rules. The result is the JSON that `check --json` prints."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from urbanlas.acceptance import file_rules, flight_rules, terrain_rules
from urbanlas.acceptance.findings import (
    FAIL,
    NOT_MEASURED,
    PASS,
    WARNING,
    RuleFinding,
    UnmeasurableError,
    several,
)
from urbanlas.acceptance.frame import USUAL_SPACING
from urbanlas.acceptance.measuring import MeasuredDelivery
from urbanlas.acceptance.scan import FileTally
from urbanlas.core.grid import Bounds
from urbanlas.core.version import __version__
from urbanlas.formats.specification import CitedRule, RuleSet, Specification
from urbanlas.io.crs_options import units_advice
from urbanlas.kernels.strips import TOLERANCE

FORMAT, VERSION = "urbanlas-check", 1

USUAL_RULES = RuleSet.model_validate(
    {name: {} for name in ("header", "crs", "agreement", "return_numbers", "duplicates", "tile_overlap")}
    | {
        name: {}
        for name in ("density", "nonvegetated_accuracy", "vegetated_accuracy", "terrain_gaps", "spikes")
    }
    | {name: {} for name in ("terrain_nonvegetated_accuracy", "terrain_vegetated_accuracy")}
    | {"distribution": {"spacing": USUAL_SPACING}, "voids": {"spacing": USUAL_SPACING, "excused_area": 100}}
    | {"strips": {"rmse": TOLERANCE}, "flat_water": {"least_area": 8000, "least_width": 30}}
)
"""What is looked at when there is no specification."""

_ALWAYS_FAIL = ("readable", "header", "agreement")
"""With no specification, other faults are warnings."""


def judge(found: MeasuredDelivery, specification: Specification | None) -> dict[str, Any]:
    """Return the verdicts, with a description of the files."""
    rules = {name: rule for name, rule in found.rules if rule is not None}
    if not specification:
        rules = {name: rule for name, rule in rules.items() if _applies(name, found)}
    results = [_result(name, rule, found, bool(specification)) for name, rule in rules.items()]
    # This comes last, since a damaged raster shows only when its cells are read.
    results.insert(0, _result("readable", CitedRule(), found, True))
    tallies = found.tallies
    classes = np.sum([np.zeros((2, 256), np.int64), *(tally.classes for tally in tallies)], axis=0)
    return {
        "format": FORMAT,
        "version": VERSION,
        "urbanlas": __version__,
        "specification": specification.name if specification else None,
        "verdict": FAIL if any(result["verdict"] == FAIL for result in results) else PASS,
        "counts": dict(Counter(result["verdict"] for result in results)),
        "rules": results,
        "points": int(classes.sum()),
        "crs": file_rules.describe_crs(found.frame.crs),
        "classes": _by_class(classes.sum(axis=0)),
        "withheld": _by_class(classes[1]),
        "strips": sorted(set().union(*(tally.sources for tally in tallies)) - {0}),
        "files": [_file(tally) for tally in tallies],
        "terrain": [tile.path for tile in found.tiles],
        "breaklines": found.files.breaklines,
        "notes": _notes(found),
    }


def _applies(name: str, found: MeasuredDelivery) -> bool:
    if "accuracy" in name and not found.checkpoints:
        return False
    return bool(found.files.terrain if hasattr(terrain_rules, name) else found.files.points)


def _result(name: str, rule: CitedRule, found: MeasuredDelivery, binds: bool) -> dict[str, Any]:
    """Each rule is the function of its name, whose docstring is its title."""
    measure = next(
        getattr(each, name) for each in (file_rules, flight_rules, terrain_rules) if hasattr(each, name)
    )
    try:
        finding = measure(found, rule)
    except UnmeasurableError as reason:
        finding = RuleFinding(NOT_MEASURED, note=str(reason))
    if finding.verdict == FAIL and not binds and name not in _ALWAYS_FAIL:
        finding.verdict = WARNING
    title = (measure.__doc__ or name).rstrip(".")
    return {"rule": name, "title": title, **asdict(finding), "source": rule.source}


def _by_class(counts: Any) -> dict[str, int]:
    return {str(code): int(counts[code]) for code in np.flatnonzero(counts)}


def _file(tally: FileTally) -> dict[str, Any]:
    header = tally.header
    return {
        "file": header.path,
        "points": header.count,
        "las_version": file_rules.version_of(header),
        "point_format": header.point_format,
        "time": file_rules.time_type(header),
        "crs": file_rules.describe_crs(header.crs) if header.crs else None,
        "bounds": np.r_[tally.least, tally.most].round(9).tolist() if header.count else None,
        "classes": _by_class(tally.classes.sum(axis=0)),
    }


def _notes(found: MeasuredDelivery) -> list[str]:
    notes = list(found.checkpoints.notes) if found.checkpoints else []
    if found.tallies and not any(tally.crs for tally in found.tallies):
        first = found.tallies[0].header
        advice = units_advice(Bounds(*first.bounds), first.count)
        hint = (
            "They look like degrees: give --units degrees."
            if "degrees" in advice
            else "If wrong, give --crs or --units."
        )
        notes.append(f"With no CRS, the coordinates are taken as metres. {hint}")
    for tally in found.tallies:
        if not tally.is_mapped:
            cause = "its points are scattered too widely" if tally.is_scattered else "it is in another CRS"
            notes.append(f"{tally.header.path} is left out of what is measured on the map: {cause}.")
        elif not tally.header.count:
            notes.append(f"{tally.header.path} has no points.")
    if found.coverage.strays:
        notes.append(f"Left off the map, far from all others: {several(found.coverage.strays, 'point')}.")
    if others := found.files.other_rasters:
        listed = ", ".join(others[:3]) + f" and {len(others) - 3:,} more" * (len(others) > 3)
        notes.append(f"Not taken for the terrain: {listed}.")
    return notes
