"""Footprint regularisation: straight walls from a ragged outline, at right angles where it supports that.

A ring is cut into straight segments by least total cost: squared distance from the line, plus a penalty
for each wall. A wall along one of the building's main directions is cheaper than a free one, so a square
building comes out square, and a slanting wall or a round tower keeps its shape.
"""

import math
from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import inline_kernel, kernel

_FREE_PENALTY = 3.0  # as a multiple of that of a wall along a main direction
_STEP_PENALTY = 2.5  # for the short wall that joins two parallel ones
_ALIGNED = math.radians(7)
_LONG_WALLS = 20.0  # The metres of wall that make a further main direction.
_QUARTER = math.pi / 2

_BEGIN, _STOP, _ANGLE, _FREE, _LENGTH, _LONG, _SKEW = range(7)
"""The columns of walls. The last two are the points' second moment as a complex number, whose angle is twice
that of their principal axis."""


def wall_penalty(spacing: float) -> float:
    """Return the penalty for each wall, in m³, where the roof's points are `spacing` metres apart."""
    return 0.15 + 0.9 * spacing**3


def main_directions(rings: Sequence[Floats], penalty: float) -> list[float]:
    """Return the angles that most of the walls run along or across, the commonest first."""
    walls = np.concatenate([_walls(ring, [], penalty / _FREE_PENALTY)[1] for ring in rings])
    angles, lengths = walls[:, _ANGLE], walls[:, _LENGTH]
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
    walls = np.concatenate([_walls(ring, directions, penalty)[1] for ring in rings])
    walls = walls[walls[:, _FREE] == 0]
    pulls = (walls[:, _LONG] + 1j * walls[:, _SKEW]) * np.exp(-2j * walls[:, _ANGLE])
    for index, direction in enumerate(directions):
        pull = pulls[np.abs(np.sin(2 * (walls[:, _ANGLE] - direction))) < 1e-6].sum()
        directions[index] = direction + float(np.angle(pull)) / 2
    return directions


def regularise_ring(ring: Floats, directions: Sequence[float], penalty: float) -> Floats:
    """Return the corners of a regularised ring. Its points are evenly spaced, the first not repeated."""
    least_step = 0.6 * penalty ** (1 / 3)
    places, walls = _walls(ring, directions, penalty if directions else penalty / _FREE_PENALTY)
    corners = np.empty(2 * len(walls), complex)
    count = _corners(places, walls[: _join_jogs(places, walls, least_step)], least_step, corners)
    return corners[:count].view(float).reshape(-1, 2)


def _walls(ring: Floats, directions: Sequence[float], penalty: float) -> tuple[Array, Floats]:
    """Return the ring's points as complex numbers, twice round from a corner, and the walls among them."""
    places = np.ascontiguousarray(ring).view(complex)[:, 0]
    # The point furthest from the middle is a corner, so no wall runs through the start.
    middle = places.mean()
    start = int((np.abs(places - middle) ** 2).round(6).argmax())
    places = np.concatenate([places[start:], places, places[:start]])
    angles = np.array([angle + turn for angle in directions for turn in (0, _QUARTER)], float)
    sums, choices = np.zeros((6, len(ring) + 1)), np.zeros((len(ring) + 1, 2), np.int64)
    length = _add_up(places, middle, sums)
    _cheapest_cuts(
        sums, np.exp(2j * angles), penalty / (length / (len(ring) - 1)), choices, np.empty(len(ring))
    )
    walls = np.empty((len(ring), 7))
    return places, walls[_list_walls(places, sums, angles, choices, walls) :]


@kernel
def _add_up(places: Array, middle: complex, sums: Floats) -> float:
    """Fill in the running sums of x, y and their products. Return the length along the points."""
    length = 0.0
    for i in range(sums.shape[1] - 1):
        x, y = places[i].real - middle.real, places[i].imag - middle.imag
        for k, term in enumerate((x, y, x * x, x * y, y * y)):
            sums[k, i + 1] = sums[k, i] + term
        length += abs(places[i] - places[max(i - 1, 0)])
    return length


@inline_kernel
def _moments(sums: Floats, start: int, stop: int) -> tuple[float, float, float]:
    """Return half the sum and half the difference of the second moments in x and y, and the mixed one."""
    share, x, y = 1 / (stop - start), sums[0, stop] - sums[0, start], sums[1, stop] - sums[1, start]
    xx, yy = sums[2, stop] - sums[2, start] - x * x * share, sums[4, stop] - sums[4, start] - y * y * share
    return (xx + yy) / 2, (xx - yy) / 2, sums[3, stop] - sums[3, start] - x * y * share


@kernel
def _cheapest_cuts(sums: Floats, doubled: Array, penalty: float, choices: Ints, trials: Floats) -> None:
    """Dynamic programming: fill in each prefix's last wall's start and direction (-1: free).

    Its cost goes in the last row of `sums`. `doubled` are the directions at twice their angles.
    """
    first = 0
    for stop in range(1, sums.shape[1]):
        for start in range(unsigned(first), unsigned(stop)):
            spread, long, skew = _moments(sums, start, unsigned(stop))
            trials[start] = sums[5, start] + spread - math.sqrt(long * long + skew * skew)
        # The wall before, one point longer, is mostly near the best. What cannot beat it needs no direction.
        start = choices[stop - 1, 0]
        best, bound = np.inf, _cost(sums, doubled, penalty, choices, trials, start, stop)[0]
        for start in range(stop - 1, first - 1, -1):
            least = trials[unsigned(start)]
            if least > best + (_FREE_PENALTY + _STEP_PENALTY) * penalty:
                first = start + 1  # No longer wall can be cheaper, now or later.
                break
            if least + 0.999 * penalty <= bound:
                cost, kind = _cost(sums, doubled, penalty, choices, trials, start, stop)
                if cost < best:
                    bound = min(bound, cost)
                    best, choices[stop, 0], choices[stop, 1] = cost, start, kind
        sums[5, stop] = best


@inline_kernel
def _cost(
    sums: Floats, doubled: Array, penalty: float, choices: Ints, trials: Floats, start: int, stop: int
) -> tuple[float, int]:
    """Return the cost up to `stop` with a last wall from `start`, and that wall's best direction."""
    spread, long, skew = _moments(sums, start, stop)
    cost, kind = trials[start] + _FREE_PENALTY * penalty, -1
    for index in range(len(doubled)):
        aligned = sums[5, start] + spread - long * doubled[index].real - skew * doubled[index].imag + penalty
        aligned += _STEP_PENALTY * penalty * ((start > 0) & (choices[start, 1] == index))
        if aligned < cost:
            cost, kind = aligned, index
    return cost, kind


@kernel
def _list_walls(places: Array, sums: Floats, angles: Floats, choices: Ints, walls: Floats) -> int:
    """Fill in `walls` from the last backwards. Return the place of the first."""
    first = stop = len(walls)
    while stop:
        first, begin, kind = first - 1, choices[stop, 0], choices[stop, 1]
        _, long, skew = _moments(sums, begin, stop)
        long, skew = (long, skew) if stop - begin > 1 else (0.0, 0.0)
        angle = math.atan2(skew, long) / 2 if kind < 0 else angles[kind]
        for k, value in enumerate(
            (
                1.0 * begin,
                1.0 * stop,
                angle,
                1.0 * (kind < 0),
                abs(places[stop - 1] - places[begin]),
                long,
                skew,
            )
        ):
            walls[first, k] = value
        stop = begin
    return first


@kernel
def _foot(places: Array, wall: Floats, place: complex) -> tuple[complex, complex]:
    """Return the point of the wall's line that is nearest to `place`, and the line's direction."""
    along, begin, stop = (
        complex(math.cos(wall[_ANGLE]), math.sin(wall[_ANGLE])),
        int(wall[_BEGIN]),
        int(wall[_STOP]),
    )
    rounded, centre = (stop - begin) // 8, 0j  # The ends bend towards the next wall.
    for i in range(begin + rounded, stop - rounded):
        centre += places[i]
    centre *= 1 / (stop - begin - 2 * rounded)
    return centre + along * ((place - centre) * along.conjugate()).real, along


@kernel
def _carries_on(places: Array, before: Floats, after: Floats, least_step: float) -> bool:
    """Return whether two walls are one, with hardly a step or a bend."""
    first = places[int(after[_BEGIN])]
    one, two = (
        places[int(before[_STOP]) - 1] - places[int(before[_BEGIN])],
        places[int(after[_STOP]) - 1] - first,
    )
    if (one * two.conjugate()).real <= 0 or abs(math.sin(before[_ANGLE] - after[_ANGLE])) > 1e-6:
        return False
    return abs(_foot(places, before, first)[0] - _foot(places, after, first)[0]) < least_step


@kernel
def _join_jogs(places: Array, walls: Floats, least_step: float) -> int:
    """Join the walls that carry on from each other. Return how many are left, at the start of `walls`."""
    last = 0
    for wall in range(1, len(walls)):
        if _carries_on(places, walls[last], walls[wall], least_step):
            walls[last, _STOP] = walls[wall, _STOP]
        else:
            last += 1
            for k in range(walls.shape[1]):
                walls[last, k] = walls[wall, k]
    if last < 4 or not _carries_on(places, walls[last], walls[0], least_step):
        return last + 1
    walls[last, _STOP] += walls[0, _STOP]
    for k in range(walls.shape[1]):
        walls[0, k] = walls[last, k]
    return last


@kernel
def _corners(places: Array, walls: Floats, least_step: float, corners: Array) -> int:
    """Put where each wall meets the one before into `corners`, or both ends of a step. Return their count."""
    count = 0
    for wall in range(len(walls)):
        before, after = walls[wall - 1], walls[wall]
        meeting = (places[int(before[_STOP]) - 1] + places[int(after[_BEGIN])]) * 0.5
        (end, along), (start, onward) = _foot(places, before, meeting), _foot(places, after, meeting)
        sine = (along.conjugate() * onward).imag
        crossing = end + along * (((start - end).conjugate() * onward).imag / sine)
        if abs(sine) > 1e-6 and abs(crossing - meeting) < 1 + 3 * least_step:
            corners[count] = crossing
        elif abs(end - start) < least_step and before[_FREE] + after[_FREE]:
            corners[count] = start if before[_FREE] else end
        else:
            corners[count], corners[count + 1] = end, start
            count += 1
        count += 1
    return count
