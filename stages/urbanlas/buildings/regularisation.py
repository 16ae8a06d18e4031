"""Footprint regularisation: straight walls from a ragged outline, at right angles where it supports that.

A ring is cut into straight segments by least total cost: squared distance from the line, plus a penalty
for each wall. A wall along one of the building's main directions is cheaper than a free one, so a square
building comes out square, and a slanting wall or a round tower keeps its shape.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.kernels.jit import kernel

_FREE_PENALTY = 3.0  # as a multiple of that of a wall along a main direction
_STEP_PENALTY = 2.5  # for the short wall that joins two parallel ones
_ALIGNED = math.radians(7)
_LONG_WALLS = 20.0  # The metres of wall that make a further main direction.
_QUARTER = math.pi / 2


class _Wall(NamedTuple):
    points: Floats
    angle: float
    free: bool


def wall_penalty(spacing: float) -> float:
    """Return the penalty for each wall, in m³, where the roof's points are `spacing` metres apart."""
    return 0.15 + 0.9 * spacing**3


def main_directions(rings: Sequence[Floats], penalty: float) -> list[float]:
    """Return the angles that most of the walls run along or across, the commonest first."""
    walls = [wall for ring in rings for wall in _walls(ring, [], penalty / _FREE_PENALTY)]
    angles = np.array([wall.angle for wall in walls])
    lengths = np.array([math.dist(wall.points[0], wall.points[-1]) for wall in walls])
    bends = np.abs(np.sin(angles - np.roll(angles, 1)))
    if np.mean(bends > math.sin(math.radians(60))) < 0.15:
        return []  # With hardly a corner, it is a round building.
    directions: list[float] = []
    while len(angles) and len(directions) < 4:
        turns = (angles - angles[:, None] + _QUARTER / 2) % _QUARTER - _QUARTER / 2
        support = (np.maximum(1 - np.abs(turns) / _ALIGNED, 0) * lengths**1.5).sum(axis=1)
        best = support.argmax()
        along = np.abs(turns[best]) < _ALIGNED
        if directions and (lengths[along & (lengths > 4)].sum() < _LONG_WALLS or along.sum() < 3):
            break
        directions.append(angles[best] + np.average(turns[best, along], weights=lengths[along] ** 3 + 1e-9))
        angles, lengths = angles[~along], lengths[~along]

    # The walls that take a direction fix it better together than the free ones did.
    walls = [wall for ring in rings for wall in _walls(ring, directions, penalty) if not wall.free]
    for index, direction in enumerate(directions):
        own = [wall for wall in walls if abs(math.sin(2 * (wall.angle - direction))) < 1e-6]
        pull = sum(_elongation(wall.points) * np.exp(-2j * wall.angle) for wall in own)
        directions[index] = direction + float(np.angle(pull)) / 2
    return directions


def regularise_ring(ring: Floats, directions: Sequence[float], penalty: float) -> Floats:
    """Return the corners of a regularised ring. Its points are evenly spaced, the first not repeated."""
    least_step = 0.6 * penalty ** (1 / 3)
    walls = _without_jogs(
        _walls(ring, directions, penalty if directions else penalty / _FREE_PENALTY), least_step
    )
    corners = []
    for before, after in zip(walls[-1:] + walls[:-1], walls, strict=True):
        meeting = (before.points[-1] + after.points[0]) / 2
        (end, along), (start, onward) = _foot(before, meeting), _foot(after, meeting)
        sine = along[0] * onward[1] - along[1] * onward[0]
        if abs(sine) > 1e-6:
            gap = start - end
            crossing = end + along * (gap[0] * onward[1] - gap[1] * onward[0]) / sine
            if math.dist(crossing, meeting) < 1 + 3 * least_step:
                corners.append(crossing)
                continue
        if math.dist(end, start) < least_step and (before.free or after.free):
            corners.append(start if before.free else end)
        else:
            corners += [end, start]
    return np.array(corners).reshape(-1, 2)


def _foot(wall: _Wall, place: Floats) -> tuple[Floats, Floats]:
    """Return the point of the wall's line that is nearest to `place`, and the line's direction."""
    along = np.array([math.cos(wall.angle), math.sin(wall.angle)])
    rounded = len(wall.points) // 8  # The ends bend towards the next wall.
    centre = wall.points[rounded : len(wall.points) - rounded].mean(axis=0)
    return centre + along * ((place - centre) @ along), along


def _without_jogs(walls: list[_Wall], least_step: float) -> list[_Wall]:
    """Join walls that carry on from each other with hardly a step or a bend."""
    kept: list[_Wall] = []
    for wall in walls:
        whole = _as_one(kept[-1], wall, least_step) if kept else None
        if whole:
            kept[-1] = whole
        else:
            kept.append(wall)
    whole = _as_one(kept[-1], kept[0], least_step) if len(kept) > 4 else None
    return [whole, *kept[1:-1]] if whole else kept


def _as_one(before: _Wall, after: _Wall, least_step: float) -> _Wall | None:
    onward = (before.points[-1] - before.points[0]) @ (after.points[-1] - after.points[0]) > 0
    if not onward or abs(math.sin(before.angle - after.angle)) > 1e-6:
        return None
    if math.dist(_foot(before, after.points[0])[0], _foot(after, after.points[0])[0]) >= least_step:
        return None
    return before._replace(points=np.concatenate([before.points, after.points]))


def _elongation(points: Floats) -> complex:
    """Return the points' second moment as a complex number. Its angle is twice their principal axis's."""
    centred = (points - points.mean(axis=0)) @ np.array([1, 1j])
    return complex((centred**2).sum())


def _walls(ring: Floats, directions: Sequence[float], penalty: float) -> list[_Wall]:
    # The point furthest from the middle is a corner, so no wall runs through the start.
    centred = ring - ring.mean(axis=0)
    start = int((centred**2).sum(axis=1).round(6).argmax())
    ring, (x, y) = np.roll(ring, -start, axis=0), np.roll(centred, -start, axis=0).T
    sums = np.zeros((len(ring) + 1, 5))
    np.cumsum(np.column_stack([x, y, x * x, x * y, y * y]), axis=0, out=sums[1:])
    angles = np.array([angle + turn for angle in directions for turn in (0, _QUARTER)], float)
    costs, choices = np.zeros(len(ring) + 1), np.zeros((len(ring) + 1, 2), np.int64)
    interval = float(np.hypot(np.diff(x), np.diff(y)).mean())
    _cheapest_cuts(sums, np.cos(2 * angles), np.sin(2 * angles), penalty / interval, costs, choices)

    walls = []
    stop = len(ring)
    while stop:
        begin, kind = choices[stop]
        points = ring[begin:stop]
        angle = float(np.angle(_elongation(points))) / 2 if kind < 0 else angles[kind]
        walls.append(_Wall(points, angle, kind < 0))
        stop = begin
    return walls[::-1]


@kernel
def _cheapest_cuts(
    sums: Floats, cosines: Floats, sines: Floats, penalty: float, costs: Floats, choices: Ints
) -> None:
    """Dynamic programming: fill in each prefix's cost, and its last wall's start and direction (-1: free)."""
    for stop in range(1, len(sums)):
        costs[stop] = np.inf
        for start in range(stop - 1, -1, -1):
            count = stop - start
            x, y = sums[stop, 0] - sums[start, 0], sums[stop, 1] - sums[start, 1]
            xx = sums[stop, 2] - sums[start, 2] - x * x / count
            xy = sums[stop, 3] - sums[start, 3] - x * y / count
            yy = sums[stop, 4] - sums[start, 4] - y * y / count
            spread = costs[start] + (xx + yy) / 2
            cost, kind = spread - math.hypot((xx - yy) / 2, xy) + _FREE_PENALTY * penalty, -1
            if cost > costs[stop] + (2 * _FREE_PENALTY + _STEP_PENALTY) * penalty:
                break  # No longer wall can be cheaper.
            for index in range(len(cosines)):
                aligned = spread - (xx - yy) / 2 * cosines[index] - xy * sines[index] + penalty
                if start and choices[start, 1] == index:
                    aligned += _STEP_PENALTY * penalty
                if aligned < cost:
                    cost, kind = aligned, index
            if cost < costs[stop]:
                costs[stop], choices[stop, 0], choices[stop, 1] = cost, start, kind
