"""Ranking tiles for manual review."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any

from urbanlas.assess.plausibility import implausible_shares
from urbanlas.core.classes import (
    BUILDING,
    EARTH,
    GROUND,
    GROUND_LIKE,
    HIGH_NOISE,
    LOW_NOISE,
    OVERLAP,
    UNCLASSIFIED,
)

MOST = 20


def tiles_to_review(tiles: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the most doubtful tiles, worst first, each as its `tile` (position), `name` and `reasons`."""
    usual_density = median([tile["density"] for tile in tiles if tile.get("density")] or [0])
    # A warning that every tile has, such as "no CRS", tells none of them apart.
    warnings = [set(tile.get("warnings", ())) for tile in tiles if tile["state"] != "failed"]
    general = set.intersection(*warnings) if warnings else set()
    ranked = []
    for position, tile in enumerate(tiles):
        flags = sorted(_flags(tile, usual_density, general), reverse=True)
        if flags:
            entry = {"tile": position, "name": tile["name"], "reasons": [reason for _, reason in flags]}
            ranked.append((-sum(weight for weight, _ in flags), position, entry))
    return [entry for _, _, entry in sorted(ranked)[:MOST]]


def _flags(tile: dict[str, Any], usual_density: float, general: set[str]) -> Iterator[tuple[float, str]]:
    """Yield each reason for review, with its weight: the factor by which it exceeds its limit."""
    if tile["state"] == "failed":
        yield float("inf"), f"It failed: {tile.get('error', '')}"
        return
    for message in tile.get("warnings", ()):
        if message not in general:
            yield 2, message
    density = tile.get("density", 0)
    if density and density < usual_density / 2:
        yield usual_density / 2 / density, f"{density:g} points/m², where {usual_density:g} is usual."
    if not tile.get("classes"):
        return

    def share(*codes: int) -> float:
        counted = max(tile["points"] - tile["classes"].get(str(OVERLAP), 0), 1)
        return float(sum(tile["classes"].get(str(code), 0) for code in codes) / counted)

    if mostly_building := implausible_shares(tile["classes"]).get("building"):
        yield 20, mostly_building
    elif (ground := share(*EARTH, *GROUND_LIKE)) < 0.1:
        yield 0.1 / max(ground, 0.01), f"Only {ground:.1%} of the points are ground."
    if (noise := share(LOW_NOISE, HIGH_NOISE)) > 0.005:
        yield noise / 0.005, f"{noise:.1%} of the points are noise."
    if (other := share(UNCLASSIFIED)) > 0.2:
        yield other / 0.2, f"{other:.0%} of the points are unclassified."
    if (steep := tile.get("steep_ground", 0)) > 0.01:
        cause = "banks, cliffs, or roofs taken for ground"
        if share(BUILDING) > share(GROUND):
            cause = "rock or steep ground may have been taken for buildings"
        yield min(steep / 0.01, 5), f"{steep:.1%} of the terrain is steep: {cause}."
