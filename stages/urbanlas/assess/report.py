"""The report: one HTML page that needs no other file and no network."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2

from urbanlas.assess.facts import Facts
from urbanlas.assess.pictures import class_colour
from urbanlas.core.classes import class_name
from urbanlas.core.crs import Crs
from urbanlas.core.files import staged
from urbanlas.core.wkt import crs_name


def write_report(facts: Facts, path: str | Path) -> None:
    """Write the page for the facts of a run."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("page")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {
        "count": "{:,.0f}".format,
        "duration": _duration,
        "area": _area,
        "extract": lambda key, table: table[key],
    }
    tiles = facts["tiles"]
    frame = _frame(tiles)
    seconds: Counter[str] = Counter()
    warned: Counter[str] = Counter()
    for tile in tiles:
        warned.update(tile.get("warnings", ()))
        for stage in tile.get("stages", ()):
            seconds[stage["type"]] += stage["seconds"]
    area = sum(tile.get("area", 0) for tile in tiles)
    page = pages.get_template("report.html").render(
        run=facts,
        tiles=[tile | {"box": _box(tile, frame)} for tile in tiles],
        frame=frame,
        area=area,
        density=sum(tile.get("area", 0) * tile.get("density", 0) for tile in tiles) / area if area else 0,
        densest=max((tile.get("density", 0) for tile in tiles), default=0) or 1,
        trees=_trees(tiles),
        failed=sum(tile["state"] == "failed" for tile in tiles),
        crs=crs_name(Crs(next((tile["crs"] for tile in tiles if tile.get("crs")), ""))),
        seconds=seconds,
        warned=_warnings(facts, warned),
        areas=facts.get("review_areas"),
        path=lambda rings: _path(rings, frame),
        pipeline=",\n".join("  " + json.dumps(stage, ensure_ascii=False) for stage in facts["pipeline"]),
        class_name=lambda code: class_name(int(code)),
        class_colour=lambda code: class_colour(int(code)),
    )
    with staged(path) as draft:
        draft.write_text(page, "utf-8", errors="replace")


def _warnings(facts: Facts, warned: Counter[str]) -> list[tuple[str, int]]:
    """Return each warning with the number of tiles that gave it: first those of the whole run, with 0."""
    counted = [(message, warned[message]) for message in facts["warnings"]]
    return sorted(counted, key=lambda item: (item[1] > 0, -item[1]))


def _path(rings: list[list[list[float]]], frame: dict[str, float]) -> str:
    """Return the SVG path of a polygon."""
    return "".join(
        "M" + " ".join(f"{x - frame['west']:.1f},{frame['north'] - y:.1f}" for x, y in ring[:-1]) + "Z"
        for ring in rings
    )


def _bounds(tile: Facts) -> Any:
    return (tile.get("views") or {}).get("bounds") or tile.get("bounds")


def _frame(tiles: list[Facts]) -> dict[str, float]:
    """Return the map's corner and size. It is drawn from that corner, as SVG cannot hold a full northing."""
    west, south, east, north = zip(
        *([box for tile in tiles if (box := _bounds(tile))] or [(0, 0, 1, 1)]), strict=True
    )
    return {
        "west": min(west),
        "north": max(north),
        "width": max(max(east) - min(west), 1),
        "height": max(max(north) - min(south), 1),
    }


def _box(tile: Facts, frame: dict[str, float]) -> dict[str, float] | None:
    if not _bounds(tile):
        return None
    west, south, east, north = _bounds(tile)
    box = west - frame["west"], frame["north"] - north, east - west, north - south
    return {key: round(value, 2) for key, value in zip(("x", "y", "width", "height"), box, strict=True)}


def _trees(tiles: list[Facts]) -> int | None:
    """Count from the stages' summaries, which give a tree on a border to one tile only."""
    summaries = ([stage["summary"] for stage in tile.get("stages", ())] for tile in tiles)
    found = ([summary["trees"] for summary in own if "trees" in summary] for own in summaries)
    counts = [own[-1] for own in found if own]
    return sum(counts) if counts else None


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _area(square_metres: float) -> str:
    return f"{square_metres / 1e6:,.2f} km²" if square_metres >= 1e6 else f"{square_metres / 1e4:.2f} ha"
