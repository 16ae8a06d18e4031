import json
import zipfile
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tree_scenes import stand
from urbanlas.assess.trees import describe, match, score_trees
from urbanlas.core.errors import UrbanlasError
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation.stands import Tree
from urbanlas.trees.writers_inventory import InventoryWriter


def score(folder, found, true, boundary=None):
    (folder / "found.csv").write_text(found, "utf-8")
    (folder / "true.csv").write_text(true, "utf-8")
    return score_trees(folder / "found.csv", folder / "true.csv", boundary)


def test_counts_and_errors_of_a_worked_example(tmp_path):
    (tmp_path / "plot.wkt").write_text("POLYGON ((-5 -5, 70 -5, 70 5, -5 5, -5 -5))")
    scores = score(
        tmp_path,
        "x,y,height\n2,0,11\n24,0,17\n43,0,5\n99,0,5\n",
        "ID;X;Y;Height;crown_radius\n1;0;0;10;\n2;20;0;20;4,5\n3;40;0;;1\n4;60;0;;\n",
        tmp_path / "plot.wkt",
    )
    assert [scores[name] for name in ("matched", "omitted", "extra", "height_bias")] == [2, 2, 1, -1]
    assert (scores["f1"], scores["height_rmse"]) == pytest.approx((400 / 7, 5**0.5))
    assert "57.1 %" in describe(scores)


places = st.lists(st.tuples(st.floats(0, 8), st.floats(0, 8)), min_size=4, max_size=4).map(np.array)


@given(places, places)
def test_matching_is_as_good_as_trying_every_pairing(true, found):
    distances = [np.hypot(*(true - found[list(order)]).T) for order in permutations(range(4))]
    best = min((-(each <= 2.4999).sum(), each[each <= 2.4999].sum()) for each in distances)
    real, detected = match(true, np.full(4, 2.4999), found)
    assert (-len(real), np.hypot(*(true[real] - found[detected]).T).sum()) == pytest.approx(best, abs=1e-6)


def test_points_and_their_inventory_score_alike_against_labelled_points(tmp_path):
    scene = stand([Tree(8, 8, 14, 4, 4), Tree(22, 9, 8, 3, 3), Tree(14, 22, 12, 3, 4)], 5)
    scene["TreeID"] = np.where(scene["ReferenceTree"] == 3, 0, scene["ReferenceTree"] * 1000)
    LasWriter(filename=str(tmp_path / "a.las"), extra_dims="TreeID=uint32,ReferenceTree=uint32").run(scene)
    InventoryWriter(filename=str(tmp_path / "a.gpkg")).run(scene)
    for result in ("a.las", "a.gpkg"):
        scores = score_trees(tmp_path / result, tmp_path / "a.las", None)
        assert (scores["matched"], scores["omitted"], scores["f1"]) == (2, 1, 80)
        assert scores["height_rmse"] < 0.1


def test_no_detections_score_nothing(tmp_path):
    scores = score(tmp_path, "x,y\n", "x,y\n1,1\n")
    assert (scores["f1"], scores["precision"]) == (0, None)
    assert "omitted" in describe(scores)


@pytest.mark.parametrize(
    ("true", "cause"),
    [
        ("a,b\n1,2", 'the headings "x,y"'),
        ("x,y\n1,oak", 'line 2: y is "oak"'),
        ("x,y\n1,", "line 2: y is missing"),
        ("x,y", "no tree"),
    ],
)
def test_bad_list_is_named_with_the_cause(tmp_path, true, cause):
    with pytest.raises(UrbanlasError, match=f"true.csv.*{cause}"):
        score(tmp_path, "x,y\n1,1\n", true)


@given(text=st.text('0123456789,;.-e"\n\0naif', max_size=30))
def test_any_table_gives_scores_or_a_clear_error(tmp_path, text):
    try:
        assert 0 <= score(tmp_path, "x,y\n1,1\n", "x,y,crown_radius\n" + text)["f1"] <= 100
    except UrbanlasError as error:
        assert "true.csv" in str(error)


FOUND = "x,y,height\n500010.5,4100020.25,13\n500040.5,4100050.25,21\n"
TRUE = "id,x,y,height\n1,500010.5,4100020.25,12\n2,500040.5,4100050.25,20\n3,500070.5,4100080.25,\n"


@pytest.mark.parametrize(
    ("true", "warning"),
    [
        ("sep=,\n" + TRUE, 'not used: "id"'),
        ("Plot 7,,,\n,,,\n" + TRUE, 'line 1 ("Plot 7")'),
        (TRUE.replace(",500", ',"500,').replace(".5,4100", '.5","4,100,').replace(".25", '.25"'), '"id"'),
        (TRUE.replace(",", ";").replace(".", ",").replace("id", "numéro"), '"numéro"'),
        (TRUE + "Total,1500121.5,12300150.75,32\n", 'line 5 ("Total,'),
        (TRUE.replace("height", "Height (m)"), '"id"'),
        (TRUE.replace("height", "Height [cm]").replace(",12", ",1200").replace(",20", ",2000"), '"id"'),
        (TRUE.replace(",\n", ",-9999\n"), "below 0 are taken as unknown, in 1 of"),
    ],
)
def test_a_list_from_a_spreadsheet_scores_as_the_clean_one(cli, tmp_path, true, warning):
    (tmp_path / "found.csv").write_text(FOUND)
    (tmp_path / "true.csv").write_text(true, "cp1252")
    done = cli("evaluate", "found.csv", "true.csv", "--json")
    scores = json.loads(done.out)
    assert [scores[name] for name in ("reference", "matched", "heights_compared")] == [3, 2, 2]
    assert (scores["height_bias"], scores["mean_distance"]) == pytest.approx((1, 0))
    assert warning in done.err


@pytest.mark.parametrize("found", ["x,y\n105,0\n", "x (m),y (m)\n32.004,0\n"])
def test_places_in_feet_are_compared_in_metres(tmp_path, found):
    assert score(tmp_path, found, "x (ft),y (ft)\n100,0\n")["mean_distance"] == pytest.approx(5 * 0.3048)


def test_a_workbook_is_refused_with_the_way_out(cli, tmp_path):
    (tmp_path / "found.csv").write_text(FOUND)
    with zipfile.ZipFile(tmp_path / "true.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
    done = cli("evaluate", "found.csv", "true.xlsx")
    assert done.status == 1
    assert "Save the sheet as CSV" in done.err
