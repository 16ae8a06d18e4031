"""A large file is packed in memory and goes through our own LAZ kernels. Here every file counts as large."""

import json

import laspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from las_files import patch, point_bytes, run, write_random
from real_pdal import needs_pdal
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.las import layered, laz, pointwise
from urbanlas.formats.las.header import read_header
from urbanlas.formats.las.packed import PackedRecords
from urbanlas.formats.las.source import LasSource, list_chunks
from urbanlas.io.readers_las import LasReader
from urbanlas.io.writers_las import LasWriter

SEEDS, COUNTS = st.integers(0, 2**32), st.sampled_from([1, 2, 3, 40, 700, 5000])


@pytest.fixture(autouse=True)
def all_are_large(monkeypatch):
    monkeypatch.setattr(laz, "MANY_POINTS", 1)


@pytest.fixture
def rewritten(monkeypatch):
    """The chunks whose layers were reused."""
    calls, original = [], layered.with_new_layers
    monkeypatch.setattr(layered, "with_new_layers", lambda *given: calls.append(1) or original(*given))
    return calls


def varied(random, count, dtype):
    """Values that are constant, that wander with steps of any size, or that are noise, in runs."""
    bits = 8 * np.dtype(dtype).itemsize
    steps = random.integers(-(2**63), 2**63, count) >> random.integers(
        random.integers(64 - bits, 64), 64, count
    )
    values = random.integers(2**63) + np.cumsum(
        steps * (random.random(count) < random.choice([0, 0.1, 1, 1]))
    )
    return values.astype(f"u{bits // 8}").view(dtype)


def pulse_times(random, count):
    """Up to five interleaved flight lines, each with multiples of its own step."""
    lines = np.cumsum(random.random(count) < 0.1) * 7 % 11 % random.integers(1, 6)
    factors = random.choice([0, 1, 1, 1, 1, 2, 9, 10, 499, 500, 900, -1, -9, -10, -50, 0.1], count)
    steps = np.repeat(factors, random.integers(1, 7, count))[:count] * 1000 * (lines + 1)
    return ((1000 + lines << 52) + np.cumsum(steps).astype(np.int64)).view(np.float64)


def write_varied(path, point_format, count, extra, seed):
    """Write a file with LASzip."""
    random, header = np.random.default_rng(seed), laspy.LasHeader(point_format=point_format)
    for number in range(extra):
        header.add_extra_dim(laspy.ExtraBytesParams(f"Byte{number}", "u1"))
    points = np.zeros(count, header.point_format.dtype())
    for name in points.dtype.names:
        points[name] = varied(random, count, points.dtype[name])
    if "gps_time" in points.dtype.names and random.random() < 0.7:
        points["gps_time"] = pulse_times(random, count)
    if "red" in points.dtype.names:
        grey = random.random(count) < random.choice([0, 0.5])
        points["green"][grey] = points["blue"][grey] = points["red"][grey]
    if point_format >= 6:
        points["bit_fields"][random.random(count) < 0.5] = 0x11
    las = laspy.LasData(header, laspy.PackedPointRecord(points, header.point_format))
    las.write(path, laz_backend=laspy.LazBackend.Laszip)
    return path


def chunks_of(path):
    data = path.read_bytes()
    return [data[chunk.start : chunk.start + chunk.size] for chunk in list_chunks(read_header(path))]


def as_laszip_writes(path):
    again = path.with_name("again.laz")
    laspy.read(path, laz_backend=laspy.LazBackend.Laszip).write(again, laz_backend=laspy.LazBackend.Laszip)
    return chunks_of(again)


def read(path, **options):
    return LasReader(filename=str(path), nosrs=True, **options).read()[0]


@settings(max_examples=150)
@given(st.integers(0, 3), COUNTS, st.sampled_from([0, 0, 3]), SEEDS)
def test_a_chunk_of_format_0_to_3_is_coded_as_laszip_does(tmp_path, point_format, count, extra, seed):
    path = write_varied(tmp_path / "a.laz", point_format, count, extra, seed)
    (chunk,), layout, expected = chunks_of(path), read_header(path).layout, point_bytes(path)
    records = np.full_like(expected, 99)
    assert pointwise.decode_chunk(chunk, layout, records)
    np.testing.assert_array_equal(records, expected)
    assert pointwise.encode_chunk(layout, expected) == chunk


@pytest.mark.parametrize("point_format", [1, 3, 7])
def test_a_file_of_several_chunks_is_the_one_that_lazrs_writes(tmp_path, monkeypatch, point_format):
    monkeypatch.setattr(laz, "batch_points", lambda: laz.CHUNK_POINTS * 2)
    path = write_varied(tmp_path / "a.laz", point_format, 230_000, 1, seed=point_format)
    assigning = {"type": "filters.assign", "value": "Classification = 5 WHERE Intensity > 30000"}
    run(path, assigning, tmp_path / "ours.laz")
    monkeypatch.setattr(laz, "MANY_POINTS", 10**9)
    run(path, assigning, tmp_path / "lazrs.laz")
    assert (tmp_path / "ours.laz").read_bytes() == (tmp_path / "lazrs.laz").read_bytes()


@settings(max_examples=200)
@given(st.sampled_from([1, 3, 7]), st.integers(0, 10**6), st.binary(min_size=1, max_size=6), SEEDS)
def test_a_damaged_chunk_is_refused_or_read_as_by_lazrs(tmp_path, monkeypatch, point_format, at, new, seed):
    path = write_varied(tmp_path / "a.laz", point_format, 300, 1, seed)
    (chunk,) = list_chunks(read_header(path))
    patch(path, chunk.start + at % (chunk.size - len(new)), f"{len(new)}s", new)

    def outcome(many):
        monkeypatch.setattr(laz, "MANY_POINTS", many)
        try:
            return read(path).source.records[:].tobytes()
        except UrbanlasError as error:
            return str(error)

    assert outcome(1) == outcome(10**9)


def test_a_header_that_claims_fewer_points_is_refused(tmp_path):
    with pytest.raises(UrbanlasError, match="claims 60 points"):
        read(patch(write_random(tmp_path / "a.laz"), 107, "I", 60))


CHANGES = st.sets(st.sampled_from(["Classification", "Withheld", "EdgeOfFlightLine", "Byte1", "TreeID"]))


@settings(max_examples=150)
@given(st.integers(6, 10), COUNTS, st.sampled_from([0, 2]), CHANGES, SEEDS)
def test_new_layers_are_those_of_laszip(tmp_path, rewritten, point_format, count, extra, names, seed):
    path, output = write_varied(tmp_path / "a.laz", point_format, count, extra, seed), tmp_path / "b.laz"
    scene, random, expected = read(path), np.random.default_rng(seed + 1), laspy.read(path)
    for name in sorted(names):
        values = varied(random, count, "u4" if name == "TreeID" else "u1")
        scene[name] = values & 1 if name in ("Withheld", "EdgeOfFlightLine") else values
    rewritten.clear()
    LasWriter(filename=str(output), extra_dims="all").run(scene)
    LasWriter(filename=str(tmp_path / "plain.las"), extra_dims="all").run(scene)
    assert rewritten
    assert laspy.read(output).gps_time.tobytes() == expected.gps_time.tobytes()
    assert chunks_of(output) == as_laszip_writes(tmp_path / "plain.las")


@pytest.mark.parametrize(
    "stage",
    [
        {"type": "filters.assign", "value": "Intensity = 7"},
        {"type": "filters.assign", "value": "ScanChannel = 1"},
        {"type": "filters.assign", "value": "ReturnNumber = 1"},
        {"type": "filters.range", "limits": "Intensity[1000:]"},
        pytest.param({"type": "filters.sort", "dimension": "Z"}, marks=needs_pdal),
    ],
)
def test_any_other_change_is_compressed_in_full(tmp_path, rewritten, stage):
    path = write_random(tmp_path / "a.laz", 7)
    run(path, stage, tmp_path / "b.laz")
    run(path, stage, tmp_path / "b.las")
    assert not rewritten
    np.testing.assert_array_equal(point_bytes(tmp_path / "b.laz"), point_bytes(tmp_path / "b.las"))


def test_a_source_that_has_been_replaced_gives_no_layers(tmp_path):
    path = write_random(tmp_path / "a.laz", 6)
    scene, expected = read(path), point_bytes(path)
    write_random(path, 6, count=200, seed=1)
    LasWriter(filename=str(tmp_path / "b.laz")).run(scene)
    np.testing.assert_array_equal(point_bytes(tmp_path / "b.laz"), expected)


def copc_with_new_classes(folder, name):
    run(write_random(folder / "a.laz", 7, 120_000), folder / name)
    values = ["Classification = 2 WHERE Intensity > 9000", "TreeID = Red"]
    adding = {"type": "filters.ferry", "dimensions": "=>TreeID"}, {"type": "filters.assign", "value": values}
    run(folder / name, *adding, {"type": "writers.las", "filename": folder / name, "extra_dims": "all"})
    return folder / name


def test_copc_in_place_keeps_its_nodes(tmp_path, monkeypatch, rewritten):
    ours = copc_with_new_classes(tmp_path, "ours.copc.laz")
    assert len(rewritten) == len(chunks_of(ours)) > 1
    monkeypatch.setattr(laz, "MANY_POINTS", 10**9)
    assert ours.read_bytes() == copc_with_new_classes(tmp_path, "lazrs.copc.laz").read_bytes()


@pytest.mark.parametrize("memory", [4, 0.001], ids=["tiles", "pieces"])
def test_a_survey_in_place_gives_the_same_files(tmp_path, cli, monkeypatch, rewritten, memory):
    monkeypatch.setattr("urbanlas.survey.memory._LEAST_POINTS", 1000)
    monkeypatch.setattr("urbanlas.survey.unpacked._BATCH", 700)
    assigning = {"type": "filters.assign", "value": "Classification = 2 WHERE Intensity > 9000"}
    (tmp_path / "p.json").write_text(json.dumps(["a.laz", assigning, {"type": "filters.height"}, "a.laz"]))

    def outcome(name):
        (tmp_path / name).mkdir()
        paths = [write_random(tmp_path / name / f"{n}.laz", n, 3000, seed=n) for n in (3, 7)]
        done = cli("pipeline", "p.json", "--each", name, "--memory", memory)
        assert done.status == 0, done.err
        return [path.read_bytes() for path in paths]

    ours = outcome("ours")
    monkeypatch.setattr(laz, "MANY_POINTS", 10**9)
    assert len(rewritten) == 1
    assert ours == outcome("lazrs")


@given(st.integers(0, 10), COUNTS, st.integers(0, 2), SEEDS)
def test_packed_records_give_what_an_array_does(tmp_path, point_format, count, extra, seed):
    path = write_varied(tmp_path / "a.las", point_format, count, extra, seed)
    random, header, records = np.random.default_rng(seed), read_header(path), point_bytes(path)
    layout = header.layout
    packed = PackedRecords.of(layout, np.split(records, np.sort(random.integers(0, count, 3))))
    for share in (1, 0.9, 0.3, 0):
        mask = random.random(len(records)) < share
        packed, records = packed.select(mask), records[mask]
        rows = slice(*random.integers(0, len(records) + 2, 2))
        np.testing.assert_array_equal(packed[:], records)
        np.testing.assert_array_equal(packed[rows], records[rows])
        for name, field in layout.fields.items():
            assert LasSource(header, layout, packed).decode(name).tobytes() == field.decode(records).tobytes()


def test_start_and_count_choose_among_the_chunks(tmp_path):
    path = write_random(tmp_path / "a.laz", 1, 120_000)
    np.testing.assert_array_equal(
        read(path, start=49_000, count=60_000)["Z"], laspy.read(path).z[49_000:109_000]
    )


def test_a_dimension_that_is_read_once_is_not_kept(tmp_path):
    scene = read(write_random(tmp_path / "a.laz", 3))
    once = scene.read_once("Red")
    assert scene.read_once("Red") is not once
    np.testing.assert_array_equal(scene["Red"], once)
    scene["Red"] = once // 2
    assert scene.read_once("Red") is scene["Red"]
