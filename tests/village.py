"""A small village of known houses and trees, to be saved in the ways that surveys are delivered."""

from functools import cache

import numpy as np

from urbanlas.core.classes import HIGH_VEGETATION
from urbanlas.core.proj import crs_from_text
from urbanlas.formats.vectors import read_features
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation.buildings import MASONRY
from urbanlas.simulation.scanner import scan
from urbanlas.simulation.solids import Matter, World

LEAVES = Matter(HIGH_VEGETATION, depth=0.8, stops=0.4)
HOUSES = ((-25, -22), (22, -27), (-20, 25), (27, 20))
TREES = ((0, 0), (-38, 3), (38, -5), (3, 36), (-3, -38))
HOUSE_AREA, TREE_HEIGHT = 13 * 9, 14
CENTRE = 500_000, 5_400_000
"""In UTM zone 32, near 49° north."""


def house(world, x, y, eaves=5.0, length=13, width=9, level=None):
    ridge = eaves + 0.3 * width
    gable = ((0, 0.6, 1, ridge), (0, -0.6, 1, ridge))
    world.site(x, y).pad(length, width, level).box(MASONRY, length, width, ridge, -10, gable)


def village():
    world = World(100)
    world.terrain.heights += 0.03 * world.terrain.x
    for x, y in HOUSES:
        house(world, x, y)
    for x, y in TREES:
        world.site(x, y).ball(LEAVES, 4, TREE_HEIGHT, 4)
    return world


@cache
def _scanned():
    return scan(village(), 5).scene


def village_points(crs="EPSG:25832"):
    """Return the raw village at `CENTRE`, in metres whatever `crs` says."""
    scene = _scanned().copy()
    scene["X"], scene["Y"] = (scene[axis] + shift for axis, shift in zip("XY", CENTRE, strict=True))
    scene.crs, scene.scale = crs_from_text(crs), None
    return scene


def save(scene, path, **options):
    LasWriter(filename=str(path), **options).run(scene)
    return path


def products_of(cli, *arguments, folder="products"):
    """Run `classify` with all products. Return its messages, and the fields of the houses and the trees."""
    done = cli("classify", *arguments, "--trees", "--products", folder)
    assert done.status == 0, done.err
    houses, trees = (read_features(f"{folder}/{name}.gpkg")[0].fields for name in ("buildings", "trees"))
    return done.err, houses, trees


def assert_true_to_size(houses, trees):
    assert len(houses["area"]) == len(HOUSES) and len(trees["height"]) == len(TREES)
    np.testing.assert_allclose(houses["area"], HOUSE_AREA, rtol=0.1)  # Half a point spacing all round is 9 %.
    np.testing.assert_allclose(trees["height"], TREE_HEIGHT, atol=1)
