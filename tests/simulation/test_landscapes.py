import numpy as np
import pytest

from urbanlas.core.classes import (
    BRIDGE_DECK,
    BUILDING,
    GROUND,
    HIGH_VEGETATION,
    PYLON,
    UNCLASSIFIED,
    WATER,
    WIRE,
)
from urbanlas.simulation.landscapes import KINDS, simulate
from urbanlas.simulation.scanner import Sensor

FAULTLESS = {"noise": (), "strip_offset": 0, "matching": False, "gaps": False}
NADIR = Sensor(scan_angle=0, range_noise=0, water_returns=1)
CLASSES = {
    BUILDING: ("suburb", "hillside_town", "old_town", "city", "industry", "greenhouses"),
    UNCLASSIFIED: ("solar_farm", "railway", "harbour"),
    HIGH_VEGETATION: ("farmland", "forest", "steep_forest", "rainforest"),
    WATER: ("harbour", "sea_cliffs", "river", "lake"),
    BRIDGE_DECK: ("embankments", "river", "viaduct"),
    WIRE: ("power_line",),
    PYLON: ("power_line",),
}


@pytest.mark.parametrize("kind", KINDS)
def test_ground_and_water_lie_on_the_terrain_and_the_rest_above_it(kind):
    for seed in range(2):
        scene, classes, terrain = simulate(kind, seed, 1, 120, sensor=NADIR, **FAULTLESS)
        x, y, z = scene.xyz()
        heights, bare = z - terrain(x, y), np.isin(classes, (GROUND, WATER))
        over = terrain.sample(np.isfinite(terrain.overhangs) + np.float32(terrain.lips > -1e8), x, y) > 0
        assert (np.abs(heights[bare & ~over]) < 0.3).mean() > 0.999  # Grass is ground, and water has waves.
        assert (heights[~bare] < -0.15).sum() <= 0.002 * len(scene)


@pytest.mark.parametrize(("code", "kind"), [(code, kind) for code in CLASSES for kind in CLASSES[code]])
def test_most_landscapes_of_a_kind_have_its_class(code, kind):
    surveys = (simulate(kind, seed, 1, 150, sensor=NADIR, **FAULTLESS) for seed in range(3))
    assert sum(code in survey.classes for survey in surveys) >= 2


@pytest.mark.parametrize("kind", ["cliffs", "mesas", "sea_cliffs", "quarry", "mountain"])
def test_rocky_landscapes_have_faces_steeper_than_50_degrees(kind):
    slopes = [simulate(kind, seed, 0.15, 120).terrain.slopes() for seed in range(3)]
    assert (np.array(slopes) > 1.2).mean() > 0.01


def test_the_same_seed_gives_the_same_survey_and_another_seed_another():
    first, again, other = (simulate("suburb", seed, 2, 60) for seed in (1, 1, 2))
    assert all(np.array_equal(first.scene[name], again.scene[name]) for name in first.scene.names)
    assert np.array_equal(first.classes, again.classes)
    assert not np.array_equal(first.terrain.heights, other.terrain.heights)


def test_a_survey_does_not_give_its_truth_away():
    names = {"X", "Y", "Z", "ReturnNumber", "NumberOfReturns", "Intensity", "PointSourceId"}
    assert set(simulate("forest", 0, 1, 60).scene.names) == names
