import csv
import io
import time
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.tables.headings import X_SPELLINGS, Y_SPELLINGS, Z_SPELLINGS
from urbanlas.formats.tables.points import PointFile
from urbanlas.formats.tables.table import read_table

SPELLINGS = {"id": "name", "x": X_SPELLINGS, "y": Y_SPELLINGS, "z": Z_SPELLINGS}
TABLE = "id,x,y,z\nP1,500010.5,4100020.25,-3.5\nP2,500040.5,4100050.25,12\n"
PLACES = [[500010.5, 4100020.25, -3.5], [500040.5, 4100050.25, 12]]


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return read_table(str(tmp_path / "a.csv"), SPELLINGS, [list(SPELLINGS)], words=["id"], headless=True)

    return read


@settings(max_examples=200)
@given(
    rows=st.lists(
        st.tuples(st.text('abé ,;"\n', max_size=6), *[st.integers(-(10**9), 10**9)] * 3),
        min_size=1,
        max_size=2,
    ),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ",\xa0", ".'"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    order=st.permutations(range(4)),
)
def test_what_a_spreadsheet_saves_is_read_back(read, rows, separator, marks, quoting, end, encoding, order):
    signs = {ord("."): marks[0], ord(","): marks[1:]}
    cells = [[f"P{name}1", *(f"{n / 100:,.2f}".translate(signs) for n in place)] for name, *place in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows([row[place] for place in order] for row in [["Name", "Easting", "Y", "Z (m)"], *cells])
    table = read(text.getvalue(), encoding)
    assert table.lengths("x", "y", "z").tolist() == [[n / 100 for n in row[1:]] for row in rows]
    assert table.words("id") == [row[0].replace("\n", " ") for row in cells]
    assert table.notes() == []


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\r" + TABLE.replace(",", ";").replace("\n", ";\r") + ";;;;\r\x1a",
        "# by hand\n#" + TABLE.replace(",", "  ").replace("x", "x (m)"),
        TABLE.replace("-", "−"),
        TABLE.replace("-3.5", "3.5-").replace("12", "１２"),
        TABLE.replace("P", "#"),
        TABLE.replace("z", '"Height\n(m)"'),
        TABLE.replace("z\n", "z\n,m,m,cm\n").replace("-3.5", "-350").replace("12", "1200"),
        TABLE.replace("z", "height_in_dm").replace("-3.5", "-35").replace("12", "120"),
        TABLE.replace("P1", "kerb").replace("P2", "Max"),
        TABLE.partition("\n")[2],
    ],
)
def test_these_forms_are_read_with_no_warning(read, text):
    table = read(text)
    np.testing.assert_allclose(table.lengths("x", "y", "z"), PLACES, rtol=1e-12)
    assert (len(table.words("id")), table.notes()) == (2, [])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Origin,1,2,3,4\n" + TABLE, 'above the first row: line 1 ("Origin,1,2,3,4")'),
        (TABLE.replace("P2", "ID,X,Y,Z\nP2"), "repeated headings: line 3"),
        (TABLE.replace("P1", "#P0,1,2,3\nP1"), 'line 2 ("#P0,1,2,3")'),
        (TABLE.replace("P2", "#P0,1,2,3\nP2"), "a comment: line 3"),
        (TABLE.replace("P2", "7 Total,1,2,3\nP2"), "a total or a statistic: line 3"),
        (TABLE + "Mean,500025.5,4100035.25,4.25\n", "a total or a statistic: line 4"),
        (TABLE + ",1000051,8200070.5,8.5\n", "the sum of the rows above: line 4"),
        (TABLE + "Page 1 of 2\n" * 8, 'line 8 ("Page 1 of 2") and 3 more'),
        (
            "id,x,y,height,z,\nP1,500010.5,4100020.25,1,-3.5,\nP2,500040.5,4100050.25,1,12,a",
            '"height", column 6',
        ),
    ],
)
def test_what_is_left_out_is_named(read, text, note):
    table = read(text)
    assert (table.numbers("x", "y", "z").tolist(), table.words("id")) == (PLACES, ["P1", "P2"])
    (only,) = table.notes()
    assert note in only


def test_a_corner_that_happens_to_be_the_sum_of_the_others_is_kept(read):
    assert len(read("id,x,y,z\nA,0,0,0\nB,10,0,0\nC,0,10,0\nD,10,10,0\n")) == 4


def test_commas_that_nothing_explains_are_decimal_between_semicolons_with_a_warning(read):
    table = read("id;x;y;z\nA;1,500;2,250;3\n")
    assert table.numbers("x", "y").tolist() == [[1.5, 2.25]]
    assert '"1,500" is taken to mark decimals' in table.notes()[0]


def test_gaps_are_nan_only_where_they_are_allowed(read):
    table = read("id,x,y,z\nA,1,2,n/a\nB,1,2\nC,1,2,#N/A\nD,1,2,5\n")
    np.testing.assert_equal(table.numbers("z", gaps=True)[:, 0], [np.nan, np.nan, np.nan, 5])
    with pytest.raises(UrbanlasError, match="line 2: z is missing"):
        table.numbers("z")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            TABLE.replace("12", '"1,200"'),
            'line 3: z is "1,200", where the comma may mark decimals or thousands',
        ),
        (TABLE.replace("-3.5", "(3.5)"), "line 2: .*brackets"),
        (TABLE.replace("12", "1 2"), 'line 3: z is "1 2", which is not a number'),
        (TABLE + "id,y,x,z\nP3,1,2,3\n", "line 4: other headings start here"),
        (TABLE + "P3;1;2;3\n", "line 4: x is missing"),
        (TABLE.replace("z", "z,Z"), 'two columns give "z"'),
        (TABLE.replace("z", "depth"), "no heading gives z"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Save the sheet as CSV"),
        ("", "is empty"),
    ],
)
def test_a_doubt_is_refused_with_its_place(read, text, cause):
    with pytest.raises(UrbanlasError, match=cause):
        read(text).numbers("x", "y", "z")


JUNK = st.binary(max_size=3) | st.sampled_from(
    [*b'" \n \r , ; # \0 \xff\xfe 1e999 1e308 nan sep=; \n3\n Total ( ) (ft) x,y,z _ \t'.split(b" "), b" "]
)


@settings(max_examples=400)
@given(
    start=st.sampled_from([TABLE, TABLE.replace(",", " "), "2\n1.5 2 3\n4 5 6\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8", "utf-16"]),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 8), JUNK), min_size=1, max_size=5),
)
def test_a_damaged_file_gives_finite_numbers_or_an_error_that_names_it(
    read, tmp_path, start, encoding, edits
):
    data = start.encode(encoding)
    for place, length, junk in edits:
        at = int(place * len(data))
        data = data[:at] + junk + data[at + length :]
    for reader in (
        lambda: read(data).lengths("x", "y"),
        lambda: PointFile(str(tmp_path / "a.csv")).read()["X"],
    ):
        try:
            assert np.isfinite(reader()).all()
        except UrbanlasError as error:
            assert "a.csv" in str(error)


@pytest.mark.parametrize("piece", ["9", "1,", " ", '"', '","', "(", "'a ", ',"\n', "999 "])
def test_long_runs_of_one_sign_do_not_hang(read, tmp_path, piece):
    began = time.process_time()
    for text in (piece * 20_000 + "!\n" + TABLE, TABLE + piece * 20_000 + "!"):
        with suppress(UrbanlasError):
            read(text).numbers("x")
        with suppress(UrbanlasError):
            PointFile(str(tmp_path / "a.csv")).read()
    assert time.process_time() - began < 10


def test_a_file_with_no_line_ends_is_refused(read):
    with pytest.raises(UrbanlasError, match="a line is over"):
        read("1" * 3_000_000)
