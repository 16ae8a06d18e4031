"""A survey gives what one run over the whole area gives, however it is cut."""

import json
import shutil
import subprocess
import sys

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

from commands import urbanlas
from las_files import patch, point_bytes, records_of
from real_pdal import needs_pdal
from surveys import cut, files_under, quarters, rejoined, save_pipeline, uneven
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation.town import CRS, SOUTH, WEST
from urbanlas.survey import unpacked
from urbanlas.survey.coverage import union
from urbanlas.survey.partition import partition_survey

HEIGHTS = [{"type": "filters.height"}, {"type": "writers.las", "filename": "out.las", "extra_dims": "all"}]
TERRAIN = [{"type": "raster.dtm", "cell": 1}, {"type": "writers.geotiff", "filename": "dtm.tif"}]


def succeeds(result):
    assert result.status == 0, result.err
    return result


def assert_same_pixels(one, other):
    with rasterio.open(one) as expected, rasterio.open(other) as found:
        assert (found.bounds, found.crs) == (expected.bounds, expected.crs)
        np.testing.assert_allclose(found.read(), expected.read(), 0, 1e-3)


@pytest.mark.parametrize("flags", [["-o", "out", "--jobs", "2"], ["--in-place", "--reset"]])
def test_a_real_scene_in_uneven_tiles_gets_the_classes_of_the_whole(flags, data, tmp_path, cli):
    las = laspy.read(data / "urban" / "es_sevilla_catedral" / "catedral.laz")
    las.classification[:] = 0
    las.write(tmp_path / "raw.laz")
    west, south = las.header.mins[0] - WEST, las.header.mins[1] - SOUTH
    labels = cut(
        tmp_path / "raw.laz", tmp_path / "tiles", lambda x, y: uneven((x - west) / 4, (y - south) / 4)
    )
    succeeds(cli("classify", "raw.laz", "-o", "whole.laz"))
    if "--jobs" in flags:  # Workers start as for a user only from a process with its signals intact.
        result = urbanlas("classify", "tiles", *flags)
        assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    else:
        succeeds(cli("classify", "tiles", *flags))
    tiled = rejoined(tmp_path / ("out" if "out" in flags else "tiles"), labels, "classification")
    assert len(set(labels)) == 3
    assert np.mean(tiled == np.array(laspy.read("whole.laz").classification)) >= 0.9995


def pinwheel(x, y):
    return np.select(
        [(x < 50) & (y < 30), (x >= 50) & (y < 50), (x >= 30) & (y >= 50), x < 30], [0, 1, 2, 3], 4
    )


@pytest.mark.parametrize(
    "cutting",
    [quarters, pinwheel, lambda x, y: (x + y) // 45, lambda x, y: np.arange(len(x)) % 2],
    ids=["quarters", "pinwheel", "diagonal strips", "two flights"],
)
def test_any_cutting_gives_the_same_points_and_pixels_with_no_gap_or_overlap(
    cutting, labelled, tmp_path, cli
):
    labels = cut(labelled, tmp_path / "tiles", cutting)
    save_pipeline(tmp_path / "p.json", str(labelled), *HEIGHTS, *TERRAIN)
    succeeds(cli("pipeline", "p.json"))
    succeeds(cli("pipeline", "p.json", "--each", "tiles"))
    tiled = rejoined(tmp_path / "out", labels, "HeightAboveGround", ".las")
    np.testing.assert_allclose(tiled, laspy.read("out.las")["HeightAboveGround"], 0, 1e-6)
    assert_same_pixels("dtm.tif", "dtm.vrt")
    cells = 0
    for part in (tmp_path / "dtm").iterdir():
        with rasterio.open(part) as raster:
            cells += raster.width * raster.height
    assert cells == 80 * 80


@given(st.lists(st.tuples(*[st.integers(0, 40)] * 4), min_size=1, max_size=9))
def test_the_ground_is_shared_out_exactly_whatever_the_tiles(corners):
    boxes = [Bounds(x, y, x + width, y + height) for x, y, width, height in corners]
    survey = union(boxes)
    x, y = np.meshgrid(
        np.arange(survey.west + 0.123, survey.east), np.arange(survey.south + 0.123, survey.north)
    )
    owners = sum((x >= a) & (y >= b) & (x < c) & (y < d) for a, b, c, d in partition_survey(boxes, survey))
    assert np.all(owners == 1)


def test_a_tree_on_the_border_has_one_id_in_both_files(tmp_path, cli):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, [[80], [40]], (2, 32_000))
    stems = [(10, 10), (20, 30), (28, 12), (40, 22), (52, 10), (62, 30), (70, 12)]
    nearest = np.min([np.hypot(x - a, y - b) for a, b in stems], axis=0)
    z = np.where((nearest < 3.5) & (random.random(len(x)) < 0.8), 14 - nearest**2 / 2, 0)
    points = {"X": x + WEST, "Y": y + 9_900_000, "Z": z, "Classification": np.where(z > 0, 5, 2)}
    LasWriter(filename="whole.las").run(Scene(points, CRS))
    cut("whole.las", tmp_path / "tiles", lambda x, y: x >= 40)
    stages = [{"type": "filters.trees"}, {"type": "writers.inventory", "filename": "trees.gpkg"}]
    runs = []
    for name in ("a", "b"):
        writer = {"type": "writers.las", "filename": f"{name}/", "extra_dims": "TreeID=uint32"}
        succeeds(
            cli(
                "pipeline", save_pipeline(tmp_path / "p.json", HEIGHTS[0], *stages, writer), "--each", "tiles"
            )
        )
        runs.append([set(laspy.read(f"{name}/t{n}.laz")["TreeID"]) - {0} for n in (0, 1)])
    west, east = runs[0]
    assert (len(west), len(east), len(west | east)) == (4, 4, 7)
    assert runs[0] == runs[1]
    assert sorted(read_features("trees.gpkg")[0].fields["tree_id"]) == sorted(west | east)


def test_stale_bounds_and_a_stray_point_do_not_mislead(labelled, tmp_path, cli):
    labels = cut(labelled, tmp_path / "tiles", quarters, ".las")
    patch(tmp_path / "tiles" / "t1.las", 179, "6d", *[0] * 6)
    las = laspy.read("tiles/t3.las")
    las = las[np.append(np.arange(len(las)), 0)]
    las.x[-1:], las.y[-1:], las.classification[-1:] = WEST - 400_000, SOUTH - 900_000, 7
    las.write("tiles/t3.las")
    save_pipeline(tmp_path / "p.json", str(labelled), *HEIGHTS, *TERRAIN)
    succeeds(cli("pipeline", "p.json"))
    succeeds(cli("pipeline", "p.json", "--each", "tiles"))
    tiled = rejoined(tmp_path / "out", np.append(labels, 3), "HeightAboveGround", ".las")
    np.testing.assert_allclose(tiled[:-1], laspy.read("out.las")["HeightAboveGround"], 0, 1e-6)
    assert_same_pixels("dtm.tif", "dtm.vrt")


@pytest.mark.parametrize("code", [2263, 4326], ids=["feet", "degrees"])
def test_buffers_are_metres_in_any_unit(code, labelled, tmp_path, cli):
    las = laspy.read(labelled)
    labels = quarters(np.array(las.x) - WEST, np.array(las.y) - SOUTH)
    if code == 4326:
        x, y = pyproj.Transformer.from_crs(32631, code, always_xy=True).transform(las.x, las.y)
    else:
        x, y = np.array(las.x) / 0.3048, np.array(las.y) / 0.3048
    scene = Scene({"X": x, "Y": y, "Z": np.array(las.z), "Classification": np.array(las.classification)})
    steps = dict.fromkeys(("scale_x", "scale_y"), 1e-8 if code == 4326 else 0.001)
    LasWriter(filename="whole.las", a_srs=f"EPSG:{code}", **steps).run(scene)
    cut("whole.las", tmp_path / "tiles", lambda x, y: labels)
    save_pipeline(tmp_path / "p.json", "whole.las", *HEIGHTS)
    succeeds(cli("pipeline", "p.json"))
    succeeds(cli("pipeline", "p.json", "--each", "tiles"))
    tiled = rejoined(tmp_path / "out", labels, "HeightAboveGround", ".las")
    np.testing.assert_allclose(tiled, laspy.read("out.las")["HeightAboveGround"], 0, 1e-6)


def test_each_file_is_decompressed_once_or_for_lack_of_disk_twice(labelled, tmp_path, cli, monkeypatch):
    cut(labelled, tmp_path / "tiles", pinwheel)
    reads, stream = [], unpacked.stream_records
    monkeypatch.setattr(
        unpacked, "stream_records", lambda header: reads.append(header.path) or stream(header)
    )
    save_pipeline(tmp_path / "p.json", *HEIGHTS)
    succeeds(cli("pipeline", "p.json", "--each", "tiles"))
    assert len(reads) == 5
    monkeypatch.setattr("urbanlas.survey.run._KEPT_BYTES", 0)
    succeeds(cli("pipeline", "p.json", "--each", "tiles", "--writers.las.filename=other/#-z.las"))
    assert len(reads) == 5 + 10
    assert (tmp_path / "other" / "t4-z.las").read_bytes() == (tmp_path / "out" / "t4.las").read_bytes()


@pytest.fixture
def long_file(labelled, tmp_path):
    """Five towns in a row, their points shuffled."""
    las = laspy.read(labelled)
    copies = las[np.tile(np.arange(len(las)), 5)]
    copies.X += np.repeat(np.arange(5), len(las)).astype(np.int32) * 80_000
    copies[np.random.default_rng(0).permutation(len(copies))].write(tmp_path / "long.laz")
    return tmp_path / "long.laz"


@pytest.mark.parametrize(
    "stages",
    [
        [],
        [
            {"type": "filters.range", "limits": "Classification![5:5]"},
            {"type": "filters.assign", "value": "Z = Z + 1"},
        ],
    ],
    ids=["same points", "dropped and moved"],
)
def test_a_file_too_large_for_memory_gives_the_same_files_in_pieces(
    stages, long_file, tmp_path, cli, monkeypatch
):
    monkeypatch.setattr("urbanlas.formats.las.laz.batch_points", lambda: 7000)
    save_pipeline(tmp_path / "p.json", str(long_file), HEIGHTS[0], *stages, HEIGHTS[1], *TERRAIN)
    for name, flags in (("whole", []), ("pieces", ["--memory", "0.01", "--metadata", "../m.json"])):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        succeeds(cli("pipeline", "../p.json", *flags))
    assert len(json.loads((tmp_path / "m.json").read_text())["tiles"]) > 2
    assert files_under(tmp_path / "pieces") == ["dtm.tif", "out.las"]
    whole, pieces = tmp_path / "whole" / "out.las", tmp_path / "pieces" / "out.las"
    assert pieces.read_bytes()[:375] == whole.read_bytes()[:375]
    np.testing.assert_array_equal(point_bytes(pieces)[:, :-8], point_bytes(whole)[:, :-8])
    np.testing.assert_allclose(*(laspy.read(path)["HeightAboveGround"] for path in (pieces, whole)), 0, 1e-6)
    assert_same_pixels(whole.with_name("dtm.tif"), pieces.with_name("dtm.tif"))


def test_copc_stays_copc_in_pieces(data, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("urbanlas.survey.memory._LEAST_POINTS", 300)
    monkeypatch.setattr("urbanlas.survey.memory._WORKING_BYTES", 10**6)
    original = data / "formats" / "1.2-with-color.copc.laz"
    path = shutil.copyfile(original, tmp_path / "a.copc.laz")
    writer = {"type": "writers.las", "filename": path.name}
    reader = {"type": "readers.las", "filename": path.name}
    save_pipeline(
        tmp_path / "p.json", reader, {"type": "filters.assign", "value": "Classification = 6"}, writer
    )
    succeeds(cli("pipeline", "p.json", "--memory", "0.1", "--metadata", "m.json"))
    assert len(json.loads((tmp_path / "m.json").read_text())["tiles"]) > 2
    with laspy.CopcReader.open(path) as new, laspy.CopcReader.open(original) as old:
        assert set(new.query().classification) == {6}
        assert sorted(new.query(level=1).gps_time) == sorted(old.query(level=1).gps_time)


def test_a_small_file_never_loads_dask(labelled, tmp_path):
    code = "import sys; from urbanlas.cli.main import cli; cli(sys.argv[1:], standalone_mode=False)\n"
    code += "assert 'distributed' not in sys.modules and 'dask' not in sys.modules"
    pipeline = save_pipeline(tmp_path / "p.json", str(labelled), str(tmp_path / "out.laz"))
    subprocess.run([sys.executable, "-c", code, "pipeline", pipeline, "--jobs", "2"], check=True)


def test_tiles_in_different_systems_are_refused_before_any_work(labelled, tmp_path, cli):
    cut(labelled, tmp_path / "tiles", quarters)
    las = laspy.read("tiles/t2.laz")
    las.header.add_crs(pyproj.CRS(32632))
    las.write("tiles/t2.laz")
    result = cli("classify", "tiles", "-o", "out")
    assert result.status == 1
    assert all(word in result.err for word in ("t2.laz", "zone 31N", "zone 32N"))
    assert not (tmp_path / "out").exists()


def test_another_spelling_or_no_crs_is_accepted_and_left_as_it_is(labelled, tmp_path, cli):
    cut(labelled, tmp_path / "tiles", quarters)
    for name, crs in (("tiles/t1.laz", pyproj.CRS(32631)), ("tiles/t2.laz", None)):
        las = laspy.read(name)
        las.vlrs = []
        if crs:
            las.header.add_crs(crs)
        las.write(name)
    result = succeeds(
        cli("pipeline", save_pipeline(tmp_path / "p.json", HEIGHTS[0], "out.laz"), "--each", "tiles")
    )
    assert "t2.laz states no CRS" in result.err
    for name in ("t0.laz", "t1.laz", "t2.laz"):
        assert records_of(tmp_path / "out" / name) == records_of(tmp_path / "tiles" / name)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["tiles", "-o", "one.laz"], 2, "Name a folder"),
        (["more/t0.laz", "more/more/t0.laz", "-o", "more/more"], 2, "is an input"),
        (["tiles", "-o", "out", "--model", "p/dtm/t0.tif", "--products", "p"], 2, "is an input"),
        (["tiles/*.las", "-o", "out"], 1, "matches no"),
        (["p", "-o", "out"], 1, "holds no .las or .laz file"),
        (["tiles", "nothing.laz", "-o", "out"], 1, "nothing.laz: no such file"),
    ],
)
def test_a_request_that_would_lose_data_or_do_nothing_is_refused(
    arguments, status, message, labelled, workspace, cli
):
    for folder in ("tiles", "more", "more/more"):
        cut(labelled, workspace / folder, quarters)
    (workspace / "p" / "dtm").mkdir(parents=True)
    shutil.copy("image.tif", "p/dtm/t0.tif")
    before = files_under(workspace)
    result = cli("classify", *arguments)
    assert (result.status, files_under(workspace)) == (status, before)
    assert message in result.err


@needs_pdal
def test_pdals_stages_run_tile_by_tile_on_their_own_points(labelled, tmp_path, cli):
    labels = cut(labelled, tmp_path / "tiles", lambda x, y: x > 40)
    stages = [{"type": "filters.nndistance"}, {"type": "writers.text", "filename": "text.csv"}]
    save_pipeline(tmp_path / "p.json", str(labelled), *stages, HEIGHTS[1])
    succeeds(cli("pipeline", "p.json"))
    assert "Wrote text\n" in cli("pipeline", "p.json", "--each", "tiles").err
    tiled = rejoined(tmp_path / "out", labels, "NNDistance", ".las")
    np.testing.assert_allclose(tiled, laspy.read("out.las")["NNDistance"], 0, 1e-6)
    assert len((tmp_path / "text" / "t1.csv").read_text().splitlines()) == 1 + labels.sum()
