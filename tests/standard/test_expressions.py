import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from urbanlas.core.errors import UsageError
from urbanlas.core.scene import Scene
from urbanlas.pipeline.options import make_stage
from urbanlas.pipeline.registry import stage_class
from urbanlas.standard.expressions import MAX_LENGTH, MAX_NESTING, parse_expression

SCENE = Scene({"Z": np.array([-2.5, 0, 0.5, 4]), "Intensity": np.array([0, 1, 200, 65535])})


def value(text):
    return parse_expression(text, condition=False).evaluate(SCENE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3 - 8 / 4 / 2", [6] * 4),
        ("-Z - -1", [3.5, 1, 0.5, -3]),
        ("Intensity + Intensity - 1", [-1, 1, 399, 131069]),
        ("1 / Z", [-0.4, math.nan, 2, 0.25]),
        ("round(z)", [-3, 0, 1, 4]),
        ("round(0.49999999999999994)", [0] * 4),
        ("floor(Z) + ceil(Z) + abs(Z)", [-2.5, 0, 1.5, 12]),
        ("sqrt(Z)", [math.nan, 0, math.sqrt(0.5), 2]),
        ("nan()", [math.nan] * 4),
    ],
)
def test_values_follow_c_arithmetic_on_doubles(text, expected):
    np.testing.assert_array_equal(value(text), expected)


@pytest.mark.parametrize(
    "name",
    [
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "exp",
        "exp2",
        "log",
        "log2",
        "log10",
    ],
)
def test_functions_are_those_of_c(name):
    assert value(f"{name}(Z)")[2] == pytest.approx(getattr(math, name)(0.5))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Z < 0 || Z > 0 && Intensity > 300", [1, 0, 0, 1]),
        ("!(Z < 0) && !isnan(1 / Z)", [0, 0, 1, 1]),
        ("!Z < 0 && !Z + 1 > 2", [0, 1, 1, 0]),
        ("1 / Z != 1 / Z", [0, 1, 0, 0]),
        ("ismax(highest()) && ismin(lowest()) && !ismin(Z)", [1] * 4),
    ],
)
def test_conditions(text, expected):
    assert parse_expression(text).evaluate(SCENE).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Z = 2", 'character 3: unexpected "=". Write "=="'),
        ("Z > 1 and Z < 2", 'Write "&&"'),
        ("1 < Z < 2", '"<" works on numbers, not conditions'),
        ("Z && Z > 1", '"&&" works on conditions, not numbers'),
        ("(Z > 1", r'expected "\)"'),
        ("Z >", "expected a dimension"),
        ("Z + 1", "is not a condition"),
        ("sqr(Z) > 1", 'Did you mean "sqrt"'),
        ("__import__('os').getpid() > 0", "character 1"),
        ("(" * 5000 + "Z > 1" + ")" * 5000, f"limit of {MAX_NESTING}"),
        ("-" * 5000 + "Z > 1", f"limit of {MAX_NESTING}"),
        ("Z > 1" + " " * MAX_LENGTH, "the limit is 100,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        parse_expression(text)


def test_the_longest_and_deepest_allowed_expressions_run():
    chain = " || ".join(f"Intensity == {number}" for number in range(1, 4000))
    assert parse_expression(chain).evaluate(SCENE).tolist() == [0, 1, 1, 0]
    assert value("1 + 1 * (" * MAX_NESTING + "Z" + ")" * MAX_NESTING)[1] == MAX_NESTING


def test_a_cloud_larger_than_a_block_is_evaluated_whole():
    heights = np.arange(150_000.0)
    assert np.array_equal(parse_expression("Z * 2", False).evaluate(Scene({"Z": heights})), heights * 2)


PIECES = [
    *"()[]!:,=<>+-*/ ",
    "Z",
    "Z",
    "1",
    "1e999",
    ".",
    "&&",
    "=>",
    "abs",
    "nan",
    " WHERE ",
    "POLYGON",
    "é",
    "\0",
]
SOUND = [
    "Z > 1 && !(Z == 2)",
    "Z = abs(Z) WHERE Z > 0",
    "Z[0:1)",
    "Z![:]=3",
    "Z=>Copy",
    "([0,1],[0,1])",
    "POINT(0 1)",
]
SOUND += ["POLYGON((0 0, 1 0, 1 1, 0 0))", '{"type": "Polygon", "coordinates": [[[0,0],[1,0],[1,1],[0,0]]]}']
JUNK = st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=8)
DAMAGED = st.builds(
    lambda text, at, cut, junk: text[:at] + junk + text[at + cut :],
    st.sampled_from(SOUND),
    st.integers(0, 40),
    st.integers(0, 3),
    JUNK,
)
OPTIONS = [("expression", "expression"), ("range", "limits"), ("ferry", "dimensions")]
OPTIONS += [("assign", key) for key in ("value", "assignment", "condition")]
OPTIONS += [("crop", key) for key in ("bounds", "polygon", "point")]


@settings(max_examples=400)
@given(JUNK | DAMAGED)
def test_any_text_gives_a_result_or_a_clear_error(text):
    scene = Scene(dict.fromkeys("XYZ", SCENE["Z"]))
    for name, key in OPTIONS:
        options = {key: text} | ({"distance": 1} if name == "crop" else {})
        try:
            stage = make_stage(stage_class(f"filters.{name}"), options, "here")
        except UsageError as error:
            assert str(error).startswith("here")
            continue
        if set(stage.needs()) <= set(scene.names):
            assert all(len(part) <= len(scene) for part in stage.apply([scene.copy()])[0])
