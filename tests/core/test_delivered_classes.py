"""Overlap, key points, rail and road keep their codes, and count in the products as what they are."""

import laspy
import numpy as np
import pytest
import rasterio

from las_files import run
from urbanlas.core.classes import BRIDGE_DECK
from village import CENTRE, HOUSES, assert_true_to_size, products_of, save, village_points
from waterside_scenes import local, valley


def terrain_at(x, y, path="products/dtm.tif"):
    with rasterio.open(path) as raster:
        return raster.read(1)[rasterio.transform.rowcol(raster.transform, x, y)]


@pytest.mark.parametrize("point_format", [1, 6])
def test_houses_and_trees_in_the_overlap_are_in_the_products(point_format, cli):
    scene = village_points()
    overlap = scene["X"] > CENTRE[0] - 22
    scene["Classification"] = 12 * overlap
    source = save(scene, "a.las", dataformat_id=point_format)
    messages, houses, trees = products_of(cli, source, "-o", "b.las", "--confidence")
    assert_true_to_size(houses, trees)
    result = laspy.read("b.las")
    assert np.array_equal(np.array(result.classification) == 12, overlap)
    assert (result.Confidence[overlap] == 100).all()
    assert f"Kept as delivered: {overlap.sum():,} points of class 12" in messages


@pytest.mark.parametrize("code", [8, 10, 11])
def test_an_embankment_of_a_delivered_class_is_terrain(code, cli):
    scene, _ = valley(filled=True)
    x, y = local(scene)
    scene["Classification"] = given = code * (np.abs(y - 40) < 12)
    products_of(cli, save(scene, "a.las"), "-o", "b.las")
    crest = (np.abs(y - 40) < 5) & (np.abs(x - 70) < 60)
    assert terrain_at(scene["X"][crest], scene["Y"][crest]) == pytest.approx(112, abs=0.3)
    assert np.array_equal(np.array(laspy.read("b.las").classification) == code, given > 0)


def test_a_road_on_a_viaduct_is_neither_terrain_nor_a_building(cli):
    scene, truth = valley(filled=False)
    x, _ = local(scene)
    scene["Classification"] = 11 * (truth == BRIDGE_DECK)
    _, houses, _ = products_of(cli, save(scene, "a.las"), "-o", "b.las")
    middle = (truth == BRIDGE_DECK) & (np.abs(x - 70) < 15)
    assert terrain_at(scene["X"][middle], scene["Y"][middle]) == pytest.approx(100, abs=0.3)
    assert len(houses["area"]) == 0


def test_key_points_on_a_roof_do_not_lift_the_terrain(cli):
    scene = village_points()
    scene["Classification"] = 8 * (np.arange(len(scene)) % 20 == 0)
    _, houses, trees = products_of(cli, save(scene, "a.las"), "-o", "b.las")
    assert_true_to_size(houses, trees)
    x, y = np.transpose(HOUSES)
    assert terrain_at(x + CENTRE[0], y + CENTRE[1]) - terrain_at(
        x + CENTRE[0], y + CENTRE[1] + 9
    ) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("classes", "crest"), [(None, 112), ([2], 100)])
def test_with_no_classifier_road_is_terrain_unless_the_classes_are_named(classes, crest, tmp_path):
    scene, _ = valley(filled=True)
    scene["Classification"] = np.where(scene["Z"] > 100.1, 11, 2)
    terrain = {"type": "raster.dtm"} | ({"classes": classes} if classes else {})
    run(
        save(scene, tmp_path / "a.las"),
        terrain,
        {"type": "writers.geotiff", "filename": tmp_path / "dtm.tif"},
    )
    assert terrain_at(scene["X"].mean(), scene["Y"].mean(), tmp_path / "dtm.tif") == pytest.approx(
        crest, abs=0.3
    )
