"""What `classify` says of its own doubts."""

import json
from pathlib import Path

import laspy
import numpy as np
import pytest

from surveys import cut, rejoined
from urbanlas.core.scene import Scene
from urbanlas.io.writers_las import LasWriter
from urbanlas.simulation.town import CRS, SOUTH, WEST


def write_field(path, **extras):
    """A field of 48 × 48 m with a shed, in two strips 0.2 m apart. Every 50th point is given as rail."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 48, (2, 9000))
    second = np.arange(len(x)) % 2
    z = 0.2 * second + 4 * (np.maximum(abs(x - 12), abs(y - 12)) < 5) + random.normal(0, 0.01, len(x))
    points = {"X": x + WEST, "Y": y + SOUTH, "Z": z, "PointSourceId": 3 + second}
    points["Classification"] = 10 * (np.arange(len(x)) % 50 == 0)
    points |= {name: np.full(len(x), value) for name, value in extras.items()}
    LasWriter(filename=path, extra_dims="all").run(Scene(points, CRS))


def halves(x, _):
    return x > 24


def succeeds(result):
    assert result.status == 0, result.err
    return result.err


def test_confidence_is_a_percentage_beside_the_tree_ids(cli):
    write_field("a.las")
    succeeds(cli("classify", "a.las", "-o", "b.laz", "--confidence", "--trees"))
    las = laspy.read("b.laz")
    assert list(las.point_format.extra_dimension_names) == ["TreeID", "Confidence"]
    assert las["Confidence"].dtype == np.uint8
    assert 50 < np.median(las["Confidence"]) <= las["Confidence"].max() == 100


@pytest.mark.parametrize("own", [np.float32(0.25), np.uint8(7)])
def test_a_files_own_confidence_is_left_alone_or_wholly_replaced(cli, own):
    write_field("plain.las")
    write_field("a.las", Confidence=own)
    before = laspy.read("a.las")
    succeeds(cli("classify", "a.las", "-o", "b.las"))
    after = laspy.read("b.las")
    before.classification = after.classification
    assert before.points.array.tobytes() == after.points.array.tobytes()
    for name in ("plain.las", "a.las"):
        succeeds(cli("classify", name, "--in-place", "--confidence"))
    replaced = laspy.read("a.las")
    assert np.array_equal(replaced["Confidence"], laspy.read("plain.las")["Confidence"])
    assert (replaced["Confidence"][::50] == 100).all()


def test_a_scaled_confidence_that_cannot_hold_a_percentage_is_replaced(cli):
    write_field("a.las")
    las = laspy.read("a.las")
    las.add_extra_dim(
        laspy.ExtraBytesParams("Confidence", "u1", scales=np.array([0.004]), offsets=np.zeros(1))
    )
    las.write("a.las")
    succeeds(cli("classify", "a.las", "--in-place", "--confidence"))
    assert laspy.read("a.las")["Confidence"].max() == 100


def test_tiles_get_the_confidence_of_the_whole_and_one_warning_of_strips(cli, tmp_path):
    write_field("a.las")
    labels = cut("a.las", tmp_path / "tiles", halves, ".las")
    for inputs in (["a.las"], ["tiles", "--jobs", "1"]):
        said = succeeds(cli("classify", *inputs, "--in-place", "--confidence"))
        assert said.count("strips 3 and 4 disagree by 0.20 m") == 1
    tiled = rejoined(tmp_path / "tiles", labels, "Confidence", ".las")
    assert np.mean(tiled == laspy.read("a.las")["Confidence"]) > 0.999


@pytest.mark.parametrize("given", ["a.las", "tiles", "finished tiles"])
@pytest.mark.parametrize("products", [[], ["--products", "made"]])
def test_the_report_and_the_summary_have_the_areas_with_or_without_products(cli, tmp_path, given, products):
    write_field("a.las")
    cut("a.las", tmp_path / "tiles", halves, ".las")
    command = ["classify", given.split()[-1], "-o", "out/", "--jobs", "1", *products]
    if given == "finished tiles":
        succeeds(cli(*command))
    said = succeeds(cli(*command, "--report", "r.html", "--metadata", "run.json"))
    areas = json.loads(Path("run.json").read_text("utf-8"))["review_areas"]
    assert f"Areas to review: {areas['areas']}," in said
    assert ("2 unchanged" in said) == (given == "finished tiles")
    assert Path("r.html").read_text("utf-8").count(">strips 3 and 4 disagree by 0.20 m</a>") == 1
    assert len(list(tmp_path.glob("*/review.gpkg"))) == bool(products)
