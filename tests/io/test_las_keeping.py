"""What no stage changed is written as it was read."""

import errno
import os
import shutil
import struct
import sys

import laspy
import numpy as np
import pytest

from las_files import descriptor, patch, point_bytes, records_of, run, write_random
from real_pdal import needs_pdal, run_pdal
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.las import output as las_output
from urbanlas.formats.las import vlrs as las_vlrs
from urbanlas.io.readers_las import LasReader
from urbanlas.io.writers_las import LasWriter

ODD_RECORDS = [
    (b"Vendor", 9, b"\x01\x02 opaque"),
    (b"LASF_Spec", 4, descriptor("Deviation", 3)),
    (b"LASF_Spec", 4, descriptor("Echo_width", 4, scale=0.1)),
]


def read(path, **options):
    return LasReader(filename=str(path), **options).read()[0]


def write(scene, path, **options):
    LasWriter(filename=str(path), **options).run(scene)
    return path


def relabel(path, **options):
    scene = read(path)
    scene["Classification"] = np.arange(len(scene)) % 7
    return write(scene, path, **options)


def assert_only_classes_changed(before, after, point_format):
    place, mask = (15, 0x1F) if point_format < 6 else (16, 0xFF)
    expected = before.copy()
    expected[:, place] = before[:, place] & (0xFF ^ mask) | np.arange(len(before)) % 7
    np.testing.assert_array_equal(after, expected)


@pytest.fixture(params=["odd.las", "odd.laz"])
def odd(request, tmp_path):
    """Format 8 with two extra-bytes records, a scaled attribute, and 11 bytes that nothing describes."""
    return write_random(tmp_path / request.param, 8, 100, 15, ODD_RECORDS, [(b"Vendor", 10, b"late" * 9)])


@pytest.mark.parametrize("suffix", ["las", "laz"])
@pytest.mark.parametrize("point_format", range(11))
def test_only_the_class_bits_change_in_every_point_format(point_format, suffix, tmp_path):
    path = write_random(tmp_path / f"a.{suffix}", point_format, extra=5)
    before = point_bytes(path)
    assert_only_classes_changed(before, point_bytes(relabel(path)), point_format)


@pytest.mark.parametrize("count", [0, 50_001])
def test_wave_packets_of_several_channels_survive_compression_in_any_number_of_chunks(count, tmp_path):
    path = write_random(tmp_path / "a.las", 9, count)
    np.testing.assert_array_equal(point_bytes(write(read(path), tmp_path / "a.laz")), point_bytes(path))


def test_in_place_only_the_class_bits_change_in_real_files(data, tmp_path):
    files = sorted((data / "formats").glob("*.la[sz]"))
    assert len(files) >= 18
    for file in files:
        path = relabel(shutil.copyfile(file, tmp_path / file.name))
        old, new = file.read_bytes(), path.read_bytes()
        assert_only_classes_changed(point_bytes(file), point_bytes(path), old[104] & 0x3F)
        start = struct.unpack_from("<I", old, 96)[0]
        if not old[104] & 0x80:
            end = start + point_bytes(file).size
            assert (new[:start], new[end:]) == (old[:start], old[end:]), file.name
        else:
            # Only the place of the EVLRs, COPC's index and the oldest way of compressing may differ.
            size = struct.unpack_from("<H", old, 94)[0]
            assert (new[:size][:235], new[243:size]) == (old[:size][:235], old[243:size]), file.name
            moving = {b"copc"} | ({b"laszip encoded"} if "1.2r0" in file.name else set())
            kept = [
                [raw for (user, _), raw in records_of(each) if user not in moving] for each in (file, path)
            ]
            assert kept[0] == kept[1], file.name


def test_odd_records_and_extra_bytes_are_kept(odd):
    before, records, header = point_bytes(odd), records_of(odd), odd.read_bytes()[:235]
    relabel(odd)
    assert_only_classes_changed(before, point_bytes(odd), 8)
    assert (records_of(odd), odd.read_bytes()[:235]) == (records, header)


def test_both_extra_bytes_records_are_read_and_scaled(odd):
    scene, stored = read(odd), point_bytes(odd)
    np.testing.assert_array_equal(scene["Deviation"], stored[:, 38:40].view("<u2")[:, 0])
    np.testing.assert_allclose(scene["Echo_width"], stored[:, 40:42].view("<i2")[:, 0] / 10)


def with_new_dimensions(odd):
    scene = read(odd)
    scene["HeightAboveGround"], scene["TreeID"] = np.arange(100) / 4, np.arange(100) + 2**31
    scene["_Private"] = np.ones(100)
    return write(scene, odd.with_stem("new"), extra_dims="all")


def test_new_dimensions_follow_the_old_bytes_and_laspy_reads_them(odd):
    new = with_new_dimensions(odd)
    assert point_bytes(new).shape == (100, 53 + 8 + 4)
    np.testing.assert_array_equal(point_bytes(new)[:, :53], point_bytes(odd))
    las = laspy.read(new)
    np.testing.assert_array_equal(las["HeightAboveGround"], np.arange(100) / 4)
    np.testing.assert_array_equal(las["TreeID"], np.arange(100) + 2**31)
    assert [raw for key, raw in records_of(odd) if key[0] == b"Vendor"] == [
        raw for key, raw in records_of(new) if key[0] == b"Vendor"
    ]


@needs_pdal
def test_pdal_reads_the_new_dimensions(odd, tmp_path):
    text = {"type": "writers.text", "order": "HeightAboveGround,TreeID", "keep_unspecified": False}
    run_pdal([with_new_dimensions(odd), text | {"filename": tmp_path / "out.csv"}])
    found = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(found, np.column_stack([np.arange(100) / 4, np.arange(100) + 2**31]))


def test_a_new_dimension_is_written_only_when_asked_and_then_overwritten(tmp_path):
    path = write_random(tmp_path / "a.laz")
    for value, options, size in ((1, {}, 34), (2, {"extra_dims": "TreeID=uint16"}, 36), (3, {}, 36)):
        scene = read(path)
        scene["TreeID"] = np.full(100, value)
        assert point_bytes(write(scene, path, **options)).shape[1] == size
    assert set(laspy.read(path)["TreeID"]) == {3}


def test_an_attribute_that_has_become_too_narrow_is_widened_on_request(tmp_path):
    path = write_random(tmp_path / "a.las", 1, 100, 5, [(b"LASF_Spec", 4, descriptor("TreeID", 1))])
    scene, rest = read(path), point_bytes(path)[:, 29:]
    scene["TreeID"] = np.full(100, 70_000)
    with pytest.raises(UrbanlasError, match="TreeID 70000 does not fit uint8"):
        write(scene, path)
    write(scene, path, extra_dims="TreeID=uint32")
    assert set(laspy.read(path)["TreeID"]) == {70_000}
    np.testing.assert_array_equal(point_bytes(path)[:, 32:], rest)


def test_waveforms_stay_where_the_header_points_even_if_too_large_to_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(las_vlrs, "_LARGEST_HELD", 100)
    waves = bytes(range(256)) * 4
    path = write_random(tmp_path / "a.las", 9, evlrs=[(b"Vendor", 1, b"x"), (b"LASF_Spec", 65535, waves)])
    patch(path, 227, "Q", path.stat().st_size - 60 - len(waves))
    new = write(read(path), tmp_path / "b.laz").read_bytes()
    assert new[struct.unpack_from("<Q", new, 227)[0] + 60 :] == waves


def test_copc_in_place_has_a_true_index(data, tmp_path):
    original = data / "formats" / "1.2-with-color.copc.laz"
    path = shutil.copyfile(original, tmp_path / "a.copc.laz")
    scene = read(path)
    scene["Classification"], scene["TreeID"] = np.full(len(scene), 6), np.arange(len(scene))
    write(scene, path, extra_dims="all")
    with laspy.CopcReader.open(original) as old, laspy.CopcReader.open(path) as new:
        for level in (0, 1, range(9)):
            expected, found = old.query(level=level), new.query(level=level)
            assert len(found) and set(found.classification) == {6}
            assert sorted(found.gps_time) == sorted(expected.gps_time)
            np.testing.assert_array_equal(scene["GpsTime"][found["TreeID"]], found.gps_time)


def test_copc_with_points_dropped_is_indexed_anew_or_plain(data, tmp_path):
    scene = read(data / "formats" / "1.2-with-color.copc.laz")
    half = scene.select(np.arange(len(scene)) % 2 == 0)
    with laspy.CopcReader.open(write(half, tmp_path / "a.copc.laz")) as indexed:
        assert sorted(indexed.query().gps_time) == sorted(half["GpsTime"])
    plain = write(half, tmp_path / "a.laz")
    assert len(laspy.read(plain)) == len(half)
    assert b"copc" not in {user for (user, _), _ in records_of(plain)}


def test_class_64_is_refused_by_format_1_and_nothing_is_written(tmp_path):
    path = write_random(tmp_path / "a.las", 1)
    before = path.read_bytes()
    with pytest.raises(UrbanlasError, match=r"a\.las.*Classification 64 does not fit point format 1"):
        run(path, {"type": "filters.assign", "value": "Classification = 64"}, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_a_full_disk_leaves_the_old_file_and_is_named(name, tmp_path, monkeypatch):
    path = write_random(tmp_path / name)
    before, scene, opened = path.read_bytes(), read(path), las_output.Path.open

    class Full:
        def __init__(self, file):
            self.file = file

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self.file.close()

        def __getattr__(self, name):
            return getattr(self.file, name)

        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched, pytest.raises(UrbanlasError, match="No space left"):
        patched.setattr(
            las_output.Path,
            "open",
            lambda self, mode: Full(opened(self, mode)) if mode == "w+b" else opened(self, mode),
        )
        write(scene, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.skipif(sys.platform == "win32", reason="links and modes are POSIX")
def test_a_link_stays_a_link_and_the_file_keeps_its_permissions(tmp_path):
    path, link = write_random(tmp_path / "تهران é 1.laz"), tmp_path / "link.laz"
    path.chmod(0o640)
    link.symlink_to(path)
    relabel(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    np.testing.assert_array_equal(laspy.read(path).classification, np.arange(100) % 7)


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = write_random(tmp_path / "a.las")
    before = path.read_bytes()
    path.chmod(0o444)
    with pytest.raises(UrbanlasError, match="read-only"):
        relabel(path)
    assert path.read_bytes() == before


def test_a_file_that_another_program_replaced_meanwhile_is_not_overwritten(tmp_path):
    path = write_random(tmp_path / "a.las")
    scene = read(path)
    os.replace(write_random(tmp_path / "b.las", count=7), path)
    with pytest.raises(UrbanlasError, match="something else changed it"):
        write(scene, path)
    assert len(laspy.read(path)) == 7
