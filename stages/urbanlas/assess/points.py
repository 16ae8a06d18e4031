"""Scoring the classes of points against a reference."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import (
    BRIDGE_DECK,
    BUILDING,
    CONDUCTORS,
    GROUND,
    HIGH_VEGETATION,
    MEDIUM_VEGETATION,
    PYLON,
    WATER,
    class_name,
)

GROUPS = {"ground": (GROUND,), "building": (BUILDING,), "vegetation": (MEDIUM_VEGETATION, HIGH_VEGETATION)}
FURTHER_GROUPS = {"water": (WATER,), "bridge": (BRIDGE_DECK, 26), "wire": CONDUCTORS, "pylon": (PYLON,)}
"""Scored where the reference has them. Class 26 is the Dutch surveys' civil structure."""


def confusion(result: Array, reference: Array) -> Array:
    """Return the 256 × 256 counts of points, with the reference's class as the row."""
    counts = np.zeros(1 << 16, np.int64)
    for start in range(0, len(result), 1 << 22):
        block = slice(start, start + (1 << 22))
        counts += np.bincount(reference[block].astype(np.int64) * 256 + result[block], minlength=1 << 16)
    return counts.reshape(256, 256)


def score_classes(counts: Array, ignore: Collection[int] = ()) -> dict[str, Any]:
    """Return the scores of a `confusion`, in percent, without the reference classes in `ignore`.

    Type I error is the share of ground points rejected, and type II the share of other points taken for
    ground (Sithole and Vosselman, 2004). A score with nothing to measure is None.
    """
    everything = int(counts.sum())
    counts = counts.copy()
    counts[list(ignore)] = 0
    points = int(counts.sum())
    codes = np.flatnonzero(counts.sum(axis=0) + counts.sum(axis=1)).tolist()
    groups = GROUPS | {name: group for name, group in FURTHER_GROUPS.items() if counts[list(group)].any()}
    ground = _against_the_rest(counts, GROUPS["ground"])
    return {
        "points": points,
        "ignored": everything - points,
        "confusion": {"classes": codes, "counts": counts[np.ix_(codes, codes)].tolist()},
        "accuracy": percent(np.trace(counts), points),
        "kappa": _kappa(counts),
        "iou": {name: _overlap(counts, group)["iou"] for name, group in groups.items()},
        "classes": {str(code): _overlap(counts, (code,)) for code in codes},
        "ground": {
            "type_1_error": percent(ground[0, 1], ground[0].sum()),
            "type_2_error": percent(ground[1, 0], ground[1].sum()),
            "total_error": percent(ground[0, 1] + ground[1, 0], points),
            "kappa": _kappa(ground),
        },
    }


def _against_the_rest(counts: Array, codes: Sequence[int]) -> Array:
    member = np.isin(np.arange(256), codes)
    sides = np.array([member, ~member], np.int64)
    folded: Array = sides @ counts @ sides.T
    return folded


def _overlap(counts: Array, codes: Sequence[int]) -> dict[str, float | None]:
    (both, missed), (extra, _) = _against_the_rest(counts, codes)
    return {
        # A class that the reference lacks cannot be scored: its points may carry any label there.
        "iou": percent(both, both + missed + extra) if both + missed else None,
        "precision": percent(both, both + extra),
        "recall": percent(both, both + missed),
    }


def _kappa(counts: Array) -> float | None:
    shares = counts / max(counts.sum(), 1)
    by_chance = float(shares.sum(axis=0) @ shares.sum(axis=1))
    return percent(np.trace(shares) - by_chance, 1 - by_chance) if counts.any() else None


def percent(part: float, whole: float) -> float | None:
    """Return `part` as a percentage of `whole`, or None if that is 0."""
    return 100 * float(part) / float(whole) if whole else None


def shown(value: float | None, decimals: int = 2) -> str:
    """Return a score as text, or "-" for None."""
    return "-" if value is None else f"{value:.{decimals}f}"


def describe(scores: dict[str, Any]) -> str:
    """Return the scores as tables for a terminal."""
    codes, counts = scores["confusion"]["classes"], scores["confusion"]["counts"]
    width = len(f"{max(map(max, counts), default=0):,}") + 2
    lines = [
        f"{scores['points']:,} points scored, {scores['ignored']:,} ignored. Scores are in percent.",
        "",
        f"{'reference / result':<22}"
        + "".join(f"{code:>{width}}" for code in codes)
        + f"{'IoU':>9}{'precision':>11}{'recall':>8}",
    ]
    for code, row in zip(codes, counts, strict=True):
        iou, precision, recall = map(shown, scores["classes"][str(code)].values())
        cells = "".join(f"{count:>{width},}" for count in row)
        lines.append(f"{code:>3} {class_name(code):<18}{cells}{iou:>9}{precision:>11}{recall:>8}")
    first, second, total, kappa = map(shown, scores["ground"].values())
    return "\n".join(
        [
            *lines,
            "",
            "IoU:          "
            + ", ".join(
                f"{name} {shown(value)}" + " (classes 4 and 5)" * (name == "vegetation")
                for name, value in scores["iou"].items()
            ),
            f"All classes:  accuracy {shown(scores['accuracy'])}, kappa {shown(scores['kappa'])}",
            f"Ground:       type I error {first}, type II error {second}, total error {total}, kappa {kappa}",
        ]
    )
