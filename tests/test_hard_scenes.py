"""`classify --trees --products` on hard terrain and noise, whose classes are known by construction."""

from typing import NamedTuple

import laspy
import numpy as np
import pytest
import rasterio

from urbanlas.core.classes import BUILDING, GROUND, HIGH_VEGETATION, UNCLASSIFIED
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation import things
from urbanlas.simulation.buildings import MASONRY
from urbanlas.simulation.maker import Maker
from urbanlas.simulation.scanner import Sensor, scan
from urbanlas.simulation.solids import Matter, World
from village import house, village

STEEL = Matter(UNCLASSIFIED)
NOISE = (7, 18)


class Result(NamedTuple):
    truth: np.ndarray
    classes: np.ndarray
    footprints: int
    trees: np.ndarray
    messages: str

    def share(self, true, found):
        return np.isin(self.classes[np.isin(self.truth, true)], found).mean()


@pytest.fixture
def classify(cli):
    def run(scene, truth):
        LasWriter(filename="in.las").run(scene)
        done = cli("classify", "in.las", "-o", "out.las", "--trees", "--products", "products")
        assert done.status == 0, done.err
        (buildings,), trees = (
            read_features("products/buildings.gpkg"),
            read_features("products/trees.gpkg")[0],
        )
        classes = np.array(laspy.read("out.las").classification)
        return Result(truth, classes, len(buildings.geometries), trees.fields["height"], done.err)

    return run


def with_points(survey, x, y, z, code):
    extra = Scene(
        {"X": x, "Y": y, "Z": z, "ReturnNumber": np.ones(len(x)), "NumberOfReturns": np.ones(len(x))}
    )
    return Scene.join([survey.scene, extra]), np.append(survey.classes, np.broadcast_to(code, len(x)))


def test_a_dense_cloud_over_a_village_is_noise(classify):
    cloud = np.random.default_rng(0).normal([5, -5, 90], [14, 11, 4], (15_000, 3))
    cloud = cloud[np.abs(cloud[:, :2]).max(axis=1) < 50]
    result = classify(*with_points(scan(village(), 8), *cloud.T, 18))
    assert result.share(18, NOISE) > 0.95
    assert result.footprints == 4


@pytest.mark.parametrize("share", [0.02, 0.05])
def test_stray_photons_go_and_the_ground_stays(classify, share):
    survey = scan(village(), 10)
    x, y, z = (
        np.random.default_rng(0).uniform([-50, -50, -40], [50, 50, 60], (int(share * len(survey.scene)), 3)).T
    )
    result = classify(*with_points(survey, x, y, z, 7))
    assert result.share(GROUND, GROUND) > 0.97
    assert result.share(7, NOISE) > 0.9
    assert result.footprints == 4
    assert result.trees.max() < 20


def test_blobs_under_a_matched_surface_are_not_ground(classify):
    random = np.random.default_rng(0)
    centres = random.uniform([-45, -45, -9], [45, 45, -3], (12, 3))
    blobs = random.normal(centres.repeat(150, axis=0), [0.9, 0.9, 0.3])
    result = classify(*with_points(scan(village(), 12, matching=True), *blobs.T, 7))
    assert result.share(7, GROUND) < 0.05
    assert result.footprints == 4


def test_ground_is_kept_in_both_of_two_strips_that_disagree(classify):
    result = classify(*scan(village(), 10, strip_offset=0.25)[:2])
    assert result.share(GROUND, GROUND) > 0.97
    assert "strips 1 and 2" in result.messages and "0.25 m" in result.messages


@pytest.mark.parametrize("landform", ["cliff", "butte"])
def test_bare_rock_with_steep_faces_is_ground(classify, landform):
    world, random = World(110), np.random.default_rng(0)
    terrain = world.terrain
    inside = terrain.x + 0 * terrain.y if landform == "cliff" else 22 - np.hypot(terrain.x, terrain.y)
    inside = inside + 2 * terrain.field(random, 25) + 0.4 * terrain.field(random, 5)
    terrain.heights += (
        np.clip(5 * inside, 0, 22) + 0.5 * terrain.field(random, 30) + 0.1 * terrain.field(random, 4)
    )
    result = classify(*scan(world, 8)[:2])
    assert result.share(GROUND, GROUND) > 0.95
    assert result.footprints == 0


def test_roofs_that_meet_the_slope_behind_them_are_buildings(classify):
    world = World(100)
    world.terrain.heights += 0.45 * world.terrain.y
    for x, y in ((-28, -25), (0, -20), (27, -28), (-22, 15), (8, 22), (32, 12)):
        world.site(x, y).pad(14, 10, 0.45 * (y - 5)).box(MASONRY, 14, 10, 4.6, -5)
    assert classify(*scan(world, 8)[:2]).share(BUILDING, BUILDING) > 0.9


def test_the_terrain_follows_the_few_ground_returns_of_a_rainforest(classify):
    world, random = World(80), np.random.default_rng(0)
    world.terrain.heights += 0.25 * world.terrain.x + 1.5 * world.terrain.field(random, 40)
    for x, y, top in random.uniform([-50, -50, 22], [50, 50, 38], (330, 3)):
        world.site(x, y).ball(Matter(HIGH_VEGETATION, depth=1.2, stops=0.75), 7, top, top - 14)
    scene, truth, _ = scan(world, 15)
    assert np.mean(truth == GROUND) < 0.02
    classify(scene, truth)
    x, y, z = scene.xyz(truth == GROUND)
    with rasterio.open("products/dtm.tif") as dtm:
        heights = np.ravel(list(dtm.sample(zip(x, y, strict=True))))
    assert np.mean(np.abs(heights - z) < 1) > 0.98


def test_a_crop_that_hides_the_soil_is_neither_ground_nor_building(classify):
    world = World(90)
    field = world.site().area(55, 45)
    world.terrain.paint(world.terrain.cover, field, 2.6)
    world.terrain.paint(world.terrain.cover_depth, field, 0.25)
    result = classify(*scan(world, 10)[:2])
    assert result.share((4, 5), GROUND) < 0.01
    assert result.footprints == 0


def test_rows_of_solar_panels_get_no_footprint(classify):
    world = World(100)
    for y in np.arange(-35, 36, 8.0):
        world.site(0, y).at(0, 0, 0, 1.9).tilted(0, 0.45).box(STEEL, 70, 4, 0.05, -0.05)
    assert classify(*scan(world, 10)[:2]).footprints == 0


def test_a_glass_roof_that_lets_pulses_through_is_a_building(classify):
    world, glass = World(90), Matter(BUILDING, stops=0.3, seen=0.6)
    for y in np.arange(-14, 15, 4.0):
        for side in (-1, 1):
            world.site(0, y + side).at(0, 0, 0, 4.9).tilted(0, -0.45 * side).box(glass, 50, 2, 0.02, -0.02)
    assert classify(*scan(world, 10)[:2]).share(BUILDING, BUILDING) > 0.8


def test_boats_are_neither_ground_nor_buildings(classify):
    world, make = World(110), Maker(1)
    world.terrain.heights += np.clip(0.5 * (world.terrain.x - 15), -1, 1.5)
    world.terrain.flood(0)
    house(world, 38, 0)
    for x, y, length in ((-5, -35, 9), (-8, -22, 12), (0, 35, 8), (-3, 20, 11), (-32, 0, 45)):
        things.boat(make, world.site(x, y, 1.57 if length > 25 else 0).fixed(0), length)
    result = classify(*scan(world, 10, sensor=Sensor(water_returns=0.8))[:2])
    assert result.share(UNCLASSIFIED, (GROUND, BUILDING)) < 0.1
    assert result.footprints == 1


def test_wagons_beside_a_house_get_no_footprint(classify):
    world = World(110)
    house(world, 0, 22)
    for x in (-39, -19.5, 0, 19.5, 39):
        world.site(x, -8).box(STEEL, 18.5, 2.9, 3.9, 0.9)
    assert classify(*scan(world, 10)[:2]).footprints == 1
