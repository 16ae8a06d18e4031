"""A survey's virtual point cloud, as output and as input."""

import json
import shutil
from pathlib import Path

import laspy
import numpy as np
import pyproj
import pytest

from las_files import run, write_random
from surveys import cut, quarters, save_pipeline
from urbanlas.simulation.town import CRS

ASSIGN = {"type": "filters.assign", "value": "UserData = 3"}


@pytest.fixture
def tiles(labelled, tmp_path):
    cut(labelled, tmp_path / "tiles", quarters)
    return tmp_path / "tiles"


@pytest.fixture
def survey(cli, tmp_path):
    """Run a quick pipeline over tiles, and return its messages."""

    def run_over(*arguments, writer="out/"):
        writer = {"type": "writers.las", "filename": writer} if isinstance(writer, str) else writer
        done = cli(
            "pipeline", save_pipeline(tmp_path / "p.json", "a.laz", ASSIGN, writer), "--each", *arguments
        )
        assert done.status == 0, done.err
        return done.err

    return run_over


def items(path):
    found = json.loads(Path(path).read_text())["features"]
    return {item["assets"]["data"]["href"]: item for item in found}


def listing(path, *hrefs):
    path.write_text(json.dumps({"features": [{"assets": {"points": {"href": href}}} for href in hrefs]}))
    return path


def test_copc_tiles_are_listed_with_their_counts_and_places(tiles, cli):
    assert cli("classify", "tiles", "-o", "out", "--copc", "--basic-classes").status == 0
    found = items("out/survey.vpc")
    assert list(found) == [f"./t{number}.copc.laz" for number in range(4)]
    to_degrees = pyproj.Transformer.from_crs(CRS.definition, 4326, always_xy=True).transform
    for number, (href, item) in enumerate(found.items()):
        with laspy.CopcReader.open(Path("out", href)) as reader:
            raw, about = laspy.read(tiles / f"t{number}.laz"), item["properties"]
            assert about["pc:count"] == len(reader.query()) == len(raw)
        np.testing.assert_allclose(about["proj:bbox"], [*raw.xyz.min(axis=0), *raw.xyz.max(axis=0)], 0, 1e-6)
        np.testing.assert_allclose(item["bbox"][:2], to_degrees(*raw.xyz.min(axis=0)[:2]), 0, 1e-4)
        assert pyproj.CRS(about["proj:wkt2"]) == pyproj.CRS(CRS.definition)


def test_a_moved_vpc_is_an_input_and_odd_names_stay_text(tiles, survey):
    odd = "t3 #1 & 'é' %20.laz"
    (tiles / "t3.laz").rename(tiles / odd)
    survey("tiles")
    shutil.move("out", "moved")
    survey("moved/survey.vpc", writer={"type": "writers.copc", "filename": "again/"})
    assert f"./{odd[:-4]}.copc.laz" in items("again/survey.vpc") and len(items("again/survey.vpc")) == 4
    count = sum(len(laspy.read(path)) for path in tiles.iterdir())
    run("again/survey.vpc", "all.las")
    assert len(laspy.read("all.las")) == count


def test_it_lists_the_tiles_done_so_far_from_the_top_of_the_subfolders(tiles, survey):
    for number in range(4):
        (tiles / "ab"[number // 2]).mkdir(exist_ok=True)
        (tiles / f"t{number}.laz").rename(tiles / "ab"[number // 2] / f"t{number}.laz")
    survey("tiles", "--only", "t3")
    assert list(items("out/survey.vpc")) == ["./b/t3.laz"]
    survey("tiles", "--only", "t0")
    assert list(items("out/survey.vpc")) == ["./a/t0.laz", "./b/t3.laz"]


def test_in_place_it_lies_among_the_tiles_and_is_never_rewritten_as_an_input(tiles, survey):
    survey("tiles", writer="a.laz")
    assert len(items(tiles / "survey.vpc")) == 4
    before = (tiles / "survey.vpc").read_bytes()
    shutil.rmtree(tiles / ".urbanlas")
    survey("tiles/survey.vpc", "--only", "t1", writer="a.laz")
    assert (tiles / "survey.vpc").read_bytes() == before


@pytest.mark.parametrize("edit", [lambda text: text.replace("lidar", "sonar"), lambda _: "notes"])
def test_a_users_own_vpc_is_kept(tiles, survey, edit):
    survey("tiles", "--only", "t0")
    path = Path("out/survey.vpc")
    path.write_text(own := edit(path.read_text()))
    assert "is your own" in survey("tiles")
    assert path.read_text() == own


def test_tiles_with_no_crs_are_listed_and_empty_ones_are_not(tmp_path, survey):
    (tmp_path / "tiles").mkdir()
    write_random(tmp_path / "tiles" / "a.laz")
    write_random(tmp_path / "tiles" / "b.laz", count=0)
    survey("tiles")
    (item,) = items("out/survey.vpc").values()
    assert "proj:wkt2" not in item["properties"] and item["geometry"]["type"] == "Polygon"


@pytest.mark.parametrize(
    ("href", "cause"),
    [
        ("s3://bucket/t0.laz", "s3://bucket/t0.laz, which is not a local file"),
        ("./ept.json", "not a .las or .laz file"),
        ("./gone.laz", "there is no file gone.laz"),
        (7, "item 1 names no file"),
    ],
)
def test_a_tile_that_cannot_be_read_is_refused_by_name(tmp_path, cli, href, cause):
    listing(tmp_path / "a.vpc", href)
    refused = cli("classify", "a.vpc", "-o", "out")
    assert refused.status == 1 and cause in refused.err and not Path("out").exists()


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"features": []}', '{"features": [null]}', "[" * 100_000], ids=len
)
def test_a_damaged_vpc_is_refused(tmp_path, cli, text):
    (tmp_path / "a.vpc").write_text(text)
    refused = cli("classify", "a.vpc", "-o", "out")
    assert refused.status == 1 and "a.vpc" in refused.err and "Traceback" not in refused.err
