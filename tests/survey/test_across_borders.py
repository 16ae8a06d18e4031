"""A river, a bridge, a span and a lake that cross the borders of tiles, through `classify --products`."""

import laspy
import numpy as np
import pytest
import rasterio
import shapely

from surveys import cut, rejoined
from urbanlas.core.classes import BRIDGE_DECK, PYLON, WATER, WIRE
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.io.writers_las import LasWriter
from waterside_scenes import lake, power_line, river


def both_ways(cli, tmp_path, scene, labels):
    """Classify a scene whole and in tiles, check that they agree, and return the classes."""
    LasWriter(filename="in.laz").run(scene)
    tiles = cut("in.laz", tmp_path / "tiles", labels)
    for source, target, products in (("in.laz", "out.laz", "whole"), ("tiles", "done", "tiled")):
        done = cli("classify", source, "-o", target, "--products", products, "--jobs", "1")
        assert done.status == 0, done.err
    classes = np.array(laspy.read("out.laz").classification)
    np.testing.assert_array_equal(rejoined(tmp_path / "done", tiles, "classification"), classes)
    for name in ("water.gpkg", "wires.gpkg"):
        for whole, tiled in zip(read_features(f"whole/{name}"), read_features(f"tiled/{name}"), strict=True):
            assert len(whole.geometries) == len(tiled.geometries)
            assert (shapely.hausdorff_distance(whole.geometries, tiled.geometries) < 0.01).all()
            for field, values in whole.fields.items():
                np.testing.assert_array_equal(tiled.fields[field], values, field)
    return classes


def test_a_river_and_its_bridge_are_the_same_in_tiles(cli, tmp_path):
    scene, _ = river(width=480, density=2)
    classes = both_ways(
        cli, tmp_path, scene, lambda x, y: np.where(x > 330, 3, np.where(x < 68, 0, 1 + (y > 41)))
    )
    assert {WATER, BRIDGE_DECK} <= set(classes)
    assert len(read_features("tiled/water.gpkg")[0].geometries) == 1
    assert len(read_features("tiled/buildings.gpkg")[0].geometries) == 0
    with rasterio.open("whole/landcover.tif") as whole, rasterio.open("tiled/landcover.vrt") as tiled:
        np.testing.assert_array_equal(tiled.read(), whole.read())
        assert {9, 17} <= set(np.unique(whole.read()))


def test_a_span_is_the_same_in_tiles_and_no_spike_in_the_surface(cli, tmp_path):
    scene, _ = power_line()
    further = scene.copy()
    further["X"] = scene["X"] + 160
    scene = Scene.join([scene.select(scene["X"] < scene["X"].min() + 160), further])
    classes = both_ways(cli, tmp_path, scene, lambda x, y: np.digitize(x, (75, 181)))
    assert {WIRE, PYLON} <= set(classes)
    assert np.sum(read_features("tiled/wires.gpkg")[0].fields["length"] > 150) == 6
    with rasterio.open("whole/ndsm.tif") as heights:
        assert heights.read(1)[40:80, 60:180].max() < 1  # Under the wires, between a pylon and the tree.


def test_a_lake_of_nine_tiles_with_none_in_its_middle_has_one_level(cli, tmp_path):
    scene, _ = lake(0, radius=200, size=450, density=1)
    both_ways(cli, tmp_path, scene, lambda x, y: np.digitize(x, (150, 300)) + 3 * np.digitize(y, (150, 300)))
    assert len(list((tmp_path / "tiles").iterdir())) == 8
    fields = read_features("tiled/water.gpkg")[0].fields
    assert fields["area"] == pytest.approx([np.pi * 200**2], rel=0.02)
    assert fields["level"] == pytest.approx([50], abs=0.1)


def test_basic_classes_leaves_water_and_bridges_out(cli, tmp_path):
    LasWriter(filename="in.laz").run(river()[0])
    assert cli("classify", "in.laz", "-o", "out.laz", "--basic-classes", "--products", "made").status == 0
    assert np.array(laspy.read("out.laz").classification).max() <= 7
    assert not (tmp_path / "made" / "water.gpkg").exists()
