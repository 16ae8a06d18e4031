"""Every stage proves its buffer: its own example, run over tiles, gives what it gives over the whole."""

import json
import shutil

import laspy
import numpy as np
import pytest
import rasterio

from surveys import cut, rejoined, save_pipeline
from urbanlas.core.scene import Scene
from urbanlas.formats.vectors import read_features
from urbanlas.io.writers_las import LasWriter
from urbanlas.pdal.engine import plan_for
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.registry import own_stages, stage_class
from urbanlas.simulation.town import WEST, make_town

SIZE, COPIES = 80, 3
LEAST = 0.9995


def steps_of(name):
    return parse_steps(json.loads(json.dumps(stage_class(name).example)), name)


def is_tileable(name):
    readers = [step.type for step in steps_of(name) if step.type in ("readers.las", "readers.text")]
    return readers == ["readers.las"] == [steps_of(name)[0].type] and ".standard." not in own_stages()[name]


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """The town mirrored eastwards until it is longer than any stage looks, whole and in two uneven tiles."""
    folder, town = tmp_path_factory.mktemp("street"), make_town(size=SIZE, density=3)
    copies = [town.raw() for _ in range(COPIES)]
    for number, copy in enumerate(copies):
        x = copy["X"] - WEST
        copy["X"] = WEST + number * SIZE + (SIZE - x if number % 2 else x)
    LasWriter(filename=str(folder / "input.las")).run(Scene.join(copies))
    town.write_image(folder / "one.tif", cell=0.5)
    with rasterio.open(folder / "one.tif") as one:
        bands = one.read()
        with rasterio.open(
            folder / "image.tif", "w", **one.profile | {"width": one.width * COPIES}, alpha="unspecified"
        ) as image:
            image.write(np.concatenate([bands[..., :: -1 if n % 2 else 1] for n in range(COPIES)], axis=2))
            image.descriptions = one.descriptions
    return folder, cut(folder / "input.las", folder / "tiles", lambda x, y: x > 103.3, ".las")


@pytest.mark.parametrize("name", list(filter(is_tileable, own_stages())))
def test_tiles_give_what_the_whole_gives(name, street, workspace, cli):
    folder, labels = street
    shutil.copy(folder / "image.tif", workspace)
    steps = steps_of(name)
    plan = plan_for(steps)
    stages = [
        step.to_json() for step in steps[1:] if step.type == name or not step.type.startswith("writers.")
    ]
    stages = [stage for stage in stages if stage["type"] not in ("writers.las", "writers.copc")]
    given = [node.stage.gives() for node in plan if node.step.type == name][-1]
    layers = [layer.removeprefix("layer:") for layer in given if layer.startswith("layer:")]
    stages += [
        {"type": "writers.geotiff", "layer": layer, "filename": f"layer-{layer}.tif"} for layer in layers
    ]
    stages.append({"type": "writers.las", "filename": "points.las", "extra_dims": "all"})
    pipeline = save_pipeline(workspace / "p.json", str(folder / "input.las"), *stages)
    products = [stage["filename"] for stage in stages[:-1] if stage["type"].startswith("writers.")]

    result = cli("pipeline", pipeline, "--each", folder / "tiles")
    assert result.status == 0, result.err
    vectors = {file: read_features(file) for file in products if not file.endswith(".tif")}
    # A stage that learns is fitted once to the survey; the whole is given that same model.
    for entry in workspace.glob("**/.urbanlas/models/*.json"):
        position = int(entry.stem.rpartition("-")[2])
        stages[position - 1] |= json.loads(entry.read_text("utf-8"))["options"]
    result = cli("pipeline", save_pipeline(pipeline, str(folder / "input.las"), *stages))
    assert result.status == 0, result.err

    whole = laspy.read("points.las")
    for dimension in whole.point_format.dimension_names:
        tiled = rejoined(workspace / "points", labels, dimension, ".las")
        assert np.isclose(tiled, whole[dimension], 0, 1e-3).mean() >= LEAST, dimension
    for file in set(products) - set(vectors):
        with rasterio.open(file) as one, rasterio.open(file.replace(".tif", ".vrt")) as mosaic:
            assert mosaic.bounds == pytest.approx(one.bounds, abs=1e-6)
            expected, found = one.read(), mosaic.read()
        if expected.dtype == np.int32:  # Segments are numbered tile by tile; their outlines must agree.
            expected, found = np.diff(expected) != 0, np.diff(found) != 0
        assert np.isclose(found, expected, 1e-4, 1e-3).mean() >= LEAST, file
    for file, expected in vectors.items():
        assert [len(layer.geometries) for layer in read_features(file)] == [
            len(layer.geometries) for layer in expected
        ]
