"""`writers.water`, `raster.water` and the land cover of water."""

import numpy as np
import pytest
import shapely

from urbanlas.core.classes import BUILDING, GROUND
from urbanlas.core.crs import Crs
from urbanlas.formats.vectors import read_features
from urbanlas.simulation.town import SOUTH, WEST
from urbanlas.spectral.raster_landcover import LandCoverRaster
from urbanlas.water.raster_water import WaterRaster
from urbanlas.water.writers_water import WaterWriter
from waterside_scenes import lake, local, made, meadow, pulses, river, run


@pytest.fixture
def bodies(tmp_path):
    def written(scene):
        WaterWriter(filename=str(tmp_path / "water.gpkg")).run(scene)
        (layer,) = read_features(tmp_path / "water.gpkg")
        assert layer.name == "water"
        assert shapely.is_valid(layer.geometries).all()
        return layer

    return written


@pytest.mark.parametrize(("share", "source"), [(0, "shore"), (0.3, "returns")])
def test_a_lake_is_one_polygon_at_its_level(bodies, share, source):
    scene, _ = lake(share)
    run(scene, "ground", "water")
    layer, true = bodies(scene), shapely.Point(WEST + 50, SOUTH + 50).buffer(28)
    (polygon,) = layer.geometries
    assert polygon.intersection(true).area / polygon.union(true).area > 0.93
    assert layer.fields["level"][0] == pytest.approx(50, abs=0.05)
    assert layer.fields["level_from"][0] == source


def test_the_level_is_in_the_unit_of_z_and_the_area_in_square_metres(bodies):
    scene, truth = lake(0.3)
    scene["Classification"], scene.crs = truth, Crs("", 0.3048, 0.3048)
    for name in "XYZ":
        scene[name] = scene[name] / 0.3048
    fields = bodies(scene).fields
    assert fields["level"][0] == pytest.approx(50 / 0.3048, abs=0.1)
    assert fields["area"][0] == pytest.approx(np.pi * 28**2, rel=0.05)


def test_a_river_goes_on_under_its_bridge(bodies):
    scene, truth = river()
    scene["Classification"] = truth
    (polygon,) = bodies(scene).geometries
    assert polygon.contains(shapely.Point(WEST + 70, SOUTH + 45))
    assert polygon.area == pytest.approx(150 * 24, rel=0.07)


def test_an_island_is_a_hole(bodies):
    scene, truth = lake(0.5, radius=40, size=110)
    x, y = local(scene)
    island = 10 - np.hypot(x - 55, y - 55)
    scene["Z"], scene["Classification"] = (
        scene["Z"] + 0.3 * island.clip(0),
        np.where(island > 0, GROUND, truth),
    )
    (polygon,) = bodies(scene).geometries
    (hole,) = polygon.interiors
    assert shapely.Polygon(hole).area == pytest.approx(np.pi * 100, rel=0.2)


@pytest.mark.parametrize("slope", [0, 0.04])
@pytest.mark.parametrize("void", ["gap between strips", "shadow", "dark roof", "corner not flown"])
def test_a_void_that_is_not_water_has_no_polygon(bodies, void, slope):
    x, y, random = pulses(120, 100)
    tower = (np.abs(x - 40) < 12) & (np.abs(y - 50) < 15) & (void in ("shadow", "dark roof"))
    missing = {
        "gap between strips": np.abs(y - 0.3 * x - 30) < 8,
        "shadow": (np.abs(x - 62) < 10) & (np.abs(y - 50) < 15),
        "dark roof": (np.abs(x - 40) < 11) & (np.abs(y - 50) < 14),
        "corner not flown": (x > 60) & (y > 50),
    }[void]
    z = meadow(x, y) + slope * x + tower * (70 if void == "shadow" else 8)
    scene, truth = made(x, y, z, np.where(tower, BUILDING, GROUND), random, ~missing)
    scene["Classification"] = truth
    assert len(bodies(scene).geometries) == 0


def test_the_land_cover_shows_a_lake_that_returned_nothing():
    scene, truth = lake(0)
    scene["Classification"] = truth
    WaterRaster().run(scene)
    areas = LandCoverRaster(water="water").run(scene)["areas"]
    assert areas["water"] == pytest.approx(np.pi * 28**2, rel=0.07)
    assert (scene.layer("landcover").values != 0).all()
