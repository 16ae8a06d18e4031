"""Partitioning a survey among its tiles, and a large tile into pieces. All in metres."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.grid import Bounds
from urbanlas.kernels.patches import EVERYWHERE, Cut, kd_split
from urbanlas.survey.coverage import CELL, extent, overlap, touching, union, without_strays


class Extents(NamedTuple):
    """The rectangles of one piece."""

    within: Bounds
    """Its own points are the file's in this rectangle, east and north edge excluded."""
    core: Bounds | None
    """The extent of its rasters and vectors."""
    region: Bounds | None
    """The bounds of its own points and its core. The buffer goes around this."""


def partition_survey(boxes: Sequence[Bounds], survey: Bounds) -> list[Bounds]:
    """Cut `survey` into one rectangle for each box, with no gap and no overlap.

    Cuts run between the boxes wherever they can. Where boxes overlap, or interlock so that no straight cut
    parts them, a rectangle takes some of its neighbour's area, and fills it from buffer points.
    """
    sides = np.array(boxes, float).reshape(-1, 4)

    def between_boxes(area: Bounds, members: Ints) -> Cut[Ints] | None:
        if len(members) <= 1:
            return None
        _, axis, order, count, gap = min(_cuts(sides[members]), key=lambda cut: cut[0])
        place = min(max(_roundest(*gap), area[axis]), area[axis + 2])
        return axis, place, members[order[:count]], members[order[count:]]

    everyone: Ints = np.arange(len(boxes))
    leaves = kd_split(survey, everyone, between_boxes)
    areas = {member: area for area, members in leaves for member in members.tolist()}
    return [areas[member] for member in range(len(boxes))]


def cut_into_pieces(
    own: Array, nearby: Array, core: Bounds | None, buffer: float, limit: int
) -> list[Extents]:
    """Split a file with the coverage `own` into pieces of about `limit` points at most.

    `nearby` are the cells of all the files around, this one included; the buffer counts towards the limit.
    """
    dense = without_strays(own)

    def extents_in(within: Bounds) -> Extents:
        inside = overlap(extent(dense[touching(dense, within)]), within)
        return Extents(within, overlap(core, within), union([inside, overlap(core, within)]))

    def by_load(within: Bounds, _: None) -> Cut[None] | None:
        if (region := extents_in(within).region) is None:
            return None
        load = int(nearby["count"][touching(nearby, region.grown(buffer))].sum())
        sizes = (region.east - region.west, region.north - region.south)
        # A piece narrower than its buffer is mostly buffer: cutting it again would cost much and free little.
        if load <= limit or max(sizes) <= max(buffer, CELL):
            return None
        axis = int(sizes[1] > sizes[0])
        pieces = math.ceil(1.15 * load / limit)  # Each cut adds two buffers.
        place = _quantile(nearby[touching(nearby, region)], axis, pieces // 2 / pieces)
        place = min(max(place, region[axis] + sizes[axis] / 4), region[axis] + sizes[axis] * 3 / 4)
        return axis, float(round(place)), None, None

    parts = (extents_in(within) for within, _ in kd_split(EVERYWHERE, None, by_load))
    return [s for s in parts if s.region or s.within == EVERYWHERE or touching(own, s.within).any()]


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
