"""`urbanlas check` on files as they come, and its specification files."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pyproj
import pytest
from pytest import approx

from deliveries import CORNER, checked, flown, land, terrain, within, write_points, write_terrain
from urbanlas.formats import specification
from urbanlas.formats.specification import DeliverySettings, load_specification

HEAD = {"format": "urbanlas-specification", "version": 1, "name": "Ours"}


def converter(crs, z_unit=1.0):
    convert = pyproj.Transformer.from_crs("EPSG:6347", crs.partition("+")[0], always_xy=True).transform
    return lambda x, y, z: (*convert(x, y), z / z_unit)


@pytest.mark.parametrize(
    ("crs", "z_unit", "flags"),
    [
        ("EPSG:6565+6360", 1200 / 3937, []),
        ("EPSG:6318+5703", 1, []),
        ("EPSG:3857+5703", 1, []),
        ("EPSG:6565+6360", 1200 / 3937, ["--units", "us-ft"]),
    ],
)
def test_feet_degrees_and_web_mercator_are_measured_in_ground_metres(cli, tmp_path, crs, z_unit, flags):
    points, to = flown(), converter(crs, z_unit)
    points["z"][points["point_source_id"] == 2] += 0.12
    write_points(tmp_path / "a.las", points[~within(points, 90, 40, 110, 70)], None if flags else crs, to=to)
    x, y, z = to(CORNER[0] + 20, CORNER[1] + 20, land(20, 20) - 0.2)
    (tmp_path / "gcp.csv").write_text(f"x,y,z\n{x},{y},{z}\n")
    found = checked(cli, "a.las", "--control", "gcp.csv", *flags)
    assert found["strips"]["value"] == approx(0.12, abs=0.01)
    assert found["density"]["value"] == approx(4 * (160 * 120 - 600) / 120**2, rel=0.02)
    assert found["nonvegetated_accuracy"]["value"] == approx(0.2, abs=0.02)
    assert found["voids"]["value"] == 1 and 460 < found["voids"]["details"][0]["area"] < 600


def test_damaged_files_are_named_and_the_rest_is_judged(cli, tmp_path):
    good = write_points(tmp_path / "good.laz", flown()).read_bytes()
    (tmp_path / "cut.laz").write_bytes(good[: len(good) // 2])
    (tmp_path / "empty.las").touch()
    raster = write_terrain(tmp_path / "dtm.tif", terrain())
    raster.write_bytes(raster.read_bytes()[:20_000])
    found = checked(cli, ".", "--jobs", 2)
    assert [Path(each["file"]).name for each in found["readable"]["details"]] == [
        "cut.laz",
        "dtm.tif",
        "empty.las",
    ]
    assert found["density"]["value"] == approx(16 / 3, rel=0.02) and found["tile_overlap"]["value"] == 0
    assert found["spikes"]["verdict"] == "not measured"


def test_the_result_is_the_same_when_all_goes_through_the_scratch_file(cli, tmp_path, monkeypatch):
    points = flown()
    for name, part in {"a.las": points["y"] < 70, "b.las": points["y"] > 50}.items():
        write_points(tmp_path / name, points[part & ~within(points, 50, 40, 80, 60)])
    in_memory = checked(cli, ".")
    monkeypatch.setattr("urbanlas.acceptance.blocks._IN_MEMORY", 0)
    assert checked(cli, ".", "--jobs", 1) == in_memory and in_memory["failed"] == {"voids", "tile_overlap"}


def test_a_stray_point_at_the_origin_changes_no_figure(cli, tmp_path):
    points = flown()
    points[0]["x"], points[0]["y"] = -CORNER[0], -CORNER[1]
    found = checked(cli, write_points(tmp_path / "a.las", points), "--report", "a.html", spec=None)
    assert found["density"]["value"] == approx(16 / 3, rel=0.02) and found["voids"]["value"] == 0
    assert found["whole"]["notes"] == ["Left off the map, far from all others: 1 point."]


def test_with_no_specification_faults_are_warnings_and_nothing_is_written(cli, tmp_path):
    points = flown(length=40)
    before = write_points(tmp_path / "a.las", np.concatenate([points, points[:3]]), crs=None).read_bytes()
    done = cli("check", ".")
    warned = [" ".join(line.split()) for line in done.out.splitlines() if line.startswith("WARNING")]
    assert done.status == 0 and "2 ground" in done.out
    assert warned[1:] == ["WARNING Duplicate points in a file 3 points 0"] and "CRS" in warned[0]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_the_text_gives_value_limit_and_source_and_says_what_was_not_measured(cli, tmp_path):
    done = cli("check", write_points(tmp_path / "a.las", flown([(0, 120)])), "--spec", "usgs-ql1")
    text = " ".join(done.out.split())
    assert done.status == 1 and "FAIL Pulse density 4.00 pulses/m² >= 8.00 pulses/m² [13]" in text
    assert "[13] LBS, Collection Requirements: Nominal Pulse Spacing; table 1" in text
    assert "not measured Height differences between strips, RMSD [16] All points have one source ID" in text


def test_only_the_terrain_is_taken_from_among_the_products(cli, tmp_path):
    for name in (
        "dtm/a.tif",
        "dsm/dem_a.tif",
        "ndsm.tif",
        "landcover.tif",
        "dtm_hillshade.tif",
        ".x/dtm.tif",
    ):
        write_terrain(tmp_path / "products" / name, terrain(side=8))
    write_points(tmp_path / "done" / "a.las", flown(length=8))
    assert checked(cli, "done", "products")["whole"]["terrain"] == [str(Path("products/dtm/a.tif"))]
    named = checked(cli, "done", "products", "--terrain", "products/ndsm.tif")
    assert named["whole"]["terrain"] == ["products/ndsm.tif"]


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (["--report", "a.las"], 2, "would replace an input"),
        (["--report", "b.laz"], 2, "must end in .html"),
        (["--spec", "usgs-ql3"], 2, "Name usgs-ql1, usgs-ql2 or a JSON file"),
        (["--control", "none.csv", "--report", "a.html"], 1, "none.csv"),
        (["--terrain", "none.tif"], 1, "none.tif: no such file"),
        (["--crs", "EPSG:0"], 2, "no known coordinate system"),
        (["none"], 1, "none: no such file"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(cli, tmp_path, flags, status, words):
    before = write_points(tmp_path / "a.las", flown(length=5)).read_bytes()
    done = cli("check", "a.las", *flags)
    assert (done.status, done.out) == (status, "") and words in done.err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_users_specification_judges_its_own_rules_only(cli, tmp_path):
    rules = {"density": {"least": 10, "source": "§ 4"}, "classes": {"allowed": [1, 2]}}
    (tmp_path / "ours.json").write_text(json.dumps(HEAD | {"rules": rules}))
    found = checked(cli, write_points(tmp_path / "a.las", flown(length=30), crs=None), spec="ours.json")
    assert [rule["rule"] for rule in found["whole"]["rules"]] == ["readable", "classes", "density"]
    assert found["failed"] == {"density"} and found["density"]["source"] == "§ 4"
    assert load_specification("ours.json").delivery == DeliverySettings(
        None, None, False, True, *[None] * 3, False
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (HEAD | {"rules": {"densty": {}}}, 'unknown key "densty" in rules. Did you mean "density"?'),
        (HEAD | {"rules": {"strips": {"rmse": -1}}}, "rules.strips.rmse: it should be greater than 0"),
        (HEAD | {"rules": {"voids": {}}}, "rules.voids.spacing is missing"),
        (HEAD | {"version": 2}, "Upgrade urbanlas"),
        ([], "not a specification"),
    ],
)
def test_a_bad_specification_is_refused_with_the_place(cli, tmp_path, content, words):
    (tmp_path / "ours.json").write_text(json.dumps(content))
    done = cli("check", "a.las", "--spec", "ours.json")
    assert done.status == 2 and words in done.err
    assert not jsonschema.Draft7Validator(specification.specification_schema()).is_valid(content)


@pytest.mark.parametrize(("name", "cell", "feet"), [("usgs-ql1", 0.5, 1), ("usgs-ql2", 1, 2)])
def test_the_usgs_specifications_fit_the_schema_and_cite_every_rule(name, cell, feet):
    content = json.loads(
        (Path(specification.__file__).parent / "specifications" / f"{name}.json").read_text()
    )
    jsonschema.validate(content, specification.specification_schema())
    assert all(rule["source"] for rule in content["rules"].values())
    asked = load_specification(name).delivery
    assert (asked.minor_version, asked.least_point_format, asked.nodata) == (4, 6, -999999)
    assert (asked.cell, asked.cell_in_feet) == (cell, feet)
    assert (
        asked.withhold_noise and asked.hydro_flattened and asked.overlap_as_flag and asked.clear_overlap_flag
    )
