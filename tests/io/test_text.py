import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from urbanlas.core.errors import UrbanlasError
from urbanlas.io.readers_text import TextReader

POINTS = [[500001.25, 5700002.5, -3.75], [500004.0, 5700005.5, 6.0]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.txt").write_bytes(text.encode(encoding))
        return TextReader(filename=str(tmp_path / "a.txt"), **options).read()[0]

    return read


def xyz(scene):
    return np.column_stack(scene.xyz()).tolist()


@settings(max_examples=200)
@given(
    marks=st.sampled_from([",.", " .", "\t.", ";.", "|.", ";,", "\t,", " ,"]),
    header=st.sampled_from(
        [[], ["X", "Y", "Z"], ["//x", "y", "z"], ['"Easting (m)"', "Northing", "Elevation"]]
    ),
    title=st.sampled_from(["", "Relevé de 2026\n\n", "# scanner 3, line 12\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quote=st.sampled_from(["", '"']),
)
def test_every_usual_form_gives_the_same_points(read, marks, header, title, end, encoding, quote):
    separator, decimal = marks
    rows = [[quote + str(value).replace(".", decimal) + quote for value in point] for point in POINTS]
    text = title + "".join(separator.join(row) + "\n" for row in [header, rows[0], [], rows[1]])
    assert xyz(read(text.replace("\n", end), encoding)) == POINTS


def test_columns_are_found_by_name_and_words_are_left_out(read):
    scene = read("name,z,class,Y,X,Echo width\nP1,3,2,2,1,0.5\n")
    assert (xyz(scene), scene["Classification"][0], scene["Echo_width"][0]) == ([[1, 2, 3]], 2, 0.5)
    assert any('"name"' in message for message in scene.warnings)


def test_z_is_preferred_to_a_column_called_height(read):
    assert xyz(read("x,y,height,z\n1,2,9,3\n")) == [[1, 2, 3]]


def test_a_header_alone_is_no_points(read):
    assert len(read("X,Y,Z\n")) == 0


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("1,5,2,5,3,5\n", "decimal commas", {"header": "X,Y,Z,A,B,C"}, [1, 5, 2]),
        ("1,500;2,500;3,500\n", "decimals or thousands", {"decimal": ","}, [1.5, 2.5, 3.5]),
        ("1.000,5;2,5;3,5\n", "both commas and points", {"decimal": ","}, [1000.5, 2.5, 3.5]),
        ("1 10.5 20.5 3.5\n2 11.5 21.5 3.5\n", "looks like an id", {"header": "Id X Y Z"}, [10.5, 20.5, 3.5]),
        ("a;b;c\n1;2;3\n", "cannot tell X, Y and Z", {"header": "Y,X,Z"}, [2, 1, 3]),
    ],
)
def test_an_ambiguity_is_named_and_an_option_settles_it(read, text, message, options, first):
    with pytest.raises(UrbanlasError, match=message):
        read(text)
    assert xyz(read(text, **options))[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X,Y,Z\n1,2,3\n4,5\n", "line 3: 2 columns where 3"),
        ("X,Y,Z\n1,2\n4,5,6\n", "line 2: 2 columns where 3"),
        ("X,Y,Z\n1,5,2,5,3,5\n", "line 2: 6 columns where 3"),
        ("1 2\n1 2 3\n", "line 1: 2 columns where 3"),
        ("1 2 3\n1 2 nan\n", 'line 2: Z is "nan"'),
        ("X Y Z Classification\n1 2 3 300\n", "from 0 to 255, not 300"),
        ("X,Y,Z\n#DIV/0!,2,3\n4,5,6\n", 'line 2: X is "#DIV/0!"'),
        ("1;2;3\n#N/A;#N/A;6\n", 'line 2: X is "#N/A"'),
        ("\n", "is empty"),
        ("just words\n", "no line holds three"),
    ],
)
def test_a_faulty_line_is_an_error_not_a_lost_point(read, text, message):
    with pytest.raises(UrbanlasError, match=message):
        read(text)


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from([*'XYZ 1.,;\t\n\n"#-e\0', "1 2 3\n", "X,Y,Z", "1e999"]), max_size=30).map(
        "".join
    )
)
def test_any_text_gives_finite_points_or_an_error_that_names_the_file(read, text):
    try:
        assert np.isfinite(xyz(read(text))).all()
    except UrbanlasError as error:
        assert "a.txt" in str(error)
