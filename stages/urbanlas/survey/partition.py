"""Sharing out the ground among tiles, and cutting a tile that is too large into pieces. All in metres."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.grid import Bounds
from urbanlas.kernels.patches import EVERYWHERE, Cut, kd_split
from urbanlas.survey.footprint import CELL, extent, overlap, touching, union, without_strays


class Share(NamedTuple):
    """What one task answers for."""

    within: Bounds
    """Its own points are the file's in this rectangle, east and north edge excluded."""
    ground: Bounds | None
    """Where it makes rasters and vectors."""
    region: Bounds | None
    """Where its results must be right: the margin goes around this."""


def share_ground(boxes: Sequence[Bounds], survey: Bounds) -> list[Bounds]:
    """Cut `survey` into one rectangle for each box, with no gap and no overlap.

    Cuts run between the boxes wherever they can. Where boxes overlap, or interlock so that no straight cut
    parts them, a rectangle takes some of its neighbour's ground, and fills it from borrowed points.
    """
    sides = np.array(boxes, float).reshape(-1, 4)

    def between_boxes(area: Bounds, members: Ints) -> Cut[Ints] | None:
        if len(members) <= 1:
            return None
        _, axis, order, count, gap = min(_cuts(sides[members]), key=lambda cut: cut[0])
        place = min(max(_roundest(*gap), area[axis]), area[axis + 2])
        return axis, place, members[order[:count]], members[order[count:]]

    leaves = kd_split(survey, np.arange(len(boxes)), between_boxes)
    areas = {member: area for area, members in leaves for member in members}
    return [areas[member] for member in range(len(boxes))]


def cut_into_pieces(
    own: Array, nearby: Array, ground: Bounds | None, margin: float, limit: int
) -> list[Share]:
    """Return shares of a file with the cells `own`, such that each has about `limit` points at most.

    `nearby` are the cells of all the files around, this one included; the margin counts towards the limit.
    """
    core = without_strays(own)

    def share_in(within: Bounds) -> Share:
        inside = overlap(extent(core[touching(core, within)]), within)
        return Share(within, overlap(ground, within), union([inside, overlap(ground, within)]))

    def by_load(within: Bounds, _: None) -> Cut[None] | None:
        if (region := share_in(within).region) is None:
            return None
        load = int(nearby["count"][touching(nearby, region.grown(margin))].sum())
        sizes = (region.east - region.west, region.north - region.south)
        # A piece narrower than its margin is mostly margin: cutting it again would cost much and free little.
        if load <= limit or max(sizes) <= max(margin, CELL):
            return None
        axis = int(sizes[1] > sizes[0])
        pieces = math.ceil(1.15 * load / limit)  # Each cut adds two margins.
        place = _quantile(nearby[touching(nearby, region)], axis, pieces // 2 / pieces)
        place = min(max(place, region[axis] + sizes[axis] / 4), region[axis] + sizes[axis] * 3 / 4)
        return axis, float(round(place)), None, None

    shares = (share_in(within) for within, _ in kd_split(EVERYWHERE, None, by_load))
    return [s for s in shares if s.region or s.within == EVERYWHERE or touching(own, s.within).any()]


def _cuts(sides: Floats) -> Iterator[tuple[tuple[float, int], int, Array, int, tuple[float, float]]]:
    """Yield the best cut across each axis: its rank, the axis, the boxes in order, how many lie before it,
    and where those end and the others begin."""
    for axis in (0, 1):
        order = np.argsort(sides[:, axis] + sides[:, axis + 2], kind="stable")
        ends = np.maximum.accumulate(sides[order, axis + 2])[:-1]
        starts = np.minimum.accumulate(sides[order, axis][::-1])[::-1][1:]
        crossing = np.maximum(ends - starts, 0).round()
        imbalance = np.abs(2 * np.arange(1, len(order)) - len(order))
        best = int(np.lexsort((imbalance, crossing))[0])
        rank = (float(crossing[best]), int(imbalance[best]))
        yield rank, axis, order, best + 1, (float(ends[best]), float(starts[best]))


def _roundest(low: float, high: float) -> float:
    """Return the tiles' nominal edge, which lies in the gap between their outermost points."""
    middle = (low + high) / 2
    return next((place for digits in (-2, -1, 0) if low <= (place := round(middle, digits)) <= high), middle)


def _quantile(cells: Array, axis: int, share: float) -> float:
    ends = cells[("east", "north")[axis]]
    order = np.argsort(ends)
    totals = np.cumsum(cells["count"][order])
    return float(np.interp(share * totals[-1], totals, ends[order])) if len(cells) else 0.0
