"""Rendered orthophotos with their true shadows, which no real image comes with."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene

_ROOFS = ((0.62, 0.35, 0.27), (0.27, 0.27, 0.3), (0.75, 0.74, 0.72), (0.5, 0.42, 0.36), (0.4, 0.4, 0.4))
_GROUNDS = ((0.36, 0.36, 0.37), (0.6, 0.58, 0.54), (0.32, 0.43, 0.24), (0.5, 0.43, 0.33))
_LEAVES = (0.2, 0.32, 0.16)
_SKYLIGHT = np.array([0.4, 0.44, 0.54])


class Sunlit(NamedTuple):
    """A scene with the layers dsm, red, green and blue, and the truth about it."""

    scene: Scene
    shadow: Bools
    vegetation: Bools

    @property
    def rgb(self) -> Floats:
        """The image, bands first."""
        return np.stack([self.scene.layers[band].values for band in ("red", "green", "blue")])


def render(seed: int, azimuth: float, elevation: float, size: float = 100, cell: float = 0.25) -> Sunlit:
    """Return flat-roofed houses and round crowns on a patchwork of ground, lit by a sun at these degrees.

    Shadows are found by meeting each ray with the solids themselves, not with their raster. Slate roofs and
    asphalt in the sun are as dark as concrete in the shade.
    """
    random, side = np.random.default_rng(seed), round(size / cell)
    grid = Grid(cell, -side, 0, side, side)
    x, y = np.meshgrid(*grid.centres())
    patch = random.integers(len(_GROUNDS), size=(64, 64))[(y // 13).astype(int), (x // 17).astype(int)]
    z, colour, vegetation = np.zeros(x.shape), np.array(_GROUNDS)[patch], patch == 2
    boxes, balls = [], []
    for centre in np.stack(np.meshgrid(*[np.arange(12.5, size, 25)] * 2), -1).reshape(-1, 2):
        centre = centre + random.uniform(-3, 3, 2)
        if random.random() < 0.65:
            half, height = random.uniform(3, 8, 2), random.uniform(4, 14)
            boxes.append((np.append(centre - half, -1), np.append(centre + half, height)))
            under = (abs(x - centre[0]) < half[0]) & (abs(y - centre[1]) < half[1])
            z[under], colour[under], vegetation[under] = height, _ROOFS[random.integers(len(_ROOFS))], False
        else:
            radius = random.uniform(3, 6)
            balls.append((np.append(centre, radius + 1), radius))
            rise = radius**2 - (x - centre[0]) ** 2 - (y - centre[1]) ** 2
            under = rise > 0
            z[under], vegetation[under] = radius + 1 + np.sqrt(rise[under]), True
            colour[under] = np.outer(1 + gaussian_filter(random.normal(0, 0.8, x.shape), 1)[under], _LEAVES)

    turn, rise = math.radians(azimuth), math.radians(elevation)
    ray = np.array([math.sin(turn) * math.cos(rise), math.cos(turn) * math.cos(rise), math.sin(rise)]) + 1e-9
    places, shadow = np.stack([x, y, z + 0.01], -1), np.zeros(x.shape, bool)
    for low, high in boxes:
        crossings = (low - places) / ray, (high - places) / ray
        shadow |= np.maximum(np.minimum(*crossings).max(axis=-1), 0) < np.maximum(*crossings).min(axis=-1)
    for centre, radius in balls:
        along = (centre - places) @ ray
        shadow |= (along > 0) & (((centre - places) ** 2).sum(axis=-1) - along**2 < radius**2)

    colour[shadow] *= _SKYLIGHT
    colour *= 1 + gaussian_filter(random.normal(0, 0.6, x.shape), 3)[..., None]
    colour = (
        gaussian_filter(colour, (0.7, 0.7, 0)) + 0.04 + random.normal(0, 0.01, colour.shape)
    )  # Lens, haze.
    scene = Scene()
    scene.layers["dsm"] = Layer(z + random.normal(0, 0.03, z.shape), grid, "height")
    for place, band in enumerate(("red", "green", "blue")):
        scene.layers[band] = Layer(np.clip(colour[..., place], 0.01, 1), grid)
    return Sunlit(scene, shadow, vegetation)
