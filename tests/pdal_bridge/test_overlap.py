"""Class 12 of point formats 0 to 5, which PDAL holds as class 0 with the flag `Overlap`."""

import json

import laspy
import numpy as np
import pytest

from las_files import run
from real_pdal import needs_pdal, needs_plugin, run_pdal

CLASSES = np.tile([12, 0, 1, 12], 100)
IS_OVERLAP = CLASSES == 12
HEAD = {"type": "filters.head", "count": 1000}


@pytest.fixture(autouse=True)
def meadow(tmp_path, monkeypatch):
    """`a.las` and `b.las`: flat ground in point formats 3 and 6."""
    monkeypatch.chdir(tmp_path)
    for name, point_format in (("a.las", 3), ("b.las", 6)):
        las = laspy.LasData(laspy.LasHeader(point_format=point_format))
        las.x, las.y = np.divmod(np.arange(400), 20)
        las.classification = CLASSES if point_format == 3 else np.zeros(400, int)
        las.return_number = las.number_of_returns = np.ones(400, int)
        if point_format == 6:
            las.overlap = IS_OVERLAP
        las.write(name)


def classes(name="out.las"):
    return np.array(laspy.read(name).classification)


def hosted(name, **options):
    source = f"import urbanlas; run = urbanlas.stage({name!r}, globals())"
    return {"type": "filters.python", "module": "m", "function": "run", "source": source, "pdalargs": options}


@pytest.mark.parametrize("condition", ["Overlap == 1", "Classification == 12"])
def test_an_expression_finds_it_by_class_and_by_flag(condition):
    run("a.las", {"type": "filters.expression", "expression": condition}, "out.las")
    assert classes().tolist() == [12] * 200


@needs_pdal
@pytest.mark.parametrize(
    "stages",
    [
        ["a.las", HEAD, "out.las"],
        [{"filename": "a.las", "threads": 1}, "out.las"],
        ["a.las", HEAD, {"filename": "out.las", "forward": "all", "pdal_metadata": True}],
    ],
    ids=["filter", "reader", "writer"],
)
def test_it_survives_a_stage_that_is_handed_over(stages):
    (points,) = run(*stages).arrays
    assert "Overlap" not in points.dtype.names
    np.testing.assert_array_equal(classes(), CLASSES)


@needs_pdal
def test_a_filter_of_pdals_can_skip_it_by_the_flag():
    run("a.las", {"type": "filters.smrf", "where": "Overlap == 0"}, "out.las")
    np.testing.assert_array_equal(classes(), np.where(IS_OVERLAP, 12, 2))


@needs_plugin
@pytest.mark.parametrize("engine", ["builtin", "pdal"])
def test_our_classifier_keeps_it_in_both_hosts(engine, cli, tmp_path):
    (tmp_path / "city.json").write_text(json.dumps(["a.las", {"type": "filters.localslope"}, "out.las"]))
    assert cli("pipeline", "city.json", "--engine", engine).status == 0
    np.testing.assert_array_equal(classes(), np.where(IS_OVERLAP, 12, 2))


@needs_plugin
@pytest.mark.parametrize(("name", "expected"), [("a.las", np.where(IS_OVERLAP, 12, 5)), ("b.las", [5] * 400)])
def test_inside_pdal_only_a_legacy_flag_is_seen_and_written_as_class_12(name, expected):
    stage = hosted("filters.assign", value="Classification = 5 WHERE Classification != 12")
    run_pdal([name, stage, {"filename": "out.las", "minor_version": 4, "dataformat_id": 6}])
    np.testing.assert_array_equal(classes(), expected)
    np.testing.assert_array_equal(laspy.read("out.las").overlap, IS_OVERLAP & (name == "b.las"))
