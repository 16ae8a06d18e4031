"""Convex bodies that pulses can hit, and the world that holds them. Lengths are in metres."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.simulation.terrain import BUILT, RESERVED, Rectangle, Terrain

BOX, BALL, CONE, CYLINDER = range(4)
# The columns of the table of bodies. Those from CODE on are a Matter.
X, Y, Z, COSINE, SINE, SLOPE_X, SLOPE_Y, HALF_LENGTH, HALF_WIDTH, BOTTOM, TOP, SHAPE = range(12)
FIRST_CUT, END_CUT, FOOT_X, FOOT_Y, STEEPEST, DRAPED = range(12, 18)
CODE, DEPTH, STOPS, SEEN, ROUGHNESS, BRIGHTNESS, OWNER = range(18, 25)

Cuts = tuple[tuple[float, float, float, float], ...]
_FIXED = (0.0, 0.0, 0.0, 0.0)


class Matter(NamedTuple):
    """What a body is made of."""

    code: int
    """The ASPRS class of its returns."""
    depth: float = 0.0
    """The mean path of a pulse between returns inside it; 0 for a hard surface."""
    stops: float = 1.0
    """The probability that a return is the pulse's last."""
    seen: float = 1.0
    """The probability that a pulse meets the body at all."""
    roughness: float = 0.0
    brightness: float = 0.4
    owner: int = 0
    """A number that its returns carry, such as that of a tree."""


class World:
    """A terrain under a square survey of `size` metres around the origin, and the bodies on it."""

    def __init__(self, size: float) -> None:
        self.size, self.terrain = size, Terrain(size)
        self.rows, self.cuts = array("d"), array("d")

    def site(self, x: float = 0.0, y: float = 0.0, heading: float = 0.0) -> "Site":
        """Return a site on the ground. `heading` is in radians, anticlockwise from east."""
        return Site(self, x, y, heading).grounded()

    def pack(self) -> tuple[Floats, Floats]:
        """Return the tables of bodies and cuts, with each body set down on the finished terrain.

        Those that would stand in water, in a building or on too steep a slope are left out.
        """
        bodies, terrain = np.array(self.rows).reshape(-1, OWNER + 1), self.terrain
        x, y, loose, draped = bodies[:, FOOT_X], bodies[:, FOOT_Y], bodies[:, STEEPEST] > 0, bodies[:, DRAPED]
        east, north = ((terrain(x + u, y + v) - terrain(x - u, y - v)) / 3 for u, v in ((1.5, 0), (0, 1.5)))
        bodies[:, Z] += loose * terrain(x, y) + draped * (
            east * (bodies[:, X] - x) + north * (bodies[:, Y] - y)
        )
        bodies[:, SLOPE_X] += draped * east
        bodies[:, SLOPE_Y] += draped * north
        fits = (np.hypot(east, north) <= bodies[:, STEEPEST]) & (
            terrain.nearest(terrain.use, x, y) < RESERVED
        )
        return bodies[fits | ~loose], np.array(self.cuts).reshape(-1, 4)


class Site:
    """A place and a heading at which to put bodies: `u` runs along the heading, `v` to its left, `z` up."""

    __slots__ = ("cosine", "foot", "heading", "sine", "slope", "world", "x", "y", "z")

    def __init__(
        self,
        world: World,
        x: float,
        y: float,
        heading: float,
        z: float = 0.0,
        slope: tuple[float, float] = (0.0, 0.0),
        foot: tuple[float, float, float, float] = _FIXED,
    ) -> None:
        self.world, self.x, self.y, self.z, self.slope, self.foot = world, x, y, z, slope, foot
        self.heading, self.cosine, self.sine = heading, math.cos(heading), math.sin(heading)

    def at(self, u: float, v: float, turn: float = 0.0, rise: float = 0.0) -> "Site":
        """Return a site that is rigidly tied to this one."""
        east, north = u * self.cosine - v * self.sine, u * self.sine + v * self.cosine
        z = self.z + rise + east * self.slope[0] + north * self.slope[1]
        return Site(self.world, self.x + east, self.y + north, self.heading + turn, z, self.slope, self.foot)

    def grounded(self, steepest: float = math.inf, draped: bool = False) -> "Site":
        """Return this place on the finished ground. If `draped`, bodies follow its slope."""
        return Site(self.world, self.x, self.y, self.heading, foot=(self.x, self.y, steepest, draped))

    def fixed(self, z: float) -> "Site":
        """Return this place at a given height."""
        return Site(self.world, self.x, self.y, self.heading, z)

    def tilted(self, along: float, across: float = 0.0) -> "Site":
        """Return this site sheared, so that its bodies rise at these gradients along `u` and `v`."""
        east = self.slope[0] + along * self.cosine - across * self.sine
        north = self.slope[1] + along * self.sine + across * self.cosine
        return Site(self.world, self.x, self.y, self.heading, self.z, (east, north), self.foot)

    def area(self, length: float, width: float) -> Rectangle:
        """Return the rectangle centred here."""
        return Rectangle(float(self.x), float(self.y), self.cosine, self.sine, float(length), float(width))

    def ground(self) -> float:
        """Return the present height of the terrain here."""
        return self.world.terrain.inspect(self.area(0, 0))[0]

    def in_view(self, radius: float = 0.0) -> bool:
        """Return whether anything within `radius` lies on the terrain's rasters."""
        return max(abs(self.x), abs(self.y)) < self.world.terrain.reach + radius

    def pad(self, length: float, width: float, level: float | None = None) -> "Site":
        """Dig a building's footprint down to `level`, by default the ground's, and return its floor."""
        terrain, area = self.world.terrain, self.area(length, width)
        level = self.ground() if level is None else level
        terrain.grade(area, level, 50, 0.1, fill=False)
        terrain.paint(terrain.use, area, BUILT)
        return self.fixed(level)

    def box(
        self,
        matter: Matter,
        length: float,
        width: float,
        top: float,
        bottom: float = 0.0,
        cuts: Cuts = (),
        shape: int = BOX,
    ) -> None:
        """Add a box, or the `shape` that fills it, less each cut `(a, b, c, d)`: `a u + b v + c z > d`."""
        first = len(self.world.cuts) // 4
        for cut in cuts:
            self.world.cuts.extend(cut)
        place = self.x, self.y, self.z, self.cosine, self.sine, *self.slope
        extent = length / 2, width / 2, bottom, top, shape, first, first + len(cuts)
        self.world.rows.fromlist([*place, *extent, *self.foot, *matter])

    def ball(self, matter: Matter, radius: float, top: float, bottom: float) -> None:
        """Add an ellipsoid that is round from above."""
        self.box(matter, 2 * radius, 2 * radius, top, bottom, (), BALL)

    def cone(self, matter: Matter, radius: float, top: float, bottom: float) -> None:
        """Add a cone."""
        self.box(matter, 2 * radius, 2 * radius, top, bottom, (), CONE)

    def cylinder(self, matter: Matter, radius: float, top: float, bottom: float = 0.0) -> None:
        """Add an upright cylinder."""
        self.box(matter, 2 * radius, 2 * radius, top, bottom, (), CYLINDER)

    def rod(self, matter: Matter, length: float, start: float, end: float, thickness: float) -> None:
        """Add a bar along `u` from this site, from one height to another."""
        slope = (end - start) / length
        half = thickness / 2 * math.hypot(1, slope)
        self.at(length / 2, 0, 0, (start + end) / 2).tilted(slope).box(matter, length, thickness, half, -half)
