"""The whole method, on a generated town whose true classes are known."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import shapely

from examples import example_town
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene, Tile
from urbanlas.formats.vectors import VectorLayer, write_features
from urbanlas.fusion.raster_samples import TrainingSamples
from urbanlas.fusion.raster_svm import Svm
from urbanlas.pipeline.parse import override, read_steps
from urbanlas.pipeline.plan import make_plan
from urbanlas.pipeline.run import run_plan
from urbanlas.simulation.town import SOUTH, WEST

PIPELINE = Path(__file__).resolve().parents[2] / "pipelines" / "fusion-svm.json"
QUICK = ("--raster.dsm.cell=0.5", "--stage.pixel.candidates=spectral_band*", "--raster.svm.runs=1")
QUICK += ("--raster.svm.population=3", "--raster.svm.generations=2", "--raster.svm.max_samples=300")


def fused(scene, *settings):
    steps = override(read_steps(str(PIPELINE))[1:-1], [*QUICK, *settings])
    return run_plan(make_plan(steps, scene.names), [scene]).scenes[0]


@cache
def fused_town():
    return fused(example_town().raw())


def iou(classes, code):
    truth = example_town().scene["Classification"] == code
    return ((classes == code) & truth).sum() / ((classes == code) | truth).sum()


def without(scene, *names):
    return Scene({name: scene[name] for name in scene.names if name not in names}, scene.crs)


def colourless():
    return without(example_town().raw(), "Red", "Green", "Blue", "Infrared")


@pytest.mark.parametrize("bands", ["red,green,blue,nir", "red,green,blue,unused"])
def test_an_image_from_the_command_line_gives_buildings_trees_and_grass(bands, workspace):
    result = fused(colourless(), "--raster.image.filename=image.tif", f"--raster.image.bands={bands}")
    assert iou(result["Classification"], 6) > 0.93 and iou(result["Classification"], 5) > 0.9
    assert (result.layers["landcover"].values == 3).mean() > 0.1
    assert not result.warnings


def test_with_no_colour_geometry_decides_and_says_so():
    result = fused(colourless())
    assert iou(result["Classification"], 6) > 0.93 and iou(result["Classification"], 5) > 0.9
    assert any("no colour" in warning for warning in result.warnings)


def test_ground_beneath_a_crown_stays_ground():
    result = fused_town()
    beneath = result.layers["landcover"].at(*result.xyz()[:2]) == 5
    beneath &= example_town().scene["Classification"] == 2
    assert beneath.sum() > 100
    assert np.mean(result["Classification"][beneath] == 2) > 0.98


@pytest.mark.parametrize(("absent", "present"), [(5, 6), (6, 5)])
def test_a_scene_with_no_tree_or_no_building_gives_a_result(absent, present):
    truth = example_town().scene["Classification"]
    kept = np.isin(truth, (2, present))
    classes = fused(example_town().raw().select(kept))["Classification"]
    assert np.mean(classes == absent) < 0.005
    assert np.mean(classes[truth[kept] == present] == present) > 0.95


@pytest.mark.parametrize("count", [0, 1, 2])
def test_next_to_no_points_give_a_result(count):
    raw = example_town().raw()
    assert (fused(raw.select(np.arange(len(raw)) < count))["Classification"] > 0).sum() == count


def test_cells_that_the_image_misses_are_classified_by_geometry(workspace):
    scene = fused(colourless(), "--raster.image.filename=image.tif")
    before = scene.layers["pixel_classes"].values
    for band in ("red", "green", "blue", "nir"):
        scene.layers[band].values[:, 80:] = np.nan
    Svm(candidates=(), max_samples=300).run(scene)
    standing = before[:, 80:] >= 5
    assert np.mean((scene.layers["pixel_classes"].values == before)[:, 80:][standing]) > 0.95


@pytest.mark.parametrize("level", ["pixel", "object"])
def test_a_saved_model_gives_the_same_classes_without_samples(level, tmp_path):
    scene, path = fused_town().copy(), str(tmp_path / "svm.model")
    Svm(level=level, candidates=(), max_samples=200, save=path, output="first").run(scene)
    del scene.layers["samples"]
    Svm(level=level, model=path, output="again").run(scene)
    assert {2, 5, 6} <= set(np.unique(scene.layers["first"].values))
    assert np.array_equal(scene.layers["first"].values, scene.layers["again"].values)
    with pytest.raises(UrbanlasError, match=f"of the {level} level"):
        Svm(level="pixel" if level == "object" else "object", model=path).run(scene)


def test_fitting_to_tiles_gives_the_model_of_the_whole(tmp_path):
    stage, survey = Svm(candidates=(), max_samples=100), Bounds(WEST, SOUTH, WEST + 80, SOUTH + 80)
    halves = [fused_town().copy(), fused_town().copy()]
    halves[0].tile = Tile("west", survey._replace(east=WEST + 31), survey)
    halves[1].tile = Tile("east", survey._replace(west=WEST + 31), survey)
    whole, tiled = stage.fitted([fused_town()], tmp_path / "a"), stage.fitted(halves, tmp_path / "b")
    assert stage.learns() and not tiled.learns()
    assert Path(whole.model).read_bytes() == Path(tiled.model).read_bytes()


def test_a_layer_of_heights_is_refused_as_samples():
    scene = fused_town().copy()
    scene.layers["samples"] = Layer(scene.layers["ndsm"].values, scene.grid, "height")
    with pytest.raises(UrbanlasError, match='"samples" does not hold classes'):
        Svm().run(scene)


def marked(path, word, east=0):
    box = shapely.box(WEST + 10 + east, SOUTH + 10, WEST + 20 + east, SOUTH + 20)
    fields = {"class": np.array([word], object)}
    write_features(path, [VectorLayer("samples", "Polygon", np.array([box]), fields, "EPSG:32631")])
    return str(path)


@pytest.mark.parametrize("word", ["Building", "6"])
def test_polygons_replace_the_rule_for_their_class(word, tmp_path):
    scene = fused_town().copy()
    summary = TrainingSamples(polygons=marked(tmp_path / "marks.gpkg", word)).run(scene)
    (x, y), (rows, columns) = scene.grid.centres(), np.nonzero(scene.layers["samples"].values == 6)
    assert (
        len(rows) > 30 and (abs(x[columns] - WEST - 15) < 5).all() and (abs(y[rows] - SOUTH - 15) < 5).all()
    )
    assert json.loads(json.dumps(summary))["samples"]["tree"] > 30


@pytest.mark.parametrize(
    ("word", "east", "field", "message"),
    [
        ("house", 0, "class", 'the class "house"'),
        ("tree", 0, "klass", 'Did you mean "class"'),
        ("tree", 900, "class", "no polygon covers"),
    ],
)
def test_bad_polygons_are_explained(word, east, field, message, tmp_path):
    stage = TrainingSamples(polygons=marked(tmp_path / "marks.gpkg", word, east), field=field)
    with pytest.raises(UrbanlasError, match=message):
        stage.run(fused_town().copy())
