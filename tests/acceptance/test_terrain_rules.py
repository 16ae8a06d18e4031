"""Each rule on the terrain model finds the fault that is planted for it."""

import numpy as np
import pytest
import shapely
from pytest import approx

from deliveries import (
    checked,
    flown,
    land,
    place_of,
    terrain,
    within,
    write_breaklines,
    write_control,
    write_points,
    write_terrain,
)

LAKE = 10, 10, 110, 110
RIVER = 40, 0, 70, 120


@pytest.fixture
def check(cli, tmp_path):
    def run(heights, *flags, points=None, **how):
        write_points(tmp_path / "a.las", flown(spacing=0.6) if points is None else points)
        write_terrain(tmp_path / "dtm.tif", heights, **how)
        return checked(cli, ".", *flags)

    return run


def with_water(box, surface):
    return terrain(lambda x, y: np.where(within({"x": x, "y": y}, *box), surface(x, y), land(x, y)))


def test_a_good_delivery_passes_every_rule(check, tmp_path):
    write_breaklines(tmp_path / "breaklines.gpkg", [shapely.box(70, 10, 110, 40)], "lake")
    control = write_control(tmp_path / "gcp.csv", [0.02, -0.03, 0.1], ["open", "road", "brush"])
    found = check(with_water((70, 10, 110, 40), lambda x, y: 100), "--control", control)
    assert found["whole"]["counts"] == {"pass": 26, "reported": 2}


def test_a_coarse_terrain_fails(check):
    found = check(terrain(cell=2), cell=2)
    assert found["failed"] == {"terrain_cell"} and found["terrain_cell"]["value"] == 2


@pytest.mark.parametrize(
    ("how", "words"),
    [
        ({"nodata": -9999}, "nodata value is -9999,"),
        ({"dtype": "float64"}, "float64"),
        ({"crs": "EPSG:6347"}, "lacks the points' vertical part"),
        ({"crs": "EPSG:6346+5703"}, "zone 17N"),
    ],
)
def test_a_terrain_of_the_wrong_kind_fails(check, how, words):
    found = check(terrain(), **how)
    assert found["failed"] == {"terrain_format"} and words in found["terrain_format"]["details"][0]["text"]


def test_a_hole_in_the_terrain_is_measured(check):
    heights = terrain()
    heights[20:50, 30:70] = np.nan
    found = check(heights)
    assert found["failed"] == {"terrain_gaps"} and found["terrain_gaps"]["value"] == approx(1200, rel=0.08)


def test_a_raised_terrain_fails_where_the_points_pass(check, tmp_path):
    control = write_control(tmp_path / "gcp.csv", [0] * 6, ["NVA", "VVA"] * 3)
    found = check(terrain() + 0.15, "--control", control)
    assert found["failed"] == {"terrain_nonvegetated_accuracy"}
    for rule in ("terrain_nonvegetated_accuracy", "terrain_vegetated_accuracy"):
        assert found[rule]["value"] == approx(0.15, abs=0.002)


def test_spikes_and_pits_are_found_on_a_tile_border_but_cliffs_are_not(cli, tmp_path):
    heights = terrain()
    heights[100:] -= 15
    heights[30, 59] += 5
    heights[70:72, 20:22] -= 3
    heights[50, 90] += 1.5
    write_terrain(tmp_path / "DEM" / "west.tif", heights[:, :60])
    write_terrain(tmp_path / "DEM" / "east.tif", heights[:, 60:], west=60)
    found = checked(cli, ".")
    spike, pit = found["spikes"]["details"]
    assert found["failed"] == {"spikes"} and found["spikes"]["value"] == 2
    assert (spike["height"], pit["height"]) == approx((5, -3), abs=0.03) and place_of(spike) == (59.5, 89.5)


@pytest.mark.parametrize("known_by", ["polygon", "closed line", "class 9"])
@pytest.mark.parametrize("ripple", [0, 0.2])
def test_an_unflattened_lake_is_measured(check, tmp_path, known_by, ripple):
    points, shore = flown(spacing=0.6), shapely.box(*LAKE)
    if known_by == "class 9":
        points["classification"][within(points, *LAKE)] = 9
    else:
        write_breaklines(tmp_path / "breaklines.gpkg", [shore if known_by == "polygon" else shore.boundary])
    found = check(with_water(LAKE, lambda x, y: 99 + ripple * (x // 10 % 2)), points=points)
    assert found["failed"] == ({"flat_water"} if ripple else set())
    assert found["flat_water"]["value"] == approx(ripple, abs=0.001)


def test_a_pond_under_the_least_size_need_not_be_flat(check):
    points = flown(spacing=0.6)
    points["classification"][within(points, 30, 30, 90, 90)] = 9
    found = check(terrain(), points=points)
    assert not found["failed"] and found["flat_water"]["verdict"] == "not measured"


def test_an_island_is_no_unevenness(check, tmp_path):
    heights = with_water(LAKE, lambda x, y: 99)
    heights[50:70, 50:70] = 100
    write_breaklines(
        tmp_path / "hydro.gpkg", [shapely.box(*LAKE).boundary, shapely.box(50, 50, 70, 70).boundary]
    )
    assert check(heights)["flat_water"]["value"] == 0


@pytest.mark.parametrize(("tilt", "uneven"), [(0, 0), (0.01, 0.27)])
def test_a_river_may_fall_but_not_tilt_across(check, tmp_path, tilt, uneven):
    write_breaklines(tmp_path / "breaklines.gpkg", [shapely.box(*RIVER)], "river")
    found = check(with_water(RIVER, lambda x, y: 99 + 0.001 * y + tilt * (x - 40)))
    # The tilt is measured over the 27 m that lie clear of the banks.
    assert found["flat_water"]["value"] == approx(uneven, abs=0.01)
    assert found["failed"] == ({"flat_water"} if tilt else set())


def test_a_rough_river_fails(check, tmp_path):
    write_breaklines(tmp_path / "breaklines.gpkg", [shapely.box(*RIVER)], "river")
    found = check(with_water(RIVER, lambda x, y: 99 + 0.06 * ((x + y) % 2)))
    assert found["failed"] == {"flat_water"} and found["flat_water"]["value"] == approx(0.06, abs=0.001)


def test_a_floating_lake_is_measured(check, tmp_path):
    write_breaklines(tmp_path / "breaklines.gpkg", [shapely.box(*LAKE)], "lake")
    heights = np.full((120, 120), 100.0)
    heights[10:110, 10:110] += 0.3
    found = check(heights)
    assert found["failed"] == {"shores"} and found["shores"]["value"] == approx(0.3, abs=0.001)
