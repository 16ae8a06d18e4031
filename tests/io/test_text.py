import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from urbanlas import Pipeline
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


@pytest.mark.parametrize("above", ["Survey in x y z\n", "Survey in x y z\n//X,Y,Z\n", "X,Y,Z\n# z y x\n"])
def test_a_title_or_a_remark_that_names_the_axes_is_no_header(read, above):
    assert xyz(read(above + "1,2,3\n")) == [[1, 2, 3]]


def test_a_header_alone_is_no_points(read):
    assert len(read("X,Y,Z\n")) == 0


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("1,5,2,5,3,5\n", "decimal commas", {"header": "X,Y,Z,A,B,C"}, [1, 5, 2]),
        ("1,500;2,500;3,500\n", "decimals or thousands", {"decimal": ","}, [1.5, 2.5, 3.5]),
        ("1.000;2,5;3,5\n", 'line 1: X is "1.000", where the point', {"decimal": ","}, [1000, 2.5, 3.5]),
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


def test_cloudcompare_s_line_with_the_count_is_no_point(read):
    scene = read("//X Y Z Intensity\n2\n1.5 2 3 12.000000\n4 5 6 13.000000\n", units="m")
    assert (xyz(scene), scene["Intensity"].tolist()) == ([[1.5, 2, 3], [4, 5, 6]], [12, 13])
    assert not scene.warnings


def test_a_count_that_the_points_do_not_reach_is_reported(read):
    assert "line 1 announces 3 rows, but 2 follow" in read("3\n1 2 3\n4 5 6\n").warnings[0]


def test_every_scan_of_a_pts_file_is_read_by_its_bare_name(tmp_path):
    path = tmp_path / "scans.pts"
    path.write_text("2\n1.5 2 3 -2048 10 20 30\n4 5 6 0 11 21 31\n1\n7 8 9 2047 12 22 32\n")
    pipeline = Pipeline([str(path)])
    pipeline.execute()
    (points,) = pipeline.arrays
    assert [points[name].tolist() for name in ("X", "Intensity", "Blue")] == [
        [1.5, 4, 7],
        [0, 2048, 4095],
        [30, 31, 32],
    ]


def test_pdal_is_given_a_pts_file_through_its_own_reader(cli, tmp_path):
    (tmp_path / "a.pts").write_text("1\n1 2 3\n")
    (tmp_path / "p.json").write_text('["a.pts", "a.las"]')
    assert '"readers.pts"' in cli("export", "p.json").out


@pytest.mark.parametrize(
    "row",
    [
        '"500,000.4","5,700,002.5",3,"1,000"',
        "500.000,4;5.700.002,5;3;1.000",
        "500000,4;5700002,5;3;1.000",
        "500000.4,5700002.5,3,1 000",
        "500'000.4\t5’700’002.5\t3\t1'000",
        "500\xa0000,4 5\u202f700\u202f002,5 3 1\xa0000",
    ],
)
def test_marks_for_thousands_are_read(read, row):
    separator = next(sign for sign in "\t;," if sign in row) if "\xa0" not in row else " "
    scene = read(separator.join(["X", "Y", "Z", "Intensity"]) + "\n" + row)
    assert (xyz(scene), scene["Intensity"].tolist()) == ([[500000.4, 5700002.5, 3]], [1000])


def test_another_decimal_mark_far_down_the_file_is_an_error(read):
    with pytest.raises(UrbanlasError, match='line 602: X is "1,5", with another decimal mark'):
        read("X;Y;Z\n" + "1.200;2;3\n" * 600 + "1,5;2;3\n")


def test_odd_lines_in_a_long_file_are_skipped_by_their_numbers(read, monkeypatch):
    monkeypatch.setattr("urbanlas.formats.tables.lines._BLOCK", 20_000)
    rows = [f"{500000 + i},7,{i % 3}" for i in range(4000)]
    sums = f"{sum(range(500000, 504000))},28000,3999"
    scene = read("\n".join(["X,Y,Z", *rows[:3000], "X,Y,Z", *rows[3000:], sums, ""]), units="m")
    assert scene["X"].tolist() == list(range(500000, 504000))
    assert ["line 3002" in scene.warnings[0], "line 4003" in scene.warnings[1]] == [True, True]


def test_a_gap_in_a_column_of_one_s_own_is_nan(read):
    np.testing.assert_equal(read("X,Y,Z,Dip\n1,2,3,nan\n1,2,3,\n1,2,3,4\n")["Dip"], [np.nan, np.nan, 4])


@pytest.mark.parametrize(
    ("headings", "options", "metres"),
    [
        ("X (m),Y (m),Z (ft)", {"override_srs": "EPSG:32631"}, [100, 200, 3.048]),
        ("x_ft,y_ft,z_ft", {}, [30.48, 60.96, 3.048]),
        ("N,E,Elevation [cm]", {}, [200, 100, 0.1]),
        ("X,Y,Z (ft)", {"vertical_units": "m"}, [100, 200, 10]),
    ],
)
def test_a_unit_in_a_heading_counts_unless_an_option_states_it(read, headings, options, metres):
    assert xyz(read(headings + "\n100,200,10\n", **options))[0] == pytest.approx(metres, rel=1e-3)


def test_feet_with_no_crs_stay_as_they_are_stored(read):
    assert read("X (ft),Y (ft),Z\n100,200,10\n")["X"].tolist() == [100]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("X:Y:Z\n1:2:3\n", {}),
        ('"X" "Y" "Z"\n  1   2 3\n', {}),
        ('"Z","Y","X"\n3;2;1\n', {"separator": ";"}),
        ("X,Y,Z\n1,2,3\n", {"separator": 44}),
        ("X\tY\tZ\n1\t2\t3\n", {"separator": "9"}),
        ("3:2:1\n", {"header": '"Z":"Y":"X"'}),
        ("A,B,C\n3,2,1\n", {"header": "Z, Y, X", "skip": 1}),
        ("X,Y,Z\n1,2,3\n4,5,faulty\n", {"count": 1}),
    ],
)
def test_pdal_s_options_and_headers_are_understood(tmp_path, text, options):
    (tmp_path / "a.txt").write_text(text)
    pipeline = Pipeline([{"filename": str(tmp_path / "a.txt"), **options}])
    pipeline.execute()
    assert pipeline.arrays[0][["X", "Y", "Z"]].tolist() == [(1, 2, 3)]
