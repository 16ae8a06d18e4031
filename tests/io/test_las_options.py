"""The reader's and the writer's options, and files that are made anew, judged by laspy."""

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from las_files import descriptor, point_bytes, run, write_random
from urbanlas.core.crs import Crs
from urbanlas.core.dimensions import BUFFER_RING
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.scene import Scene
from urbanlas.formats.las.header import read_header
from urbanlas.io.readers_las import LasReader
from urbanlas.io.writers_las import LasWriter

LASPY_NAMES = {
    "X": "x",
    "Y": "y",
    "Z": "z",
    "Intensity": "intensity",
    "ReturnNumber": "return_number",
    "NumberOfReturns": "number_of_returns",
    "ScanDirectionFlag": "scan_direction_flag",
    "EdgeOfFlightLine": "edge_of_flight_line",
    "Classification": "classification",
    "Synthetic": "synthetic",
    "KeyPoint": "key_point",
    "Withheld": "withheld",
    "Overlap": "overlap",
    "ScanChannel": "scanner_channel",
    "UserData": "user_data",
    "PointSourceId": "point_source_id",
    "GpsTime": "gps_time",
    "Red": "red",
    "Green": "green",
    "Blue": "blue",
    "Infrared": "nir",
}


def read(path, **options):
    return LasReader(filename=str(path), **options).read()[0]


def written(scene, path, **options):
    LasWriter(filename=str(path), **options).run(scene)
    return laspy.read(path)


def assert_same_values(scene, las):
    for name in scene.names:
        if name != "ScanAngleRank":
            np.testing.assert_array_equal(scene[name], las[LASPY_NAMES[name]], name)
    angle = las.scan_angle * 0.006 if las.point_format.id >= 6 else las.scan_angle_rank
    np.testing.assert_allclose(scene["ScanAngleRank"], angle, atol=0.0031)


@pytest.mark.parametrize("point_format", range(11))
def test_every_dimension_reads_as_in_laspy(point_format, tmp_path):
    path = write_random(tmp_path / "a.laz", point_format)
    scene, las = read(path), laspy.read(path)
    stored = {*las.point_format.dimension_names, *"xyz"}
    assert set(scene.names) == {name for name in LASPY_NAMES if LASPY_NAMES[name] in stored} | {
        "ScanAngleRank"
    }
    assert LasReader(filename=str(path)).offers() == scene.names
    assert scene.legacy_classes == (point_format < 6)
    assert_same_values(scene, las)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_start_and_count_choose_points_across_chunks(name, tmp_path):
    path = write_random(tmp_path / name, 0, 100_100)
    x = np.array(laspy.read(path).x)
    np.testing.assert_array_equal(read(path, start=99_990, count=20)["X"], x[99_990:100_010])
    assert [len(read(path, **options)) for options in ({"count": 0}, {"start": 10**9})] == [0, 0]


def test_extra_dims_names_bytes_that_the_file_does_not_describe(tmp_path):
    path = write_random(tmp_path / "a.las", 0, extra=5)
    scene = read(path, extra_dims="Flag=uint8, Width=int16_t")
    np.testing.assert_array_equal(scene["Width"], point_bytes(path)[:, 21:23].view("<i2")[:, 0])
    with pytest.raises(UrbanlasError, match="more than the 5 extra bytes"):
        read(path, extra_dims="Width=double")


def test_arrays_and_taken_names_among_extra_bytes(data):
    scene, las = read(data / "formats" / "extrabytes.las"), laspy.read(data / "formats" / "extrabytes.las")
    np.testing.assert_array_equal(scene["Colors2"], las["Colors"][:, 2])
    np.testing.assert_array_equal(scene["ExtraIntensity"], las["Intensity"])
    np.testing.assert_array_equal(scene["Intensity"], las["intensity"])


@pytest.mark.parametrize(("old", "new"), [(1, 6), (3, 8), (0, 3), (4, 9)])
def test_another_point_format_keeps_the_values(old, new, tmp_path):
    path = write_random(tmp_path / "a.las", old, extra=4)
    las = written(read(path), tmp_path / "b.laz", dataformat_id=new)
    assert (las.point_format.id, las.header.point_count) == (new, 100)
    assert_same_values(read(path), las)
    last = 4 + 29 * (old == 4)
    np.testing.assert_array_equal(point_bytes(tmp_path / "b.laz")[:, -last:], point_bytes(path)[:, -last:])


def test_an_older_version_takes_a_format_that_it_has_and_keeps_extended_records(tmp_path):
    path = write_random(tmp_path / "a.las", 3, version="1.4", evlrs=[(b"Vendor", 1, b"late")])
    las = written(read(path), tmp_path / "b.las", minor_version=1)
    assert (str(las.header.version), las.point_format.id, len(las)) == ("1.1", 1, 100)
    assert [vlr.record_data for vlr in las.vlrs] == [b"late"]


def test_a_subset_has_its_own_counts_and_extent_and_buffer_points_are_left_out(tmp_path):
    scene = read(write_random(tmp_path / "a.las", 6))
    scene[BUFFER_RING] = (np.arange(100) >= 30).astype(np.uint8)
    header = written(scene, tmp_path / "b.laz").header
    assert header.point_count == 30
    assert list(header.mins) == [scene[axis][:30].min() for axis in "XYZ"]
    assert list(header.maxs) == [scene[axis][:30].max() for axis in "XYZ"]
    assert list(header.number_of_points_by_return) == [
        (scene["ReturnNumber"][:30] == n).sum() for n in range(1, 16)
    ]


def test_merged_files_lose_no_dimension_and_no_precision(tmp_path):
    coarse = tmp_path / "coarse.las"
    written(read(write_random(tmp_path / "a.las", 1)), coarse, scale_x=0.1, offset_x=0)
    fine = write_random(
        tmp_path / "b.las", 2, 50, 4, [(b"LASF_Spec", 4, descriptor("Echo width", 5))], seed=1
    )
    run(coarse, fine, tmp_path / "both.laz")
    both, first, second = map(laspy.read, (tmp_path / "both.laz", coarse, fine))
    assert both.point_format.id == 3
    np.testing.assert_allclose(both.x, [*first.x, *second.x], 0, 0.00051)
    np.testing.assert_array_equal(both.gps_time[:100], first.gps_time)
    np.testing.assert_array_equal(both.red[100:], second.red)
    np.testing.assert_array_equal(both["Echo width"], [0] * 100 + list(second["Echo width"]))
    assert "Echo_width" in read(fine)


def test_auto_scale_and_offset_are_pdals(tmp_path):
    scene = read(write_random(tmp_path / "a.las"))
    las = written(scene, tmp_path / "b.las", scale_x="auto", offset_x="auto")
    assert las.header.offsets[0] == scene["X"].min()
    assert las.X.max() > 2**31 - 10
    np.testing.assert_allclose(las.x, scene["X"], 0, 1e-7)
    with pytest.raises(UrbanlasError, match=r'Y .* does not fit the scale 0\.001.*"offset_y"'):
        written(scene, tmp_path / "c.las", offset_y=0)


@given(st.lists(st.tuples(*[st.floats(-2e7, 2e7)] * 3), max_size=5), st.sampled_from(["a.las", "a.laz"]))
def test_any_coordinates_from_arrays_come_back_within_a_step(tmp_path_factory, points, name):
    xyz = np.array(points).reshape(-1, 3).T
    las = written(Scene(dict(zip("XYZ", xyz, strict=True))), tmp_path_factory.getbasetemp() / name)
    assert (str(las.header.version), las.point_format.id) == ("1.4", 6)
    for found, values, step in zip((las.x, las.y, las.z), xyz, las.header.scales, strict=True):
        assert step == 0.001 or np.ptp(values) > 4e6
        np.testing.assert_allclose(found, values, 0, step * 0.501)


def test_degrees_get_a_fine_step_and_colour_a_format_that_holds_it(tmp_path):
    points = {"X": [3.87654321], "Y": [43.61234567], "Z": [12.0], "Red": [9], "Infrared": [7]}
    las = written(Scene(points, Crs("EPSG:4326", geographic=True)), tmp_path / "a.laz")
    assert (las.point_format.id, las.red[0], las.nir[0]) == (8, 9, 7)
    assert (las.x[0], las.y[0]) == pytest.approx((3.87654321, 43.61234567), abs=1e-8)


def test_a_coordinate_that_is_not_a_number_is_refused(tmp_path):
    with pytest.raises(UrbanlasError, match="Z has a value that is not a number"):
        written(Scene({"X": [0.0], "Y": [0.0], "Z": [np.nan]}), tmp_path / "a.las")


def test_header_fields_and_compression_are_as_asked(tmp_path):
    project = "12345678-1234-5678-9abc-def012345678"
    options = {"software_id": "ours", "system_id": "ALS80", "filesource_id": 7, "project_id": project}
    options |= {"creation_year": 2020, "creation_doy": 32, "compression": "laszip", "forward": "all"}
    run(write_random(tmp_path / "a.las"), {"type": "writers.las", "filename": tmp_path / "b.las", **options})
    header = laspy.read(tmp_path / "b.las").header
    assert (header.generating_software, header.system_identifier) == ("ours", "ALS80")
    assert (header.file_source_id, str(header.uuid), str(header.creation_date)) == (7, project, "2020-02-01")
    assert read_header(tmp_path / "b.las").compressed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forward": "sacle"}, 'Did you mean "scale"'),
        ({"extra_dims": "Intensity=uint33"}, "no known type"),
        ({"extra_dims": "TreeID=uint32"}, "needs TreeID"),
        ({"extra_dims": "_BufferRing=uint8"}, "cannot name"),
        ({"minor_version": 2, "dataformat_id": 6}, "needs a .minor_version. of 4"),
        ({"software_id": "é" * 17}, "longer than 32 bytes"),
        ({"scale_x": 0}, "scale_x"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(options, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        run(
            write_random(tmp_path / "a.las"),
            {"type": "writers.las", "filename": tmp_path / "b.las", **options},
        )
