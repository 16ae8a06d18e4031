"""Hydro-flattening, on water whose level is known by construction."""

import json
from pathlib import Path

import laspy
import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import binary_dilation

from surveys import save_pipeline
from urbanlas.core.classes import GROUND, WATER
from urbanlas.core.crs import Units
from urbanlas.delivery.surfaces import found_surface
from urbanlas.formats.breaklines import read_breaklines
from urbanlas.formats.vectors import VectorLayer, read_features, write_features
from urbanlas.simulation.town import SOUTH, WEST
from village import save
from waterside_scenes import local, made, pulses

SLOPE = 0.004
FLATTENING = [
    {"type": "filters.breaklines"},
    {"type": "raster.dtm", "cell": 1},
    {"type": "writers.terrain", "filename": "dtm.tif", "outlines": "breaklines.gpkg"},
    "out.las",
]


def labelled(x, y, level, shore, random, share=0.3):
    """Return water at `level` where `shore`, the distance from it, is negative. A `share` of it returns."""
    wet = shore < 0
    z = level + np.where(wet, random.normal(0, 0.03, len(x)), np.minimum(0.15 + 0.4 * shore, 3))
    scene, truth = made(x, y, z, np.where(wet, WATER, GROUND), random, ~wet | (random.random(len(x)) < share))
    scene["Classification"] = truth
    return scene


def lake(share, radius=45):
    x, y, random = pulses(2 * radius + 60, 2 * radius + 60, 2)
    return labelled(x, y, 100, np.hypot(x - radius - 30, y - radius - 30) - radius, random, share)


def bend_station(x, y):
    """Along a river that flows down a half circle of 100 m around (130, 0)."""
    return 100 * np.arctan2(y, x - 130)


def bend(share=0.3):
    x, y, random = pulses(260, 140, 2)
    return labelled(
        x, y, 100 + SLOPE * bend_station(x, y), np.abs(np.hypot(x - 130, y) - 100) - 16, random, share
    )


def terrain(path="dtm.tif"):
    """Return the heights, NaN for nodata, and the local x and y of their centres."""
    with rasterio.open(path) as raster:
        x, y = raster.transform @ np.meshgrid(np.arange(raster.width) + 0.5, np.arange(raster.height) + 0.5)
        return raster.read(1, masked=True).filled(np.nan), x - WEST, y - SOUTH


def flattened(cli, scene, *stages):
    done = cli("pipeline", save_pipeline(Path("p.json"), save(scene, "a.las"), *(stages or FLATTENING)))
    assert done.status == 0, done.err
    return terrain()


@pytest.mark.parametrize("share", [0.3, 0])
def test_a_lake_is_level_and_no_higher_than_its_shore(share, cli):
    heights, x, y = flattened(cli, lake(share))
    level = heights[np.hypot(x - 75, y - 75) < 43]
    assert np.ptp(level) == 0 and level[0] == pytest.approx(100, abs=0.02 if share else 0.7)
    water = heights == level[0]
    assert heights[binary_dilation(water, np.ones((3, 3)))].min() == level[0]
    assert water.sum() == pytest.approx(np.pi * 45**2, rel=0.05)
    (outlines,) = read_features("breaklines.gpkg", heights=True)
    assert outlines.fields["kind"].tolist() == ["lake"]
    assert shapely.get_coordinates(outlines.geometries, include_z=True)[:, 2] == pytest.approx(
        level[0], abs=1e-4
    )


def test_a_river_falls_downstream_and_is_level_from_bank_to_bank_round_a_bend(cli):
    heights, x, y = flattened(cli, bend())
    wet, station = (np.abs(np.hypot(x - 130, y) - 100) < 14) & (y > 20), bend_station(x, y)
    assert heights[wet] == pytest.approx(100 + SLOPE * station[wet], abs=0.04)
    sections = [heights[wet & (np.abs(station - middle) < 0.5)] for middle in range(40, 280, 5)]
    assert max(map(np.ptp, sections)) < 0.012
    assert (np.diff([section.mean() for section in sections]) >= 0).all()
    assert read_features("breaklines.gpkg")[0].fields["kind"].tolist() == ["river"]
    rules = json.loads(
        cli(
            "check", "out.las", "dtm.tif", "--breaklines", "breaklines.gpkg", "--spec", "usgs-ql2", "--json"
        ).out
    )["rules"]
    assert [rule["verdict"] for rule in rules if rule["rule"] in ("flat_water", "shores")] == ["pass"] * 2


def test_a_small_patch_taken_for_water_on_a_slope_is_not_flattened(cli):
    x, y, random = pulses(60, 60, 4)
    scene, truth = made(x, y, 100 + 0.1 * x, np.where(np.hypot(x - 30, y - 30) < 12, WATER, GROUND), random)
    scene["Classification"] = truth
    heights, x, _ = flattened(cli, scene)
    assert heights == pytest.approx(100 + 0.1 * x, abs=0.12)
    assert len(read_features("breaklines.gpkg")[0].geometries) == 0


def test_a_tributary_keeps_its_own_fall():
    polygon = shapely.union(shapely.box(0, -20, 600, 20), shapely.box(290, 0, 320, 300))
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(4, 600, 8.0), np.arange(-16, 300, 8.0)))
    x, y = np.array([x, y])[:, shapely.contains_xy(polygon, x, y)]
    true = 50 + 0.002 * np.where(y > 20, 305, x) + 0.01 * np.maximum(y - 20, 0)
    surface = found_surface(polygon, np.column_stack([x, y, true]), np.zeros((0, 3)))
    inner = (x > 30) & (x < 570) & (y < 270)
    assert surface.level(x, y)[inner] == pytest.approx(true[inner], abs=0.12)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.floats(0, 0.01), st.floats(0, 0.5), st.booleans())
def test_whatever_the_noise_water_never_rises_downstream(seed, slope, noise, returns):
    random, along = np.random.default_rng(seed), np.arange(2, 500, 4.0)
    samples = [
        np.column_stack(
            [along, np.full(len(along), y), slope * along + bank + random.normal(0, noise, len(along))]
        )
        for y, bank in ((15, 0), (-1, 0.3), (31, 0.3))
    ]
    surface = found_surface(
        shapely.box(0, 0, 500, 30), samples[0][: 999 * returns], np.concatenate(samples[1:])
    )
    steps = np.diff(surface.level(along, np.full(len(along), 9)))
    assert (steps >= 0).all() or (slope * 500 < 4 * noise and (steps <= 0).all())


@pytest.mark.parametrize(
    "scene", [lambda: lake(0, radius=130), bend], ids=["a lake with no returns", "a river"]
)
def test_tiles_get_the_water_of_the_whole(scene, cli, tmp_path):
    scene = scene()
    whole, *_ = flattened(cli, scene)
    x, y = local(scene)
    for number in range(6):
        save(scene.select(np.minimum(x // 105, 2) + 3 * (y > 70) == number), f"tiles/{number}.las")
    assert "Wrote dtm.vrt\nWrote breaklines.gpkg" in cli("pipeline", "p.json", "--each", "tiles").err
    assert np.mean(np.abs(terrain("dtm.vrt")[0] - whole) < 0.01) > 0.998
    (outlines,) = read_features("breaklines.gpkg")
    (water,), (tiled, x, y) = outlines.geometries, terrain("dtm.vrt")
    levels = np.unique(tiled[shapely.contains_xy(water, x + WEST, y + SOUTH)])
    assert (len(levels) == 1) == (outlines.fields["kind"][0] == "lake") and not np.isnan(levels).any()

    before = (tmp_path / "dtm/0.tif").read_bytes()
    (tmp_path / "dtm/0.tif").unlink(), (tmp_path / "tiles/5.las").unlink()
    assert cli("pipeline", "p.json", "--each", "tiles").status == 0
    assert len((tmp_path / "dtm/0.tif").read_bytes()) == pytest.approx(len(before), rel=0.1)
    assert not (tmp_path / "dtm/5.tif").exists()


def test_a_file_in_pieces_gets_the_water_and_the_breaklines_of_the_whole(cli, tmp_path):
    whole, *_ = flattened(cli, lake(0, radius=130))
    for name in ("dtm.tif", "breaklines.gpkg"):
        (tmp_path / name).unlink()
    assert "Wrote breaklines.gpkg" in cli("pipeline", "p.json", "--memory", "0.001").err
    assert np.mean(np.abs(terrain()[0] - whole) < 0.01) > 0.998
    assert read_features("breaklines.gpkg")[0].fields["kind"].tolist() == ["lake"]


def test_the_plain_terrain_fills_a_lake_that_returned_nothing(cli):
    scene = lake(0)
    scene["Classification"] = np.zeros(len(scene))
    assert cli("classify", save(scene, "a.las"), "-o", "b.las", "--products", ".").status == 0
    heights, x, y = terrain()
    distance = np.hypot(x - 75, y - 75)
    assert np.ptp(heights[distance < 43]) == 0
    assert heights[distance < 43][0] <= np.quantile(heights[(distance > 45.5) & (distance < 47)], 0.01)


def test_the_plain_terrain_keeps_the_waters_own_returns(cli):
    stages = FLATTENING[1], {"type": "writers.terrain", "filename": "dtm.tif", "flatten": "voids"}
    heights, x, y = flattened(cli, lake(0.3), *stages)
    assert 0.01 < heights[np.hypot(x - 75, y - 75) < 40].std() < 0.04


def drawn(path, *shapes, crs="EPSG:32631"):
    moved = shapely.transform(
        np.array(shapes), lambda xy: xy + (WEST, SOUTH, 0)[: xy.shape[1]], include_z=None
    )
    kind = shapes[0].geom_type + " Z" * shapes[0].has_z
    write_features(path, [VectorLayer("lines", kind, moved, {}, crs)])
    return path


def with_breaklines(path):
    return [stage | {"breaklines": path} if isinstance(stage, dict) else stage for stage in FLATTENING]


@pytest.mark.parametrize("as_lines", [False, True])
def test_a_users_breaklines_take_the_place_of_the_water_found(as_lines, cli):
    pond, island = (shapely.force_3d(shapely.box(*box), 99.5) for box in ((5, 5, 35, 25), (15, 12, 20, 18)))
    shapes = [shapely.LineString(each.exterior) for each in (pond, island)] if as_lines else [pond, island]
    heights, x, y = flattened(cli, lake(0), *with_breaklines(drawn("lines.gpkg", *shapes)))
    water = pond.difference(island)
    assert np.array_equal(heights == 99.5, shapely.contains_xy(water, x, y))
    assert not np.isnan(heights[np.hypot(x - 75, y - 75) < 43]).any()  # The found lake is still filled.

    las = laspy.read("out.las")
    places = shapely.points(las.x - WEST, las.y - SOUTH)
    distance, classes = shapely.distance(water.boundary, places), np.array(las.classification)
    assert (classes[distance < 0.65] == 20).all() and (classes[distance > 0.71] != 20).all()
    assert np.array_equal(classes == WATER, shapely.contains(water, places) & (classes != 20))


def test_breaklines_with_no_heights_get_their_level_from_the_points_in_any_crs(cli, tmp_path):
    from pyproj import Transformer

    ring = shapely.get_coordinates(shapely.Point(WEST + 75, SOUTH + 75).buffer(44))
    degrees = np.column_stack(Transformer.from_crs(32631, 4326, always_xy=True).transform(*ring.T)).tolist()
    (tmp_path / "lake.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [degrees]}))
    heights, x, y = flattened(cli, lake(0.3), *with_breaklines("lake.geojson"))
    assert np.unique(heights[np.hypot(x - 75, y - 75) < 43]) == pytest.approx([100], abs=0.08)


def test_the_terrain_follows_an_open_line_with_heights(cli):
    ditch = shapely.LineString([(2.5, 2, 101), (2.5, 22, 102)])
    heights, x, y = flattened(cli, lake(0.3), *with_breaklines(drawn("ditch.gpkg", ditch)))
    on_it = (x == 2.5) & (y > 2) & (y < 22)
    assert heights[on_it] == pytest.approx(101 + (y[on_it] - 2) / 20, abs=0.01)


def test_a_layer_of_bridges_among_the_breaklines_is_no_water(tmp_path):
    boxes = (np.array([shapely.force_3d(shapely.box(west, 0, west + 9, 9), 5)]) for west in (0, 20))
    layers = [
        VectorLayer(name, "Polygon Z", box, {})
        for name, box in zip(("Lakes", "Bridge_Saddles"), boxes, strict=True)
    ]
    write_features(tmp_path / "all.gpkg", layers)
    found = read_breaklines(str(tmp_path / "all.gpkg"), "", Units())
    assert [shape.bounds[0] for shape in found.water] == [0] and [line.bounds[0] for line in found.lines] == [
        20
    ]


def test_breaklines_are_read_once_and_again_when_their_file_changes(tmp_path):
    path = str(drawn(tmp_path / "lake.gpkg", shapely.box(0, 0, 9, 9)))
    first = read_breaklines(path, "", Units())
    assert read_breaklines(path, "", Units()) is first
    drawn(path, shapely.box(0, 0, 9, 20))
    assert [shape.area for shape in read_breaklines(path, "", Units()).water] == [180]


def test_breaklines_that_cannot_be_used_are_named(cli, tmp_path):
    source = save(lake(0.3), "a.las")
    flat = drawn("flat.gpkg", shapely.LineString([(0, 0), (9, 9)]))
    refused = cli("classify", source, "-o", "b.las", "--breaklines", flat)
    assert (
        refused.status == 1
        and "flat.gpkg holds no polygon" in refused.err
        and not (tmp_path / "b.las").exists()
    )
    far = {"type": "filters.breaklines", "breaklines": drawn("far.gpkg", shapely.box(9000, 0, 9009, 9))}
    assert (
        "no breakline near the points" in cli("pipeline", save_pipeline(tmp_path / "p.json", source, far)).err
    )
