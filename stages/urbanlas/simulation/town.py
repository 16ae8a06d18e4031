"""A generated town with its true classes, for the demo and for tests."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from scipy.ndimage import gaussian_filter

from urbanlas.core.arrays import Floats
from urbanlas.core.classes import BUILDING, HIGH_NOISE, HIGH_VEGETATION, LOW_NOISE
from urbanlas.core.crs import Crs
from urbanlas.core.files import staged
from urbanlas.core.scene import Scene
from urbanlas.formats.gdal import gdal_session
from urbanlas.simulation.camera import from_above, in_shadow
from urbanlas.simulation.maker import spaced
from urbanlas.simulation.scanner import Sensor, scan
from urbanlas.simulation.solids import Cuts, Matter, Site, World
from urbanlas.simulation.stands import Tree, grow
from urbanlas.simulation.town_layout import Box, Colour, Layout, is_road, lay_out, terrain
from urbanlas.simulation.town_works import add_works, make_room

CRS = Crs("EPSG:32631")
WEST, SOUTH = 500_000.0, 5_700_000.0
TURN = math.radians(17)
"""The streets do not follow the axes, so that no edge lines up with a grid."""

_ASPHALT: Colour = (0.38, 0.38, 0.39, 0.30)
_GRASS: Colour = (0.33, 0.46, 0.24, 0.72)
_LEAVES: Colour = (0.17, 0.31, 0.14, 0.66)
_SKYLIGHT: Colour = (0.42, 0.45, 0.55, 0.36)
_SENSOR = Sensor(strips=1, scan_angle=6, footprint=0, dead_zone=1.2)


def turned(x: Any, y: Any, angle: float = TURN) -> tuple[Any, Any]:
    """Return street coordinates as map coordinates; with `-TURN`, the other way."""
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)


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
        side = round(self.size / cell)
        x, y = np.meshgrid(*[(np.arange(side) + 0.5) * cell - self.size / 2] * 2)
        picture = _photograph(self.layout, self.size, x, y)
        transform = Affine(cell, 0, WEST, 0, -cell, SOUTH + side * cell)
        profile = {"width": side, "height": side, "count": 4, "dtype": "uint8", "compress": "deflate"}
        with (
            staged(path) as draft,
            gdal_session() as rasterio,
            rasterio.open(
                draft, "w", "GTiff", crs=CRS.definition, transform=transform, alpha="unspecified", **profile
            ) as image,
        ):
            image.write(np.moveaxis(picture[::-1] * 255, 2, 0).astype(np.uint8))
            image.descriptions = ("red", "green", "blue", "nir")


def make_town(
    size: float = 200, density: float = 12, seed: int = 0, noise: bool = True, works: bool = False
) -> Town:
    """Return a town of `size` metres a side, scanned with `density` pulses a square metre.

    It has slopes, pitched and flat roofs, trees with several returns, hedges, cars and lamp posts, and with
    `noise` birds and returns from under the ground. From 80 m on, every kind is there. `works`
    adds a canal with bridges, and a power line; `Town.ground` does not know of the canal.
    """
    random = np.random.default_rng(seed)
    layout = make_room(lay_out(size, random)) if works else lay_out(size, random)
    scene, classes, _ = scan(_build(layout, size), density, seed, _SENSOR, whole_pulses=True)
    count = 2 * round(size / 25) if noise else 0
    low, (x, y) = np.arange(count) % 2 == 0, random.uniform(-0.45 * size, 0.45 * size, (2, count))
    rise = np.where(low, -random.uniform(4, 15, count), random.uniform(70, 200, count))

    def with_strays(name: str, strays: Any) -> Any:
        return np.append(scene.get(name), np.broadcast_to(strays, count))

    number, owner = with_strays("ReturnNumber", 1), with_strays("ReferenceTree", 0)
    points = {
        "X": np.round(with_strays("X", x).clip(0.01 - size / 2, size / 2 - 0.01) + WEST + size / 2, 2),
        "Y": np.round(with_strays("Y", y).clip(0.01 - size / 2, size / 2 - 0.01) + SOUTH + size / 2, 2),
        "Z": np.round(with_strays("Z", terrain(*turned(x, y, -TURN)) + rise), 2),
        "Intensity": with_strays("Intensity", scene["Intensity"].min(initial=1000)),
        "ReturnNumber": number,
        "NumberOfReturns": with_strays("NumberOfReturns", 1),
        "Classification": np.append(classes, np.where(low, LOW_NOISE, HIGH_NOISE)),
        "GpsTime": 300_000 + np.cumsum(number == 1) * 1e-5,
        "ReferenceTree": np.where(owner <= len(layout.trees), owner, 0).astype(np.uint32),
    }
    return Town(Scene(points, CRS), layout, size)


def _build(layout: Layout, size: float) -> World:
    """Return the town as bodies. Their owners count the trees from 1, and then the boxes."""
    world, random = World(size), np.random.default_rng(0)
    u, v = turned(world.terrain.x, world.terrain.y, -TURN)
    world.terrain.heights[:] = terrain(u, v)
    world.terrain.brightness[:] = np.where(is_road(u, v), _ASPHALT[3], _GRASS[3])
    centre, clipped = world.site(heading=TURN), Matter(HIGH_VEGETATION, 0.2, 0.5, roughness=0.05)
    for number, crown in enumerate(layout.trees, 1):
        tree = Tree(0, 0, crown.height, crown.radius, crown.base, crown.conifer, trunk=0.4)
        grow(
            centre.at(crown.u, crown.v).grounded(),
            tree,
            Matter(HIGH_VEGETATION, 1.0, 0.2, owner=number),
            random,
        )
    for number, box in enumerate(layout.boxes, len(layout.trees) + 1):
        _add_box(
            centre.at(box.u, box.v).grounded(), box, Matter(box.code, brightness=box.colour[3], owner=number)
        )
    for shrub in layout.shrubs:
        centre.at(shrub.u, shrub.v).grounded(draped=True).ball(clipped, shrub.radius, shrub.height, 0.25)
    for hedge in layout.hedges:
        for along in spaced(hedge.length, 2):
            part = centre.at(hedge.u + along, hedge.v).grounded(draped=True)
            width, top = random.normal((hedge.width, hedge.height), (0.1, 0.05))
            part.box(clipped, 2.2, width, top, 0.3)
    if layout.has_works:
        add_works(centre, u)
    return world


def _add_box(site: Site, box: Box, matter: Matter) -> None:
    length, width = box.length, box.width
    if box.code != BUILDING and box.height < 2:  # A car's bonnet and boot are lower than its roof.
        site, length, width = (
            site.at(0, 0, math.pi / 2 * (length < width)),
            max(length, width),
            min(length, width),
        )
        site.box(matter, length, width, box.height - 0.6, 0.2)
        screens = tuple((end, 0, 1, box.height + length / 2 - 1.3) for end in (1, -1))
        site.box(matter, length, width, box.height, 0.5, screens)
        return
    ridge = box.height + box.pitch * width / 2
    cuts: Cuts = tuple((0, side * box.pitch, 1, ridge) for side in (1, -1))
    if box.hipped:
        cuts += tuple((end * box.pitch, 0, 1, box.height + box.pitch * length / 2) for end in (1, -1))
    site.box(matter, length, width, ridge, -8, cuts)


def _photograph(layout: Layout, size: float, x: Floats, y: Floats) -> Floats:
    """Return red, green, blue and infrared on a lattice of places, with the sun in the south-west."""
    world, random = _build(layout, size), np.random.default_rng(0)
    top = from_above(world, x.ravel(), y.ravel())
    colour = np.where(is_road(*turned(top.x, top.y, -TURN))[:, None], _ASPHALT, _GRASS)
    built, leafy = top.owner > len(layout.trees), top.code == HIGH_VEGETATION
    colour[built] = np.array([box.colour for box in layout.boxes])[top.owner[built] - len(layout.trees) - 1]
    dapple = gaussian_filter(random.normal(0, 0.5, x.shape), 1.2).ravel()[leafy]
    colour[leafy] = np.outer(
        random.uniform(0.85, 1.2, len(layout.trees) + 1)[top.owner[leafy]] + dapple, _LEAVES
    )
    colour[in_shadow(world, top._replace(z=top.z + 0.3), 225, 61)] *= _SKYLIGHT
    colour *= random.normal(1, 0.03, (len(colour), 1)) + random.normal(0, 0.015, colour.shape)
    return np.clip(colour, 0.01, 0.99).reshape(*x.shape, 4)
