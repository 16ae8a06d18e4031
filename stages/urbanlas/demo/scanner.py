"""What a laser scanner and a camera see of a layout."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import BUILDING, GROUND, HIGH_VEGETATION
from urbanlas.demo.layout import Box, Colour, Crown, Hedge, Layout, is_road, terrain

TURN = math.radians(17)
"""The streets do not follow the axes, so that no edge lines up with a grid."""

_ASPHALT: Colour = (0.38, 0.38, 0.39, 0.30)
_GRASS: Colour = (0.33, 0.46, 0.24, 0.72)
_LEAVES: Colour = (0.17, 0.31, 0.14, 0.66)
_DEAD_ZONE = 1.2  # Two echoes of one pulse that are closer than this come back as one.

ECHO = np.dtype(
    [("pulse", "i8"), ("x", "f8"), ("y", "f8"), ("z", "f8"), ("code", "u1"), ("tree", "u4"), ("last", "?")]
)


def turned(x: Any, y: Any, angle: float = TURN) -> tuple[Any, Any]:
    """Return street coordinates as map coordinates; with `-TURN`, the other way."""
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)


@dataclass
class Canopy:
    """Foliage over some pulses."""

    pulses: Array
    top: Floats
    bottom: Floats
    tree: int
    gap: float
    """The mean distance that a pulse travels in it before an echo."""


class View:
    """The town from above, at the places `x`, `y` of a square lattice over `size` metres."""

    def __init__(self, layout: Layout, x: Floats, y: Floats, size: float) -> None:
        self.x, self.y = x.ravel(), y.ravel()
        self._size, self._index = size, np.arange(x.size).reshape(x.shape)
        self._u, self._v = turned(self.x, self.y, -TURN)
        self.z = terrain(self._u, self._v)
        self.code = np.full(x.size, GROUND, np.uint8)
        self.colour = np.where(is_road(self._u, self._v)[:, None], _ASPHALT, _GRASS).astype(np.float32)
        for box in layout.boxes:
            self._add_box(box)
        self.canopies = [self._crown(tree, number) for number, tree in enumerate(layout.trees, 1)]
        self.canopies += [self._crown(shrub, 0) for shrub in layout.shrubs]
        self.canopies += [self._hedge(hedge) for hedge in layout.hedges]

    def _near(self, u: float, v: float, reach: float) -> tuple[Array, Floats, Floats]:
        spans = [
            slice(
                *(
                    max(int((centre + side) / self._size * len(self._index)), 0)
                    for side in (-reach - 3, reach + 3)
                )
            )
            for centre in np.add(turned(u, v), self._size / 2)
        ]
        pulses = self._index[spans[1], spans[0]].ravel()
        return pulses, self._u[pulses] - u, self._v[pulses] - v

    def _add_box(self, box: Box) -> None:
        pulses, u, v = self._near(box.u, box.v, math.hypot(box.length, box.width) / 2)
        from_end, from_side = box.length / 2 - np.abs(u), box.width / 2 - np.abs(v)
        rise = box.pitch * (np.minimum(from_end, from_side) if box.hipped else from_side)
        if box.code != BUILDING and box.height < 2:  # A car's bonnet and boot are lower than its roof.
            rise = np.clip(from_end if box.length > box.width else from_side, 0.7, 1.3) - 1.3
        top = terrain(box.u, box.v) + box.height + rise
        hit = (from_end > 0) & (from_side > 0) & (top > self.z[pulses])
        self.z[pulses[hit]], self.code[pulses[hit]], self.colour[pulses[hit]] = top[hit], box.code, box.colour

    def _crown(self, crown: Crown, number: int) -> Canopy:
        pulses, u, v = self._near(crown.u, crown.v, 1.2 * crown.radius)
        bearing = np.arctan2(v, u)
        outline = 1 + 0.09 * np.sin(3 * bearing + crown.u) + 0.06 * np.sin(5 * bearing + crown.v)
        out = np.hypot(u, v) / (crown.radius * outline)
        pulses, u, v, out = (values[out < 1] for values in (pulses, u, v, out))
        depth, dome = crown.height - crown.base, np.sqrt(1 - out**2)
        base = terrain(crown.u, crown.v) + crown.base
        boughs = 0.04 * depth * np.sin(1.9 * u + crown.v) * np.sin(1.7 * v + crown.u) * out
        top = base + boughs + depth * (1 - 0.95 * out if crown.conifer else 0.35 + 0.65 * dome)
        bottom = base + depth * (0 * out if crown.conifer else 0.3 * (1 - dome))
        return Canopy(pulses, top, bottom, number, 0.7 if number else 0.25)

    def _hedge(self, hedge: Hedge) -> Canopy:
        pulses, u, v = self._near(hedge.u, hedge.v, hedge.length / 2)
        inside = (np.abs(u) < hedge.length / 2) & (np.abs(v) < hedge.width / 2 + 0.12 * np.sin(2.3 * u))
        ground = terrain(hedge.u + u[inside], hedge.v + v[inside])
        return Canopy(
            pulses[inside], ground + hedge.height + 0.1 * np.sin(3 * u[inside]), ground + 0.3, 0, 0.22
        )

    def echoes(self, random: np.random.Generator) -> Array:
        """Return the echoes of one pulse at each place, each pulse's from the top down."""
        found = [self._echoes(np.arange(len(self.x)), self.z, self.code, 0, True)]
        for canopy in self.canopies:
            z = canopy.top
            for step in range(3):
                z = z - random.exponential(canopy.gap * (1 + 2 * step), len(z))
                hit = (z > canopy.bottom) & (z > self.z[canopy.pulses] + 0.15)
                spent = random.random(hit.sum()) < 0.4
                found.append(self._echoes(canopy.pulses[hit], z[hit], HIGH_VEGETATION, canopy.tree, spent))
        echoes = np.concatenate(found)
        echoes = echoes[np.lexsort((-echoes["z"], echoes["pulse"]))]
        first = np.searchsorted(echoes["pulse"], echoes["pulse"])
        ended = np.cumsum(echoes["last"]) - echoes["last"]
        apart = (first == np.arange(len(echoes))) | (-np.diff(echoes["z"], prepend=0) > _DEAD_ZONE)
        return echoes[(ended == ended[first]) & apart]

    def _echoes(self, pulses: Array, z: Floats, code: Any, tree: int, last: Any) -> Array:
        echoes = np.zeros(len(pulses), ECHO)
        for name, values in zip(
            ECHO.names or (), (pulses, self.x[pulses], self.y[pulses], z, code, tree, last), strict=True
        ):
            echoes[name] = values
        return echoes

    def photograph(self, random: np.random.Generator) -> Floats:
        """Return red, green, blue and infrared at each place, with the sun in the south-west."""
        from scipy.ndimage import gaussian_filter

        z, colour = self.z.copy(), self.colour.copy()
        dapple = gaussian_filter(random.normal(0, 0.5, self._index.shape), 1.2).ravel()
        for canopy in self.canopies:
            seen = canopy.top > z[canopy.pulses]
            pulses = canopy.pulses[seen]
            z[pulses] = canopy.top[seen]
            colour[pulses] = np.outer(random.uniform(0.85, 1.2) + dapple[pulses], _LEAVES)
        surface = z.reshape(self._index.shape)
        shade = surface.copy()
        drop = 1.8 * math.sqrt(2) * self._size / len(surface)
        for row in range(1, len(shade)):
            shade[row, 1:] = np.maximum(shade[row, 1:], shade[row - 1, :-1] - drop)
        colour[(shade > surface + 0.3).ravel()] *= np.array([0.42, 0.45, 0.55, 0.36], np.float32)
        colour *= random.normal(1, 0.03, (len(z), 1)) + random.normal(0, 0.015, colour.shape)
        return np.clip(colour, 0.01, 0.99).reshape(*self._index.shape, 4)


def upright_echoes(layout: Layout, density: float, random: np.random.Generator) -> Array:
    """Return the echoes from walls and trunks, which the slanting pulses of a real flight give."""
    found = []
    for box in layout.boxes:
        if box.code == BUILDING:
            count = random.poisson(0.025 * density * (box.length + box.width) * box.height)
            along = random.uniform(-box.width, box.length, count)
            u = box.u + np.maximum(along, 0) - box.length / 2
            v = box.v - np.minimum(along, 0) - box.width / 2
            found.append(_upright(u, v, terrain(box.u, box.v) + box.height, BUILDING, 0, random))
    for number, tree in enumerate(layout.trees, 1):
        bearing = random.uniform(0, 2 * math.pi, random.poisson(0.12 * density * (tree.base + 1)))
        u, v = tree.u + 0.2 * np.cos(bearing), tree.v + 0.2 * np.sin(bearing)
        found.append(_upright(u, v, terrain(tree.u, tree.v) + tree.base + 1, HIGH_VEGETATION, number, random))
    return np.concatenate(found)


def _upright(u: Floats, v: Floats, top: float, code: int, tree: int, random: np.random.Generator) -> Array:
    echoes = np.zeros(len(u), ECHO)
    foot = terrain(u, v) + 0.3
    echoes["x"], echoes["y"] = turned(u, v)
    echoes["z"] = foot + random.random(len(u)) * np.maximum(top - foot, 0)
    echoes["code"], echoes["tree"] = code, tree
    return echoes
