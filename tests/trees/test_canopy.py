"""The canopy height model, the canopy's metrics, and their sums over zones."""

import csv

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from surveys import save_pipeline
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import VectorLayer, read_features, write_features
from urbanlas.trees.raster_canopy import CanopyMetrics
from urbanlas.trees.raster_chm import Chm
from urbanlas.trees.writers_inventory import inventory_of
from village import CENTRE, products_of, save, village_points
from waterside_scenes import pulses


def dome(density, deep=0.0, slope=0.0):
    """A crown 15 m high and 10 m wide at (20, 20), beside a roof. A `deep` share of pulses passes it."""
    x, y, random = pulses(40, 40, density)
    out, roof = np.hypot(x - 20, y - 20), x < 8
    crown = (out < 5) & (random.random(len(x)) >= deep)
    z = np.where(crown, 20 * slope + 15 - 0.2 * out**2, slope * x + 6 * roof)
    points = {"X": x, "Y": y, "Z": z, "HeightAboveGround": z - slope * x, "TreeID": crown}
    return Scene(points | {"Classification": np.select([crown, roof], [5, 6], 2)})


@pytest.mark.parametrize("density", [2, 5, 20])
def test_the_chm_has_no_pit_no_lower_top_and_no_roof(density):
    scene = dome(density, deep=0.1)
    Chm().run(scene)
    chm = scene.layers["chm"]
    x, y = np.meshgrid(*chm.grid.centres())
    out = np.hypot(x - 20, y - 20)
    assert chm.values[out < 4] == pytest.approx(15 - 0.2 * out[out < 4] ** 2, abs=1.3)
    assert chm.values.max() == pytest.approx(scene["Z"].max()) and (chm.values[out > 6.5] == 0).all()


def test_without_the_closing_the_pits_stay():
    scene = dome(5, deep=0.1)
    Chm(window=0).run(scene)
    assert (scene.layers["chm"].values[35:45, 35:45] == 0).any()


def test_a_tree_on_a_steep_slope_is_measured_from_the_ground_at_its_stem():
    _, trees = inventory_of(dome(10, slope=0.8))
    assert trees.stem[0] == pytest.approx((20, 20), abs=0.2) and trees.height[0] == pytest.approx(15, abs=0.3)


@given(st.integers(0, 1000), st.integers(1, 200))
def test_each_cells_metrics_are_those_of_its_points(seed, count):
    random = np.random.default_rng(seed)
    x, y, heights = random.uniform(0.1, (19.9, 9.9, 30), (count, 3)).T
    classes, numbers = random.choice([2, 5, 5, 6], count), random.integers(1, 3, count)
    points = {"X": x, "Y": y, "Z": heights, "HeightAboveGround": heights, "Classification": classes}
    scene = Scene(points | {"ReturnNumber": numbers, "NumberOfReturns": np.full(count, 2)})
    CanopyMetrics().run(scene)
    cell = (x < 10) == (x[0] < 10)
    canopy, first = cell & (classes == 5) & (heights >= 2), cell & (numbers == 1)
    expected = {
        "cover": 100 * canopy[first].mean() if first.any() else np.nan,
        "p95": np.percentile(heights[canopy], 95) if canopy.any() else np.nan,
        "5_to_10": 100 * (canopy & (heights >= 5) & (heights < 10))[cell].mean(),
        "over_20": 100 * (canopy & (heights >= 20))[cell].mean(),
    }
    found = {name: scene.layers[f"canopy_{name}"].at(x[:1], y[:1])[0] for name in expected}
    assert found == pytest.approx(expected, rel=1e-5, nan_ok=True)


def districts():
    boxes = [(-10, -50, 50, 50), (-50, -50, -10, 50), (-50, -50, 150, 50), (500, 0, 600, 9)]
    shapes = np.array([shapely.box(*np.add(box, CENTRE * 2)) for box in boxes])
    fields = {"name": np.array(["east", "=west()", "all", "far"], object), "Area": np.arange(4)}
    write_features("districts.gpkg", [VectorLayer("districts", "Polygon", shapes, fields, "EPSG:25832")])
    return "districts.gpkg"


@pytest.mark.parametrize("tiled", [False, True])
def test_cover_and_trees_are_summed_over_each_zone(tiled, cli):
    scene = village_points()
    for side in (0, 1) if tiled else (0,):
        save(scene.select((scene["X"] > CENTRE[0] + 1) * tiled == side), f"tiles/{side}.las")
    products_of(cli, "tiles" if tiled else "tiles/0.las", "-o", "out", "--zones", districts())
    zones = read_features("products/zones.gpkg")[0].fields
    assert zones["trees"].tolist() == [4, 1, 5, 0] and zones["zone_Area"].tolist() == [0, 1, 2, 3]
    assert zones["canopy_area"] == pytest.approx(zones["trees"] * np.pi * 4**2, rel=0.15)
    assert zones["surveyed_area"] == pytest.approx([6000, 4000, 10_000, 0], rel=0.03)
    assert zones["canopy_cover"][:3] == pytest.approx(
        100 * zones["canopy_area"][:3] / zones["surveyed_area"][:3], abs=0.01
    )
    assert np.isnan(zones["canopy_cover"][3]) and zones["mean_height"][2] == pytest.approx(14, abs=0.5)


def test_a_zones_name_stays_text_in_a_spreadsheet(cli, tmp_path):
    stages = [{"type": name} for name in ("filters.height", "raster.chm")]
    writer = {"type": "writers.zones", "polygons": districts(), "filename": "zones.csv"}
    assert (
        cli(
            "pipeline", save_pipeline(tmp_path / "p.json", save(village_points(), "a.las"), *stages, writer)
        ).status
        == 0
    )
    with open("zones.csv", encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["east", "'=west()", "all", "far"]
