"""Where things stand in the generated town. Lengths are metres, along the streets, from its centre."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from urbanlas.core.classes import BUILDING, UNCLASSIFIED

BLOCK = 58.0
ROAD = 10.0

Colour = tuple[float, float, float, float]
"""Red, green, blue and near infrared, from 0 to 1."""

_TILES: tuple[Colour, ...] = ((0.62, 0.33, 0.25, 0.45), (0.30, 0.30, 0.33, 0.25), (0.50, 0.38, 0.32, 0.40))
_FELT: Colour = (0.55, 0.55, 0.54, 0.45)


@dataclass(frozen=True)
class Box:
    """Something solid: a building, a car or a post. A roof's ridge runs along `u`."""

    u: float
    v: float
    length: float
    width: float
    height: float
    code: int
    colour: Colour
    pitch: float = 0.0
    hipped: bool = False


@dataclass(frozen=True)
class Crown:
    """A tree, or with no trunk a shrub."""

    u: float
    v: float
    radius: float
    height: float
    base: float
    conifer: bool = False


@dataclass(frozen=True)
class Hedge:
    """A clipped hedge."""

    u: float
    v: float
    length: float
    width: float
    height: float


@dataclass
class Layout:
    """Everything that stands on the ground."""

    boxes: list[Box] = field(default_factory=list)
    trees: list[Crown] = field(default_factory=list)
    shrubs: list[Crown] = field(default_factory=list)
    hedges: list[Hedge] = field(default_factory=list)
    has_works: bool = False
    """There is a canal with bridges, and a power line."""


def terrain(u: Any, v: Any) -> Any:
    """Return the height of the ground: a slope, a hill and gentle waves."""
    hill = 7 * np.exp(-((u - 60) ** 2 + (v - 55) ** 2) / (2 * 38**2))
    return 52 + 0.03 * u + 0.015 * v + hill + 0.9 * np.sin(u / 23) * np.cos(v / 31)


def is_road(u: Any, v: Any) -> Any:
    """Return which places are paved."""
    return (np.abs(u % BLOCK - BLOCK / 2) > (BLOCK - ROAD) / 2) | (
        np.abs(v % BLOCK - BLOCK / 2) > (BLOCK - ROAD) / 2
    )


def lay_out(size: float, random: np.random.Generator) -> Layout:
    """Return a town that covers a square of side `size`, however it is turned."""
    layout = Layout()
    reach = math.ceil(size * 0.65 / BLOCK)
    kinds = (_houses, _park, _flats, _houses, _houses, _hall, _houses)
    for i, j in itertools.product(range(-reach, reach), repeat=2):
        u, v = (i + 0.5) * BLOCK, (j + 0.5) * BLOCK
        kinds[(i + 2 * j + 3) % len(kinds)](layout, u, v, random)
        _street(layout, u, v - BLOCK / 2, random)
    return layout


def _tree(u: float, v: float, largest: float, random: np.random.Generator) -> Crown:
    radius = random.uniform(0.6, 1) * largest
    if random.random() < 0.25:
        return Crown(u, v, 0.7 * radius, random.uniform(3, 4) * radius, 2.0, conifer=True)
    height = 2 + random.uniform(2, 3) * radius
    return Crown(u, v, radius, height, max(2.5, 0.3 * height))


def _houses(layout: Layout, u: float, v: float, random: np.random.Generator) -> None:
    for side, end in itertools.product((-1, 1), repeat=2):
        length, width, eaves = random.uniform(10, 14), random.uniform(7.5, 9.5), random.choice([3.2, 5.8])
        east, north = u + side * random.uniform(11, 14), v + end * random.uniform(15, 16.5)
        colour, pitch = _TILES[random.integers(len(_TILES))], random.uniform(0.45, 0.9)
        layout.boxes.append(
            Box(east, north, length, width, eaves, BUILDING, colour, pitch, random.random() < 0.4)
        )
        if random.random() < 0.5:
            layout.boxes.append(Box(u + side * 4, v + end * 6, 4, 5, 2.7, BUILDING, _FELT))
        if random.random() < 0.85:
            layout.trees.append(
                _tree(u + side * random.uniform(12, 19), v + end * random.uniform(5, 6), 4.2, random)
            )
        layout.shrubs.append(
            Crown(u + side * 3, v + end * random.uniform(13, 20), 1.2, random.uniform(0.9, 1.4), 0)
        )
        layout.hedges.append(Hedge(u + side * 13, v + end * 23.2, 17, 1.1, random.uniform(1.1, 2)))


def _flats(layout: Layout, u: float, v: float, random: np.random.Generator) -> None:
    height = random.uniform(10, 19)
    layout.boxes.append(Box(u, v + 13, 40, 13, height, BUILDING, _FELT))
    layout.boxes.append(Box(u + 13.5, v - 4, 13, 21, height - 3, BUILDING, _FELT))
    layout.boxes.append(Box(u - 6, v + 13, 5, 4, height + 2.5, BUILDING, _TILES[1]))
    layout.trees += [
        _tree(u + east, v + north, 5, random) for east, north in ((-16, -4), (-3, -8), (-14, -17))
    ]


def _hall(layout: Layout, u: float, v: float, random: np.random.Generator) -> None:
    layout.boxes.append(Box(u, v + 5, 42, 30, random.uniform(6, 9), BUILDING, _FELT, pitch=0.06))
    for east in np.arange(-18, 19, 3.0):
        if random.random() < 0.6:
            layout.boxes.append(
                Box(u + east, v - 17, 1.8, 4.3, random.uniform(1.4, 1.7), UNCLASSIFIED, _paint(random))
            )


def _park(layout: Layout, u: float, v: float, random: np.random.Generator) -> None:
    for east, north in itertools.product((-17, -6, 6, 17), repeat=2):
        place = u + east + random.uniform(-2, 2), v + north + random.uniform(-2, 2)
        if random.random() < 0.7:
            layout.trees.append(_tree(*place, 6, random))
        else:
            layout.shrubs.append(Crown(*place, random.uniform(1.2, 2.2), random.uniform(1, 2), 0))


def _street(layout: Layout, u: float, v: float, random: np.random.Generator) -> None:
    for east in np.arange(-21, 22, 6.0):
        if random.random() < 0.45:
            height = random.uniform(1.4, 1.7)
            layout.boxes.append(
                Box(u + east, v + random.choice([-3, 3]), 4.3, 1.8, height, UNCLASSIFIED, _paint(random))
            )
    layout.boxes += [Box(u + east, v - 4.5, 0.3, 0.9, 7, UNCLASSIFIED, _FELT) for east in (-14, 14)]


def _paint(random: np.random.Generator) -> Colour:
    red, blue = random.uniform(0.1, 0.9, 2)
    return red, min(red, blue), blue, 0.8 * red
