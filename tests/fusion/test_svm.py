import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.svm import SVC

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model
from urbanlas.fusion.genetic import Evolution, select
from urbanlas.fusion.svm import RbfSvm
from urbanlas.fusion.training import KIND, VERSION, Samples, SvmModel


def clouds(classes, count=300):
    random = np.random.default_rng(classes)
    labels = random.choice(np.array([2, 3, 5, 6], np.uint8)[:classes], count)
    table = random.uniform(-1, 1, (count, 3)) + np.column_stack([labels % 2, labels % 3, labels * 0])
    return (table * (1, 10, 100)).astype(np.float32), labels


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "svm.model"
    SvmModel("pixel", 0.25, (), 4.0, (RbfSvm.fit("abc", *clouds(3, 30), 4.0, 0.5),)).save(path)
    return path


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_plain_arrays_predict_as_scikit_learn_does(classes):
    table, labels = clouds(classes)
    standard = (table - table.mean(axis=0)) / table.std(axis=0)
    expected = SVC(C=4, gamma=0.5).fit(standard[:], labels).predict(standard)
    assert len(set(expected)) == classes
    assert np.array_equal(RbfSvm.fit("abc", table, labels, 4, 0.5).predict(table.T), expected)


@pytest.mark.parametrize(("count", "answer"), [(10, 2), (0, 0)])
def test_one_class_or_none_gives_a_constant_answer(count, answer):
    machine = RbfSvm.fit("abc", *clouds(1, count), 4, 0.5)
    assert machine.predict(np.ones((3, 5), np.float32)).tolist() == [answer] * 5


def test_the_search_finds_the_two_features_that_matter_and_repeats():
    random = np.random.default_rng(0)
    table = random.normal(size=(160, 8))
    labels = np.where(table[:, 1] + table[:, 6] > 0, 5, 6)
    held_out, evolution = np.arange(160) % 2 == 0, Evolution(8, 3, 3, 0.02, 0.01, seed=1)
    first, again = (select(table, labels, held_out, [], [range(4), range(4, 8)], evolution) for _ in range(2))
    assert first == again
    assert {1, 6} <= set(first.columns) and len(first.columns) <= 4
    assert first.accuracy > 0.9


def test_a_grey_tree_sample_is_dropped_and_a_green_road_is_not():
    labels = np.array([5] * 20 + [2] * 20)
    green = np.array([0.0] + [0.5] * 19 + [0.5] + [0.0] * 19)
    kept = Samples(green[:, None], labels, np.arange(40), labels > 0).typical(green, 2)
    assert kept.draws.tolist() == list(range(1, 40))


def test_a_model_of_version_1_is_read(tmp_path):
    facts = {"level": "pixel", "cell": 0.25, "bands": [], "cost": 1.0, "features": [["ndsm"]]}
    arrays = {"gamma": 1.0, "classes": np.uint8([2, 6]), "centre": [5.0], "spread": [5.0], "offsets": [0.0]}
    arrays |= {"vectors": [[-1.0], [1.0]], "weights": [[1.0], [-1.0]]}
    save_model(
        tmp_path / "m", KIND, VERSION, facts, {f"svm0_{name}": values for name, values in arrays.items()}
    )
    heights = np.float32([0, 4.9, 5.1, 10])
    assert SvmModel.load(tmp_path / "m").predict({"ndsm": heights}, heights >= 0).tolist() == [2, 2, 6, 6]


JUNK = st.recursive(st.none() | st.floats() | st.integers() | st.text(max_size=3), st.lists, max_leaves=4)


@given(st.data())
def test_a_tampered_model_is_refused_or_works(saved, data):
    _, facts, arrays = load_model(saved, KIND, VERSION)
    name = data.draw(st.sampled_from([*facts, *arrays]))
    if name in facts:
        facts[name] = json.loads(json.dumps(data.draw(JUNK)))
    else:
        old = arrays.pop(name)
        changed = [old.ravel()[1:], old[None], old * np.nan, old * 0, old * 1e30, old.astype(bool), None]
        new = changed[data.draw(st.integers(0, len(changed) - 1))]
        arrays |= {} if new is None else {name: new}
    save_model(saved.with_name("tampered"), KIND, VERSION, facts, arrays)
    try:
        model = SvmModel.load(saved.with_name("tampered"))
    except UrbanlasError as error:
        assert "tampered: the model is damaged" in str(error)
    else:
        columns = dict.fromkeys(model.features, np.zeros(4, np.float32))
        assert len(model.predict(columns, np.ones(4, bool))) == 4
