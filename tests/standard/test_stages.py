"""The standard stages on five points, with no need of PDAL: results, point order and refusals."""

import numpy as np
import pytest

import urbanlas


def points():
    array = np.zeros(5, [("X", "f8"), ("Y", "f8"), ("Z", "f8"), ("Classification", "u1")])
    array["X"] = array["Z"] = range(5)
    return array


def run(*stages):
    pipeline = urbanlas.Pipeline(list(stages), [points()])
    pipeline.execute()
    return pipeline


def column(name, *stages):
    return [view[name].tolist() for view in run(*stages).arrays]


@pytest.mark.parametrize("key", ["expression", "limits"])
def test_each_expression_of_a_list_gives_a_scene(key):
    assert column("Z", {"type": "filters.expression", key: ["Z < 2", "Z > 0"]}) == [[0, 1], [1, 2, 3, 4]]


def test_assign_makes_a_dimension_that_later_statements_read():
    stage = {"type": "filters.assign", "value": ["Half = Z / 2 WHERE Z > 2", "Z = Half"]}
    assert column("Z", stage) == [[0, 0, 0, 1.5, 2]]


def test_a_value_that_does_not_fit_leaves_the_point_and_warns():
    pipeline = run({"type": "filters.assign", "value": "Classification = Z * 100"})
    assert pipeline.arrays[0]["Classification"].tolist() == [0, 100, 200, 0, 0]
    assert "Classification (uint8) cannot hold values such as 300" in pipeline.log


def test_a_multipolygon_is_one_region_with_its_edges():
    squares = [[[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]] for x in (0, 3)]
    stage = {"type": "filters.crop", "polygon": {"type": "MultiPolygon", "coordinates": squares}}
    assert column("X", stage) == [[0, 1, 3, 4]]
    assert column("X", stage | {"outside": True}) == [[2]]


def test_where_keeps_the_order_and_a_new_dimension_is_zero_elsewhere():
    stage = {"type": "filters.ferry", "dimensions": "Z=>Copy", "where": "Z == 1 || Z == 3"}
    assert column("Z", stage) == [[0, 1, 2, 3, 4]]
    assert column("Copy", stage) == [[0, 1, 0, 3, 0]]


def test_where_merge_keeps_the_order_when_points_are_dropped():
    stage = {"type": "filters.range", "limits": "Z![2:2]", "where": "Z > 0 && Z < 4", "where_merge": "true"}
    assert column("Z", stage) == [[0, 1, 3, 4]]


def test_where_on_a_writer_limits_the_file_but_not_what_passes_on(tmp_path):
    path = str(tmp_path / "high.las")
    assert column("Z", {"type": "writers.las", "filename": path, "where": "Z > 2"}) == [[0, 1, 2, 3, 4]]
    written = urbanlas.Pipeline([path])
    assert written.execute() == 2


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        ({"type": "filters.range", "limits": "Z[0,1]"}, "is not a range"),
        ({"type": "filters.range", "limits": "Clasification[2:2]"}, 'Did you mean "Classification"'),
        ({"type": "filters.ferry", "dimensions": "Z=>A, X=>A"}, "two dimensions are copied to A"),
        ({"type": "filters.crop"}, "give a region"),
        ({"type": "filters.crop", "polygon": "GEOMETRYCOLLECTION(" * 9999}, "nested more deeply"),
        ({"type": "filters.assign", "where": "Z >"}, 'option "where": "Z >", character 4'),
        ({"type": "filters.assign", "where": "HeightAboveGround > 2"}, "Put filters.height before it"),
        ({"type": "filters.assign", "where_merge": "yes"}, '"where_merge" must be'),
    ],
)
def test_a_wrong_option_is_refused_before_the_run(stage, message):
    with pytest.raises(urbanlas.UsageError, match=message):
        urbanlas.Pipeline([stage], [points()])
