"""Catenaries: the curves in which wires hang, each in an upright plane."""

import math
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.kernels.jit import kernel

X, Y, Z, COSINE, SINE, SLOPE, BEND, START, END = range(9)
"""A curve as an array: its origin, its heading, its gradient and half its second derivative at the origin,
and how far along the heading from there it starts and ends."""

_USUAL_BEND, _TRUST = 0.0005, 100.0**2
"""A short piece of wire is taken to bend as most do. The second is the weight of that against one point."""


class Catenary(NamedTuple):
    """A curve in metres, with the fields of its array."""

    x: float
    y: float
    z: float
    cosine: float
    sine: float
    slope: float
    bend: float
    start: float
    end: float

    def frame(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return how far places lie along the heading, and to its left."""
        east, north = x - self.x, y - self.y
        return east * self.cosine + north * self.sine, north * self.cosine - east * self.sine

    def at(self, along: Floats) -> Floats:
        """Return x, y and z at distances along the heading, a row each."""
        z = _heights(np.array(self), np.array(along, float))
        return np.column_stack([self.x + along * self.cosine, self.y + along * self.sine, z])

    def sampled(self, step: float) -> Floats:
        """Return places from end to end, at most `step` apart in plan."""
        return self.at(np.linspace(self.start, self.end, math.ceil((self.end - self.start) / step) + 1))


@kernel
def height(curve: Floats, along: float) -> float:
    """Return the height of a curve at a distance along it."""
    steepness = math.asinh(curve[SLOPE])
    curvature = 2 * curve[BEND] / math.cosh(steepness)
    if abs(curvature) < 1e-6:
        return curve[Z] + along * (curve[SLOPE] + along * curve[BEND])
    return (
        curve[Z]
        + (math.cosh(min(max(curvature * along, -5), 5) + steepness) - math.cosh(steepness)) / curvature
    )


@kernel
def _heights(curve: Floats, along: Floats) -> Floats:
    for i in range(len(along)):
        along[i] = height(curve, along[i])
    return along


@kernel
def offsets(curve: Floats, point: Floats) -> tuple[float, float]:
    """Return how far a point lies along a curve's heading, and to its left."""
    east, north = point[0] - curve[X], point[1] - curve[Y]
    return east * curve[COSINE] + north * curve[SINE], north * curve[COSINE] - east * curve[SINE]


@kernel
def fit(points: Floats, members: Ints, curve: Floats) -> None:
    """Set `curve` to the least-squares catenary through some points, by Gauss-Newton steps.

    Its heading is the points' principal axis in plan, on the side of the one that it had.
    """
    count, first = len(members), points[members[0]]
    east = north = up = xx = xy = yy = 0.0
    for i in members:
        x, y = points[i, 0] - first[0], points[i, 1] - first[1]
        east, north, up = east + x, north + y, up + points[i, 2]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    heading = math.atan2(2 * (xy - east * north / count), xx - yy - (east * east - north * north) / count) / 2
    side = 1 if math.cos(heading) * curve[COSINE] + math.sin(heading) * curve[SINE] >= 0 else -1
    curve[X], curve[Y], curve[Z] = first[0] + east / count, first[1] + north / count, up / count
    curve[COSINE], curve[SINE] = side * math.cos(heading), side * math.sin(heading)
    curve[SLOPE] = curve[BEND] = curve[START] = curve[END] = 0.0
    for _ in range(3):
        u2 = u3 = u4 = r0 = r1 = r2 = 0.0
        for i in members:
            u = offsets(curve, points[i])[0]
            residual = points[i, 2] - height(curve, u)
            u2, u3, u4 = u2 + u**2, u3 + u**3, u4 + u**4
            r0, r1, r2 = r0 + residual, r1 + residual * u, r2 + residual * u * u
            curve[START], curve[END] = min(curve[START], u), max(curve[END], u)
        u2 += 1e-6
        pull = r2 + _TRUST * (_USUAL_BEND - curve[BEND]) - r0 * u2 / count - r1 * u3 / u2
        bend = pull / (u4 + _TRUST - u2 * u2 / count - u3 * u3 / u2)
        curve[Z] += (r0 - bend * u2) / count
        curve[SLOPE] += (r1 - bend * u3) / u2
        curve[BEND] += bend
        if curve[END] - curve[START] < 60:  # So short a catenary is a parabola to the millimetre.
            break
