"""What users made with release 0.1.0 still works. The files in 0.1.0/ are from it: never remake them."""

import json
import os
import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest

import urbanlas
from commands import urbanlas as command
from real_pdal import needs_plugin, run_pdal
from urbanlas.spectral.detector import Detector

MADE = Path(__file__).with_name("0.1.0")


def shed():
    """A point on each square metre of 40 × 40 m, and which of them are on a roof 8 m high."""
    points = np.zeros(1600, [("X", "f8"), ("Y", "f8"), ("Z", "f8"), ("Classification", "u1")])
    points["X"], points["Y"] = np.add(np.divmod(np.arange(1600), 40), 0.5)
    roof = (np.abs(points["X"] - 20) < 5) & (np.abs(points["Y"] - 20) < 5)
    points["Z"] = 8 * roof
    return points, roof


def write(points, path):
    urbanlas.Pipeline([{"type": "writers.las", "filename": str(path)}], arrays=[points]).execute()


def assert_classified(classes, heights):
    roof = shed()[1]
    assert np.array_equal(classes, np.where(roof, 1, 2))
    assert np.allclose(heights, 8 * roof)


def test_a_plugins_margin_is_its_tile_buffer(tmp_path):
    metadata = tmp_path / "site" / "plugin-1.dist-info"
    metadata.mkdir(parents=True)
    shutil.copy(MADE / "plugin.py", metadata.parent)
    (metadata / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    entries = "filters.neighbours = plugin:Neighbours\nfilters.crowded = plugin:Crowded\n"
    (metadata / "entry_points.txt").write_text(f"[urbanlas.stages]\n{entries}")
    points = shed()[0]
    write(points[:800], tmp_path / "west.las")
    write(points[800:], tmp_path / "east.las")
    stages = [{"type": "filters.neighbours"}, {"type": "filters.crowded"}, "out/#.las"]
    paths = [str(metadata.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    done = command(
        *("pipeline", "--stdin", "--each", "west.las", "east.las"),
        input=json.dumps(stages),
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
    )
    assert done.returncode == 0, done.stderr
    classes = [laspy.read(tmp_path / "out" / name).classification for name in ("west.las", "east.las")]
    # A disc of 2.5 m holds 21 of the points, except within two rows of the survey's edge.
    inner = (np.abs(points["X"] - 20) < 18) & (np.abs(points["Y"] - 20) < 18)
    assert np.array_equal(np.concatenate(classes), np.where(inner, 2, 1))


def test_a_pipeline_runs(cli, tmp_path):
    write(shed()[0], tmp_path / "input.las")
    assert cli("pipeline", MADE / "pipeline.json").status == 0
    written = laspy.read("output.las")
    assert_classified(written.classification, written.HeightAboveGround)


def test_an_exported_pipelines_script_runs_as_pdal_calls_it():
    _, stage, _ = json.loads((MADE / "exported.json").read_text("utf-8"))["pipeline"]
    namespace, points, outs = {"pdalargs": stage["pdalargs"]}, shed()[0], {}
    exec(stage["source"], namespace)
    ins = {name: points[name].copy() for name in points.dtype.names}
    assert namespace[stage["function"]](ins | {"HeightAboveGround": np.zeros(1600, "f4")}, outs) is True
    assert_classified(outs["Classification"], outs["HeightAboveGround"])


@needs_plugin
def test_an_exported_pipeline_runs_in_pdal(tmp_path):
    write(shed()[0], tmp_path / "input.las")
    run_pdal(json.loads((MADE / "exported.json").read_text("utf-8"))["pipeline"], tmp_path)
    written = laspy.read(tmp_path / "output.las")
    assert_classified(written.classification, written.HeightAboveGround)


@pytest.mark.parametrize("method", ["pca", "boosted"])
def test_a_vegetation_model_tells_green_from_grey(method):
    green = np.tile(np.arange(64)[:, None] < 32, 64)
    rgb = np.where(green, np.reshape([0.2, 0.5, 0.15], (3, 1, 1)), 0.5)
    rgb += np.random.default_rng(1).normal(0, 0.02, rgb.shape)
    mask = Detector.load(MADE / f"{method}.model").mask(rgb.astype(np.float32))
    assert (mask == green).mean() > 0.95


def test_an_svm_model_tells_a_roof_from_the_ground():
    points, roof = shed()
    stages = [
        {"type": "raster.dsm", "cell": 1},
        {"type": "raster.svm", "model": MADE / "svm.model"},
        {"type": "filters.drape", "layer": "pixel_classes"},
    ]
    pipeline = urbanlas.Pipeline(stages, arrays=[points])
    pipeline.execute()
    assert np.array_equal(pipeline.arrays[0]["pixel_classes"], np.where(roof, 6, 2))


@pytest.mark.parametrize(("version", "said"), [("0.1.0", "2 unchanged"), ("99", "has rewritten it once")])
def test_a_run_record_keeps_tiles_from_being_raised_twice(version, said, cli, tmp_path, monkeypatch):
    shutil.copytree(MADE / "survey", tmp_path, dirs_exist_ok=True)
    for entry in (tmp_path / ".urbanlas" / "tiles").glob("*.json"):
        for name, (_, time) in json.loads(entry.read_text("utf-8"))["outputs"].items():
            os.utime(name, ns=(time, time))
    monkeypatch.setattr("urbanlas.survey.chain.__version__", version)
    assert said in cli("pipeline", "raise.json", "--each", "t0.las", "t1.las").err
    assert [set(np.asarray(laspy.read(name).z)) for name in ("t0.las", "t1.las")] == [{1}, {1}]
