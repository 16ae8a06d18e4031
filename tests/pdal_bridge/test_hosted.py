"""Our stages inside real PDAL."""

import contextlib
import json
import re
import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest
import rasterio

import urbanlas
from examples import example_town
from real_pdal import PdalFailed, needs_plugin, needs_python_pdal, pdal_arrays, run_pdal
from urbanlas.core.crs import Crs
from urbanlas.core.dimensions import LAYER, split_type
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.io.writers_las import LasWriter
from urbanlas.pdal.engine import plan_for
from urbanlas.pdal.hosted import declared
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.registry import own_stages, stage_class

pytestmark = needs_plugin


def hosted(name, module="lidar", **options):
    source = f"import urbanlas; run = urbanlas.stage({name!r}, globals())"
    return {"type": "filters.python", "module": module, "function": "run", "source": source, **options}


def builtin(stages):
    pipeline = urbanlas.Pipeline(stages)
    pipeline.execute()
    return pipeline


def pixels(path):
    with rasterio.open(path) as raster:
        return raster.read().tobytes(), raster.transform, raster.crs


def example(name):
    return parse_steps(json.loads(json.dumps(stage_class(name).example)), name)


def examples_by_stage():
    """Return the example that tries each stage: a point stage's own, else the longest that has it."""
    with_points = [name for name in own_stages() if example(name)[0].type == "readers.las"]
    chosen = {name: name for name in own_stages() if name.startswith("filters.")}
    for name in [*chosen, *sorted(with_points, key=lambda name: -len(example(name)))]:
        chosen = {step.type: name for step in example(name)} | chosen
    return {name: owner for name, owner in chosen.items() if name not in ("readers.las", "writers.las")}


EXAMPLES = examples_by_stage()


def in_both_hosts(name):
    """Return an example as our pipeline and as PDAL's, with every layer written to a file."""
    reader, *plan = (node for node in plan_for(example(name)) if node.step.type != "writers.las")
    given = dict(split_type(each) for node in plan for each in node.stage.gives())
    layers = [each.removeprefix(LAYER) for each in given if each.startswith(LAYER)]
    added = {"add_dimension": [declared(*pair) for pair in given.items() if not pair[0].startswith(LAYER)]}

    def placed(stages, host):
        return [
            stage | {"filename": f"{host}/{name}/{stage['filename']}"}
            if "writers." in stage["type"]
            else stage
            for stage in stages
        ]

    middle = [node.step.to_json() for node in plan]
    writers = [{"type": "writers.geotiff", "layer": layer, "filename": f"_{layer}.tif"} for layer in layers]
    chains = [{"pipeline": placed(middle + writers, "pdal")}]
    if writers and not any(node.stage.gdal for node in plan):  # Let these run in PDAL's own process.
        chains = [
            {"pipeline": middle, "layers_out": "all"},
            {"pipeline": placed(writers, "pdal"), "layers_in": "all"},
        ]
    inside = [hosted("pipeline", f"part{n}", pdalargs=chain, **added) for n, chain in enumerate(chains)]
    return [reader.step.to_json(), *placed(middle + writers, "builtin")], [reader.step.to_json(), *inside]


@pytest.fixture(scope="module")
def inside_pdal(example_inputs, tmp_path_factory):
    """A folder, and each example's result in PDAL. One process runs them all, since starting one is slow."""
    folder = shutil.copytree(example_inputs, tmp_path_factory.mktemp("hosts"), dirs_exist_ok=True)
    names = sorted(set(EXAMPLES.values()))
    with contextlib.chdir(folder):
        results = pdal_arrays((in_both_hosts(name)[1], []) for name in names)
    return folder, dict(zip(names, results, strict=True))


@needs_python_pdal
@pytest.mark.xdist_group("hosts")
@pytest.mark.parametrize("name", sorted(set(EXAMPLES.values())))
def test_every_stage_gives_the_same_in_both_hosts(name, inside_pdal, monkeypatch):
    folder, theirs = inside_pdal
    monkeypatch.chdir(folder)
    assert not isinstance(theirs[name], Exception), theirs[name]
    (mine,), (pdals,) = builtin(in_both_hosts(name)[0]).arrays, theirs[name]
    for dimension in mine.dtype.names:
        np.testing.assert_array_equal(pdals[dimension], mine[dimension], err_msg=dimension)
    files = sorted((folder / "builtin" / name).glob("*"))
    assert files or name.startswith("filters.")
    for file in files:
        assert content(folder / "pdal" / name / file.name) == content(file), file.name


def content(path):
    if path.suffix == ".tif":
        return pixels(path)
    if path.suffix in (".gpkg", ".geojson"):
        return [
            (
                [shape.wkb for shape in layer.geometries],
                {key: str(values.tolist()) for key, values in layer.fields.items()},
            )
            for layer in read_features(path)
        ]
    return path.read_bytes()


def test_the_pdal_program_runs_one_stage_with_its_options_units_and_summary(workspace):
    raw, foot = example_town().raw(), 1200 / 3937
    points = {name: raw[name] / foot if name in "XYZ" else raw[name] for name in raw.names}
    LasWriter(filename="feet.las", a_srs="EPSG:2263").run(Scene(points, Crs()))
    ground, height = {"where": "Intensity > 0", "keep": "6"}, {"add_dimension": "HeightAboveGround"}
    metadata = run_pdal(
        [
            "feet.las",
            hosted("filters.ground", "one", pdalargs=ground),
            hosted("filters.height", "two", **height),
            {"type": "writers.las", "filename": "out.las", "forward": "all", "extra_dims": "all"},
        ]
    )
    ours = builtin(["feet.las", {"type": "filters.ground", **ground}, {"type": "filters.height"}])
    written = laspy.read("out.las")
    assert np.array_equal(written.classification, ours.arrays[0]["Classification"])
    assert np.array_equal(written.HeightAboveGround, ours.arrays[0]["HeightAboveGround"])
    summaries = {
        key: value for entry in metadata["filters.python"] for key, value in entry["urbanlas"].items()
    }
    assert summaries["filters.ground"] == ours.metadata["metadata"]["filters.ground"]


@pytest.mark.parametrize("point_format", [3, 6])
def test_flags_survive_and_noise_takes_the_class_that_the_format_has(point_format, workspace):
    raw = example_town().raw()
    raw["Withheld"], raw["Synthetic"] = np.arange(len(raw)) % 7 == 0, np.arange(len(raw)) % 5 == 0
    LasWriter(filename="flags.las", dataformat_id=point_format).run(raw)
    stages = [{"type": "filters.noise", "withhold": True}, {"type": "filters.ground"}]
    writer = {"type": "writers.las", "forward": "all"}
    run_pdal(
        ["flags.las", hosted("pipeline", pdalargs={"pipeline": stages}), writer | {"filename": "pdal.las"}]
    )
    builtin(["flags.las", *stages, "ours.las"])
    ours, theirs = laspy.read("ours.las"), laspy.read("pdal.las")
    assert (18 in np.array(ours.classification)) == (point_format == 6)
    assert np.sum(ours.withheld) > raw["Withheld"].sum()
    for name in ("classification", "withheld", "synthetic"):
        assert np.array_equal(theirs[name], ours[name]), name


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (hosted("filters.dlsa"), 'no stage "filters.dlsa". Did you mean "filters.dsla"?'),
        (hosted("filters.dsla", pdalargs={"slop": 1}), 'unknown option "slop". Did you mean "slope"?'),
        (hosted("filters.ferry", pdalargs={"dimensions": "Z=>Top"}), 'Add "add_dimension": "Top=double"'),
        (hosted("writers.geotiff", pdalargs={"filename": "a.tif", "layer": "dsm"}), "urbanlas export"),
    ],
)
def test_errors_inside_pdal_are_ours_without_a_traceback(stage, message, workspace):
    with pytest.raises(PdalFailed, match=re.escape(message)) as failure:
        run_pdal(["input.laz", stage, "out.las"])
    assert "Traceback" not in str(failure.value)
    assert not (workspace / "out.las").exists()


PAGE = (Path(__file__).resolve().parents[2] / "docs" / "pdal.md").read_text("utf-8")


@pytest.mark.parametrize("text", re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL), ids=lambda _: "example")
def test_the_manuals_pipelines_find_the_ground(text, workspace):
    (run_pdal if "filters.python" in text else builtin)(json.loads(text))
    found, truth = laspy.read("classified.laz").classification, example_town().scene["Classification"]
    assert np.mean((np.array(found) == 2) == (truth == 2)) > 0.9
