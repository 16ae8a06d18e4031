"""`classify --deliver`, read back with laspy and GDAL."""

import json

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from rasterio.features import rasterize

from las_files import patch
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.simulation.town import SOUTH, WEST
from urbanlas.terrain.raster_dtm import Dtm
from village import CENTRE, assert_true_to_size, products_of, save, village_points
from waterside_scenes import made, pulses

US_FOOT = 1200 / 3937
CRS = "EPSG:25832+7837"


def delivered(cli, source, *flags, spec="usgs-ql2"):
    done = cli("classify", source, "-o", "done.laz", "--deliver", spec, *flags)
    assert done.status == 0, done.err
    return laspy.read("done.laz")


@pytest.mark.parametrize(("point_format", "raised"), [(1, 6), (3, 7), (8, 8)])
def test_points_become_las_1_4_with_wkt_and_withheld_noise_and_no_overlap(
    point_format, raised, cli, tmp_path
):
    scene = village_points(CRS)
    strays = {
        "X": np.full(2, CENTRE[0] + 10.0),
        "Y": np.full(2, CENTRE[1] + 10.0),
        "Z": np.add([-20, 200], scene["Z"].min()),
    }
    scene = Scene.join([scene, Scene(strays)])
    overlap = scene["X"] < CENTRE[0] - 15
    scene["Classification"], scene["Withheld"] = 12 * overlap, np.arange(len(scene)) % 5000 == 7
    save(scene, "a.las", dataformat_id=point_format, minor_version=4 if point_format > 5 else 2)
    source = laspy.read(patch(tmp_path / "a.las", 179, "d", 0))  # A stale extent.

    las = delivered(cli, "a.las")
    header, classes = las.header, np.array(las.classification)
    assert (str(header.version), header.point_format.id, header.global_encoding.wkt) == ("1.4", raised, True)
    assert [vlr.string[:8] for vlr in header.vlrs if vlr.user_id == "LASF_Projection"] == ["COMPD_CS"]
    assert header.parse_crs().equals(pyproj.CRS(CRS)) and header.maxs[0] == pytest.approx(las.x.max())
    assert np.array_equal(las.xyz, source.xyz) and np.array_equal(las.intensity, source.intensity)
    assert classes[-2:].tolist() == [7, 18] and not {0, 12} & set(classes)
    assert np.array_equal(las.withheld, (scene["Withheld"] > 0) | np.isin(classes, (7, 18)))
    assert not np.any(las.overlap) and {2, 5, 6} <= set(classes[overlap])


@pytest.mark.parametrize(
    ("spec", "crs", "cell"), [("usgs-ql2", CRS, 1), ("usgs-ql1", CRS, 0.5), ("usgs-ql2", "EPSG:2263", 2)]
)
def test_the_terrain_has_the_specifications_cell_in_the_points_unit(spec, crs, cell, cli):
    scene = village_points(crs)
    for axis, origin in zip("XYZ", (CENTRE[0] - 300_000, CENTRE[1] - 60_000, 0), strict=True):
        scene[axis] = (scene[axis] - origin) / US_FOOT if cell == 2 else scene[axis]
    delivered(cli, save(scene, "a.las"), "--products", "products", spec=spec)
    with rasterio.open("products/dtm.tif") as raster:
        assert raster.res == pytest.approx((cell, cell)) and raster.bounds.left / cell == pytest.approx(
            round(raster.bounds.left / cell)
        )
        assert (raster.nodata, raster.dtypes, raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"]) == (
            -999999,
            ("float32",),
            "COG",
        )
    assert len(read_features("products/contours.gpkg")[0].geometries) >= 2


def test_overlap_becomes_a_flag_where_only_its_class_is_forbidden(cli, tmp_path):
    rules = {"point_format": {"least": 6}, "classes": {"forbidden": [12]}}
    spec = {"format": "urbanlas-specification", "version": 1, "name": "Ours", "rules": rules}
    (tmp_path / "ours.json").write_text(json.dumps(spec))
    scene = village_points(CRS)
    scene["Classification"] = 12 * (overlap := scene["X"] < CENTRE[0])
    las = delivered(cli, save(scene, "a.las", dataformat_id=1), spec="ours.json")
    assert np.array_equal(las.overlap, overlap) and 12 not in set(las.classification)


def verdicts(cli, *inputs):
    done = cli("check", *inputs, "--spec", "usgs-ql2", "--json")
    return {rule["rule"]: rule["verdict"] for rule in json.loads(done.out)["rules"]}


def failed(cli, *inputs):
    return {rule for rule, verdict in verdicts(cli, *inputs).items() if verdict == "fail"}


def test_buffered_tiles_with_duplicates_and_a_wrong_header_pass_once_delivered(cli):
    scene = village_points(CRS)
    scene["PointSourceId"], scene["GpsTime"] = np.ones(len(scene)), 3e8 + np.arange(len(scene)) / 1e5
    scene = Scene.join([scene, scene.select(np.arange(len(scene)) % 100 == 0)])
    for side in (-1, 1):
        tile = scene.select(side * (scene["X"] - CENTRE[0]) > -26)
        save(tile, f"tiles/{side}.las", dataformat_id=1, minor_version=2, global_encoding=0)
    assert failed(cli, "tiles") >= {"duplicates", "tile_overlap", "gps_time", "point_format", "classes"}
    assert_true_to_size(*products_of(cli, "tiles", "-o", "done", "--deliver", "usgs-ql2")[1:])
    assert failed(cli, "done", "products") == set()
    kept = sum(np.count_nonzero(np.array(laspy.read(f"done/{side}.las").withheld) == 0) for side in (-1, 1))
    assert kept == len(village_points())


def test_a_real_lake_is_level_and_only_what_the_flight_decided_fails(data, cli):
    folder = data / "landscapes" / "us_colorado_lake"
    delivered(cli, folder / "lake.laz", "--reset", "--products", "products", "--crs", "EPSG:26913+5703")
    assert failed(cli, "done.laz", "products") == {"gps_time"}
    lake, *islands = read_features(folder / "lake_breakline.shp")[0].geometries
    lake = lake.difference(shapely.union_all(islands))
    with rasterio.open("products/dtm.tif") as raster:
        heights = raster.read(1)
        true = rasterize([lake], raster.shape, transform=raster.transform) > 0
    level = np.median(heights[true])
    flat = np.abs(heights - level) < 0.001
    assert level == pytest.approx(2733.985, abs=0.1) and (flat & true).sum() / (flat | true).sum() > 0.85


def test_a_users_specification_changes_only_what_it_asks_for(cli, tmp_path):
    rules = {"terrain_cell": {"metres": 2}, "terrain_format": {"nodata": -9999}}
    spec = {"format": "urbanlas-specification", "version": 1, "name": "Ours", "rules": rules}
    (tmp_path / "ours.json").write_text(json.dumps(spec))
    scene = village_points(CRS)
    scene["Classification"] = 12 * (scene["X"] < CENTRE[0])
    source = save(scene, "a.las", dataformat_id=1, minor_version=2)
    las = delivered(cli, source, "--products", "products", spec="ours.json")
    assert (str(las.header.version), las.header.point_format.id, 12 in set(las.classification)) == (
        "1.2",
        1,
        True,
    )
    with rasterio.open("products/dtm.tif") as raster:
        assert (raster.res, raster.nodata) == ((2, 2), -9999)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["usgs-ql3"], 'Did you mean "usgs-ql'), (["usgs-ql2", "--basic-classes"], "Give --breaklines")],
)
def test_a_delivery_that_cannot_be_made_is_refused_first(flags, cause, cli, tmp_path):
    result = cli("classify", save(village_points(), "a.las"), "-o", "b.las", "--deliver", *flags)
    assert result.status == 2 and cause in result.err and not (tmp_path / "b.las").exists()


def test_the_terrain_spans_a_void_and_levels_a_spike_but_does_not_grow_outwards():
    x, y, random = pulses(200, 200, 1)
    z = 50 + 0.05 * x
    kept = (np.hypot(x - 60, y - 60) > 25) & (x + y < 300)
    z[np.argmin(np.hypot(x - 150.5, y - 50.5))] += 9
    scene, _ = made(x, y, z, 2, random, kept, Classification=np.full(len(x), 2))
    summary = Dtm(cell=1, max_gap=60, spike=2).run(scene)
    terrain = scene.layers["dtm"]
    east, north = np.array([(60, 60), (150.5, 50.5), (160, 160)]).T
    found = terrain.at(east + WEST, north + SOUTH)
    assert summary["spikes"] >= 1 and found == pytest.approx([53, 57.5, np.nan], abs=0.15, nan_ok=True)
