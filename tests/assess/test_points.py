import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from examples import example_town
from urbanlas.assess.evaluate import score_points
from urbanlas.assess.points import confusion, describe, score_classes
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene
from urbanlas.io.writers_las import LasWriter


@given(st.lists(st.tuples(*[st.sampled_from([1, 2, 4, 5, 6])] * 2), max_size=40))
def test_scores_equal_scikit_learns(pairs):
    result, reference = np.array([*pairs, (2, 2), (5, 4), (6, 6)], np.uint8).T
    scores = score_classes(confusion(result, reference))
    assert scores["confusion"]["counts"] == metrics.confusion_matrix(reference, result).tolist()
    assert scores["kappa"] == pytest.approx(100 * metrics.cohen_kappa_score(reference, result), abs=1e-3)
    leafy = metrics.jaccard_score(np.isin(reference, (4, 5)), np.isin(result, (4, 5)))
    assert scores["iou"]["vegetation"] == pytest.approx(100 * leafy, abs=1e-3)


def test_type_one_is_ground_rejected_and_type_two_is_objects_accepted():
    reference = np.array([2, 2, 2, 2, 1, 1, 6, 6, 6, 9], np.uint8)
    result = np.array([2, 2, 2, 1, 2, 2, 6, 6, 1, 2], np.uint8)
    scores = score_classes(confusion(result, reference), ignore=[9])
    assert (scores["ground"]["type_1_error"], scores["ground"]["type_2_error"]) == (25, 40)
    assert "total error 33.33" in describe(scores)
    assert (scores["ignored"], scores["iou"]["vegetation"]) == (1, None)


def test_points_are_matched_in_any_order_and_other_points_are_refused(tmp_path):
    truth = example_town().scene
    turned = Scene({name: truth[name][::-1] for name in truth.names})
    moved = turned.copy()
    moved["Z"] = moved["Z"] + 1
    for name, scene in {"truth": truth, "turned": turned, "moved": moved}.items():
        LasWriter(filename=str(tmp_path / f"{name}.las")).run(scene)
    assert score_points(tmp_path / "turned.las", tmp_path / "truth.las")["accuracy"] == 100
    with pytest.raises(UrbanlasError, match="coordinates differ"):
        score_points(tmp_path / "moved.las", tmp_path / "truth.las")
