"""Rendered orthophotos with their true shadows, which no real image comes with."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.classes import BUILDING, HIGH_VEGETATION
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene
from urbanlas.simulation.camera import from_above, in_shadow
from urbanlas.simulation.solids import Matter, World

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
    world = World(size)
    tints: list[Floats] = []
    for centre in np.stack(np.meshgrid(*[np.arange(12.5, size, 25)] * 2), -1).reshape(-1, 2):
        site, owner = world.site(*(centre + random.uniform(-3, 3, 2) - size / 2)), len(tints) + 1
        if random.random() < 0.65:
            length, width, height = random.uniform((6, 6, 4), (16, 16, 14))
            site.box(Matter(BUILDING, owner=owner), length, width, height)
            tints.append(np.array(_ROOFS[random.integers(len(_ROOFS))]))
        else:
            radius = random.uniform(3, 6)
            site.ball(Matter(HIGH_VEGETATION, owner=owner), radius, 2 * radius + 1, 1)
            tints.append((1 + gaussian_filter(random.normal(0, 0.8, x.shape), 1))[..., None] * _LEAVES)

    top = from_above(world, x.ravel() - size / 2, y.ravel() - size / 2)
    z, code, owners = (column.reshape(x.shape) for column in (top.z, top.code, top.owner))
    shadow, colour = in_shadow(world, top, azimuth, elevation).reshape(x.shape), np.array(_GROUNDS)[patch]
    vegetation = np.where(owners > 0, code == HIGH_VEGETATION, patch == 2)
    for owner, tint in enumerate(tints, 1):
        np.copyto(colour, tint, where=(owners == owner)[..., None])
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
