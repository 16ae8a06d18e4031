"""The review areas among a run's facts, whether or not its pipeline writes them."""

from collections.abc import Iterable, Sequence
from typing import Any

from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene

STAGE = "writers.review"
_DETAILS = ("outline", "weight", "strips")


def report_finds_areas(stages: Iterable[str]) -> bool:
    """Return whether a pipeline of these stages classifies, but leaves the review areas to the report."""
    names = set(stages)
    return "filters.landcover" in names and STAGE not in names


def tile_areas(scene: Scene, tiles: int) -> dict[str, Any]:
    """Return the summary of one tile's review areas, for a report of so many `tiles`."""
    from urbanlas.assess.review_areas import LISTED, find_share, join_shares, summarise
    from urbanlas.assess.writers_review import MIN_AREA, MIN_RISK

    core = Bounds.of(*scene.xyz()[:2], scene.own()).grown(1.0)
    areas = join_shares([find_share(scene, core, MIN_RISK, MIN_AREA)], MIN_AREA)
    return summarise(areas, scene.units, min(LISTED, max(10 * LISTED // tiles, 10)))


def run_areas(tiles: Sequence[dict[str, Any]], gathered: dict[str, Any] | None) -> dict[str, Any] | None:
    """Return the summary of a run's review areas, or None if it looked for none.

    That is what `writers.review` found, in the one scene or `gathered` over a survey; else each tile's own.
    """
    summaries = [
        stage["summary"] for tile in tiles for stage in tile.get("stages", ()) if stage["type"] == STAGE
    ]
    for summary in (gathered or {}, *summaries):
        if "areas" in summary:
            return {key: summary[key] for key in ("areas", "area", "first")}
    found = [tile["views"]["review"] for tile in tiles if "review" in (tile.get("views") or {})]
    if not found:
        return None
    from urbanlas.assess.review_areas import LISTED

    count, total = sum(each["areas"] for each in found), sum(each["area"] for each in found)
    listed = [area for each in found for area in each["first"]]
    first: list[dict[str, Any]] = []
    pairs = set()
    for area in sorted(listed, key=lambda area: (not area["strips"], -area["weight"])):
        if area["strips"] in pairs:
            count, total = count - 1, total - area["area"]
        else:
            first.append(area | {"priority": len(first) + 1})
            pairs |= {area["strips"]} - {""}
    return {"areas": count, "area": round(total, 1), "first": first[:LISTED]}


def without_outlines(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a summary of review areas without what only the report needs."""
    first = [{key: area[key] for key in area if key not in _DETAILS} for area in summary["first"]]
    return summary | {"first": first}
