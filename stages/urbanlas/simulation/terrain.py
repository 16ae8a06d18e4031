"""The bare earth of a simulated landscape, as rasters centred on the origin."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter, minimum_filter

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.kernels.jit import kernel

CELL = 0.5
BUFFER = 24.0
"""Metres of landscape around the survey, which slanting pulses cross."""

FREE, TENDED, PAVED, RESERVED, BUILT, WET = range(6)
"""Land uses. Wild plants grow only on the first. From `RESERVED` on, nothing is graded or set down."""


class Rectangle(NamedTuple):
    """A rectangle on the map, with the cosine and sine of its heading."""

    x: float
    y: float
    cosine: float
    sine: float
    length: float
    width: float


class Terrain:
    """A height field under a square survey of `size` metres. Call it with x and y for the bare-earth height.

    The rasters are float32, indexed [x, y], at the nodes `x` (a column) and `y` (a row). Edit them in place:
    `terrain.heights += 0.3 * terrain.x` makes a slope.
    """

    def __init__(self, size: float) -> None:
        self.size = size
        half = math.ceil((size / 2 + BUFFER) / CELL)
        axis = np.arange(-half, half + 1, dtype=np.float32) * CELL
        self.x, self.y, self.reach = axis[:, None], axis[None, :], half * CELL
        self.heights = np.zeros((len(axis), len(axis)), np.float32)
        self.use = np.zeros_like(self.heights)
        self.brightness = np.full_like(self.heights, 0.45)
        self.cover = np.zeros_like(self.heights)
        """The height of the plants that hug the ground: crops, reeds, scrub and understorey."""
        self.cover_depth = np.ones_like(self.heights)
        """The mean path of a pulse between returns in them."""
        self.overhangs = np.full_like(self.heights, -np.inf)
        """The top of rock that juts out over the height field."""
        self.lips, self.caves = np.full_like(self.heights, -1e9), self.heights
        """Where a face is undercut, pulses that meet it below `lips` go on to the height field `caves`."""

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return np.maximum(self.sample(self.heights, x, y), self.nearest(self.overhangs, x, y))

    def sample(self, raster: Array, x: ArrayLike, y: ArrayLike) -> Floats:
        """Return a raster's values at some places, by bilinear interpolation."""
        east, north = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        return _sample(raster, east.flatten(), north.flatten()).reshape(east.shape)

    def nearest(self, raster: Array, x: ArrayLike, y: ArrayLike) -> Array:
        """Return a raster's values at the nearest nodes."""
        i, j = (
            np.clip((np.add(at, self.reach) / CELL + 0.5).astype(int), 0, len(raster) - 1) for at in (x, y)
        )
        return raster[i, j]

    def slopes(self) -> Array:
        """Return the raster of slopes, as ratios."""
        east, north = np.gradient(self.heights, CELL)
        return np.sqrt(east * east + north * north)

    def field(self, random: Generator, scale: float) -> Array:
        """Return a Gaussian random field of unit variance, whose bumps are some `scale` metres across."""
        knots = np.arange(-self.reach - scale, self.reach + 1.5 * scale, scale / 2, dtype=np.float32)
        squares = ((self.x - knots) / np.float32(scale / 2)) ** 2
        weights = np.where(squares < 16, np.exp(-np.minimum(squares, 16)), np.float32(0))
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        return weights @ random.standard_normal((len(knots), len(knots)), np.float32) @ weights.T

    def grade(
        self, area: Rectangle, profile: ArrayLike, batter: float, reach: float, fill: bool = True
    ) -> None:
        """Cut and fill a rectangle to the heights `profile`, which are evenly spaced along it.

        The side slopes have the gradient `batter`, and steepen to meet the land within `reach` metres.
        """
        levels = np.array(profile, float, ndmin=1)
        _grade(self.heights, self.use, area, levels, float(batter), float(reach), fill)

    def paint(self, raster: Array, area: Rectangle, value: float) -> None:
        """Set a raster within a rectangle. A land use gives way only to a later one."""
        _paint(raster, area, float(value), raster is self.use)

    def inspect(self, area: Rectangle) -> tuple[float, float, float]:
        """Return the least and the greatest height in a rectangle, and the last of its land uses."""
        return _inspect(self.heights, self.use, area)

    def undercut(self, where: Bools, depth: float, lip: float) -> None:
        """Hollow out the sheer faces in a mask, `depth` metres in, under a `lip` of rock. Do this last."""
        where = where & maximum_filter(self.heights - minimum_filter(self.heights, 3) > 6, 3)
        self.lips[where] = maximum_filter(self.heights, 5)[where] - lip
        side = 2 * int(depth / CELL) + 1
        self.caves = np.where(maximum_filter(where, side), minimum_filter(self.heights, side), self.heights)

    def flood(self, level: float) -> None:
        """Put water wherever the land is below `level`."""
        wet = self.heights < level
        self.heights[wet], self.use[wet] = level, WET


@kernel
def bilinear(raster: Array, x: float, y: float) -> float:
    """Return the value of a terrain raster at a place. Its edges extend outwards."""
    last = len(raster) - 1
    u, v = min(max(x / CELL + last / 2, 0.0), last - 1e-6), min(max(y / CELL + last / 2, 0.0), last - 1e-6)
    i, j = int(u), int(v)
    u, v = u - i, v - j
    near, far = (
        raster[i, j] * (1 - v) + raster[i, j + 1] * v,
        raster[i + 1, j] * (1 - v) + raster[i + 1, j + 1] * v,
    )
    return near * (1 - u) + far * u


@kernel
def _sample(raster: Array, x: Floats, y: Floats) -> Floats:
    values = np.empty(len(x))
    for i in range(len(x)):
        values[i] = bilinear(raster, x[i], y[i])
    return values


@kernel
def _window(count: int, area: Rectangle, reach: float) -> tuple[int, int, int, int]:
    east = (abs(area.cosine) * area.length + abs(area.sine) * area.width) / 2 + reach
    north = (abs(area.sine) * area.length + abs(area.cosine) * area.width) / 2 + reach
    return (
        max(int((area.x - east) / CELL + count // 2), 0),
        min(int((area.x + east) / CELL + count // 2) + 2, count),
        max(int((area.y - north) / CELL + count // 2), 0),
        min(int((area.y + north) / CELL + count // 2) + 2, count),
    )


@kernel
def _offset(count: int, area: Rectangle, i: int, j: int) -> tuple[float, float]:
    """Return how far a node is along a rectangle from its centre, and how far outside it."""
    x, y = (i - count // 2) * CELL - area.x, (j - count // 2) * CELL - area.y
    u, v = x * area.cosine + y * area.sine, y * area.cosine - x * area.sine
    return u, math.sqrt(max(abs(u) - area.length / 2, 0.0) ** 2 + max(abs(v) - area.width / 2, 0.0) ** 2)


@kernel
def _grade(
    heights: Array, use: Array, area: Rectangle, profile: Floats, batter: float, reach: float, fill: bool
) -> None:
    west, east, south, north = _window(len(heights), area, reach)
    last = len(profile) - 1
    for i in range(west, east):
        for j in range(south, north):
            u, away = _offset(len(heights), area, i, j)
            if away < reach and use[i, j] < RESERVED:
                place = min(max(u / area.length + 0.5, 0.0), 1.0) * last
                k = int(place)
                level = profile[k] + (profile[min(k + 1, last)] - profile[k]) * (place - k)
                leeway = batter * away / (1 - (away / reach) ** 4)
                heights[i, j] = min(
                    max(heights[i, j], level - leeway) if fill else heights[i, j], level + leeway
                )


@kernel
def _paint(raster: Array, area: Rectangle, value: float, only_raise: bool) -> None:
    west, east, south, north = _window(len(raster), area, 0.0)
    for i in range(west, east):
        for j in range(south, north):
            if _offset(len(raster), area, i, j)[1] == 0 and not (only_raise and raster[i, j] > value):
                raster[i, j] = value


@kernel
def _inspect(heights: Array, use: Array, area: Rectangle) -> tuple[float, float, float]:
    west, east, south, north = _window(len(heights), area, 0.0)
    low = high = bilinear(heights, area.x, area.y)
    last = 0.0
    for i in range(west, east):
        for j in range(south, north):
            if _offset(len(heights), area, i, j)[1] == 0:
                low, high, last = min(low, heights[i, j]), max(high, heights[i, j]), max(last, use[i, j])
    return low, high, last
