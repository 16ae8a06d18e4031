import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from sklearn.metrics import jaccard_score

from imagery_files import write_raster
from urbanlas.assess.rasters import describe, score_masks, score_rasters
from urbanlas.core.errors import UrbanlasError


def test_the_papers_worked_value(tmp_path):
    counts = [116565, 19116, 16971, 119161]
    found, true = (np.repeat(np.uint8(marks), counts)[None] for marks in ([1, 0, 1, 0], [1, 1, 0, 0]))
    scores = score_rasters(write_raster(tmp_path / "a.tif", found), write_raster(tmp_path / "b.tif", true))
    expected = {"overall_accuracy": 86.72, "completeness": 85.91, "correctness": 87.29, "quality": 76.36}
    assert {name: round(scores["cells"][name], 2) for name in expected} == expected
    assert scores["cells"]["shape_accuracy"] == pytest.approx(100 * (1 - 2145 / 135681))
    assert "76.36" in describe(scores)


def test_an_object_counts_if_half_of_it_is_covered():
    true, found = np.zeros((2, 30, 30), bool)
    true[:10, :10] = true[20:24, :4] = true[20:22, 20:22] = True
    found[:10, :5] = found[20, :4] = found[:2, 20:22] = found[10:12, 20:22] = True
    scores = score_masks(found, true, 1.0)
    assert [scores["objects"][key] for key in ("completeness", "correctness", "quality")] == pytest.approx(
        [100 / 3, 50, 25]
    )
    assert (scores["large_objects"]["completeness"], scores["large_objects"]["found_objects"]) == (100, 0)


@pytest.mark.parametrize(
    ("cell", "objects", "quality"), [(0.25, 1, 100), (1.0, 2, 100 / 3), (None, 2, 100 / 3)]
)
def test_a_speck_is_no_object(cell, objects, quality):
    true, found = np.zeros((2, 30, 30), bool)
    true[:10, :10] = found[:10, :10] = true[20:25, :8] = found[20:25, 20:28] = True
    scores = score_masks(found, true, cell)["objects"]
    assert (scores["found_objects"], scores["reference_objects"]) == (objects, objects)
    assert scores["quality"] == pytest.approx(quality)


@given(arrays(bool, (3, 6, 6)))
def test_quality_is_the_jaccard_index_of_the_known_cells(masks):
    found, true, known = masks
    quality = score_masks(found, true, None, known)["cells"]["quality"]
    if ((found | true) & known).any():
        assert quality == pytest.approx(100 * jaccard_score(true[known], found[known]))
    else:
        assert quality is None


def test_classes_are_scored_on_the_references_grid_and_unknown_results_are_misses(tmp_path):
    true = np.repeat(np.uint8([2, 5, 6, 0]), 10)[None].repeat(40, axis=0)
    found = np.repeat(np.uint8([2, 6, 6, 5]), 5)[None].repeat(20, axis=0)
    found[:10, :5] = 0
    result = write_raster(tmp_path / "a.tif", found, cell=1, nodata=0)
    scores = score_rasters(result, write_raster(tmp_path / "b.tif", true, nodata=0))
    assert {code: each["cells"]["quality"] for code, each in scores["classes"].items()} == {
        "2": 50,
        "5": 0,
        "6": 50,
    }
    assert scores["overall_accuracy"] == 50
    assert "6 building" in describe(json.loads(json.dumps(scores, allow_nan=False)))


def test_heights_are_compared_where_both_have_one(tmp_path):
    true = np.float32([[1.5, 2.5, 3.5, 4.5]])
    result = write_raster(tmp_path / "a.tif", np.float32([[1.8, 2.1, -9999, -9999]]), nodata=-9999)
    scores = score_rasters(result, write_raster(tmp_path / "b.tif", true))
    assert (scores["rmse"], scores["coverage"]) == pytest.approx((0.125**0.5, 50))
    assert "0.354" in describe(scores)


@pytest.mark.parametrize(
    ("values", "place", "cause"),
    [
        ([[2, 6]], {}, "Give two alike"),
        ([[1, 0]], {"west": 0}, "bounds are"),
        ([[1]], {"cell": None}, "one size"),
    ],
)
def test_rasters_that_cannot_be_compared_are_refused(tmp_path, values, place, cause):
    with pytest.raises(UrbanlasError, match=cause):
        score_rasters(
            write_raster(tmp_path / "a.tif", np.uint8(values), **place),
            write_raster(tmp_path / "b.tif", np.uint8([[1, 0]])),
        )
