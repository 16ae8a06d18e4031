"""`filters.water` on water of each kind, and on what only looks like it."""

import numpy as np
import pytest

from urbanlas.core.classes import BUILDING, GROUND, UNCLASSIFIED, WATER
from urbanlas.water import detection
from urbanlas.water.cells import WaterCells, point_flags
from urbanlas.water.evidence import Places
from waterside_scenes import iou, lake, local, made, meadow, pulses, river, run


@pytest.mark.parametrize("share", [0.02, 0.2, 0.6])
@pytest.mark.parametrize("density", [2, 10])
def test_a_lake_is_water_however_many_pulses_it_returns(share, density):
    scene, truth = lake(share, density=density)
    classes = run(scene, "ground", "water")
    assert np.mean(classes[truth == WATER] == WATER) > 0.85
    assert np.mean(classes[truth == GROUND] == WATER) < 0.02


def test_most_dry_places_are_never_judged_and_the_same_water_is_found():
    scene, _ = lake(0.3, radius=14)
    run(scene, "ground")
    cells = WaterCells.of(*scene.xyz(), point_flags(scene), scene.get("Intensity"))
    screened, whole = Places(cells), Places(cells)
    wet = detection.wet_places(screened, detection.water_probability(screened))
    assert wet.sum() > 100 and screened.judged[~wet].mean() < 0.5
    np.testing.assert_array_equal(wet, detection.wet_places(whole, detection.shipped().probability(whole)))


def test_waves_are_water():
    scene, truth = lake(0.4, waves=0.2)
    assert iou(run(scene, "ground", "water"), truth, WATER) > 0.85


def test_a_falling_river_is_water():
    scene, truth = river(bridge=False, fall=0.003)
    assert iou(run(scene, "ground", "water"), truth, WATER) > 0.9


def test_water_that_returns_every_pulse_is_known_by_its_intensity_and_not_without():
    scene, truth = lake(1, Intensity=(20, 300))
    assert iou(run(scene, "ground", "water"), truth, WATER) > 0.9
    assert WATER not in run(lake(1)[0], "ground", "water")


def test_infrared_sways_the_confidence():
    def confidence(infrared):
        scene, truth = lake(0.7, radius=14, Green=(9000, 9000), Infrared=(infrared, 20_000))
        classes = run(scene, "ground", "water", confidence=True)
        return np.mean((scene["Confidence"] * (classes == WATER))[truth == WATER])

    assert confidence(2000) > confidence(40_000)


@pytest.mark.parametrize("depth", [0, 0.4, 2])
@pytest.mark.parametrize("intensity", [0, 180])
def test_a_level_pitch_or_car_park_is_not_water(depth, intensity):
    x, y, random = pulses(130, 100)
    outside = np.maximum(np.abs(x - 65) - 45, np.abs(y - 50) - 28)
    z = 30 + np.clip(0.4 * outside, 0, depth) + meadow(x, y) * np.clip(outside / 10, 0, 1)
    brightness = intensity * np.where(outside < 0, 0.6, 1) * random.uniform(0.9, 1.1, len(x))
    assert WATER not in run(made(x, y, z, GROUND, random, Intensity=brightness)[0], "ground", "water")


@pytest.mark.parametrize("density", [1, 4, 15])
@pytest.mark.parametrize("size", [(40, 40), (250, 50)])
def test_dead_level_ground_with_a_tree_and_no_return_numbers_is_not_water(density, size):
    x, y, random = pulses(*size, density)
    crown = random.normal((20, 20, 10), 2, (300 * density, 3)).T
    scene, _ = made(*np.hstack([[x, y, 0 * x], crown]), GROUND, random)
    assert WATER not in run(scene, "ground", "water")


def test_a_dark_flat_roof_is_not_water():
    x, y, random = pulses(100, 100)
    roof = np.maximum(np.abs(x - 50), np.abs(y - 50)) < 22
    scene, _ = made(
        x, y, np.where(roof, 9, meadow(x, y)), GROUND, random, ~roof | (random.random(len(x)) < 0.25)
    )
    assert WATER not in run(scene, "ground", "water")


@pytest.mark.parametrize(("slope", "expected"), [(50, UNCLASSIFIED), (0.3, GROUND)], ids=["barge", "island"])
def test_a_barge_leaves_the_ground_and_an_island_stays(slope, expected):
    scene, truth = lake(1, radius=45, size=120)
    x, y = local(scene)
    inside = np.minimum(22 - np.abs(x - 60), 5 - np.abs(y - 60))
    scene["Z"] = scene["Z"] + np.clip(slope * inside, 0, 1.4)
    scene["Classification"] = np.full(len(x), GROUND)
    kept = (truth == GROUND) | (inside > 0) | (np.random.default_rng(0).random(len(x)) < 0.3)
    classes = run(scene.select(kept), "water")
    assert np.mean(classes[inside[kept] > 1] == expected) > 0.95


@pytest.mark.parametrize("keep", [GROUND, WATER])
def test_a_kept_class_is_neither_left_nor_joined(keep):
    scene, _ = lake(0.3)
    before = run(scene, "ground").copy()
    np.testing.assert_array_equal(run(scene, "water", keep=[keep]), before)


def test_a_barge_with_a_wheelhouse_is_no_building_and_a_house_on_the_shore_is():
    scene, truth = lake(1, radius=45, size=130)
    x, y = local(scene)
    barge, house = (np.abs(x - 65) < 25) & (np.abs(y - 65) < 4), (np.abs(x - 65) < 7) & (np.abs(y - 117) < 5)
    scene["Z"] = np.where(house, 57, scene["Z"] + barge * np.where(x < 50, 4.8, 1.8))
    kept = (truth == GROUND) | barge | (np.random.default_rng(0).random(len(x)) < 0.3)
    classes = run(scene.select(kept), "ground", "water", "height", "landcover")
    assert np.isin(classes[barge[kept]], (GROUND, BUILDING)).mean() < 0.1
    assert np.mean(classes[house[kept]] == BUILDING) > 0.9
