"""A coordinate system's units, datum and scale reach every product."""

import struct

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from las_files import key_record, write_random
from real_pdal import needs_plugin, run_pdal
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.map_scale import map_scale
from urbanlas.core.proj import crs_from_text, same_crs
from urbanlas.core.wkt import crs_from_wkt
from urbanlas.formats.las.crs import read_crs
from urbanlas.formats.las.vlrs import Vlr
from urbanlas.formats.vectors import read_features
from urbanlas.io.readers_las import LasReader
from village import assert_true_to_size, products_of, save, village_points

US_FOOT = 1200 / 3937


def reprojected(crs):
    scene = village_points(crs)
    scene["X"], scene["Y"] = pyproj.Transformer.from_crs(25832, crs, always_xy=True).transform(
        scene["X"], scene["Y"]
    )
    return scene


def in_feet(crs):
    scene = village_points(crs)
    scene["Z"] = scene["Z"] / US_FOOT
    return scene


@pytest.mark.parametrize("crs", ["EPSG:3857", "EPSG:4087"], ids=["Web Mercator", "stretched one way"])
def test_lengths_are_ground_lengths_in_any_projection(crs, cli):
    _, houses, trees = products_of(cli, save(reprojected(crs), "a.las"), "-o", "b.las")
    assert_true_to_size(houses, trees)


def test_tiles_share_the_scale_of_the_whole(cli, tmp_path):
    scene = reprojected("EPSG:3857")
    east = scene["X"] > np.median(scene["X"])
    save(scene.select(east), "tiles/east.las"), save(scene.select(~east), "tiles/west.las")
    assert_true_to_size(*products_of(cli, "tiles", "-o", "out")[1:])


@needs_plugin
def test_the_scale_counts_inside_pdal_too(tmp_path):
    source = "import urbanlas\nrun = urbanlas.stage('raster.dsm', globals())"
    stage = {
        "type": "filters.python",
        "module": "m",
        "function": "run",
        "source": source,
        "pdalargs": {"cell": 1},
    }
    metadata = run_pdal([save(reprojected("EPSG:3857"), tmp_path / "a.las"), stage])
    assert str(metadata).count("'rows': 10") == 1, metadata  # 100 m and a cell or two, not 152.


@pytest.mark.parametrize(
    ("code", "longitude", "latitude"),
    [
        (3857, 24.9, 60.2),
        (3395, -58.4, -34.6),
        (3031, 166.7, -62.0),
        (3413, -45.0, 90.0),
        (3832, 174.8, -41.3),
    ],
)
def test_the_scale_is_what_proj_gives(code, longitude, latitude):
    projection = pyproj.Proj(code)
    areal = projection.get_factors(longitude, min(latitude, 89.9)).areal_scale
    east, north = map_scale(f"EPSG:{code}", *projection(longitude, latitude))
    assert east * north == pytest.approx(1 / areal, rel=0.006)


@pytest.mark.parametrize(
    ("code", "x", "y"),
    [(32632, 200_000, 5e6), (2154, 1_200_000, 6_150_000), (5070, 0, 1.7e6), (2154, 0, 0), (2154, 1e300, 0)],
)
def test_a_national_grid_is_taken_as_true_and_so_is_one_that_the_points_are_not_in(code, x, y):
    assert map_scale(crs_from_text(f"EPSG:{code}").definition, x, y) == (1, 1)


@pytest.mark.parametrize("minor_version", [2, 4], ids=["keys", "WKT"])
def test_every_product_carries_the_compound_system(minor_version, cli, tmp_path):
    source = save(in_feet("EPSG:25832+6360"), "a.las", minor_version=minor_version)
    messages, houses, trees = products_of(cli, source, "-o", "b.las")
    assert_true_to_size(houses, trees)
    assert "warning" not in messages
    products = sorted(path for path in (tmp_path / "products").iterdir() if path.suffix != ".qml")
    assert len(products) >= 9
    for path in products:
        if path.suffix == ".tif":
            with rasterio.open(path) as raster:
                found = pyproj.CRS(raster.crs.to_wkt())
        else:
            found = pyproj.CRS(read_features(path)[0].crs)
        assert [part.to_epsg() for part in found.sub_crs_list] == [25832, 6360], path.name


def test_heights_in_feet_that_nothing_states_get_a_warning_whose_advice_works(cli):
    source = save(in_feet("EPSG:25832"), "a.las")
    assert "--vertical-units ft, us-ft" in cli("classify", source, "-o", "b.las").err
    messages, houses, trees = products_of(cli, source, "-o", "b.las", "--vertical-units", "us-ft")
    assert_true_to_size(houses, trees)
    assert "warning" not in messages
    with rasterio.open("products/dtm.tif") as raster:
        assert pyproj.CRS(raster.crs.to_wkt()).axis_info[2].unit_name == "US survey foot"
    assert laspy.read("b.las").header.parse_crs() == laspy.read(source).header.parse_crs()


def read_with(tmp_path, *records, **options):
    path = write_random(tmp_path / "a.las", vlrs=records)
    return LasReader(filename=str(path), **options).read()[0]


def test_a_code_in_feet_with_a_key_for_metres_is_in_metres_and_says_so(tmp_path):
    scene = read_with(tmp_path, key_record({1024: 1, 3072: 2263, 3076: 9001}))
    place = pyproj.Transformer.from_crs(scene.crs.definition, 4269, always_xy=True).transform(300_000, 0)
    assert place == pytest.approx((-74, 40 + 1 / 6))  # The projection's origin.
    assert "--crs EPSG:2263" in scene.warnings[0]
    assert (
        read_with(tmp_path, key_record({1024: 1, 3072: 2263, 3076: 9001}), override_srs="EPSG:2263").warnings
        == []
    )


@pytest.mark.parametrize(("other", "warns"), [(26917, True), (26918, False), (6347, False)])
def test_keys_and_wkt_that_put_points_in_different_places_get_a_warning(other, warns, tmp_path):
    wkt = b"LASF_Projection", 2112, pyproj.CRS(other).to_wkt("WKT1_ESRI").encode()
    warnings = read_with(tmp_path, key_record({1024: 1, 3072: 26918}), wkt).warnings
    assert ["records that disagree" in warning for warning in warnings] == [True] * warns


def test_a_vertical_system_nested_in_the_horizontal_one_is_kept(tmp_path):
    nested = (
        ',VERTCS["NAVD88",VERT_DATUM["NAVD88",2005],UNIT["US survey foot",1.0],AUTHORITY["EPSG","5703"]]]'
    )
    wkt = pyproj.CRS(26918).to_wkt("WKT1_GDAL")[:-1] + nested
    crs = read_with(tmp_path, (b"LASF_Projection", 2112, wkt.encode())).crs
    assert [part.to_epsg() for part in pyproj.CRS(crs.definition).sub_crs_list] == [26918, 6360]


def test_an_unnamed_datum_does_not_make_another_system_but_a_named_one_does():
    unnamed = pyproj.CRS("+proj=utm +zone=18 +ellps=GRS80").to_wkt("WKT1_GDAL")
    assert same_crs(crs_from_wkt(unnamed), crs_from_text("EPSG:26918"))
    assert not same_crs(crs_from_text("EPSG:6347"), crs_from_text("EPSG:26918"))


SOUND = [pyproj.CRS("EPSG:2263+5703").to_wkt(version) for version in ("WKT1_GDAL", "WKT1_ESRI", "WKT2_2019")]
KEYS = st.dictionaries(
    st.sampled_from([1024, 2048, 2050, 2054, 3072, 3074, 3075, 3076, 4096, 4098, 4099]),
    st.sampled_from(
        [1, 2, 3, 2263, 4326, 4978, 4979, 5103, 5703, 5831, 7415, 9001, 9003, 16018, 32767, 65535]
    ),
)


@st.composite
def damaged_wkt(draw):
    text = draw(st.sampled_from(SOUND))
    start = draw(st.integers(0, len(text)))
    return text[:start] + draw(st.text('[]",0-e9\0x', max_size=4)) + text[start + draw(st.integers(0, 30)) :]


@settings(max_examples=80)
@given(damaged_wkt(), KEYS, st.binary(max_size=12), st.booleans())
def test_damaged_records_give_usable_units_or_no_system(wkt, keys, junk, prefer_wkt):
    records = [
        (2112, wkt.encode()),
        (34735, key_record(keys)[2] + junk),
        (34736, junk + struct.pack("<d", 1)),
    ]
    try:
        crs = read_crs([Vlr.new(("LASF_Projection", id), "", data) for id, data in records], prefer_wkt).crs
    except UrbanlasError:
        return
    assert crs is None or all(0 < size < 1e7 for size in crs.units(40, map_scale(crs.definition, 1e6, 2e5)))
