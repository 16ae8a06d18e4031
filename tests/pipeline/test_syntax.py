import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from urbanlas.core.errors import UsageError
from urbanlas.pdal.engine import plan_for
from urbanlas.pipeline.options import options_schema
from urbanlas.pipeline.parse import override, steps_from_stream
from urbanlas.pipeline.registry import own_stages, stage_class


def steps(text, encoding="utf-8"):
    text = text if isinstance(text, str) else json.dumps(text)
    return steps_from_stream(io.BytesIO(text.encode(encoding)), "city.json")


def plan(spec, *settings):
    return plan_for(override(steps(spec), settings), engine="builtin")


def refusal(spec, *settings):
    with pytest.raises(UsageError) as caught:
        plan(spec, *settings)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[\n  "a.las"\n  "b.las"\n]', "city.json, line 3, column 3: a comma"),
        ('["a.las"]\n["b.las"]', "city.json, line 2, column 1: more text follows"),
        ('["a.las",]', "a comma with nothing after it"),
        ('/* one\ntwo */ ["a.las" "b.las"]', "line 2, column 17"),
        ('["a.las"', "closing bracket"),
        ("['a.las']", "double quotes"),
        (r'["C:\data\a.las"]', "single backslash"),
        (r'["C:\users\a.las"]', "single backslash"),
        (r'["C:\temp\new.las"]', "single backslash"),
        ('[{"type": "readers.las", "type": "readers.text"}]', '"type" stands twice'),
        ('["a.las", {"type": "filters.noise", "window": NaN}]', "NaN"),
        ('```json\n["a.las"]\n```', "line 1, column 1: a Markdown fence"),
        ("", "empty"),
        ("[]", "array of stages"),
        ('{"urbanlas_format": 2, "pipeline": ["a.las"]}', "Upgrade"),
        pytest.param("[" * 100_000, "limit of 64", id="deep"),
        pytest.param(json.dumps(["a.las"] * 10_001), "limit is 10,000", id="long"),
        pytest.param(" " * (17 << 20), "limit of 16,777,216 bytes", id="large"),
    ],
)
def test_faulty_text_is_refused_with_its_place_and_cause(text, expected):
    assert expected in refusal(text)


@pytest.mark.parametrize(
    ("stage", "expected"),
    [
        ({"type": "filters.dlsa"}, ["stage 2", 'Did you mean "filters.dsla"?']),
        (
            {"type": "filters.noise", "treshold": 1},
            ['stage 2 (filters.noise): unknown option "treshold"', '"threshold"'],
        ),
        ({"type": "filters.noise", "window": "wide"}, ['option "window" must be a number', 'not "wide"']),
        ({"type": "filters.noise", "window": -1}, ['option "window" must be', "not -1"]),
        ({"type": "filters.noise", "method": "quantil"}, ['Did you mean "quantile"?']),
        (
            {"type": "filters.trees"},
            ["(filters.trees) needs HeightAboveGround. Put filters.height before it."],
        ),
        ({"type": "writers.geotiff", "filename": "a.tif", "layer": "dtm"}, ["Put raster.dtm before it."]),
        ({"type": "writers.las"}, ['needs the option "filename"']),
        ({"type": "filters.noise", "inputs": "raw"}, ['no earlier stage has the tag "raw"']),
    ],
)
def test_a_faulty_stage_is_named_before_any_point_is_read(stage, expected):
    message = refusal(["missing.las", stage, "out.las"])
    assert all(part in message for part in expected), message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_usual_encoding_with_comments_and_windows_line_ends_is_read(encoding):
    text = '{"pipeline": [ // "raw"\r\n "data//نقشه é.laz", /* [ */ "C:\\\\out\\\\b.las"\r\n]}'
    assert [step.to_json() for step in steps(text, encoding)] == [
        {"type": "readers.las", "filename": "data//نقشه é.laz"},
        {"type": "writers.las", "filename": "C:\\out\\b.las"},
    ]


def test_numbers_truth_and_lists_may_be_text():
    noise = {"type": "filters.noise", "window": "25.5", "max_points": "3", "withhold": "true", "keep": "2, 6"}
    stage = plan(["a.las", noise])[1].stage
    assert (stage.window, stage.max_points, stage.withhold, stage.keep) == (25.5, 3, True, (2, 6))


def test_readers_gather_until_a_stage_takes_them_and_tags_choose():
    spec = [
        {"filename": "a.las", "tag": "A"},
        "b.las",
        {"type": "filters.merge"},
        {"type": "filters.noise", "inputs": ["A"]},
        "out.las",
    ]
    assert [node.inputs for node in plan(spec)] == [(), (), (0, 1), (0,), (3,)]


def test_a_pattern_reads_every_file(tmp_path):
    for name in ("b.xyz", "a.xyz"):
        (tmp_path / name).write_text("1 2 3\n")
    nodes = plan([str(tmp_path / "*.xyz"), "out.las"])
    assert [node.stage.filename[-5:] for node in nodes] == ["a.xyz", "b.xyz", "t.las"]


def test_the_command_line_sets_options_by_type_and_by_tag():
    spec = ["a.las", {"type": "filters.noise"}, {"type": "filters.noise", "tag": "second"}]
    nodes = plan(spec, "--stage.second.window=40", "--filters.noise.window", "30")
    assert [node.stage.window for node in nodes[1:]] == [30, 40]
    assert 'Did you mean "filters.noise"?' in refusal(spec, "--filters.nose.window=1")


def test_a_product_may_not_land_on_an_input():
    spec = [
        "a.las",
        {"type": "raster.dsm"},
        {"type": "writers.geotiff", "layer": "dsm", "filename": "./b.tif"},
    ]
    assert "is an input" in refusal([spec[0], "b.tif", *spec[1:]])
    assert "written twice" in refusal([*spec, spec[-1]])


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["1", "a.las", "2,6"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@st.composite
def stages(draw):
    name = draw(st.sampled_from(list(own_stages())))
    keys = [*options_schema(stage_class(name)).get("properties", {}), "tag", "inputs", "where", "type"]
    return {"type": name} | draw(st.dictionaries(st.sampled_from(keys), VALUES, max_size=3))


@settings(max_examples=400)
@given(st.lists(stages() | VALUES, min_size=1, max_size=2))
def test_any_json_gives_a_plan_or_an_error_that_names_the_file(entries):
    try:
        assert len(plan(["a.las", *entries])) > len(entries)
    except UsageError as error:
        assert str(error).startswith("city.json")


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'[]{},:"\\/*\n1-e', '"a.las"', '"type"', "\x00", "é"]), max_size=20).map(
        "".join
    )
)
def test_any_text_gives_steps_or_an_error_that_names_the_file(text):
    try:
        assert steps(text)
    except UsageError as error:
        assert str(error).startswith("city.json")


def test_a_closing_tif_is_our_layer_after_a_raster_stage_and_pdals_grid_otherwise():
    assert steps(["a.las", {"type": "raster.dsm"}, "b.tif"])[-1].type == "writers.geotiff"
    assert steps(["a.las", {"type": "filters.noise"}, "b.tif"])[-1].type == "writers.gdal"
