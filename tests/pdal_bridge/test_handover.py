"""PDAL's stages inside our pipelines."""

import filecmp
import json
import os
import subprocess

import laspy
import numpy as np
import pyproj
import pytest
import rasterio

import urbanlas
from examples import example_town
from real_pdal import PYTHON_PDAL, needs_pdal, needs_python_pdal, run_pdal
from urbanlas.io.writers_las import LasWriter
from urbanlas.pdal.engine import plan_for
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.run import run_plan

SMRF = {"type": "filters.smrf", "cell": 2}


def executed(stages, arrays=()):
    pipeline = urbanlas.Pipeline(stages, arrays)
    pipeline.execute()
    return pipeline


@pytest.fixture
def odd_file(tmp_path, monkeypatch):
    """odd.las: format 3 with flags, a 64-bit attribute, a vendor's record and an odd scale and offset."""
    monkeypatch.chdir(tmp_path)
    raw = example_town().raw()
    raw = raw.select(np.arange(len(raw)) % 8 == 0)
    raw["KeyPoint"] = np.arange(len(raw)) % 5 == 0
    raw["Pulse"] = np.arange(len(raw), dtype=np.uint64) + np.uint64(2**60)
    LasWriter(
        filename="odd.las", dataformat_id=3, extra_dims="Pulse", scale_x=0.002, offset_x=499999.123
    ).run(raw)
    odd = laspy.read("odd.las")
    odd.vlrs.append(laspy.VLR("vendor", 7, "", b"secret"))
    odd.write("odd.las")
    return tmp_path / "odd.las"


@needs_pdal
def test_a_pdal_filter_in_place_changes_only_the_classes(odd_file):
    before, stage = (
        odd_file.read_bytes(),
        SMRF | {"where": "Intensity > 0 && ReturnNumber == 1"},
    )
    run_pdal(
        [
            "odd.las",
            stage,
            {"type": "filters.sort", "dimension": "GpsTime"},
            {"filename": "pdal.las", "forward": "all"},
        ]
    )
    executed(["odd.las", stage, "odd.las"])
    after, header = odd_file.read_bytes(), laspy.read("odd.las").header
    changed = np.flatnonzero(np.frombuffer(before, np.uint8) != np.frombuffer(after, np.uint8))
    assert set((changed - header.offset_to_point_data) % header.point_format.size) == {15}
    assert not (np.frombuffer(before, np.uint8) ^ np.frombuffer(after, np.uint8))[changed].max() >> 5
    tables = [
        np.column_stack([cloud.X, cloud.Y, cloud.Z, cloud.classification])
        for cloud in (laspy.read("odd.las"), laspy.read("pdal.las"))
    ]
    assert np.array_equal(*(table[np.lexsort(table.T)] for table in tables))
    assert 2 in tables[0][:, 3]


@needs_pdal
def test_every_real_format_returns_from_pdal_byte_for_byte(data, tmp_path):
    paths = sorted((data / "formats").glob("*.la[sz]"))
    for path in paths:
        ending = str(tmp_path / "plain.las"), str(tmp_path / "handed.las")
        executed([str(path), ending[0]])
        executed([str(path), {"type": "filters.decimation", "step": 1}, ending[1]])
        assert filecmp.cmp(*ending, shallow=False), path.name
    assert paths


@needs_pdal
def test_scenes_in_two_systems_keep_their_own_until_pdal_reprojects_them(odd_file):
    readers = ["odd.las", {"filename": "odd.las", "override_srs": "EPSG:32632"}]

    def codes(stage):
        scenes = run_plan(plan_for(parse_steps([*readers, stage], "test"))).scenes
        return [pyproj.CRS(scene.crs.definition).to_epsg() for scene in scenes]

    assert codes({"type": "filters.decimation", "step": 9}) == [32631, 32632]
    assert codes({"type": "filters.reprojection", "out_srs": "EPSG:32632"}) == [32632, 32632]


@needs_pdal
def test_pdals_las_reader_gives_the_dimensions_that_ours_does(odd_file):
    (ours,) = executed(["odd.las"]).arrays
    (theirs,) = executed([{"filename": "odd.las", "ignore_vlr": "vendor", "use_eb_vlr": True}]).arrays
    for name in ours.dtype.names:
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-15, err_msg=name)


@needs_pdal
def test_points_that_pdal_drops_and_sorts_keep_their_records(odd_file):
    executed(
        [
            "odd.las",
            {"type": "filters.decimation", "step": 3},
            {"type": "filters.sort", "dimension": "Z"},
            "out.las",
        ]
    )
    given, written = laspy.read("odd.las"), laspy.read("out.las")
    assert (np.diff(written.Z) >= 0).all()
    assert np.array_equal(written.points.array[np.argsort(written.Pulse)], given.points.array[::3])


@needs_pdal
def test_stages_of_both_kinds_mix_and_layers_pass_pdal_by(workspace):
    pipeline = executed(
        [
            "input.laz",
            {"type": "filters.decimation", "step": 4},
            {"type": "filters.ground"},
            {"type": "raster.dtm"},
            {"type": "filters.hag_nn"},
            {"type": "filters.cluster", "tolerance": 0.5},
            {"type": "filters.expression", "expression": "HeightAboveGround > 3 && ClusterID > 0"},
            {"type": "writers.geotiff", "layer": "dtm", "filename": "dtm.tif"},
        ]
    )
    (points,) = pipeline.arrays
    truth = points["Z"] - example_town().ground(points["X"], points["Y"])
    assert len(points) > 500
    assert np.median(np.abs(points["HeightAboveGround"] - truth)) < 0.5
    assert (workspace / "dtm.tif").exists()


@needs_pdal
def test_reprojection_moves_the_points_and_restates_the_crs(odd_file):
    executed(["odd.las", {"type": "filters.reprojection", "out_srs": "EPSG:4326"}, "out.las"])
    given, written = laspy.read("odd.las"), laspy.read("out.las")
    expected = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform(given.x, given.y)
    np.testing.assert_allclose([written.x, written.y], expected, rtol=0, atol=1e-7)
    assert written.header.parse_crs().to_epsg() == 4326
    assert np.array_equal(written.Pulse, given.Pulse)


@needs_pdal
def test_a_pdal_writer_gives_the_raster_that_pdal_gives(odd_file):
    writer = {"type": "writers.gdal", "resolution": 4, "output_type": "max"}
    run_pdal(["odd.las", writer | {"filename": "pdal.tif"}])
    pipeline = executed(["odd.las", writer | {"filename": "new/ours.tif"}])
    with rasterio.open("pdal.tif") as theirs, rasterio.open("new/ours.tif") as ours:
        assert np.array_equal(ours.read(), theirs.read())
        assert (ours.transform, ours.crs) == (theirs.transform, theirs.crs)
    assert pipeline.metadata["metadata"]["writers.gdal"]["filename"] == [os.path.join("new", "ours.tif")]


@needs_pdal
def test_an_option_that_we_lack_sends_the_stage_to_pdal_which_can_forward(odd_file):
    writer = {"type": "writers.las", "filename": "tile#.las", "forward": "all", "extra_dims": "all"}
    splitter = {"type": "filters.splitter", "length": 40, "origin_x": 500000, "origin_y": 5700000}
    pipeline = executed([{"filename": "odd.las"}, splitter, writer | {"discard_high_return_numbers": False}])
    tiles = [laspy.read(path) for path in sorted(odd_file.parent.glob("tile*.las"))]
    given = laspy.read("odd.las")
    assert [len(tile) for tile in tiles] == [len(view) for view in pipeline.arrays]
    assert len(tiles) == 4
    assert sum(np.sum(tile.key_point) for tile in tiles) == np.sum(given.key_point)
    assert (tiles[0].header.scales[0], tiles[0].header.point_format.id) == (0.002, 3)
    assert not [name for name in tiles[0].point_format.extra_dimension_names if name != "Pulse"]


@needs_pdal
def test_a_pdal_reader_feeds_our_stages_and_a_mesh_reaches_its_writer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pipeline = executed(
        [
            {"type": "readers.faux", "mode": "grid", "bounds": "([0, 4], [0, 4], [0, 0])"},
            {"type": "filters.assign", "value": "Z = X / 3"},
            {"type": "filters.delaunay"},
            {"type": "writers.ply", "filename": "mesh.ply", "faces": True},
        ]
    )
    assert pipeline.arrays[0]["Z"].tolist() == [x / 3 for x in range(4)] * 4
    assert "element face 18" in (tmp_path / "mesh.ply").read_text()


@needs_pdal
@pytest.mark.parametrize("count", [0, 1])
def test_hardly_any_points_make_the_round_trip(count):
    points = np.ones(count, [("X", "f8"), ("Y", "f8"), ("Z", "f8"), ("Odd name", "i2")])
    assert np.array_equal(executed([{"type": "filters.head"}], [points]).arrays[0], points)


@needs_pdal
def test_pdals_writer_gets_no_point_from_an_empty_scene(tmp_path):
    points = np.ones(0, [(axis, "f8") for axis in "XYZ"])
    executed([{"type": "writers.text", "filename": str(tmp_path / "out.csv")}], [points])
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == []


@needs_pdal
def test_an_empty_scene_beside_another_adds_no_point(tmp_path):
    points = np.ones(3, [(axis, "f8") for axis in "XYZ"])
    split = {"type": "filters.expression", "expression": ["Z > 5", "Z > 0"]}
    writer = {"type": "writers.ply", "filename": str(tmp_path / "out.ply")}
    assert [len(view) for view in executed([split, {"type": "filters.head"}], [points]).arrays] == [3]
    executed([split, writer], [points])
    assert "element vertex 3\n" in (tmp_path / "out.ply").read_text()


@needs_pdal
def test_a_failure_names_the_stage_and_leaves_no_file(odd_file):
    writer = {"type": "writers.gdal", "resolution": 4, "filename": "out.tif"}
    failing = [{"type": "filters.head"}, {"type": "filters.reprojection", "out_srs": "nonsense"}]
    with pytest.raises(urbanlas.UrbanlasError, match=r"4 \(filters.reprojection\): PDAL failed"):
        executed(["odd.las", writer, *failing])
    assert [path.name for path in odd_file.parent.iterdir()] == ["odd.las"]


@needs_pdal
@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"type": "filters.dlsa"}, 'Did you mean "filters.dsla"'),
        ({"type": "filters.smfr"}, 'Did you mean "filters.smrf"'),
        (SMRF | {"treshold": 1}, 'Did you mean "threshold"'),
        (SMRF | {"colour": 1}, 'unknown option "colour"'),
        ({"type": "readers.ply", "filename": "a.ply", "cuont": 1}, 'Did you mean "count"'),
        ({"type": "filters.range", "limit": "Z[0:1]"}, 'Did you mean "limits"'),
        ({"type": "writers.gdal", "filename": "in.las"}, "in.las is an input"),
    ],
)
def test_slips_are_caught_before_pdal_runs(stage, message):
    with pytest.raises(urbanlas.UsageError, match=message):
        urbanlas.Pipeline(["in.las", stage])


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (SMRF, "stage 2 (filters.smrf) needs PDAL, which is not installed. Install it with"),
        ({"type": "filters.dlsa"}, 'Did you mean "filters.dsla"'),
        ({"type": "filters.crop", "bounds": "([0,1],[0,1])", "a_srs": "EPSG:4326"}, 'option "a_srs"'),
        ({"type": "readers.las", "filename": "file:///a.las"}, '"file:///a.las" needs PDAL'),
    ],
)
def test_without_pdal_validation_says_what_is_missing(stage, message, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("urbanlas.pdal.foreign.find_pdal", lambda: None)
    (tmp_path / "job.json").write_text(json.dumps(["in.las", stage]))
    done = cli("pipeline", "job.json", "--validate")
    assert done.status == 2
    assert message in done.err


def test_a_hash_in_the_name_of_a_lone_file_is_just_a_character(odd_file):
    executed(["odd.las", {"type": "filters.noise"}, "lot #4.las"])
    assert sorted(path.name for path in odd_file.parent.iterdir()) == ["lot #4.las", "odd.las"]


def test_the_pdal_engine_is_refused_at_validation_without_pdal(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("urbanlas.pdal.foreign.find_pdal", lambda: None)
    (tmp_path / "job.json").write_text(json.dumps(["in.las", "out.las"]))
    done = cli("pipeline", "job.json", "--engine", "pdal", "--validate")
    assert done.status == 2
    assert "needs PDAL, which is not installed" in done.err


def test_the_builtin_engine_refuses_pdals_stages(cli, tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(["in.las", SMRF]))
    done = cli("pipeline", "job.json", "--engine", "builtin")
    assert done.status == 2
    assert 'Choose the engine "auto"' in done.err


@needs_pdal
@needs_python_pdal
def test_python_pdal_serves_as_well_as_the_program(odd_file):
    stages = [
        "odd.las",
        SMRF,
        {"type": "raster.dsm"},
        {"type": "writers.geotiff", "layer": "dsm", "filename": "a.tif"},
    ]
    executed([*stages, "program.las"])
    command = [PYTHON_PDAL, "-m", "urbanlas", "pipeline", "--stdin"]
    environment = os.environ | {"URBANLAS_PDAL": "python-pdal"}
    done = subprocess.run(
        command, input=json.dumps([*stages, "bindings.las"]), text=True, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert odd_file.with_name("bindings.las").read_bytes() == odd_file.with_name("program.las").read_bytes()
