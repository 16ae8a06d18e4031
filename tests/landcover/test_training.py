"""`urbanlas train classes`, and the files that it writes."""

import json
from pathlib import Path

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model
from urbanlas.core.scene import Scene
from urbanlas.io.writers_las import LasWriter
from urbanlas.landcover import training
from urbanlas.landcover.cloud import Cloud
from urbanlas.landcover.filters_landcover import Landcover
from urbanlas.landcover.fitting import labels_of
from urbanlas.landcover.labelling import classify
from urbanlas.landcover.model import SHIPPED, Model
from urbanlas.simulation.town import make_town

VERSION_1 = Path(__file__).with_name("version-1.model")
"""Fitted to `yard(0)` and `yard(1)`. Never written again: users hold files like it."""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(training, "_TREES", 15)
    monkeypatch.setattr(training, "_ROWS_A_CLASS", 1500)
    with threadpool_limits(1):
        yield


def yard(seed):
    """A long shed (6), a bush (5), a wire (14), and a dark canal (9) that is level with the ground."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 40, (2, 8000))
    classes = np.select([(y > 4) & (y < 12), (y > 16) & (y < 19), y > 32], [6, 5, 9], 2)
    z = np.select([classes == 6, classes == 5], [5, random.uniform(1.6, 6, len(x))]) + random.normal(
        0, 0.02, len(x)
    )
    x[:150], y[:150], z[:150], classes[:150] = np.linspace(0, 40, 150), 25.2, 9.2, 14
    intensity = np.where(classes == 9, 40, 900) * random.uniform(0.8, 1.2, len(x))
    return Scene({"X": x + 1000 * seed, "Y": y, "Z": z, "Intensity": intensity, "Classification": classes})


def write(path, scene, classes=None):
    scene = scene.copy()
    if classes is not None:
        scene["Classification"] = np.full(len(scene), classes)
    LasWriter(filename=str(path)).run(scene)


def assert_learnt(found, true):
    for code in (2, 5, 6, 9, 14):
        assert np.mean(found[true == code] == code) > 0.95, code


def test_extra_classes_are_learnt_scored_and_used(cli, tmp_path):
    for seed in range(2):
        write(tmp_path / "tiles" / f"{seed}.laz", yard(seed))
    trained = cli("train", "classes", "tiles", "-o", "yard.model", "--json")
    scores = json.loads(trained.out)
    assert [Path(name).name for name in scores["left_out"]] == ["1.laz"]
    assert scores["points"] == 8000
    assert scores["classes"]["14"]["iou"] > 90
    assert "9 (water), 14 (wire conductor)" in trained.err
    write(tmp_path / "raw.laz", yard(7), classes=0)
    assert cli("classify", "raw.laz", "-o", "out.laz", "--model", "yard.model").status == 0
    assert_learnt(np.array(laspy.read("out.laz").classification), yard(7)["Classification"])


def test_the_score_is_of_tiles_that_were_not_learnt_from(cli, tmp_path):
    renamed = yard(1)
    renamed["Classification"] = np.where(renamed["Classification"] == 14, 13, renamed["Classification"])
    write(tmp_path / "0.laz", yard(0))
    write(tmp_path / "1.laz", renamed)
    scores = json.loads(cli("train", "classes", "0.laz", "1.laz", "-o", "m", "--json").out)
    assert scores["classes"]["13"]["iou"] == 0
    assert Model.load("m").extra_classes() == [9, 13, 14]


def test_a_lone_tile_is_scored_on_a_quarter_and_gives_the_same_model_twice(cli, tmp_path):
    scene = yard(0)
    scene["Classification"][:3] = 15
    write(tmp_path / "one.laz", scene)
    first = cli("train", "classes", "one.laz", "-o", "a.model")
    assert "eastern quarter of one.laz" in first.out
    assert "class 15 has fewer than 20 points" in first.err
    cli("train", "classes", "one.laz", "-o", "b.model")
    assert Path("a.model").read_bytes() == Path("b.model").read_bytes()


@pytest.mark.parametrize("classes", [0, 1, 2])
def test_unclassified_tiles_are_refused(cli, tmp_path, classes):
    write(tmp_path / "raw.laz", yard(0), classes)
    refused = cli("train", "classes", "raw.laz", "-o", "m.model")
    assert (refused.status, "already classified" in refused.err) == (1, True)
    assert not Path("m.model").exists()


def test_the_model_cannot_land_on_a_tile(cli, tmp_path):
    write(tmp_path / "one.laz", yard(0))
    before = Path("one.laz").read_bytes()
    assert cli("train", "classes", "one.laz", "-o", "one.laz").status == 2
    assert Path("one.laz").read_bytes() == before


def apply(model):
    scene = yard(5)
    scene["Classification"] = np.where(np.isin(scene["Classification"], [2, 9]), 2, 1)
    scene["HeightAboveGround"] = scene["Z"] * (scene["Classification"] != 2)
    Landcover(model=str(model)).run(scene)
    return scene["Classification"]


def test_a_version_1_model_still_works():
    assert_learnt(apply(VERSION_1), yard(5)["Classification"])


def test_the_features_still_mean_what_they_did_in_version_1():
    town = make_town(size=80, density=8, seed=3, noise=False)
    x, y, z = town.scene.xyz()
    town.scene["HeightAboveGround"] = z - town.ground(x, y)
    general = Model(Model.load(VERSION_1).above[:2], [])  # The rounds that it took from the built-in model.
    found, true = classify(Cloud.of(town.scene, False), general)[0], town.scene["Classification"]
    assert np.mean(found[true == 6] == 6) > 0.98
    assert np.mean(found[true == 5] == 5) > 0.95


def trained(path):
    scene, trainer = yard(0), training.Trainer()
    labels, scene["HeightAboveGround"] = labels_of(scene["Classification"]), scene["Z"]
    trainer.show(Cloud.of(scene, True), labels)
    trainer.fit().save(path)
    return load_model(path, "urbanlas classes", 3)


def test_a_new_model_names_its_features_and_is_read_by_those_names(tmp_path):
    version, facts, arrays = trained(tmp_path / "own.model")
    assert version == 3 and "height" in facts["features"]
    last = len(facts["features"]) - 1
    turned = {
        name: last - values if name.endswith(".features") else values for name, values in arrays.items()
    }
    facts["features"].reverse()
    save_model(tmp_path / "turned.model", "urbanlas classes", 3, facts, turned)
    assert 14 in apply(tmp_path / "own.model")
    np.testing.assert_array_equal(apply(tmp_path / "turned.model"), apply(tmp_path / "own.model"))


@pytest.mark.parametrize(
    ("version", "change", "cause"),
    [
        (3, {"features": ["waveform"]}, '"waveform"'),
        (3, {"voxel features": [["waveform"]]}, "other features"),
        (2, {}, "version 2"),
    ],
)
def test_a_model_that_needs_other_features_is_refused_with_the_cause(tmp_path, version, change, cause):
    _, facts, arrays = load_model(SHIPPED, "urbanlas classes", 3)
    save_model(tmp_path / "other.model", "urbanlas classes", version, facts | change, arrays)
    with pytest.raises(UrbanlasError, match=rf"other\.model.*{cause}"):
        Model.load(tmp_path / "other.model")


def test_the_built_in_model_ignores_intensity():
    assert not Model.load(SHIPPED).uses_intensity()


_CODES = st.sampled_from([6, 5, 9, 14, 0, 256, -1, True, 6.0, "6", None])


@given(
    st.sampled_from(["above", "ground"]), _CODES | st.lists(_CODES | st.lists(_CODES, max_size=2), max_size=3)
)
def test_a_changed_list_of_classes_gives_a_result_or_a_clear_error(tmp_path_factory, part, rounds):
    _, facts, arrays = load_model(VERSION_1, "urbanlas classes", 1)
    path = tmp_path_factory.getbasetemp() / "changed.model"
    save_model(path, "urbanlas classes", 1, {**facts, part: rounds}, arrays)
    try:
        assert apply(path).all()
    except UrbanlasError as error:
        assert "changed.model" in str(error)
        assert "damaged" in str(error)
