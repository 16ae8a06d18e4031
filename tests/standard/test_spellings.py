"""Pipelines as PDAL's users write them give the same points here, and pass the editor's schema."""

import json
import subprocess

import jsonschema
import laspy
import numpy as np
import pytest

from real_pdal import needs_pdal, needs_python_pdal, pdal_arrays
from urbanlas import Pipeline
from urbanlas.core.errors import UsageError
from urbanlas.pdal.engine import plan_for
from urbanlas.pdal.export import export
from urbanlas.pipeline.external import ExternalStage
from urbanlas.pipeline.options import options_schema
from urbanlas.pipeline.parse import override, parse_steps
from urbanlas.pipeline.registry import stage_class
from urbanlas.pipeline.schema import pipeline_schema, stage_schema

ALL = list(range(10))
BOX = {"minx": 1, "miny": 2, "maxx": 4, "maxy": 8}


@pytest.fixture(autouse=True)
def diagonal(tmp_path, monkeypatch):
    """`a.las`: point n lies at (n, n, n), and has the class n, the `amplitude` n and the `Foo` -n."""
    monkeypatch.chdir(tmp_path)
    header = laspy.LasHeader(point_format=6)
    header.add_extra_dims([laspy.ExtraBytesParams("amplitude", "u2"), laspy.ExtraBytesParams("Foo", "i2")])
    las = laspy.LasData(header)
    las.x = las.y = las.z = las.classification = las.amplitude = np.arange(10)
    las.Foo = -np.arange(10)
    las.write("a.las")


def run(*stages):
    pipeline = Pipeline(stages)
    pipeline.execute()
    return pipeline


def filtered(name, **options):
    return ["a.las", {"type": f"filters.{name}", **options}]


def written(**options):
    return ["a.las", {"type": "writers.las", "filename": "out.las", **options}]


def plan(spec, engine="auto"):
    return plan_for(parse_steps(spec, "city.json"), engine=engine)


def xs(arrays):
    return [round(x) for array in arrays for x in array["X"]]


OURS = [
    ([{"filename": {"path": "a.las"}}], ALL),
    ([{"type": "readers.las", "filename": '{"path": "a.las"}'}], ALL),
    ([{"filename": {"path": "a.las", "headers": {"a": "b"}, "query": {"c": "d"}}}], ALL),
    ([{"filename": {"path": "?.las"}}, {"filename": {"path": "out.las"}}], ALL),
    (
        [{"filename": "a.las", "extra_dims": ["A=ushort", "B=short"]}, filtered("range", limits="B[-1:]")[1]],
        [0, 1],
    ),
    (written(forward=["scale", "offset"], compression="LASZIP", offset_x="Auto"), ALL),
    (written(extra_dims=["Foo=int", "Amplitude=ulong"]), ALL),
    (filtered("crop", bounds="[1, 2, 4, 8]"), [2, 3, 4]),
    (filtered("crop", bounds="[1, 2, 0, 4, 8, 3]"), [2, 3]),
    (filtered("crop", bounds=[[1, 2, 4, 8], "([7, 8], [0, 9])"]), [2, 3, 4, 7, 8]),
    (filtered("crop", bounds=BOX), [2, 3, 4]),
    (filtered("crop", bounds=json.dumps(BOX | {"minz": 3, "maxz": 9})), [3, 4]),
    (filtered("crop", point={"type": "Point", "coordinates": [3, 4]}, distance=1.1), [3, 4]),
    (filtered("expression", expression="!Classification == 2"), [0, 1, *range(3, 10)]),
    (filtered("expression", expression="Amplitude > 6 && Class < 9"), [7, 8]),
    (filtered("range", limits="AMPLITUDE[1:1], amplitude[5:5]"), [1, 5]),
    (filtered("assign", value="X = 0", where="Amplitude < 8"), [*[0] * 8, 8, 9]),
    ([*filtered("assign", value="Amplitude = 7"), filtered("ferry", dimensions="amplitude=>X")[1]], [7] * 10),
]
HANDED_OVER = [
    (filtered("sort", dimension="Foo"), ALL[::-1]),
    (filtered("crop", bounds=BOX | {"crs": "EPSG:2154"}), [2, 3, 4]),
    ([{"filename": {"path": "a.las"}, "type": "readers.las", "threads": 2, "count": 2}], [0, 1]),
    (["a.las", {"type": "writers.text", "filename": {"path": "out.txt"}}], ALL),
    (written(forward=["header", "vlr"], pdal_metadata=True), ALL),
    ([*filtered("range", limits="Z[99:]"), {"type": "filters.sort", "dimension": "Z"}], []),
]


@pytest.mark.parametrize(("spec", "expected"), OURS)
def test_a_spelling_of_pdals_works_without_pdal(spec, expected):
    plan(spec, "builtin")
    assert xs(run(*spec).arrays) == expected


@needs_pdal
@pytest.mark.parametrize(("spec", "expected"), HANDED_OVER)
def test_a_spelling_that_needs_pdal_is_handed_over(spec, expected):
    assert isinstance(plan(spec)[-1].stage, ExternalStage)
    assert xs(run(*spec).arrays) == expected


@needs_python_pdal
def test_pdal_gives_the_same_points_for_each_spelling_and_for_its_export():
    cases = [*OURS, *HANDED_OVER]
    cases += [(export(plan(spec, "export")), expected) for spec, expected in cases]
    cases.append((export(plan(filtered("crop", bounds=[1, 2, 4, 8]), "export")), [2, 3, 4]))
    for (spec, expected), arrays in zip(cases, pdal_arrays((spec, []) for spec, _ in cases), strict=True):
        assert not isinstance(arrays, Exception), (spec, arrays)
        assert xs(arrays) == expected, spec


def test_the_editors_schema_takes_each_spelling_but_no_slip():
    validator = jsonschema.Draft7Validator(pipeline_schema())
    for spec, _ in [*OURS, *HANDED_OVER]:
        assert validator.is_valid(spec), spec
    assert validator.is_valid(filtered("range", option_file="limits.json"))
    for spec in (written(compression="zip"), written(filename={"pth": "b.las"}), filtered("range")):
        assert not validator.is_valid(spec), spec


def test_validate_takes_a_file_name_as_an_object_on_the_command_line_too(cli, tmp_path):
    (tmp_path / "city.json").write_text(json.dumps(written(forward=["all"], compression="LASZIP")))
    assert cli("pipeline", "city.json", "--validate", '--readers.las.filename={"path": "a.las"}').status == 0
    assert cli("pipeline", "city.json", "--validate", '--readers.las.filename={"pth": "a.las"}').status == 2


def test_a_null_type_or_tag_is_none():
    assert xs(run({"type": None, "tag": None, "filename": "a.las"}).arrays) == ALL


def test_four_bare_numbers_are_one_box_and_a_repeated_option_is_several():
    assert xs(run(*filtered("crop", bounds=[1, 2, 4, 8])).arrays) == [2, 3, 4]
    settings = ["--filters.crop.bounds=[1,1,2,2]", "--filters.crop.bounds=[5,5,5,5]"]
    nodes = plan_for(override(parse_steps(filtered("crop"), "city.json"), settings))
    assert len(nodes[1].stage.bounds) == 2


def test_extra_dims_take_c_types_and_any_case():
    run(*written(extra_dims=["foo=int", "Amplitude=uchar"], compression="LASZIP"))
    las = laspy.read("out.las")
    types = {each.name: each.dtype for each in las.point_format.extra_dimensions}
    assert types == {"amplitude": np.uint8, "Foo": np.int32}
    assert las.header.are_points_compressed
    assert list(las.Foo) == [-n for n in ALL]


def test_only_a_standard_name_is_written_in_any_case():
    (points,) = run(*filtered("assign", value=["foo = 1", "AMPLITUDE = 2"])).arrays
    assert points.dtype.names[-3:] == ("amplitude", "Foo", "foo")
    assert points[5].tolist()[-3:] == (2, -5, 1)


@needs_pdal
def test_a_dimension_that_pdal_would_rename_comes_back_as_it_was():
    ferry = {"type": "filters.ferry", "dimensions": "Foo=>Class"}
    (before,) = run("a.las", ferry).arrays
    (after,) = run("a.las", ferry, {"type": "filters.head", "count": 10}).arrays
    assert after.dtype == before.dtype
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ([{"filename": {"pth": "a.las"}}], 'unknown key "pth" in "filename". Did you mean "path"?'),
        ([{"filename": {"path": "/vsizip/a.zip/a.las", "query": {}}}], 'a.zip/a.las" needs PDAL'),
        (filtered("crop", bounds=[1, 2, 3]), "is not a box"),
        (filtered("crop", bounds=BOX | {"minz": 0}), "is not a box"),
        (filtered("crop", bounds="([1, 4], [1, 4])/EPSG:4326"), 'a CRS in "bounds" needs PDAL'),
        (filtered("crop", polygon="POLYGON((0 0, 1 0, 1 nan, 0 0))"), "not a number"),
        (filtered("range", limits="Bar[1:2]"), "needs Bar"),
    ],
)
def test_a_near_miss_is_refused_by_name(spec, expected):
    with pytest.raises(UsageError, match=r"city\.json") as caught:
        plan(spec, "builtin")
    assert expected in str(caught.value)


SHARED = {
    "readers.las": {"filename": "a.las"},
    "writers.las": {"filename": "out.las"},
    "filters.assign": {},
    "filters.crop": {"bounds": BOX},
    "filters.expression": {"expression": "Z > 0"},
    "filters.ferry": {"dimensions": "Z=>Top"},
    "filters.merge": {},
    "filters.range": {"limits": "Z[0:]"},
}
COMMON = {"user_data": {"any": 1}, "where": "Z > 0", "where_merge": "auto"}


@needs_pdal
@pytest.mark.parametrize("name", SHARED)
def test_each_option_of_pdals_is_ours_or_handed_over_and_without_pdal_refused_by_name(name):
    listing = subprocess.run(["pdal", "--options", name, "--showjson"], capture_output=True, check=True)
    keys = [option["name"] for option in json.loads(listing.stdout.decode("latin-1"), strict=False)[1]]
    assert "option_file" in keys
    assert set(keys) <= stage_schema(name)["properties"].keys()
    for key in set(keys) - options_schema(stage_class(name)).get("properties", {}).keys():
        spec = ["a.las", {"type": name, **SHARED[name], key: COMMON.get(key, "1")}]
        if isinstance(stage := plan(spec)[-1].stage, ExternalStage):
            assert key in stage.options
            with pytest.raises(UsageError, match=f'the option "{key}" needs PDAL'):
                plan(spec, "builtin")
        else:
            assert key in COMMON
