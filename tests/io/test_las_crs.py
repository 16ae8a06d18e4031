"""Coordinate systems and units, judged by PROJ."""

import subprocess
import sys

import laspy
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from las_files import key_record, records_of, run, write_random
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.proj import crs_from_text, same_crs
from urbanlas.core.wkt import crs_from_wkt
from urbanlas.io.readers_las import LasReader

FOOT, US_FOOT = 0.3048, 1200 / 3937


def units(crs):
    return pytest.approx((crs.horizontal, crs.vertical, crs.geographic), rel=1e-9)


def with_keys(path, keys):
    return write_random(path, vlrs=[key_record(keys)])


def read(path, **options):
    return LasReader(filename=str(path), **options).read()[0]


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2015", "WKT2_2019"])
@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("2154", (1, 1, False)),
        ("2263", (US_FOOT, US_FOOT, False)),
        ("2992", (FOOT, FOOT, False)),
        ("26915+6360", (1, US_FOOT, False)),
        ("2263+5703", (US_FOOT, 1, False)),
        ("4326", (1, 1, True)),
        ("4269+8228", (1, FOOT, True)),
    ],
)
def test_units_come_from_every_kind_of_wkt(code, expected, version):
    assert units(crs_from_wkt(pyproj.CRS(f"EPSG:{code}").to_wkt(version, pretty=True))) == expected


def test_a_bound_system_has_its_sources_units_and_a_third_axis_its_own():
    bound = pyproj.CRS("+proj=utm +zone=31 +ellps=intl +towgs84=-87,-98,-121 +units=ft +type=crs")
    assert units(crs_from_wkt(bound.to_wkt())) == (FOOT, FOOT, False)
    assert units(crs_from_wkt(pyproj.CRS("EPSG:2263").to_3d().to_wkt())) == (US_FOOT, 1, False)


def test_a_foot_that_is_given_the_size_1_is_still_a_foot():
    wkt = 'PROJCS["a",UNIT["Foot_US",0.30480060960121924],VERTCS["b",UNIT["US survey foot",1.0]]]'
    assert units(crs_from_wkt(wkt)) == (US_FOOT, US_FOOT, False)


WORDS = [
    "PROJCS[",
    "GEOGCRS(",
    "COMPD_CS[",
    "VERT_CS[",
    "AXIS[",
    "UNIT[",
    '"m"',
    '"',
    ",",
    "]",
    "0",
    "nan",
    "2",
]


@settings(max_examples=300)
@given(st.one_of(st.text(), st.lists(st.sampled_from(WORDS)).map("".join), st.just("A[" * 100_000)))
def test_any_text_gives_usable_units_or_an_error(text):
    try:
        crs = crs_from_wkt(text)
    except UrbanlasError:
        return
    assert 0 < crs.horizontal < 1e7 and 0 < crs.vertical < 1e7


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({3072: 2263}, (US_FOOT, US_FOOT, False)),
        ({3072: 26915, 3076: 9001, 4099: 9002}, (1, FOOT, False)),
        ({3072: 26915, 4096: 6360}, (1, US_FOOT, False)),
        ({1024: 2, 2048: 4326}, (1, 1, True)),
        ({1024: 1, 3072: 32767, 3076: 9002}, (FOOT, FOOT, False)),
    ],
)
def test_units_come_from_geotiff_keys(keys, expected, tmp_path):
    scene = read(with_keys(tmp_path / "a.las", keys))
    assert (units(scene.crs), scene.warnings) == (expected, [])


def test_a_metric_code_with_a_key_for_feet_is_defined_in_feet(tmp_path):
    crs = read(with_keys(tmp_path / "a.las", {1024: 1, 3072: 32104, 3076: 9003})).crs
    assert units(crs) == (US_FOOT, US_FOOT, False)
    assert pyproj.CRS(crs.definition).axis_info[0].unit_conversion_factor == pytest.approx(US_FOOT)


def test_copying_a_file_with_wkt_loads_no_proj(tmp_path):
    wkt = pyproj.CRS(2263).to_wkt().encode()
    files = [write_random(tmp_path / "b.laz", 6, vlrs=[(b"LASF_Projection", 2112, wkt)])]
    code = (
        "import sys, urbanlas\n"
        "for name in sys.argv[1:]: urbanlas.Pipeline([name, name]).execute()\n"
        "assert not {'pyproj', 'rasterio', 'laspy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, *files], check=True)


def test_with_no_crs_metres_are_assumed_and_said_and_none_is_invented(tmp_path):
    path = write_random(tmp_path / "a.las")
    assert read(path).crs == Crs()
    assert "metres are assumed" in read(path).warnings[0]
    feet = read(path, units="us-ft", vertical_units="m")
    assert (feet.crs, feet.warnings) == (Crs("", US_FOOT, 1), [])
    run({"type": "readers.las", "filename": path, "units": "ft"}, tmp_path / "b.las")
    assert records_of(tmp_path / "b.las") == []


@pytest.mark.parametrize("minor_version", [2, 4])
@pytest.mark.parametrize(
    ("reading", "writing", "code"),
    [
        ({"default_srs": "EPSG:2263"}, {}, 2154),
        ({"override_srs": "EPSG:2263"}, {}, 2263),
        ({"spatialreference": "EPSG:2263", "compression": "LASZIP"}, {}, 2263),
        ({}, {"a_srs": "EPSG:4326"}, 4326),
        ({"nosrs": True}, {}, 2154),
    ],
)
def test_the_written_crs_follows_the_options(reading, writing, code, minor_version, tmp_path):
    reader = {"type": "readers.las", "filename": with_keys(tmp_path / "a.las", {3072: 2154}), **reading}
    run(
        reader,
        {"type": "writers.las", "filename": tmp_path / "b.las", "minor_version": minor_version, **writing},
    )
    assert laspy.read(tmp_path / "b.las").header.parse_crs().to_epsg() == code


def test_format_6_gets_the_wkt_that_it_requires(tmp_path):
    writer = {"type": "writers.las", "filename": tmp_path / "b.las", "dataformat_id": 6}
    run(with_keys(tmp_path / "a.las", {3072: 2154}), writer)
    header = laspy.read(tmp_path / "b.las").header
    assert header.global_encoding.wkt and header.parse_crs().to_epsg() == 2154
    assert [key for key, _ in records_of(tmp_path / "b.las")] == [(b"LASF_Projection", 2112)]


def test_an_unknown_code_is_refused(tmp_path):
    with pytest.raises(UrbanlasError, match='"EPSG:1" is no known coordinate system'):
        read(write_random(tmp_path / "a.las"), override_srs="EPSG:1")


def test_spellings_of_one_system_are_the_same_and_neighbouring_zones_are_not():
    assert same_crs(Crs("EPSG:2154"), crs_from_wkt(pyproj.CRS("EPSG:2154+5720").to_wkt()))
    assert not same_crs(Crs("EPSG:32631"), crs_from_text("EPSG:32632"))
    assert not same_crs(crs_from_text("EPSG:2154+5720"), crs_from_text("EPSG:2154+5703"))
