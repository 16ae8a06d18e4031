import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

from urbanlas.core.errors import UrbanlasError
from urbanlas.kernels.boosted_trees import BoostedTrees


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


def examples(classes, dtype, count=3000):
    random = np.random.default_rng(classes)
    features = random.uniform(0, 256, (count, 4)).astype(dtype)
    mixed = features[:, 0] / 40 + np.sin(features[:, 2] / 30) + random.normal(0, 0.3, count)
    return features, 10 + mixed.astype(int) % classes


@pytest.fixture(scope="module")
def model():
    return BoostedTrees.fit(*examples(3, "float32"), trees=3, leaves=5)


@pytest.mark.parametrize("dtype", ["uint8", "float32", "float64"])
@pytest.mark.parametrize("classes", [2, 4])
def test_probabilities_are_those_of_scikit_learn(classes, dtype):
    features, labels = examples(classes, "uint8")
    features, weights = (features // 2).astype(dtype), np.random.default_rng(0).uniform(0.5, 2, len(labels))
    theirs = HistGradientBoostingClassifier(
        learning_rate=0.15, max_iter=8, max_depth=4, min_samples_leaf=90, l2_regularization=1
    ).fit(features, labels, weights)
    fitted = BoostedTrees.fit(features, labels, weights, trees=8, depth=4, least=90)
    ours = BoostedTrees.from_arrays(fitted.arrays("a."), 4, "model", "a.")
    assert ours.classes.tolist() == theirs.classes_.tolist()
    np.testing.assert_allclose(ours.probabilities(features), theirs.predict_proba(features), atol=1e-4)


def test_sampled_rows_and_features_give_the_true_probabilities_on_any_number_of_threads(monkeypatch):
    random = np.random.default_rng(0)
    features = random.integers(0, 256, (300_000, 3), np.uint8)
    truth = np.array([0.01, 0.3, 0.6, 0.95])[features[:, 1] // 64]
    labels = random.random(len(truth)) < truth
    found = []
    for threads in "13":
        monkeypatch.setenv("URBANLAS_THREADS", threads)
        fitted = BoostedTrees.fit(features, labels, trees=25, leaves=4, rate=0.5, feature_share=0.67)
        found.append(fitted.probabilities(features)[:, 1])
    assert np.array_equal(*found)
    assert np.abs(found[0] - truth).mean() < 0.01  # Sampling noise is about half of this.


def test_continuous_features_are_cut_near_the_true_boundary():
    features = np.random.default_rng(0).lognormal(0, 3, (5000, 2))
    fitted = BoostedTrees.fit(features, features[:, 1] > 2, trees=10)
    assert fitted.probabilities(np.array([[1, 1.8], [1, 2.2]])).argmax(axis=1).tolist() == [0, 1]


def test_a_missing_value_can_decide_the_class():
    features = np.tile([[0.0], [1.0], [np.nan]], (50, 1))
    fitted = BoostedTrees.fit(features, np.isnan(features[:, 0]), trees=20)
    assert fitted.probabilities(features[:3]).argmax(axis=1).tolist() == [0, 0, 1]


def test_features_that_tell_nothing_give_the_share_of_each_class():
    fitted = BoostedTrees.fit(np.zeros((100, 2)), np.arange(100) < 25, trees=2)
    np.testing.assert_allclose(fitted.probabilities(np.ones((1, 2))), [[0.75, 0.25]], atol=1e-5)


def test_no_samples_give_no_rows(model):
    assert model.probabilities(np.zeros((0, 4))).shape == (0, 3)


def test_one_class_is_refused():
    with pytest.raises(UrbanlasError, match="single class"):
        BoostedTrees.fit(np.zeros((50, 2)), np.ones(50))


def test_a_split_on_a_feature_that_does_not_exist_is_refused(model):
    with pytest.raises(UrbanlasError, match=r"city\.model.*damaged"):
        BoostedTrees.from_arrays(model.arrays(), 2, "city.model")


@given(draws=st.data())
def test_changed_arrays_give_probabilities_or_a_clear_error(model, draws):
    stored = model.arrays()
    name = draws.draw(st.sampled_from(sorted(stored)))
    shape = st.just(stored[name].shape) | arrays.array_shapes(min_dims=0, min_side=0)
    stored[name] = draws.draw(arrays.arrays(st.sampled_from([stored[name].dtype, np.dtype("int16")]), shape))
    try:
        loaded = BoostedTrees.from_arrays(stored, 4, "model")
    except UrbanlasError as error:
        assert "damaged" in str(error)
    else:
        np.testing.assert_allclose(loaded.probabilities(examples(2, "uint8", 50)[0]).sum(axis=1), 1, 1e-5)
