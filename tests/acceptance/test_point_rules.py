"""Each rule on the points finds the fault that is planted for it, and no other rule does."""

import struct

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from deliveries import (
    checked,
    flown,
    land,
    place_of,
    within,
    write_breaklines,
    write_control,
    write_points,
)


@pytest.fixture
def check(cli, tmp_path):
    return lambda points, *flags, **how: checked(cli, write_points(tmp_path / "a.las", points, **how), *flags)


@pytest.mark.parametrize(
    ("rule", "field", "value"),
    [
        ("return_numbers", "return_number", 2),
        ("return_numbers", "return_number", 0),
        ("source_ids", "point_source_id", 0),
        ("withheld_noise", "classification", 18),
        ("overlap_flag", "overlap", 1),
    ],
)
def test_wrongly_marked_points_are_counted(check, rule, field, value):
    points = flown()
    points[field][1000:38000:1000] = value
    found = check(points)
    assert found["failed"] == {rule} and found[rule]["value"] == 37


def test_forbidden_and_missing_classes_are_named_unless_withheld(check):
    points = flown()
    points["classification"] = 1
    points["classification"][:5], points["classification"][5:9], points["classification"][9] = 12, 0, 7
    points["withheld"][5:10] = 1
    found = check(points)
    assert found["failed"] == {"classes"}
    assert [(each["class"], each["points"]) for each in found["classes"]["details"]] == [(2, 0), (12, 5)]


@pytest.mark.parametrize(
    ("how", "values", "words"),
    [
        ({"version": "1.2", "point_format": 1}, {"las_version": "1.2", "point_format": 1}, "LAS 1.2"),
        ({"point_format": 3}, {"point_format": 3}, "format 3"),
        ({"adjusted": False}, {"gps_time": 1}, "marks them as week time"),
        ({"crs": None}, {"crs": 1}, "no CRS"),
        ({"crs": "EPSG:6347"}, {"crs": 1}, "no vertical part"),
        ({"wkt": "WKT2_2019"}, {"crs": 1}, "not WKT 1"),
        ({"crs": "EPSG:2154+5720"}, {"crs": 1}, "far from where"),
    ],
)
def test_a_wrong_kind_of_file_fails(check, how, values, words):
    found = check(flown(length=30), **how)
    assert {rule: found[rule]["value"] for rule in found["failed"]} == values
    assert words in found[next(iter(values))]["details"][0]["text"]


@pytest.mark.parametrize(
    ("place", "code", "value", "words"),
    [
        (211, "<d", 250.0, "and the header says 250"),
        (255, "<Q", 7, "19,200 points of return 1, and the header says 7"),
        (107, "<I", 19_200, "legacy point counts must be 0"),
        (247, "<Q", 19_000, "6,000 bytes follow the 19,000 points"),
    ],
)
def test_a_header_that_does_not_match_its_points_fails(cli, tmp_path, place, code, value, words):
    path = write_points(tmp_path / "a.las", flown(length=30))
    data = bytearray(path.read_bytes())
    struct.pack_into(code, data, place, value)
    path.write_bytes(data)
    found = checked(cli, path)
    assert found["failed"] == {"header"} and words in found["header"]["details"][0]["text"]


def test_the_tile_in_another_crs_is_named_and_kept_off_the_map(cli, tmp_path):
    points = flown([(0, 120)])
    for number, crs in enumerate(("EPSG:6347+5703", "EPSG:6346+5703", "EPSG:6347+5703")):
        write_points(tmp_path / f"{number}.las", points[points["x"] // 40 == (0, 2, 1)[number]], crs)
    found = checked(cli, ".")
    assert found["failed"] == {"agreement"}
    (odd,) = found["agreement"]["details"]
    assert odd["file"].endswith("1.las") and "zone 17N" in odd["text"]
    assert "1.las is left out" in found["whole"]["notes"][0]


def test_duplicates_need_the_same_time_and_add_no_density(check):
    points = flown([(0, 120)])
    later = points[:50].copy()
    later["gps_time"] += 1
    found = check(np.concatenate([points, points[::2], later]))
    assert found["failed"] == {"duplicates"} and found["duplicates"]["value"] == len(points) // 2
    assert found["density"]["value"] == approx(4, abs=0.03)


def test_density_counts_first_returns_only(check):
    points = flown([(0, 120)], spacing=0.8)
    points["number_of_returns"] = 2
    second = points.copy()
    second["return_number"], second["z"] = 2, second["z"] - 1
    found = check(np.concatenate([points, second]))
    assert found["failed"] == {"density"} and found["density"]["value"] == approx(1 / 0.64, abs=0.02)


def test_scan_lines_too_far_apart_fail_the_distribution(check):
    points = flown([(0, 120)])
    cell_row = (points["y"] + 4_400_000) // 1.42
    inner = np.abs((points["y"] + 4_400_000) % 1.42 - 0.71) < 0.7
    found = check(points[(cell_row % 4 != 0) & inner])
    assert found["failed"] == {"distribution"} and found["distribution"]["value"] == approx(75, abs=1)


@pytest.mark.parametrize(
    ("hole", "size"),
    [((50, 40, 80, 60), (30, 20)), ((60, 0, 70, 120), (10, 120)), ((25, 25, 95, 95), (70, 70))],
)
def test_a_hole_or_a_gap_between_strips_is_a_void(check, hole, size):
    points = flown()
    found = check(points[~within(points, *hole)])
    void = found["voids"]["details"][0]
    assert "voids" in found["failed"] and found["voids"]["value"] == 1
    # Cells on its rim are partly covered.
    assert (size[0] - 2.84) * (size[1] - 2.84) <= void["area"] <= 1.03 * size[0] * size[1]
    assert place_of(void) == approx(((hole[0] + hole[2]) / 2, (hole[1] + hole[3]) / 2), abs=1.5)


@pytest.mark.parametrize("sign", ["class 9", "breakline", "banks", "walls", "notch", "size"])
def test_a_void_with_a_cause_is_excused(check, tmp_path, sign):
    points, flags = flown(), []
    hole = {"notch": (40, 100, 80, 120), "size": (50, 50, 59, 59)}.get(sign, (50, 40, 80, 60))
    away = shapely.distance(shapely.box(*hole), shapely.points(points["x"], points["y"]))
    if sign == "class 9":
        points["classification"][away < 1] = 9
    elif sign == "breakline":
        write_breaklines(tmp_path / "lakes.gpkg", [shapely.box(*hole)])
        flags = ["--breaklines", "lakes.gpkg"]
    elif sign == "banks":
        points["z"] -= np.clip(1 - away / 10, 0, 1)
    elif sign == "walls":
        points["z"][away < 2] += 8
    found = check(points[away > 0], *flags)
    assert not found["failed"] and found["voids"]["verdict"] == "pass"


def test_a_missing_tile_larger_than_a_block_is_one_void_and_the_outside_none(cli, tmp_path):
    points = flown([(0, 1300)], 1300, spacing=4)
    corner = within(points, 1200, 1200, 1300, 1300)
    write_points(tmp_path / "a.las", points[~within(points, 100, 100, 1100, 1100) & ~corner])
    (tmp_path / "own.json").write_text(
        '{"format": "urbanlas-specification", "version": 1, "name": "","rules": {"voids": {"spacing": 0.71}}}'
    )
    dense = flown([(0, 900)], 900, spacing=1.4)
    write_points(tmp_path / "b.las", dense[~within(dense, 20, 20, 880, 880)])
    (void,) = checked(cli, "b.las", spec="own.json")["voids"]["details"]
    assert void["area"] == approx(860**2, rel=0.01)
    (void,) = checked(cli, "a.las", spec=None)["voids"]["details"]
    assert void["area"] == approx(1000**2, rel=0.03)


@pytest.mark.parametrize("delivered", ["merged", "a file each", "told by time"])
def test_a_strip_raised_by_12_cm_is_reported_so(cli, tmp_path, delivered):
    points = flown()
    second = points["point_source_id"] == 2
    points["z"][second] += 0.12
    if delivered == "told by time":
        points["point_source_id"] = 1
    for number, part in enumerate(
        [points[second], points[~second]] if delivered == "a file each" else [points]
    ):
        write_points(tmp_path / f"{number}.laz", part)
    found = checked(cli, ".")
    assert found["failed"] == {"strips"} and found["strips"]["value"] == approx(0.12, abs=0.01)
    assert found["strips"]["details"][0]["offset"] == approx(0.12, abs=0.01)
    assert found["density"]["value"] == approx(4 * 160 / 120, rel=0.02)


def test_strips_tilted_against_each_other_fail_with_no_offset(check):
    points = flown()
    second = points["point_source_id"] == 2
    points["z"][second] += (points["y"][second] - 60) / 300
    pair = check(points)["strips"]
    assert pair["verdict"] == "fail" and pair["value"] == approx(0.2 / 3**0.5, abs=0.01)
    assert abs(pair["details"][0]["offset"]) < 0.01


def test_accuracy_is_measured_against_the_ground_alone_by_land_cover(check, tmp_path):
    points = flown()
    shrubs = points[::3].copy()
    shrubs["z"], shrubs["classification"], shrubs["number_of_returns"] = shrubs["z"] + 2, 5, 2
    errors = [0.1, -0.2, 0.1, -0.2, *np.linspace(0, -0.5, 21)]
    control = write_control(
        tmp_path / "gcp.csv", errors, ["Non-vegetated", "urban", "NVA", ""] + ["Forest"] * 21
    )
    control.write_text(control.read_text() + "\nfar,400000,4400000,100,open")
    found = check(np.concatenate([points, shrubs]), "--control", control)
    assert found["failed"] == {"nonvegetated_accuracy"}
    assert found["nonvegetated_accuracy"]["value"] == approx(0.025**0.5, abs=0.01)
    assert "1 more had no height: far" in found["nonvegetated_accuracy"]["note"]
    assert found["vegetated_accuracy"]["verdict"] == "reported"
    assert found["vegetated_accuracy"]["value"] == approx(0.475, abs=0.015)


def test_control_with_no_headings_may_have_a_land_cover(check, tmp_path):
    control = write_control(tmp_path / "gcp.csv", [0.05, 0.4], ["open", "tall grass"])
    control.write_text(control.read_text().partition("\n")[2])
    found = check(flown(), "--control", control)
    assert not found["failed"] and found["vegetated_accuracy"]["value"] == approx(0.4, abs=0.02)


def test_control_with_its_axes_swapped_is_no_pass(check, tmp_path):
    (tmp_path / "gcp.csv").write_text(f"a,4400050,500050,{land(50, 50)}\n")
    found = check(flown(length=60), "--control", "gcp.csv")
    assert (
        found["failed"] == {"nonvegetated_accuracy"}
        and "X as easting" in found["nonvegetated_accuracy"]["note"]
    )


@settings(max_examples=8)
@given(cut=st.integers(20, 100), buffer=st.integers(0, 15), shift=st.integers(0, 400), seed=st.integers(0, 9))
def test_tiling_buffers_and_point_order_change_only_the_count_of_repeats(
    cli, tmp_path, cut, buffer, shift, seed
):
    points = flown(length=60)
    points["z"][points["point_source_id"] == 2] += 0.05
    points = np.random.default_rng(seed).permutation(points[~within(points, 30, 20, 60, 40)])
    west, east = points["x"] < cut + buffer, points["x"] >= cut - buffer
    points["x"] += shift
    write_points(tmp_path / "tiles" / "west.las", points[west])
    write_points(tmp_path / "tiles" / "east.las", points[east])
    tiled, whole = checked(cli, "tiles"), checked(cli, write_points(tmp_path / "whole.las", points))
    assert tiled["tile_overlap"]["value"] == np.count_nonzero(west & east)
    for rule in ("density", "distribution", "voids", "duplicates"):
        assert tiled[rule]["value"] == approx(whole[rule]["value"], abs=0.002)
    assert tiled["voids"]["value"] == 1 and tiled["strips"]["value"] == approx(0.05, abs=0.005)
