import numpy as np
import pytest

from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.ground.filters_ground import Ground
from urbanlas.kernels.strips import (
    height_differences,
    merge_strip_warnings,
    scene_differences,
    strip_offsets,
    warn_of_strip_offsets,
)


def flown(offset, density=4, size=90, by_time=False, ids=(3, 4)):
    """Two strips that share the middle third of a 10 % slope, with scrub, and a lorry that only one saw."""
    random = np.random.default_rng(0)
    count = int(density * size * size * 2 / 3)
    second = np.repeat([0, 1], count)
    x, y = random.uniform(0, size * 2 / 3, 2 * count) + second * size / 3, random.uniform(0, size, 2 * count)
    z = 0.1 * x + offset * second + random.normal(0, 0.03, len(x))
    z += (y < size / 3) * random.uniform(0, 1 + second)
    z += 2.5 * second * (np.abs(y - size / 2) < 4)
    points = {"X": x + 500_000, "Y": y + 5_700_000, "Z": z, "GpsTime": 1000 + 300 * second + y / 600}
    points["PointSourceId"] = np.zeros(len(x)) if by_time else np.take(ids, second)
    return Scene(points | {"Classification": 2 - second})


def warnings_of(scene):
    warn_of_strip_offsets(scene)
    return scene.warnings


@pytest.mark.parametrize(("offset", "density"), [(0.12, 0.7), (0.12, 4), (-0.12, 30), (0.6, 4), (0, 4)])
def test_a_planted_offset_is_measured_to_a_centimetre(offset, density):
    (pair,) = strip_offsets(scene_differences(flown(offset, density)))
    assert (pair.name, pair.offset) == ("strips 3 and 4", pytest.approx(offset, abs=0.01))


def test_a_scene_measured_in_bands_of_rows_has_the_cells_of_the_whole():
    scene = flown(0.2, density=20, size=120)
    whole = height_differences(*scene.xyz(), scene["PointSourceId"], scene["GpsTime"])
    banded = scene_differences(scene)
    np.testing.assert_array_equal(banded[["row", "column"]], whole[["row", "column"]])
    np.testing.assert_allclose(banded["difference"], whole["difference"], atol=1e-6)


def test_strips_of_one_source_are_told_apart_by_time():
    (warning,) = warnings_of(flown(0.2, by_time=True))
    assert "strips flown at GPS times 1000 and 1300 disagree by 0.20 m" in warning


def test_an_offset_in_feet_is_given_in_metres():
    scene = flown(0.2)
    scene.crs, scene["Z"] = Crs("", 1, 0.3048), scene["Z"] / 0.3048
    assert "0.20 m" in warnings_of(scene)[0]


def test_a_sample_of_a_large_scene_finds_the_offset():
    assert "strips 3 and 4 disagree by 0.12 m" in warnings_of(flown(0.12, density=10, size=240))[0]


@pytest.mark.parametrize("offset", [0, 0.07])
def test_strips_that_agree_give_no_warning(offset):
    assert warnings_of(flown(offset)) == []


def test_one_strip_or_none_gives_no_warning():
    scene = flown(0.3)
    assert warnings_of(scene.select(scene["PointSourceId"] == 3)) == []
    assert warnings_of(Scene({axis: scene[axis] for axis in "XYZ"})) == []


def test_the_tiles_warnings_become_one():
    tiles = [flown(0.2), flown(0.22), flown(0.24), flown(0.5, ids=(4, 5))]
    merged, other = merge_strip_warnings([*(warnings_of(tile)[0] for tile in tiles), "no CRS"])
    assert "strips 4 and 5 disagree by 0.50 m; strips 3 and 4 disagree by 0.22 m." in merged
    assert other == "no CRS"


def test_the_ground_filter_alone_warns():
    scene = flown(0.2)
    Ground().run(scene)
    assert any("strips 3 and 4 disagree by 0.20 m" in warning for warning in scene.warnings)
