import csv
import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from tree_scenes import stand
from urbanlas.core.crs import Crs
from urbanlas.core.dimensions import BUFFER_RING
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.simulation.stands import Tree, plant
from urbanlas.trees.filters_trees import Trees
from urbanlas.trees.inventory import outlines
from urbanlas.trees.writers_inventory import InventoryWriter, inventory_of


def drum(unit=1.0, trunk=True):
    """A crown of radius 3 from 5 to 12 m at (20, 30), on a trunk that leans 0.1 east, on ground at 100."""
    angle, height = (each.ravel() for each in np.meshgrid(np.radians(range(0, 360, 5)), np.arange(5, 12.1)))
    x, y = 20 + 3 * np.cos(angle), 30 + 3 * np.sin(angle)
    if trunk:
        up = np.arange(0.5, 4, 0.25)
        x, y, height = np.r_[x, 19.5 + 0.1 * up], np.r_[y, np.full(len(up), 30)], np.r_[height, up]
    points = {"X": x, "Y": y, "Z": 100 + height, "HeightAboveGround": height}
    points = {name: values / unit for name, values in points.items()}
    return Scene(points | {"TreeID": np.full(len(x), 4_000_000_000)}, Crs("", unit, unit))


@pytest.mark.parametrize("unit", [1.0, 0.3048])
def test_tree_of_known_shape_is_measured(tmp_path, unit):
    InventoryWriter(filename=str(tmp_path / "trees.gpkg")).run(drum(unit))
    stems, crowns = read_features(tmp_path / "trees.gpkg")
    assert (stems.name, crowns.name, stems.crs) == ("trees", "crowns", "")
    expected = {"x": 19.63 / unit, "y": 30 / unit, "ground_level": 100 / unit, "height": 12, "crown_base": 5}
    expected |= {"crown_area": 9 * np.pi, "crown_diameter": 6, "crown_radius": 3, "trunk_seen": 1}
    expected |= {"lean": 5.7, "lean_direction": 90, "point_count": 590, "tree_id": 4_000_000_000}
    assert {name: stems.fields[name][0] for name in expected} == pytest.approx(expected, abs=0.04)
    assert crowns.geometries[0].area == pytest.approx(9 * np.pi / unit**2, rel=0.01)


def test_tree_without_a_trunk_stands_under_its_top_and_has_no_lean(tmp_path):
    InventoryWriter(filename=str(tmp_path / "trees.csv")).run(drum(trunk=False))
    (row,) = csv.DictReader((tmp_path / "trees.csv").read_text().splitlines())
    assert [row[name] for name in ("x", "y", "trunk_seen", "lean")] == ["20", "30", "0", ""]


def test_geojson_holds_crowns_when_asked(tmp_path):
    InventoryWriter(filename=str(tmp_path / "crowns.geojson"), geometry="crown").run(drum())
    (feature,) = json.loads((tmp_path / "crowns.geojson").read_text())["features"]
    assert shapely.geometry.shape(feature["geometry"]).contains(shapely.Point(22.9, 30))


def test_tree_of_one_point_has_a_valid_outline(tmp_path):
    scene = drum()
    InventoryWriter(filename=str(tmp_path / "a.gpkg")).run(scene.select(np.arange(len(scene)) == 0))
    assert read_features(tmp_path / "a.gpkg")[1].geometries[0].area > 0


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".csv"])
def test_border_tree_is_listed_once_and_a_bare_tile_does_no_harm(tmp_path, suffix):
    bare, west, east = stand([], 1), drum(), drum()
    bare["TreeID"] = np.zeros(len(bare))
    west[BUFFER_RING], east[BUFFER_RING] = west["X"] >= 20, east["X"] < 20
    parts = [tmp_path / f"{number}{suffix}" for number in range(3)]
    counts = [
        InventoryWriter(filename=str(part)).run(scene)["trees"]
        for part, scene in zip(parts, (bare, west, east), strict=True)
    ]
    assert counts == [0, 0, 1]
    assert InventoryWriter(filename=str(tmp_path / f"all{suffix}")).gather(parts)["trees"] == 1


def test_unknown_format_is_refused():
    with pytest.raises(ValidationError, match=r"\.gpkg, \.geojson or \.csv"):
        InventoryWriter(filename="trees.xlsx")


def test_a_whole_crown_gets_more_confidence_than_a_sliver_of_one(tmp_path):
    scene = stand([Tree(15, 15, 16, 4, 5)], 15, leaf_on=True)
    scene["TreeID"] = scene["ReferenceTree"] * np.where(scene["X"] > 17.5, 2, 1)
    InventoryWriter(filename=str(tmp_path / "trees.gpkg")).run(scene)
    crown, sliver = read_features(tmp_path / "trees.gpkg")[0].fields["confidence"]
    assert 100 >= crown > 80 > sliver >= 0


@given(st.lists(st.tuples(st.integers(0, 3), *[st.integers(0, 9)] * 2), min_size=1, max_size=60))
def test_outlines_are_the_convex_hulls_of_all_the_points(points):
    trees, x, y = np.array(points).T
    for tree, outline in zip(np.unique(trees), outlines(trees, x + 5e5, y + 6e6), strict=True):
        hull = shapely.multipoints(np.c_[x + 5e5, y + 6e6][trees == tree]).convex_hull
        assert outline.equals(hull) if hull.area else outline.area > 0 and outline.contains(hull)


def test_measurements_do_not_depend_on_the_batches(monkeypatch):
    scene = stand(plant("mixed", 30), 10)
    Trees().run(scene)
    tops, whole = inventory_of(scene)
    monkeypatch.setattr("urbanlas.trees.groups._BATCH", 100)
    again, batched = inventory_of(scene)
    assert len(tops) > 20 and np.array_equal(tops, again)
    for one, other in zip(whole, batched, strict=True):
        np.testing.assert_array_equal(one, other)
