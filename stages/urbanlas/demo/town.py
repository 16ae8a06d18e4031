"""A generated town with its true classes, for the demo and for tests."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import HIGH_NOISE, HIGH_VEGETATION, LOW_NOISE, vegetation_class
from urbanlas.core.crs import Crs
from urbanlas.core.files import staged
from urbanlas.core.scene import Scene
from urbanlas.demo.layout import Layout, lay_out, terrain
from urbanlas.demo.scanner import ECHO, TURN, View, turned, upright_echoes

CRS = Crs("EPSG:32631")
WEST, SOUTH = 500_000.0, 5_700_000.0


@dataclass
class Town:
    """A square of town whose south-west corner is at `WEST`, `SOUTH`."""

    scene: Scene
    """The points with their true `Classification`, and in `ReferenceTree` their tree's number."""
    layout: Layout
    size: float

    def raw(self) -> Scene:
        """Return the points as they come from the aircraft: all of class 0."""
        points = {name: self.scene[name].copy() for name in self.scene.names if name != "ReferenceTree"}
        return Scene(points | {"Classification": np.zeros(len(self.scene), np.uint8)}, CRS)

    def ground(self, x: Floats, y: Floats) -> Floats:
        """Return the true height of the ground."""
        heights: Floats = terrain(*turned(x - WEST - self.size / 2, y - SOUTH - self.size / 2, -TURN))
        return heights

    def write_image(self, path: str | Path, cell: float = 0.25) -> None:
        """Write the town's orthophoto as a GeoTIFF with the bands red, green, blue and nir."""
        import rasterio

        side = round(self.size / cell)
        x, y = np.meshgrid(*[(np.arange(side) + 0.5) * cell - self.size / 2] * 2)
        picture = View(self.layout, x, y, self.size).photograph(np.random.default_rng(0))
        transform = rasterio.Affine(cell, 0, WEST, 0, -cell, SOUTH + side * cell)
        profile = {"width": side, "height": side, "count": 4, "dtype": "uint8", "compress": "deflate"}
        with (
            staged(path) as draft,
            rasterio.open(
                draft, "w", "GTiff", crs=CRS.definition, transform=transform, alpha="unspecified", **profile
            ) as image,
        ):
            image.write(np.moveaxis(picture[::-1] * 255, 2, 0).astype(np.uint8))
            image.descriptions = ("red", "green", "blue", "nir")


def make_town(size: float = 200, density: float = 12, seed: int = 0, noise: bool = True) -> Town:
    """Return a town of `size` metres a side, scanned with `density` pulses a square metre.

    It has slopes, pitched and flat roofs, trees with several returns, hedges, cars and lamp posts, and with
    `noise` birds and echoes from under the ground. From 80 m on, every kind is there.
    """
    random = np.random.default_rng(seed)
    layout = lay_out(size, random)
    side = max(round(size * density**0.5), 1)
    x, y = (
        (steps + random.uniform(0.02, 0.98, steps.shape)) * size / side - size / 2
        for steps in np.meshgrid(np.arange(side), np.arange(side))
    )
    view = View(layout, x, y, size)
    lone = np.concatenate([upright_echoes(layout, density, random), _strays(size if noise else 0, random)])
    lone = lone[np.maximum(np.abs(lone["x"]), np.abs(lone["y"])) < size / 2 - 0.01]
    lone["pulse"] = x.size + np.arange(len(lone))
    echoes = np.concatenate([view.echoes(random), lone])

    pulse, code = echoes["pulse"], echoes["code"]
    leafy = code == HIGH_VEGETATION
    heights = echoes["z"] - terrain(*turned(echoes["x"], echoes["y"], -TURN))
    returns = np.bincount(pulse)[pulse]
    infrared = np.append(view.colour[:, 3], np.full(len(lone), 0.6))[pulse]
    strength = np.where(leafy & (pulse < x.size), random.uniform(0.2, 0.6, len(pulse)), infrared) / returns
    points = {
        "X": np.round(echoes["x"] + WEST + size / 2, 2),
        "Y": np.round(echoes["y"] + SOUTH + size / 2, 2),
        "Z": np.round(echoes["z"] + random.normal(0, 0.02, len(pulse)), 2),
        "Intensity": 3000 * strength * random.uniform(0.85, 1.15, len(pulse)),
        "ReturnNumber": np.arange(len(pulse)) - np.searchsorted(pulse, pulse) + 1,
        "NumberOfReturns": returns,
        "Classification": np.where(leafy, vegetation_class(heights), code),
        "GpsTime": 300_000 + pulse * 1e-5,
        "ReferenceTree": echoes["tree"],
    }
    return Town(Scene(points, CRS), layout, size)


def _strays(size: float, random: np.random.Generator) -> Array:
    strays = np.zeros(2 * round(size / 25), ECHO)
    low = np.arange(len(strays)) % 2 == 0
    strays["x"], strays["y"] = random.uniform(-0.45 * size, 0.45 * size, (2, len(strays)))
    offset = np.where(low, -random.uniform(4, 15, len(strays)), random.uniform(70, 200, len(strays)))
    strays["z"] = terrain(*turned(strays["x"], strays["y"], -TURN)) + offset
    strays["code"] = np.where(low, LOW_NOISE, HIGH_NOISE)
    return strays
