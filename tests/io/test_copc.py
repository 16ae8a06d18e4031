"""COPC as its specification has it, and as laspy and PDAL read it."""

import json
import struct

import laspy
import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from las_files import descriptor, key_record, point_bytes, records_of, run, write_random
from real_pdal import needs_pdal, run_pdal
from surveys import files_under, save_pipeline
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.proj import crs_from_text
from urbanlas.core.scene import Scene
from urbanlas.formats.las import copc, octree
from urbanlas.io.writers_copc import CopcWriter
from urbanlas.pdal.engine import plan_for
from urbanlas.pdal.export import export
from urbanlas.pipeline.parse import parse_steps
from village import save, village_points

WEST, SOUTH = 500_000, 5_400_000


def write(path, xyz, crs="EPSG:25832"):
    points = dict(zip("XYZ", np.array(xyz, float).reshape(-1, 3).T, strict=True))
    points["GpsTime"] = np.arange(len(points["X"]), dtype=float)
    CopcWriter(filename=str(path)).run(Scene(points, crs_from_text(crs)))
    return path


def hillside(count):
    """Return points on 100 by 100 m, of which the western half is four times as dense."""
    random = np.random.default_rng(1)
    x = random.uniform(0, 50, count) + 50 * (random.random(count) < 0.2)
    y = random.uniform(0, 100, count)
    return np.column_stack([WEST + x, SOUTH + y, 200 + 0.05 * x]).round(3)


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    xyz = hillside(300_000)
    return write(tmp_path_factory.mktemp("copc") / "hill.copc.laz", xyz), xyz


def check_structure(path):
    """Hold a file to the specification, by its bytes. Return its nodes' counts, and its number of pages."""
    data, las = path.read_bytes(), laspy.read(path, laz_backend=laspy.LazBackend.Laszip)
    assert (data[24:26], data[377:381], data[393:397]) == (b"\1\4", b"copc", struct.pack("<HH", 1, 160))
    assert data[104] - 0x80 in (6, 7, 8) and data[6] & 0x10 and not any(data[107:131] + data[501:589])
    *centre, half, spacing, start, size, first, last = struct.unpack_from("<5d2Q2d", data, 429)
    times = las.gps_time[np.isfinite(las.gps_time)]
    assert (first, last) == ((times.min(), times.max()) if len(times) else (0, 0))
    assert spacing == 2 * half / 128
    pages, nodes = [(start, size)], {}
    for start, size in pages:
        for *key, place, length, count in struct.iter_unpack("<4iQ2i", data[start : start + size]):
            if count < 0:
                pages.append((place, length))
            else:
                assert tuple(key) not in nodes
                nodes[tuple(key)] = place, length, count
    xyz, done, end = las.xyz, 0, struct.unpack_from("<I", data, 96)[0] + 8
    for (level, *cell), (place, length, count) in sorted(nodes.items(), key=lambda node: node[1]):
        assert level == 0 or (level - 1, *(n // 2 for n in cell)) in nodes
        assert place == (end if count else 0)
        side = 2 * half / 2**level
        within = xyz[done : done + count] - (np.array(centre) - half + side * np.array(cell))
        assert ((within >= -1e-8) & (within <= side + 1e-8)).all()
        done, end = done + count, end + length
    assert done == len(las.points) and (0, 0, 0, 0) in nodes
    return {key: count for key, (_, _, count) in nodes.items()}, len(pages)


def rows(path):
    return sorted(map(bytes, point_bytes(path)))


def test_laspy_finds_exactly_the_points_within_bounds(hill):
    path, xyz = hill
    assert len(check_structure(path)[0]) > 5
    low, high = np.array([WEST + 20.0005, SOUTH + 30.0005]), np.array([WEST + 61.0005, SOUTH + 55.0005])
    with laspy.CopcReader.open(path) as reader:
        whole, found = reader.query(), reader.query(laspy.Bounds(low - 0.0004, high - 0.0004))
    np.testing.assert_allclose(np.c_[whole.x, whole.y, whole.z][np.argsort(whole.gps_time)], xyz, 0, 1e-6)
    inside = ((xyz[:, :2] > low - 0.001) & (xyz[:, :2] < high)).all(axis=1)
    assert sorted(found.gps_time) == np.flatnonzero(inside).tolist()


def test_the_coarsest_level_is_even_where_the_points_are_not(hill):
    with laspy.CopcReader.open(hill[0]) as reader:
        spacing = reader.copc_info.spacing
        root = reader.query(resolution=spacing)
    counts = np.histogram2d(np.array(root.x), np.array(root.y), bins=4)[0]
    np.testing.assert_allclose(counts, (25 / spacing) ** 2, rtol=0.08)


@needs_pdal
def test_pdal_reads_it_whole_by_bounds_and_by_resolution(hill, tmp_path):
    path, xyz = hill

    def read(**options):
        run_pdal([{"type": "readers.copc", "filename": path, **options}, tmp_path / "read.las"])
        return sorted(laspy.read(tmp_path / "read.las").gps_time)

    assert read() == list(range(len(xyz)))
    inside = (xyz[:, 0] < WEST + 30.0005) & (xyz[:, 1] > SOUTH + 70.0005)
    bounds = f"([0, {WEST + 30.0005}], [{SOUTH + 70.0005}, 9e6])"
    assert read(bounds=bounds) == np.flatnonzero(inside).tolist()
    assert len(read(resolution=1)) == pytest.approx(128**2, rel=0.08)


def test_waiting_on_disk_changes_no_byte_and_leaves_no_file(hill, tmp_path, monkeypatch):
    monkeypatch.setattr(octree, "_HELD_BYTES", 1_000_000)
    monkeypatch.setattr(octree, "_BATCH_BYTES", 200_000)
    assert write(tmp_path / "a.copc.laz", hill[1]).read_bytes()[375:] == hill[0].read_bytes()[375:]
    assert files_under(tmp_path) == ["a.copc.laz"]


@needs_pdal
def test_a_hierarchy_of_several_pages_is_read_and_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(copc, "_ONE_PAGE", 4)
    path = write(tmp_path / "a.copc.laz", [*hillside(40_000), (WEST - 90_000, SOUTH, 0)])
    nodes, pages = check_structure(path)
    assert pages > 2
    run(path, {"type": "filters.assign", "value": "Classification = 6"}, path)
    assert check_structure(path) == (nodes, pages)
    with laspy.CopcReader.open(path) as reader:
        assert list(reader.query().classification) == [6] * 40_001
    run_pdal([{"type": "readers.copc", "filename": path}, tmp_path / "read.las"])
    assert sorted(laspy.read(tmp_path / "read.las").gps_time) == list(range(40_001))


@settings(max_examples=25)
@given(
    count=st.sampled_from([0, 1, 2, 300, 5000]),
    extent=st.tuples(*[st.sampled_from([0, 0.002, 1, 900])] * 3),
    copies=st.sampled_from([1, 2, 300]),
    stray=st.booleans(),
    crs=st.sampled_from(["EPSG:25832", "EPSG:2263", "EPSG:4326"]),
)
def test_any_points_are_all_there_and_each_in_its_node(tmp_path, count, extent, copies, stray, crs):
    xyz = np.random.default_rng(count).random((count, 3)) * extent
    xyz = np.concatenate([xyz, *[xyz[:1]] * (copies - 1), np.full((int(stray), 3), -9e5)])
    xyz = (xyz.round(3) + 45e3) * ((1e-5, 1e-5, 1) if crs == "EPSG:4326" else 1)
    path = write(tmp_path / "a.copc.laz", xyz, crs)
    check_structure(path)
    with laspy.CopcReader.open(path) as reader:
        found = reader.query()
    np.testing.assert_allclose(np.c_[found.x, found.y, found.z][np.argsort(found.gps_time)], xyz, 0, 1e-8)


@needs_pdal
@pytest.mark.parametrize("count", [0, 1, 2])
def test_pdal_reads_next_to_no_points(tmp_path, count):
    path = write(tmp_path / "a.copc.laz", hillside(count))
    run_pdal([{"type": "readers.copc", "filename": path}, tmp_path / "read.las"])
    assert len(laspy.read(tmp_path / "read.las")) == count


@pytest.mark.parametrize("point_format", [6, 7, 8])
def test_every_byte_of_a_point_and_foreign_records_are_kept(tmp_path, point_format):
    vlrs = [(b"Vendor", 9, b"opaque"), (b"LASF_Spec", 4, descriptor("Deviation", 3))]
    evlrs = [(b"Vendor", 10, b"late"), (b"LAStools", 30, b"an index of the old order")]
    source = write_random(tmp_path / "a.laz", point_format, 3000, extra=2, vlrs=vlrs, evlrs=evlrs)
    run(source, path := tmp_path / "a.copc.laz")
    check_structure(path)
    assert rows(path) == rows(source)
    lost = {key for key, _ in set(records_of(source)) - set(records_of(path))}
    assert lost == {(b"laszip encoded", 22204), (b"LAStools", 30)}


@pytest.mark.parametrize(("old", "new"), [(0, 6), (1, 6), (2, 7), (3, 7), (6, 6)])
def test_older_formats_and_geotiff_keys_are_upgraded(tmp_path, old, new):
    source = write_random(tmp_path / "a.las", old, vlrs=[key_record({1024: 1, 3072: 25832})])
    run(source, path := tmp_path / "a.copc.laz")
    check_structure(path)
    before, after = laspy.read(source), laspy.read(path)
    assert after.point_format.id == new
    wkt = dict(records_of(path))[b"LASF_Projection", 2112][54:].rstrip(b"\0")
    assert pyproj.CRS(wkt.decode()).to_epsg() == 25832
    for name in set(before.point_format.dimension_names) - {"scan_angle_rank"}:
        np.testing.assert_array_equal(*(np.array(las[name])[np.argsort(las.X)] for las in (after, before)))


@needs_pdal
def test_pdal_reads_every_attribute(tmp_path):
    source = write_random(tmp_path / "a.las", 8, 2000, 2, [(b"LASF_Spec", 4, descriptor("Deviation", 3))])
    run(source, path := tmp_path / "a.copc.laz")
    for name, file in (("las", source), ("copc", path)):
        writer = {"filename": tmp_path / f"{name}.csv", "type": "writers.text"}
        run_pdal([{"type": f"readers.{name}", "filename": file}, writer])
    tables = [np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", names=True) for name in ("las", "copc")]
    assert "Deviation" in tables[0].dtype.names
    for name in tables[0].dtype.names:
        np.testing.assert_array_equal(
            *(table[name][np.lexsort((table["X"], table["Y"]))] for table in tables)
        )


def test_waveforms_are_refused_and_can_be_dropped(tmp_path, cli):
    write_random(tmp_path / "waves.las", 4)
    refused = cli("classify", "waves.las", "-o", "a.copc.laz")
    assert refused.status == 1 and "waveforms of waves.las" in refused.err
    save_pipeline(tmp_path / "p.json", "waves.las", "a.copc.laz")
    assert "waveforms" in cli("pipeline", "p.json", "--engine", "builtin").err
    assert files_under(tmp_path) == ["p.json", "waves.las"]
    run("waves.las", {"type": "writers.las", "filename": "a.copc.laz", "dataformat_id": 6})
    assert sum(check_structure(tmp_path / "a.copc.laz")[0].values()) == 100


@pytest.mark.parametrize("option", [{"compression": False}, {"minor_version": 2}, {"dataformat_id": 3}])
def test_options_that_rule_out_copc_are_refused_by_name(tmp_path, option):
    with pytest.raises(UrbanlasError, match=f"cannot write COPC.*{next(iter(option))}"):
        save(village_points(), tmp_path / "a.copc.laz", **option)
    assert not files_under(tmp_path)


@needs_pdal
def test_options_of_pdal_work_or_go_to_pdal(tmp_path, cli):
    write_random(tmp_path / "a.las")
    writer = {"filename": "a.copc.laz", "fixed_seed": True, "threads": 2, "scale_x": 0.01, "forward": "all"}
    for more, software in (({}, "laspy"), ({"pipeline": True, "forward": "scale,offset"}, "PDAL")):
        save_pipeline(tmp_path / "p.json", "a.las", writer | more)
        assert cli("pipeline", "p.json").status == 0
        with laspy.CopcReader.open("a.copc.laz") as reader:
            assert len(reader.query()) == 100 and reader.header.scales[0] == 0.01
            assert reader.header.generating_software.startswith(software)
    assert '"pipeline" needs PDAL' in cli("pipeline", "p.json", "--engine", "builtin").err


def test_export_gives_pdal_its_own_copc_writer():
    writer = {"type": "writers.las", "filename": "a.copc.laz", "minor_version": 4}
    stage = export(plan_for(parse_steps(["a.las", writer], "p.json"), engine="export"))[-1]
    assert stage["type"] == "writers.copc" and "minor_version" not in stage


def test_a_file_in_pieces_gives_the_same_copc(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("urbanlas.survey.memory._WORKING_BYTES", 10**6)
    save(village_points(), tmp_path / "a.laz", dataformat_id=1, minor_version=2)
    assign = {"type": "filters.assign", "value": "Classification = 6 WHERE Z > 3"}
    for name, flags in (("whole", []), ("pieces", ["--memory", "0.1", "--metadata", "m.json"])):
        save_pipeline(tmp_path / "p.json", "a.laz", assign, f"{name}.copc.laz")
        assert cli("pipeline", "p.json", *flags).status == 0
    assert len(json.loads((tmp_path / "m.json").read_text())["tiles"]) > 2
    assert (tmp_path / "pieces.copc.laz").read_bytes() == (tmp_path / "whole.copc.laz").read_bytes()
    check_structure(tmp_path / "pieces.copc.laz")


def test_classify_writes_copc_and_then_rewrites_it_in_place(tmp_path, cli):
    save(village_points(), tmp_path / "a.las")
    assert cli("classify", "a.las", "-o", "out", "--copc", "--basic-classes").status == 0
    path = tmp_path / "out" / "a.copc.laz"
    nodes, before = check_structure(path), laspy.read(path)
    assert {2, 5, 6} <= set(before.classification)
    assert cli("classify", path, "--in-place", "--basic-classes", "--confidence").status == 0
    assert check_structure(path) == nodes and laspy.read(path)["Confidence"].any()
    np.testing.assert_array_equal(laspy.read(path).xyz, before.xyz)
    for arguments in (["--in-place"], ["-o", "b.laz"]):
        refused = cli("classify", "a.las", "--copc", *arguments)
        assert refused.status == 2 and "--copc" in refused.err
