"""A damaged pipeline runs or gives a clear error, in bounded memory."""

import io
import json
import os
import tracemalloc

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from las_files import write_random
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.pdal.engine import plan_for
from urbanlas.pipeline.options import options_schema
from urbanlas.pipeline.parse import steps_from_stream
from urbanlas.pipeline.registry import stage_class
from urbanlas.pipeline.run import run_plan

SOUND = [
    {"type": "readers.las", "filename": {"path": "a.las"}, "extra_dims": ["Foo=short"], "tag": "raw"},
    {"type": "filters.assign", "value": ["Z = abs(Z) / 2 WHERE !foo < 1e3"], "assignment": "Red[:9]=3"},
    {"type": "filters.ferry", "dimensions": "Z=>Top", "where": "Class != 7", "where_merge": True},
    {"type": "filters.range", "limits": "Top[-1e9:), Intensity![7:7]"},
    {"type": "filters.crop", "bounds": [[0, 0, 1e7, 1e7], "([0, 1e7], [0, 1e7])"], "outside": False},
    {"type": "filters.crop", "bounds": {"minx": 0, "miny": 0, "maxx": 1e7, "maxy": 1e7}},
    {"type": "filters.crop", "point": {"type": "Point", "coordinates": [0, 0]}, "distance": 1e8},
    {"type": "filters.expression", "expression": "(X + 1) * 2 > 0 || isnan(Z)"},
    {"type": "filters.merge"},
    {"type": "writers.las", "filename": "out.las", "forward": ["all"], "extra_dims": "Top=float"},
]
WORDS = [
    "",
    "auto",
    "all",
    "a.las",
    "raw",
    "Z",
    "Z=int",
    "Top=char",
    "{",
    "[1,2,3,4]",
    "1e999",
    "\ud800",
    "a\0",
]
KEYS = ["path", "query", "minx", "maxz", "crs", "type", "coordinates"]
NUMBERS = [0, -1, 1, 4, 0.5, 1e-320, 1e308, -1e308, 2**64, 10**400]
VALUES = st.recursive(
    st.sampled_from([None, True, *WORDS, *NUMBERS]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The working folder, with `a.las`."""
    folder = tmp_path_factory.mktemp("damage")
    write_random(folder / "a.las", count=8, extra=2)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield folder


def runs(data):
    """Return whether the pipeline ran. Any exception but a clear one escapes."""
    try:
        plan = plan_for(steps_from_stream(io.BytesIO(data), "city.json"), engine="builtin")
    except UsageError as error:
        assert str(error).startswith("city.json")
        return False
    if any(os.path.dirname(name) for node in plan for name in node.files("output")):
        return False  # Damage must not make a test write outside its folder.
    try:
        run_plan(plan)
    except UrbanlasError:
        return False
    return True


def test_the_undamaged_pipeline_runs(folder):
    assert runs(json.dumps(SOUND).encode())


@st.composite
def wrong_options(draw):
    at = draw(st.integers(0, len(SOUND) - 1))
    own = options_schema(stage_class(SOUND[at]["type"])).get("properties", {})
    keys = st.sampled_from([*own, "where", "where_merge", "inputs", "tag", "type"])
    return at, draw(st.dictionaries(keys, VALUES, min_size=1, max_size=2))


@settings(max_examples=200)
@given(wrong_options())
@example((1, {"assignment": "\ud800"}))
@example((9, {"scale_x": 1e-320}))
def test_any_value_of_any_option_runs_or_gives_a_clear_error(folder, damage):
    at, options = damage
    runs(json.dumps([*SOUND[:at], SOUND[at] | options, *SOUND[at + 1 :]]).encode())


TEXT = json.dumps(SOUND).encode()
JUNK = st.sampled_from([*(bytes([each]) for each in b'[]{}(),:"\\!-=.e9 \0\xff'), b"", b"/*", b"9" * 400])


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 3), JUNK), min_size=1, max_size=2))
def test_any_damage_to_the_text_runs_or_gives_a_clear_error(folder, changes):
    data = bytearray(TEXT)
    for place, cut, junk in changes:
        data[place : place + cut] = junk
    runs(bytes(data))


@pytest.mark.parametrize("piece", ["1", " ", "(", "[", "!", "1,", "Z+", '{"a":'])
def test_a_very_long_option_is_refused_in_bounded_time_and_memory(folder, piece):
    starts = {"expression": "Z>", "limits": "Z[", "bounds": "([", "point": "POINT(", "dimensions": "Z"}
    starts |= {"value": "Z=", "assignment": "Z[:]=", "extra_dims": "Z="}
    for key, start in starts.items():
        stage = next(stage for stage in SOUND[1:] if key in stage) | {
            key: start + piece * (20_000 // len(piece) ** 2) + "?"
        }
        tracemalloc.start()
        try:
            assert not runs(json.dumps([SOUND[0], stage]).encode())
            assert tracemalloc.get_traced_memory()[1] < 20e6
        finally:
            tracemalloc.stop()


def test_branches_that_double_the_scenes_are_refused_before_they_fill_memory(folder):
    stages = [{"filename": "a.las", "tag": "s0"}]
    stages += [{"type": "filters.merge", "inputs": [f"s{n}"] * 2, "tag": f"s{n + 1}"} for n in range(60)]
    with pytest.raises(UsageError, match="copies of the points"):
        plan_for(steps_from_stream(io.BytesIO(json.dumps(stages).encode()), "city.json"))
