import json
import logging

import laspy
import numpy as np
import pytest

import urbanlas
from examples import example_town
from urbanlas.core.errors import UrbanlasError


def test_arrays_go_in_and_come_out_and_the_callers_stay_as_they_were():
    town = example_town()
    points = town.raw().to_array()
    pipeline = urbanlas.Pipeline('[{"type": "filters.noise"}, {"type": "filters.ground"}]', arrays=[points])
    assert pipeline.execute() == len(points)
    (result,) = pipeline.arrays
    assert np.mean((result["Classification"] == 2) == (town.scene["Classification"] == 2)) > 0.97
    assert not points["Classification"].any()
    assert pipeline.metadata["metadata"]["filters.ground"]["classes"]["2"] == np.sum(
        result["Classification"] == 2
    )


def test_a_list_with_paths_is_a_pipeline_too(workspace):
    pipeline = urbanlas.Pipeline([workspace / "input.laz", workspace / "copy.las"])
    assert pipeline.execute() == laspy.read("copy.las").header.point_count == len(example_town().scene)
    assert [stage["type"] for stage in json.loads(pipeline.pipeline)["pipeline"]] == [
        "readers.las",
        "writers.las",
    ]


def test_results_are_refused_before_the_run():
    with pytest.raises(RuntimeError, match="execute"):
        _ = urbanlas.Pipeline(["a.las"]).arrays


def test_a_branch_does_not_see_what_its_sibling_did(workspace):
    spec = [
        {"filename": "input.laz", "tag": "raw"},
        {"type": "filters.ground", "inputs": "raw"},
        {"type": "filters.merge", "inputs": "raw"},
    ]
    pipeline = urbanlas.Pipeline(spec)
    pipeline.execute()
    assert [array["Classification"].max() for array in pipeline.arrays] == [2, 0]


def test_a_late_failure_leaves_no_early_output(workspace):
    before = set(workspace.iterdir())
    spec = ["input.laz", {"type": "writers.las", "filename": "a.las"}, {"type": "raster.dsm", "cell": 0.0001}]
    with pytest.raises(urbanlas.UrbanlasError, match=r'stage 3 \(raster.dsm\).*"cell"'):
        urbanlas.Pipeline(spec).execute()
    assert set(workspace.iterdir()) == before


@pytest.mark.parametrize("value", [258, -1, np.nan])
def test_a_value_that_would_wrap_round_is_refused(value):
    points = np.zeros(1, [(name, float) for name in ("X", "Y", "Z", "Classification")])
    points["Classification"] = value
    with pytest.raises(UrbanlasError, match="Classification takes 0 to 255"):
        urbanlas.Pipeline([{"type": "filters.merge"}], arrays=[points]).execute()


def test_python_pdals_other_arguments_are_taken(workspace):
    logs = []
    for level in (logging.INFO, logging.ERROR):
        pipeline = urbanlas.Pipeline('["input.xyz"]', None, loglevel=level)
        pipeline.execute()
        logs.append("no CRS" in pipeline.log)
    assert logs == [True, False]
    with pytest.raises(UrbanlasError, match="not its name"):
        urbanlas.Pipeline("city.json")
