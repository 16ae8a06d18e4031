"""The page of a check: its verdicts, and maps of what they rest on."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.acceptance import wording
from urbanlas.acceptance.blocks import SIDE, centres
from urbanlas.acceptance.coverage import STATE
from urbanlas.acceptance.measuring import MeasuredDelivery
from urbanlas.acceptance.voids import ON_WATER, OUTSIDE, SHADOW, SMALL, UNEXPLAINED, cause_map
from urbanlas.assess.maps import BLUE, GREEN, GREY, RED, YELLOW, MapCanvas, PageMap, write_page
from urbanlas.core.grid import Bounds
from urbanlas.kernels.strips import CELL as STRIP_CELL

_VOID_KEY = {
    "covered": GREY,
    "water": BLUE,
    "small void": "#8a929b",
    "roof or shadow": YELLOW,
    "unexplained void": RED,
}


def write_check_page(found: MeasuredDelivery, result: dict[str, Any], path: str) -> None:
    """Write the page for the `result` of judging a delivery."""
    rules = {rule["rule"]: rule for rule in result["rules"]}
    maps = []
    if bounds := _extent(found):
        if found.coverage.blocks:
            maps += _coverage_maps(found, bounds, rules)
        if rules.get("strips", {}).get("details"):
            maps.append(_strip_map(found, bounds, rules["strips"]))
        if found.terrain:
            maps.append(_terrain_map(found, bounds, rules))
        if found.checkpoints:
            maps.append(_control_map(found, maps[-1] if found.terrain else None, bounds, rules))
    faulty = {each["file"] for rule in result["rules"] for each in rule["details"] if "file" in each}
    template = Path(__file__).with_name("page") / "check.html"
    write_page(template, path, result=result, maps=maps, words=wording, faulty=faulty)


def _extent(found: MeasuredDelivery) -> Bounds | None:
    boxes, cell = [], found.frame.cell
    for block in found.coverage.blocks:
        held = found.store.read("state", block, STATE)["pulses"].reshape(SIDE, SIDE) > 0
        x, y = centres(block, cell)
        x, y = x[held.any(axis=0)], y[held.any(axis=1)]
        boxes += [Bounds(x[0], y[-1], x[-1], y[0]).grown(cell / 2)] if held.any() else []
    if not boxes and found.terrain:
        boxes = list(found.terrain.bounds)
    return Bounds(*np.min(boxes, axis=0)[:2], *np.max(boxes, axis=0)[2:]) if boxes else None


def _mark(
    found: MeasuredDelivery, figure: PageMap, rules: dict[str, Any], *names: str, every: bool = False
) -> None:
    units = found.frame.units
    for rule in (rules[name] for name in names if name in rules):
        for detail in rule["details"]:
            if "x" in detail and (every or not detail.get("excused")):
                colour = GREEN if detail.get("excused") else RED
                figure.mark(detail["x"] * units.x, detail["y"] * units.y, colour, wording.detail_text(detail))


def _coverage_maps(found: MeasuredDelivery, bounds: Bounds, rules: dict[str, Any]) -> list[PageMap]:
    cell, coverage = found.frame.cell, found.coverage
    fine, coarse = MapCanvas(bounds, cell), MapCanvas(bounds, 3 * cell)
    pulses, land, worst = np.zeros(coarse.size), np.zeros(coarse.size), np.full(fine.size, -1, np.int8)
    rank = np.zeros(6, np.int8)  # The last stands for a cell with no gap.
    rank[[OUTSIDE, ON_WATER, SMALL, SHADOW, UNEXPLAINED]] = -1, 1, 2, 3, 4
    for block in coverage.blocks:
        state = found.store.read("state", block, STATE)
        causes = cause_map(coverage.voids, block, state["gap"])
        x, y = (each.ravel() for each in np.meshgrid(*centres(block, cell)))
        shown = bounds.holds(x, y)
        np.maximum.at(worst, fine.index(x[shown], y[shown]), np.where(state["water"], 1, rank[causes])[shown])
        counted = shown & (state["land"] | (causes == SMALL) | (causes == UNEXPLAINED))
        pixels = coarse.index(x[counted], y[counted])
        np.add.at(pulses, pixels, state["pulses"][counted].astype(float))
        np.add.at(land, pixels, cell**2)
    rule = rules.get("density", {})
    unit = rule.get("limit") or float(f"{(rule.get('value') or 2) / 3:.1g}")
    steps = [unit / 2, unit, 2 * unit, 4 * unit]
    labels = [
        f"under {steps[0]:g}",
        *(f"{a:g}–{b:g}" for a, b in pairwise(steps)),
        f"over {steps[3]:g}",
    ]
    key = dict(zip(labels, (RED, YELLOW, "#bfdc9a", GREEN, "#1d5c38"), strict=True))
    levels = np.where(land > 0, np.digitize(pulses / np.maximum(land, 1e-9), steps), -1)
    density = PageMap(
        "Pulse density", "First returns per m², on land. Lines are the files' bounds.", bounds, key
    )
    density.paint(coarse, levels)
    for tally in found.tallies:
        if tally.is_mapped and tally.header.count:
            box = Bounds(*tally.least[:2], *tally.most[:2]).scaled(*found.frame.units[:2])
            density.outline(box, tally.header.path)
    voids = PageMap("Voids", f"Squares of {2 * cell:g} m or more with no first return.", bounds, _VOID_KEY)
    voids.paint(fine, worst)
    _mark(found, voids, rules, "voids")
    return [density, voids]


def _strip_map(found: MeasuredDelivery, bounds: Bounds, rule: dict[str, Any]) -> PageMap:
    cells, limit = np.concatenate([pair.cells for pair in found.strips]), rule["limit"] or 0.1
    x, y = (cells["column"] + 0.5) * STRIP_CELL, (cells["row"] + 0.5) * -STRIP_CELL
    canvas = MapCanvas(bounds, STRIP_CELL * found.one_in**0.5, pixels=200)
    pixels = canvas.index(x, y)
    count = np.bincount(pixels, minlength=canvas.size)
    mean = np.bincount(pixels, np.abs(cells["difference"]), canvas.size) / np.maximum(count, 1)
    key = {f"up to {limit:g} m": GREEN, f"up to {2 * limit:g} m": YELLOW, "more": RED}
    caption = "Height differences where strips overlap on smooth, near-level surfaces."
    figure = PageMap("Strip differences", caption, bounds, key)
    figure.paint(canvas, np.where(count > 0, np.digitize(mean, (limit, 2 * limit), right=True), -1))
    return figure


def _terrain_map(found: MeasuredDelivery, bounds: Bounds, rules: dict[str, Any]) -> PageMap:
    assert found.terrain
    canvas = MapCanvas(bounds, max(found.terrain.cell))
    figure = PageMap("Terrain", "Rings mark spikes, pits, gaps and faulty water.", bounds, {})
    figure.shade(canvas, found.terrain.heights_at(*canvas.centres(), bilinear=True))
    _mark(found, figure, rules, "spikes", "terrain_gaps", "flat_water", "shores")
    return figure


def _control_map(
    found: MeasuredDelivery, terrain: PageMap | None, bounds: Bounds, rules: dict[str, Any]
) -> PageMap:
    key = {"within the limit, or it has none": GREEN, "beyond it": RED}
    figure = PageMap("Control points", "Point at one for its error.", bounds, key)
    figure.pictures = terrain.pictures if terrain else []
    prefix = "" if found.tallies else "terrain_"
    _mark(found, figure, rules, f"{prefix}nonvegetated_accuracy", f"{prefix}vegetated_accuracy", every=True)
    return figure
