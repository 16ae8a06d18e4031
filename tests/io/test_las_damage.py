"""Damaged files give a result or an error that names them, quickly and in bounded memory."""

import struct
import tracemalloc

import laspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from las_files import descriptor, patch, run, write_random
from urbanlas.core.errors import UrbanlasError
from urbanlas.io.readers_las import LasReader
from urbanlas.io.writers_las import LasWriter

KINDS = [("a.las", 3), ("a.laz", 3), ("a.las", 7), ("a.laz", 7)]


def assert_refused(path, cause):
    with pytest.raises(UrbanlasError, match=rf"{path.name}.*{cause}"):
        run(path, path.with_name("out.laz"))
    assert not path.with_name("out.laz").exists()


def claim(path, point_format, count):
    return patch(path, 247, "Q", count) if point_format >= 6 else patch(path, 107, "I", count)


@pytest.mark.parametrize(("name", "point_format"), KINDS)
@pytest.mark.parametrize("left", [100, 1000, -20])
def test_a_file_cut_short(name, point_format, left, tmp_path):
    path = write_random(tmp_path / name, point_format)
    path.write_bytes(path.read_bytes()[:left])
    assert_refused(path, "cut short")


@pytest.mark.parametrize(("name", "point_format"), KINDS)
@pytest.mark.parametrize("count", [101, 4_000_000_000])
def test_a_header_that_claims_more_points_than_there_are(name, point_format, count, tmp_path):
    assert_refused(
        claim(write_random(tmp_path / name, point_format), point_format, count), f"{count:,} points"
    )


@pytest.mark.parametrize("point_format", [3, 7])
@pytest.mark.parametrize("count", [0, 60])
def test_a_laz_header_that_claims_fewer_is_refused_since_in_place_would_lose_them(
    point_format, count, tmp_path
):
    assert_refused(
        claim(write_random(tmp_path / "a.laz", point_format), point_format, count), f"claims {count} points"
    )


def test_points_past_the_count_of_a_las_header_are_kept_with_a_warning(tmp_path):
    path = claim(write_random(tmp_path / "a.las"), 3, 60)
    before = path.read_bytes()
    scene, _ = LasReader(filename=str(path)).read()
    LasWriter(filename=str(path)).run(scene)
    assert any("1,360 bytes after the 60 points" in warning for warning in scene.warnings)
    assert path.read_bytes() == before


@pytest.mark.parametrize(("content", "cause"), [(b"1 2 3\n" * 99, "not a LAS or LAZ file"), (b"", "empty")])
def test_what_is_no_las_file(content, cause, tmp_path):
    (tmp_path / "a.las").write_bytes(content)
    assert_refused(tmp_path / "a.las", cause)


def test_the_oldest_laz_is_read(data):
    path = data / "formats" / "simple-laszip-compressor-version-1.2r0.laz"
    expected = laspy.read(path, laz_backend=laspy.LazBackend.Laszip)
    np.testing.assert_array_equal(LasReader(filename=str(path)).read()[0]["Z"], expected.z)


def test_laz_written_to_a_stream_is_read(tmp_path):
    path = write_random(tmp_path / "a.laz")
    expected, data = laspy.read(path).z, path.read_bytes()
    start = struct.unpack_from("<I", data, 96)[0]
    path.write_bytes(data + data[start : start + 8])
    np.testing.assert_array_equal(
        LasReader(filename=str(patch(path, start, "q", -1))).read()[0]["Z"], expected
    )


def test_a_laz_chunk_size_of_billions_is_not_copied_to_the_output(tmp_path):
    chunk_size = 227 + 54 + 12
    expected = laspy.read(write_random(tmp_path / "a.laz")).z
    run(patch(tmp_path / "a.laz", chunk_size, "I", 4_000_000_000), tmp_path / "b.laz")
    assert struct.unpack_from("<I", (tmp_path / "b.laz").read_bytes(), chunk_size) == (50_000,)
    np.testing.assert_array_equal(laspy.read(tmp_path / "b.laz").z, expected)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    keys = struct.pack("<12H", 1, 1, 0, 2, 3072, 0, 1, 2154, 3076, 0, 1, 9001)
    wkt = b'PROJCS["a",GEOGCS["b",UNIT["degree",0.017]],UNIT["metre",1]]'
    vlrs = [(b"LASF_Spec", 4, descriptor("Width", 4, 0.1)), (b"LASF_Projection", 34735, keys)]
    files = [
        write_random(
            folder / name, number, 12, 4, vlrs, [(b"LASF_Projection", 2112, wkt)] * (number > 5)
        ).read_bytes()
        for name, number in KINDS
    ]
    return folder, files


PLACES = st.one_of(st.integers(0, 260), st.integers(0, 1500), st.integers(-160, -1))
BYTES = st.one_of(
    st.binary(min_size=1, max_size=8), st.sampled_from([b"\0" * 8, b"\xff" * 4, b"\xff\xff\xff\x7f"])
)


@settings(max_examples=400)
@given(st.integers(0, len(KINDS) - 1), st.lists(st.tuples(PLACES, BYTES), min_size=1, max_size=3))
def test_any_damage_gives_points_that_can_be_written_or_a_clear_error(sound, kind, changes):
    folder, files = sound
    data = bytearray(files[kind])
    for place, new in changes:
        data[place % len(data) : place % len(data) + len(new)] = new
    path, output = folder / "damaged.las", folder / f"out{KINDS[kind][0]}"
    path.write_bytes(data)
    tracemalloc.start()
    try:
        scene, _ = LasReader(filename=str(path), nosrs=True).read()
        scene.to_array()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    except UrbanlasError as error:
        assert "damaged.las" in str(error)
        return
    finally:
        tracemalloc.stop()
    LasWriter(filename=str(output)).run(scene)
    again, _ = LasReader(filename=str(output)).read()
    np.testing.assert_array_equal(again["X"], scene["X"])


NAMES = st.sampled_from(["Width", "width", "X", "Class", "", "_a", "a b", "é" * 16, "all", "A" * 32])
FACTORS = st.sampled_from([0, 0.1, -1, 1e308, 5e-324, np.inf, np.nan])
ATTRIBUTES = st.tuples(st.integers(0, 32), st.integers(0, 255), NAMES, FACTORS, FACTORS)
OPTIONS = [{}, {"extra_dims": "all"}, {"dataformat_id": 8}, {"minor_version": 3, "scale_z": "auto"}]


@settings(max_examples=100)
@given(st.lists(ATTRIBUTES, max_size=4), st.integers(0, 200), st.sampled_from(OPTIONS))
def test_any_description_of_the_extra_bytes_keeps_them(sound, attributes, cut, options):
    described = b"".join(
        struct.pack("<2xBB32s76x3d3d32x", kind, flags, name.encode(), *[scale] * 3, *[offset] * 3)
        for kind, flags, name, scale, offset in attributes
    )
    record = b"LASF_Spec", 4, described[: len(described) - cut // 150 * cut]
    path, output = write_random(sound[0] / "extra.las", 3, 5, 24, [record]), sound[0] / "kept.las"
    scene, _ = LasReader(filename=str(path)).read()
    scene.to_array()
    LasWriter(filename=str(output), **options).run(scene)
    assert output.read_bytes()[-24:] == path.read_bytes()[-24:]


HEADER_FIELDS = [
    (6, 2),
    (25, 1),
    (94, 2),
    (96, 4),
    (100, 4),
    (104, 1),
    (105, 2),
    (107, 4),
    (138, 1),
    (162, 1),
]
HEADER_FIELDS += [(227, 8), (235, 8), (243, 4), (247, 8), (227 + 20, 2), (375 + 20, 2)]
CHANGES = st.tuples(st.sampled_from(HEADER_FIELDS), st.integers(-64, 64) | st.integers(0, 2**64))


@settings(max_examples=200)
@given(st.integers(0, len(KINDS) - 1), st.lists(CHANGES, min_size=1, max_size=2), st.sampled_from(OPTIONS))
def test_a_size_or_count_that_is_off_gives_a_converted_file_or_a_clear_error(sound, kind, changes, options):
    folder, files = sound
    data = bytearray(files[kind])
    for (place, size), step in changes:
        value = int.from_bytes(data[place : place + size], "little") + step
        data[place : place + size] = (value % 256**size).to_bytes(size, "little")
    path, output = folder / "damaged.las", folder / f"out{KINDS[kind][0]}"
    path.write_bytes(data)
    try:
        scene, _ = LasReader(filename=str(path)).read()
        LasWriter(filename=str(output), **options).run(scene)
    except UrbanlasError as error:
        assert path.name in str(error) or output.name in str(error)
        return
    again, _ = LasReader(filename=str(output)).read()
    np.testing.assert_array_equal(again["Intensity"], scene["Intensity"])
