"""Warnings of class shares that no real landscape has."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from urbanlas.core.classes import BUILDING, EARTH, GROUND_LIKE, HIGH_NOISE, LOW_NOISE, OVERLAP, UNCLASSIFIED

_LEAST_POINTS = 1000
_LEAST_TILE_AREA = 10_000.0
"""In m². A smaller tile of a survey may well be all one roof."""
_CAUSES = {
    "building": "Rock or steep ground may have been taken for buildings.",
    "ground": "The terrain rests on too few points, and so do all heights above it.",
    "noise": "Look for cloud or a faulty strip, and check the units: real surfaces may be among it.",
    "unclassified": "These may not be airborne points of land, or their units may be wrong.",
}


def implausible_shares(classes: Mapping[str, int]) -> dict[str, str]:
    """Return a sentence for each kind of fault that these counts of points by class show."""

    def points(*codes: int) -> int:
        return sum(classes.get(str(code), 0) for code in codes)

    total, noise = sum(classes.values()) - points(OVERLAP), points(LOW_NOISE, HIGH_NOISE)
    if total < _LEAST_POINTS:
        return {}
    faults = {}
    if noise > 0.1 * total:
        faults["noise"] = f"{noise / total:.0%} of the points are noise."
    if noise < total:
        building, ground, other = (
            points(*codes) / (total - noise)
            for codes in ((BUILDING,), (*EARTH, *GROUND_LIKE), (UNCLASSIFIED,))
        )
        # The densest old town has 70 % roofs, but streets between them; a closed forest has 1 % ground.
        if building > 0.85 or (building > 0.5 and ground < building / 12):
            faults["building"] = f"{building:.0%} of the points are building, and {ground:.1%} ground."
        elif ground < 0.003:
            faults["ground"] = f"Only {ground:.2%} of the points are ground."
        if other > 0.5:
            faults["unclassified"] = f"{other:.0%} of the points are unclassified."
    return {kind: f"{finding} {_CAUSES[kind]}" for kind, finding in faults.items()}


def implausible_results(tiles: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a run's warnings: at most one for each kind of fault, however many tiles have it."""
    total: Counter[str] = Counter()
    faulty: dict[str, list[str]] = {}
    for tile in tiles:
        classes = _as_classified(tile)
        total.update(classes)
        for kind in implausible_shares(classes) if tile.get("area", 0) >= _LEAST_TILE_AREA else ():
            faulty.setdefault(kind, []).append(tile["name"])
    overall = implausible_shares(total)
    messages = [f"the result is implausible. {sentence}" for sentence in overall.values()]
    for kind, names in faulty.items():
        if kind not in overall:
            which = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
            messages.append(f"the share of {kind} points is implausible in {which}. {_CAUSES[kind]}")
    return messages


def _as_classified(tile: Mapping[str, Any]) -> Mapping[str, int]:
    """Return the counts that `filters.landcover` left, if it ran: a later stage may drop whole classes."""
    summaries = [stage["summary"] for stage in tile.get("stages", ()) if stage["type"] == "filters.landcover"]
    return dict(summaries[-1].get("classes", {})) if summaries else {}
