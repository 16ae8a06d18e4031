"""What the writer makes of scaling, and of headers that disagree."""

import laspy
import numpy as np
import pyproj
import pytest

from las_files import key_record, patch, run, write_random
from real_pdal import needs_python_pdal, pdal_arrays
from urbanlas import Pipeline

HALVES = np.array([(x, 0, 0) for x in (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)], [(axis, float) for axis in "XYZ"])
AWAY_FROM_ZERO = [-3, -2, -1, 1, 2, 3]


def whole_metres(path, offset=0):
    return [{"type": "writers.las", "filename": str(path), "scale_x": 1, "offset_x": offset}]


def test_halves_round_away_from_zero(tmp_path):
    Pipeline(whole_metres(tmp_path / "a.las"), [HALVES]).execute()
    assert laspy.read(tmp_path / "a.las").X.tolist() == AWAY_FROM_ZERO


@needs_python_pdal
def test_pdal_rounds_halves_alike(tmp_path):
    pdal_arrays([(whole_metres(tmp_path / "a.las"), [HALVES])])
    assert laspy.read(tmp_path / "a.las").X.tolist() == AWAY_FROM_ZERO


def test_the_offset_auto_is_the_least_value(tmp_path):
    Pipeline(whole_metres(tmp_path / "a.las", "auto"), [HALVES[::-1]]).execute()
    las = laspy.read(tmp_path / "a.las")
    assert (las.header.offsets[0], las.X.tolist()) == (-2.5, [5, 4, 3, 2, 1, 0])


@pytest.mark.parametrize(("point_format", "encoding", "warns"), [(3, 1, True), (3, 0, False), (2, 1, False)])
def test_merging_week_time_and_standard_time_warns(point_format, encoding, warns, tmp_path):
    other = patch(write_random(tmp_path / "b.las", point_format), 6, "H", encoding)
    log = run(write_random(tmp_path / "a.las"), other, tmp_path / "out.las").log
    assert ("GPS week time" in log) == warns


@pytest.mark.parametrize(("point_format", "expected"), [(6, 0b10001), (3, 0b1)])
def test_global_encoding_cannot_clear_the_wkt_bit_that_a_format_needs(point_format, expected, tmp_path):
    run(
        write_random(tmp_path / "a.las", point_format), {"filename": tmp_path / "b.las", "global_encoding": 1}
    )
    assert laspy.read(tmp_path / "b.las").header.global_encoding.value == expected


@pytest.mark.parametrize(("code", "warns"), [(2154, False), (32631, True)])
@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT2_2019"])
def test_merging_keys_and_wkt_warns_only_of_another_crs(code, warns, version, tmp_path):
    keys = write_random(tmp_path / "a.las", vlrs=[key_record({1024: 1, 3072: 2154})])
    record = b"LASF_Projection", 2112, pyproj.CRS(code).to_wkt(version).encode()
    wkt = patch(write_random(tmp_path / "b.las", 6, vlrs=[record]), 6, "H", 16)
    assert ("different coordinate systems" in run(keys, wkt, tmp_path / "out.las").log) == warns
