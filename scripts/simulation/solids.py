"""Convex bodies that laser pulses can hit, in metres over level ground."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Floats


class Matter(NamedTuple):
    """What a body is made of."""

    code: int
    depth: float = 0.0
    """The mean path of a pulse between echoes inside it; 0 for a hard surface."""
    stops: float = 1.0
    """The chance that an echo is the pulse's last."""
    seen: float = 1.0
    """The chance that a pulse notices the body at all."""
    roughness: float = 0.0


@dataclass
class Polyhedron:
    """The places `p` for which `normals @ p <= limits`."""

    matter: Matter
    low: Floats
    high: Floats
    normals: Floats
    limits: Floats

    def span(self, origins: Floats, up: Floats) -> tuple[Floats, Floats]:
        """Return how far along `up` from each origin a descending pulse enters and leaves."""
        slopes = self.normals @ up + 1e-9
        crossings = (self.limits[:, None] - self.normals @ origins.T) / slopes[:, None]
        return crossings[slopes > 0].min(axis=0), crossings[slopes < 0].max(axis=0)


@dataclass
class Ellipsoid:
    """The ellipsoid that fills a box."""

    matter: Matter
    low: Floats
    high: Floats

    def span(self, origins: Floats, up: Floats) -> tuple[Floats, Floats]:
        """As `Polyhedron.span`."""
        radii = (self.high - self.low) / 2
        start, step = (origins - self.low - radii) / radii, up / radii
        middle = -(start @ step) / (step @ step)
        half = np.sqrt(np.maximum(middle**2 - ((start**2).sum(axis=1) - 1) / (step @ step), 0))
        return middle + half, middle - half


class Site:
    """A place and a heading in which to put bodies: `u` runs along the heading and `v` to its left."""

    def __init__(self, bodies: list[Polyhedron | Ellipsoid], x: float, y: float, heading: float) -> None:
        self.bodies, self._origin, self._heading = bodies, np.array([x, y, 0]), heading
        cosine, sine = np.cos(heading), np.sin(heading)
        self._turn = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])

    def at(self, u: float, v: float, turn: float = 0.0) -> "Site":
        """Return a site within this one."""
        x, y, _ = self._origin + self._turn @ [u, v, 0]
        return Site(self.bodies, x, y, self._heading + turn)

    def box(
        self,
        matter: Matter,
        length: float,
        width: float,
        top: float,
        bottom: float = 0.0,
        cuts: tuple[tuple[float, float, float, float], ...] = (),
    ) -> None:
        """Add a box, less what lies beyond each cut `(a, b, c, d)`: where `a u + b v + c z > d`."""
        sides = [(1, 0, 0, length / 2), (-1, 0, 0, length / 2), (0, 1, 0, width / 2), (0, -1, 0, width / 2)]
        planes = np.array([*sides, (0, 0, 1, top), (0, 0, -1, -bottom), *cuts], float)
        normals = planes[:, :3] @ self._turn.T
        reach = np.abs(self._turn) @ [length / 2, width / 2, 0]
        low, high = self._origin - reach + [0, 0, bottom], self._origin + reach + [0, 0, top]
        self.bodies.append(Polyhedron(matter, low, high, normals, planes[:, 3] + normals @ self._origin))

    def cone(self, matter: Matter, radius: float, top: float, bottom: float, sides: int = 8) -> None:
        """Add a pyramid."""
        slope, angles = (top - bottom) / radius, np.arange(sides) * 2 * np.pi / sides
        cuts = tuple((slope * np.cos(angle), slope * np.sin(angle), 1, top) for angle in angles)
        self.box(matter, 2 * radius, 2 * radius, top, bottom, cuts)

    def ball(self, matter: Matter, radius: float, top: float, bottom: float) -> None:
        """Add an ellipsoid that is round from above."""
        low, high = np.array([-radius, -radius, bottom]), np.array([radius, radius, top])
        self.bodies.append(Ellipsoid(matter, self._origin + low, self._origin + high))

    def rod(self, matter: Matter, length: float, start: float, end: float, thickness: float) -> None:
        """Add a bar along `u` from this site, from one height to another."""
        slope, middle = (end - start) / length, (start + end) / 2
        half = thickness / 2 * np.hypot(1, slope)
        cuts = (-slope, 0, 1, middle + half), (slope, 0, -1, half - middle)
        self.at(length / 2, 0).box(
            matter, length, thickness, max(start, end) + half, min(start, end) - half, cuts
        )
