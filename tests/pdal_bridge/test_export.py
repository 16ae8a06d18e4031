"""Exported pipelines, run by real PDAL."""

import json
from pathlib import Path

import laspy
import numpy as np
import pytest
import rasterio

from examples import example_town
from real_pdal import needs_plugin, run_pdal
from urbanlas.io.writers_las import LasWriter


def exported(cli, stages):
    Path("job.json").write_text(json.dumps(stages))
    done = cli("export", "job.json")
    assert done.status == 0, done.err
    return json.loads(done.out)["pipeline"]


def results(*names):
    """Return what the files hold, and remove them."""
    found = {}
    for name in names:
        if name.endswith(".tif"):
            with rasterio.open(name) as raster:
                found[name] = raster.read().tobytes(), raster.transform, raster.crs.to_epsg()
        else:
            cloud = laspy.read(name)
            header = cloud.header
            found[name] = [header.version, header.point_format.id, *header.scales, *header.offsets]
            found[name] += [vlr.record_data for vlr in header.vlrs if vlr.user_id == "vendor"]
            keys = header.point_format.dimension_names
            found[name] += [{key: np.array(cloud[key]).tobytes() for key in keys}]
        Path(name).unlink()
    return found


def test_consecutive_stages_share_a_filter_that_declares_what_is_written(cli):
    stages = [{"type": f"filters.{name}"} for name in ("ground", "height", "landcover", "trees")]
    reader, script, writer = exported(
        cli, ["in.laz", *stages, {"filename": "out.laz", "extra_dims": "TreeID"}]
    )
    assert (reader["type"], script["type"]) == ("readers.las", "filters.python")
    assert script["pdalargs"]["pipeline"] == stages
    assert set(script["add_dimension"]) == {"Classification=uint8", "TreeID=uint32"}
    assert (writer["forward"], writer["extra_dims"]) == ("all", "all")


def test_a_users_text_stays_out_of_the_python_source(cli):
    name = "a'); print('b.tif"
    stages = exported(
        cli, ["in.laz", {"type": "raster.dsm"}, {"type": "writers.geotiff", "filename": name, "layer": "dsm"}]
    )
    assert "print" not in stages[1]["source"]
    assert stages[1]["pdalargs"]["pipeline"][1]["filename"] == name


def test_pdals_stages_are_exported_where_there_is_no_pdal(cli, monkeypatch):
    for module in ("foreign", "export"):
        monkeypatch.setattr(f"urbanlas.pdal.{module}.find_pdal", lambda: None)
    stages = [{"type": "filters.smrf", "slope": 0.2}, {"type": "filters.expression", "expression": "Z > 0"}]
    assert exported(cli, ["in.laz", *stages])[1:] == stages


@pytest.mark.parametrize(
    ("reader", "arguments", "message"),
    [
        ({"filename": "in.laz", "units": "ft"}, [], 'no option "units"'),
        ("in.laz", ["-o", "job.json"], "Give another name"),
        ("in.laz", ["-o", "in.laz"], "Give another name"),
    ],
)
def test_export_refuses_what_pdal_would_get_wrong_and_spares_files(reader, arguments, message, cli):
    Path("job.json").write_text(text := json.dumps([reader, "out.laz"]))
    done = cli("export", "job.json", *arguments)
    assert (done.status, Path("job.json").read_text()) == (2, text)
    assert message in done.err


@needs_plugin
def test_an_exported_pipeline_gives_identical_points_records_and_rasters(cli):
    raw = example_town().raw()
    raw["Width"] = np.arange(len(raw), dtype=np.uint16)
    LasWriter(filename="in.las", extra_dims="Width", scale_x=0.002, offset_x=499999.123).run(raw)
    cloud = laspy.read("in.las")
    cloud.vlrs.append(laspy.VLR("vendor", 7, "", b"secret"))
    cloud.write("in.las")
    stages = [
        "in.las",
        {"type": "filters.noise"},
        {"type": "filters.ground", "where": "ReturnNumber == NumberOfReturns"},
        {"type": "filters.height"},
        {"type": "raster.dtm"},
        {"type": "filters.range", "limits": "Classification![7:7]"},
        {"type": "filters.expression", "expression": "HeightAboveGround < 15"},
        {"type": "raster.dsm"},
        {"type": "raster.ndsm"},
        {"type": "writers.geotiff", "layer": ["dtm", "ndsm"], "filename": "out.tif"},
        {"filename": "out.laz", "extra_dims": "HeightAboveGround"},
    ]
    run_pdal(exported(cli, stages))
    theirs = results("out.laz", "out.tif")
    assert cli("pipeline", "job.json", "--engine", "builtin").status == 0
    assert results("out.laz", "out.tif") == theirs


@needs_plugin
def test_the_pdal_engine_runs_branches_and_reports_each_stage(cli, workspace):
    stages = [
        "input.laz",
        {"type": "filters.noise", "tag": "clean"},
        {"type": "filters.range", "limits": "Classification[7:18]"},
        {"type": "writers.las", "filename": "noise.las"},
        {"type": "writers.las", "filename": "input.las", "inputs": "clean"},
    ]
    Path("job.json").write_text(json.dumps(stages))
    done = cli("pipeline", "job.json", "--engine", "pdal", "--metadata", "facts.json")
    assert done.status == 0, done.err
    assert "filters.noise" in Path("facts.json").read_text()
    theirs = results("noise.las", "input.las")
    assert cli("pipeline", "job.json").status == 0
    assert results("noise.las", "input.las") == theirs


@needs_plugin
def test_a_pipeline_of_rasters_alone_runs_in_pdal(cli, workspace):
    stages = [
        {"type": "readers.image", "filename": "image.tif", "bands": "red,green,blue,nir"},
        {"type": "writers.geotiff", "layer": "nir", "filename": "nir.tif"},
    ]
    run_pdal(exported(cli, stages))
    theirs = results("nir.tif")
    assert cli("pipeline", "job.json").status == 0
    assert results("nir.tif") == theirs


def test_an_options_older_name_is_exported_as_the_one_that_pdal_lists(workspace, cli):
    reader = {"type": "readers.las", "filename": "input.laz", "spatialreference": "EPSG:2154"}
    assert exported(cli, [reader, "out.laz"])[0]["override_srs"] == "EPSG:2154"
