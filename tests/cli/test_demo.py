import json
from pathlib import Path

from PIL import Image


def test_the_demo_scores_well_and_leaves_its_files(cli):
    result = cli("demo", "town")
    assert result.status == 0, result.err
    scores = json.loads(cli("evaluate", "town/classified.laz", "town/truth.laz", "--json").out)
    assert min(scores["iou"][name] for name in ("ground", "building", "vegetation", "water", "wire")) > 90
    assert min(scores["iou"][name] for name in ("bridge", "pylon")) > 80
    assert f"building {scores['iou']['building']:.2f}" in result.out
    assert Image.open("town/picture.png").width == 1400
    assert "<circle" in Path("town/report.html").read_text("utf-8")

    assert (
        cli("classify", "town/raw.laz", "-o", "done/", "--products", "maps", "--deliver", "usgs-ql1").status
        == 0
    )
    checked = cli("check", "done", "maps", "--spec", "usgs-ql1")
    assert checked.status == 0, checked.out


def test_the_demo_does_not_replace_a_users_file(cli):
    Path("raw.laz").write_text("mine")
    assert (cli("demo", ".").status, Path("raw.laz").read_text()) == (1, "mine")


def test_stages_lists_them_and_describes_one(cli):
    assert "filters.ground " in cli("stages").out
    assert "`withhold` (`false`)" in cli("stages", "filters.noise").out
    assert cli("stages", "filters.nose").status == 2


def test_stages_helps_with_a_short_name_and_with_one_of_pdals(cli):
    assert '"filters.dsla"' in cli("stages", "dsla").err
    assert "pdal --options filters.smrf" in cli("stages", "filters.smrf").err
