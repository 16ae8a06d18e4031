"""The default chain on scenes whose classes are known from their construction."""

import tracemalloc
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from urbanlas.core.scene import Scene
from urbanlas.ground.filters_ground import Ground
from urbanlas.io.readers_las import LasReader
from urbanlas.landcover import cloud
from urbanlas.landcover.filters_landcover import Landcover
from urbanlas.noise.filters_noise import Noise
from urbanlas.simulation.town import make_town
from urbanlas.terrain.filters_height import Height


def with_heights(scene):
    for stage in (Noise(), Ground(), Height()):
        stage.run(scene)
    return scene


def classes_of(scene, **options):
    scene = scene.copy()
    Landcover(**options).run(scene)
    return scene["Classification"]


def iou(found, true, codes):
    found, true = np.isin(found, codes), np.isin(true, codes)
    return (found & true).sum() / (found | true).sum()


@cache
def town(size=110, density=8):
    made = make_town(size=size, density=density, seed=3)
    return with_heights(made.raw()), made.scene["Classification"]


def field(width, depth, density=4):
    random = np.random.default_rng(0)
    count = int(width * depth * density)
    return random.uniform(0, width, count), random.uniform(0, depth, count), random.normal(0, 0.02, count)


def over_field(x, y, z):
    """The classes of some points that stand over 60 × 60 m of level ground."""
    points = {name: np.r_[own, flat] for name, own, flat in zip("XYZ", (x, y, z), field(60, 60), strict=True)}
    scene = Scene({**points, "Classification": np.where(np.arange(len(points["X"])) < len(x), 1, 2)})
    scene["HeightAboveGround"] = scene["Z"]
    return classes_of(scene)[: len(x)]


@pytest.mark.parametrize(
    ("size", "density", "building", "vegetation"),
    [(80, 60, 0.95, 0.92), (110, 8, 0.95, 0.9), (200, 0.7, 0.88, 0.8)],
)
@pytest.mark.parametrize("numbered", [True, False], ids=["returns", "bare"])
def test_a_town_is_classified_at_any_density(size, density, building, vegetation, numbered):
    scene, true = town(size, density)
    if not numbered:
        scene = Scene({name: scene[name] for name in ("X", "Y", "Z", "HeightAboveGround", "Classification")})
    found = classes_of(scene)
    assert iou(found, true, [6]) > building
    assert iou(found, true, [4, 5]) > vegetation


def test_vegetation_is_split_at_half_a_metre_and_one_and_a_half():
    scene, _ = town()
    found, heights = classes_of(scene), scene["HeightAboveGround"]
    assert heights[found == 3].max() < 0.5 <= heights[found == 4].min()
    assert heights[found == 4].max() <= 1.5 < heights[found == 5].min()


@pytest.mark.parametrize("east", [160, 90], ids=["whole", "cut"])
def test_a_warehouse_roof_is_building(east):
    x, y, z = field(east, 120, 2)
    roof = (x > 20) & (x < 140) & (y > 20) & (y < 100)
    found = classes_of(with_heights(Scene({"X": x, "Y": y, "Z": z + 8 * roof})))
    assert np.mean(found[roof] == 6) > 0.999
    assert np.mean(found[~roof] == 2) > 0.999


def test_only_water_or_only_roof_gives_a_warning_and_no_trees():
    scene = with_heights(Scene(dict(zip("XYZ", field(40, 40), strict=True))))
    assert not np.isin(classes_of(scene), [0, 4, 5]).any()
    assert any("water or a roof" in warning for warning in scene.warnings)


def test_a_crown_without_a_trunk_is_vegetation():
    places = np.random.default_rng(1).uniform(-1, 1, (3, 5000))
    x, y, z = places[:, np.linalg.norm(places, axis=0) < 1] * 5
    assert np.mean(over_field(x + 30, y + 30, z + 24) == 5) > 0.98


def test_wires_are_neither_vegetation_nor_building():
    x = np.tile(np.arange(0, 60, 0.35), 3)
    y = np.repeat([27.2, 30.2, 33.2], len(x) // 3) + np.random.default_rng(1).normal(0, 0.04, len(x))
    assert np.mean(over_field(x, y + x / 5, 14 + (x - 30) ** 2 / 400) == 1) > 0.95


def test_given_classes_stay_and_no_point_is_left_unclassified():
    scene, true = town()
    scene, given = scene.copy(), np.resize([0, 0, 0, 0, 0, 0, 7, 9, 17], len(true)) * (true == 6)
    scene["Classification"] = np.where(true == 6, given, scene["Classification"])
    found = classes_of(scene)
    assert found.all()
    np.testing.assert_array_equal(found[given > 0], given[given > 0])


def test_a_kept_class_neither_gains_nor_loses_points():
    scene, true = town()
    scene, given = scene.copy(), (true == 5) & (scene["X"] < np.median(scene["X"]))
    scene["Classification"] = np.where(given, 6, scene["Classification"])
    np.testing.assert_array_equal(classes_of(scene, keep=(6,)) == 6, given)


def test_withheld_points_shape_nothing():
    scene, _ = town()
    haze = scene.select(np.arange(len(scene)) % 3 == 0)
    haze["Z"], haze["HeightAboveGround"] = haze["Z"] + 0.4, haze["HeightAboveGround"] + 0.4
    haze["Withheld"] = np.ones(len(haze))
    np.testing.assert_array_equal(classes_of(Scene.join([scene, haze]))[: len(scene)], classes_of(scene))


def test_order_and_threads_change_nothing(monkeypatch):
    scene, _ = town(80, 60)
    monkeypatch.setenv("URBANLAS_THREADS", "1")
    plain = classes_of(scene)
    monkeypatch.setenv("URBANLAS_THREADS", "8")
    order = np.random.default_rng(0).permutation(len(scene))
    shuffled = Scene({name: scene[name][order] for name in scene.names})
    np.testing.assert_array_equal(classes_of(shuffled), plain[order])


def test_a_tile_with_its_margin_gets_the_classes_of_the_whole():
    scene, _ = town(200, 4)
    past = scene["X"] - scene["X"].min() - 83.3
    near = past < Landcover().buffer()
    assert np.mean(classes_of(scene.select(near))[past[near] < 0] == classes_of(scene)[past < 0]) > 0.9995


def test_the_blocks_of_a_model_with_trees_leave_no_seams(monkeypatch):
    scene, model = town(200, 4)[0], str(Path(__file__).with_name("version-1.model"))
    whole = classes_of(scene, model=model)
    monkeypatch.setattr(cloud, "_BLOCK_POINTS", 50_000)
    assert len(list(cloud.blocks(cloud.Cloud.of(scene, False)))) > 2
    assert np.mean(classes_of(scene, model=model) == whole) > 0.9995


def test_memory_follows_the_points_and_not_their_bounding_box():
    scene, _ = town()
    expected, distant = classes_of(scene), scene.copy()
    distant["X"], distant["Y"] = scene["X"] - 480_000, scene["Y"] - 4_800_000
    tracemalloc.start()
    found = classes_of(Scene.join([scene, distant]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert np.mean(found == np.tile(expected, 2)) > 0.9995


@pytest.mark.parametrize(
    "z", [[], [5.0], [5.0, 9.0], [5.0] * 500, [-1e9, 0.0, 1e9], np.arange(0, 400, 0.1)], ids=lambda z: len(z)
)
def test_points_on_one_spot_get_a_class(z):
    z = np.array(z)
    found = classes_of(Scene({"X": 0 * z + 6, "Y": 0 * z + 6, "Z": z, "HeightAboveGround": z}))
    assert len(found) == len(z)
    assert np.isin(found, [1, 3, 4, 5, 6]).all()


def test_real_scenes_that_the_model_never_saw(data):
    scene, _ = LasReader(filename=str(data / "urban" / "au_fusa" / "fusa.laz")).read()
    true = scene["Classification"]
    scene["Classification"] = np.zeros_like(true)
    found = classes_of(with_heights(scene))
    assert iou(found, true, [6]) > 0.92
    assert iou(found, true, [4, 5]) > 0.83
