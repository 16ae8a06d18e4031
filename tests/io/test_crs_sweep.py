"""Our reading of coordinate systems beside PDAL's and pyproj's. docs/coordinates.md lists the differences."""

import json
import os
import struct
import subprocess
from pathlib import Path

import numpy as np
import pyproj
import pytest
from pyproj.database import query_crs_info

from las_files import key_record, patch, run, write_random
from real_pdal import PYTHON_PDAL, needs_python_pdal
from urbanlas.core.scene import Scene
from urbanlas.core.wkt import crs_from_wkt
from urbanlas.formats.las.header import read_header
from urbanlas.formats.raster_file import open_raster
from urbanlas.formats.vectors import VectorLayer, read_features, write_features
from urbanlas.io.readers_las import LasReader
from urbanlas.io.writers_geotiff import Geotiff
from urbanlas.terrain.raster_dsm import Dsm

pytestmark = pytest.mark.filterwarnings("ignore:You will likely lose")

ASK_PDAL = """
import json, sys, pdal
def wkt(name):
    try:
        return next(iter(pdal.Reader.las(name).pipeline().quickinfo.values()))["srs"]["compoundwkt"]
    except (RuntimeError, KeyError):
        return ""
print(json.dumps([wkt(name) for name in json.load(sys.stdin)]))
"""


def pdal_reads(paths):
    names = json.dumps([str(path) for path in paths])
    own = os.environ | {"PROJ_DATA": str(Path(PYTHON_PDAL).parents[1] / "share" / "proj")}
    done = subprocess.run(
        [PYTHON_PDAL, "-c", ASK_PDAL], input=names, capture_output=True, text=True, check=True, env=own
    )
    return json.loads(done.stdout)


def meaning(definition):
    """By pyproj alone: the vertical datum, the units of X and Z, and where two points lie on the earth."""
    if not definition:
        return None
    system = pyproj.CRS(definition)
    whole = system.source_crs if system.is_bound else system
    flat, *vertical = (part.source_crs if part.is_bound else part for part in whole.sub_crs_list or [whole])
    if not (flat.is_projected or flat.is_geographic):
        return None
    sizes = [axis.unit_conversion_factor for axis in system.axis_info]
    z = sizes[2] if len(sizes) > 2 else 1.0 if flat.is_geographic else sizes[0]
    datum = vertical[0].datum.name.replace("unnamed", "unknown") if vertical else "unknown"
    places = ()
    if flat.is_projected:
        convert = pyproj.Transformer.from_crs(flat.to_2d(), flat.geodetic_crs.to_2d(), always_xy=True)
        places = tuple(angle for axis in convert.transform([4e5, 6e5], [2e5, 3e5]) for angle in axis)
    return datum, sizes[0], z, *places


def alike(one, other):
    if not (one and other):
        return one == other
    return one[0] == other[0] and one[1:] == pytest.approx(other[1:], rel=1e-8, abs=1e-9)


def ours(path):
    """Return our reading, having checked that its units are those that its definition states."""
    crs = read_header(path).crs
    found = meaning(crs and crs.definition)
    if found:
        assert crs.vertical == pytest.approx(found[2], rel=1e-8), path
        assert crs.geographic or crs.horizontal == pytest.approx(found[1], rel=1e-8), path
    return found


def codes(kind):
    return [int(info.code) for info in query_crs_info("EPSG", kind) if int(info.code) < 32767]


def files_with(folder, records):
    """Write a file of no points for each list of records. Those with WKT are LAS 1.4."""
    blanks = [write_random(folder / "blank.las", kind, count=0).read_bytes() for kind in (3, 6)]
    paths = []
    for number, each in enumerate(records):
        has_wkt = each[0][1] != 34735
        data = bytearray(blanks[has_wkt])
        for user, id, body in each:
            data += struct.pack("<H16sHH32s", 0, user, id, len(body), b"") + body
        paths.append(folder / f"{number}.las")
        paths[-1].write_bytes(data)
        patch(patch(paths[-1], 96, "II", len(data), len(each)), 6, "H", 16 * has_wkt)
    return paths


def wkt_record(system, id=2112, version="WKT1_GDAL"):
    return b"LASF_Projection", id, pyproj.CRS(system).to_wkt(version).encode() + b"\0"


def disagreements(cases, paths):
    found = zip(cases, map(ours, paths), map(meaning, pdal_reads(paths)), strict=True)
    return [case for case, mine, theirs in found if not alike(mine, theirs)]


def test_the_units_of_epsg_systems_are_those_that_pyproj_gives():
    sweep = [f"EPSG:{code}" for code in codes("PROJECTED_CRS")[::7] + codes("GEOGRAPHIC_2D_CRS")[::7]]
    sweep += [f"EPSG:{code}" for code in codes("COMPOUND_CRS")[::3]]
    sweep += [f"EPSG:26918+{code}" for code in codes("VERTICAL_CRS")[::3]]
    assert len(sweep) > 1000
    for system in map(pyproj.CRS, sweep):
        sizes = [axis.unit_conversion_factor for axis in system.axis_info]
        for version in ("WKT2_2019", "WKT1_GDAL"):
            try:
                crs = crs_from_wkt(system.to_wkt(version))
            except pyproj.exceptions.CRSError:  # WKT 1 cannot express it.
                continue
            horizontal = crs.horizontal * (0.017453292519943295 if crs.geographic else 1)
            vertical = sizes[2] if len(sizes) > 2 else 1 if system.is_geographic else sizes[0]
            assert (horizontal, crs.vertical) == pytest.approx((sizes[0], vertical), rel=1e-9), system.name
            assert crs.geographic == system.is_geographic


@needs_python_pdal
def test_keys_are_read_as_pdal_reads_them(tmp_path):
    cases = [{1024: 1, 3072: code} for code in codes("PROJECTED_CRS")[::60]]
    cases += [{1024: 2, 2048: code} for code in (4326, 4269, 4258, 4807, 6318)]
    cases += [{1024: 1, 3072: 26918, 4096: code} for code in (5703, 6360, 8228, 5709, 5720, 7837, 5103)]
    for code in (26918, 2263, 2992, 32104, 3857):
        for unit in (9001, 9002, 9003, 9005):
            cases += [{1024: 1, 3072: code, 3076: unit}, {3072: code, 3076: unit, 4099: 9001}]
        cases += [{1024: 1, 3072: code, 4099: unit} for unit in (9001, 9002, 9003)]
    cases += [
        {1024: 1, 2048: 6318, 3072: 32104, 3076: 9003, 4099: 9003},
        {1024: 1, 2048: 4269, 3072: 32767, 3074: 16018, 3076: 9001},
        {1024: 1, 3072: 26918, 4096: 32767, 4098: 5103, 4099: 9003},
        {1024: 1, 3072: 26918, 4096: 6360, 4099: 9001},
        {1024: 1, 3072: 2263, 4096: 5703},
        {1024: 2, 2048: 4269, 4096: 6360, 4099: 9003},
    ]
    explained = [
        {1024: 1, 3072: 26918, 4096: 5703, 4099: 9003},
        {1024: 1, 3072: 2992, 4096: 5103, 4099: 9002},
        {1024: 2, 2048: 4269, 3072: 26918},
        {1024: 1, 2048: 26918},
        {1024: 1, 3072: 26918, 4096: 5030},
    ]
    cases += explained
    assert disagreements(cases, files_with(tmp_path, [[key_record(keys)] for keys in cases])) == explained


@needs_python_pdal
def test_of_several_records_the_same_one_counts_as_in_pdal(tmp_path):
    keys, newer = key_record({1024: 1, 3072: 26918}), wkt_record(26916, 4224, "WKT2_2019")
    projjson = b"PDAL", 4225, pyproj.CRS(26915).to_json().encode()
    cases = [[keys, wkt_record(26917)], [wkt_record(26917), keys], [keys, newer], [keys, projjson]]
    cases += [[wkt_record(26917), projjson, newer], [wkt_record("EPSG:2263+5703", version="WKT1_ESRI")]]
    explained = [
        [wkt_record(26918), key_record({1024: 1, 3072: 26918, 4099: 9002})],
        [key_record({}), wkt_record(26917)],
    ]
    cases += explained
    assert disagreements(cases, files_with(tmp_path, cases)) == explained


@needs_python_pdal
def test_every_real_file_is_read_as_pdal_reads_it(data):
    paths = sorted(data.rglob("*.la[sz]"))
    assert len(paths) > 100
    # PDAL's summary has no CRS for the first one's malformed WKT, and it does not open the others.
    explained = ["formats/1_4_w_evlr.laz", "formats/fullwave.laz", "trees/syssifoss_single_oak/points.laz"]
    assert disagreements(paths, paths) == [data / name for name in explained]


OWN_PROJECTION = "+proj=tmerc +lat_0=41 +lon_0=-73 +k=0.9999 +x_0=200000 +datum=NAD83 +units=us-ft"
WRITTEN = [
    {"override_srs": "EPSG:26918+6360"},
    {"override_srs": "EPSG:2263+5703"},
    {"override_srs": "EPSG:4269+8228"},
    {"override_srs": "EPSG:25832", "vertical_units": "ft"},
    {"override_srs": "EPSG:7415", "vertical_units": "us-ft"},
    {"override_srs": "EPSG:32104", "units": "us-ft"},
    {"override_srs": OWN_PROJECTION},
    {"override_srs": OWN_PROJECTION, "vertical_units": "m"},
]


@needs_python_pdal
def test_what_we_write_in_any_version_means_the_same_to_pdal_and_to_us(tmp_path):
    source, wanted, paths = write_random(tmp_path / "a.las"), [], []
    for number, options in enumerate(WRITTEN):
        stated = meaning(options["override_srs"])
        sizes = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
        unit = sizes.get(options.get("units"))
        units = stated[0], unit or stated[1], sizes.get(options.get("vertical_units"), unit or stated[2])
        steps = [{"type": "readers.las", "filename": source, **options}]
        for version, kind in ((2, 3), (4, 6), (2, 1)):  # Each is written from the one before.
            paths.append(tmp_path / f"{number}-{kind}.las")
            run(
                *steps,
                {
                    "type": "writers.las",
                    "filename": paths[-1],
                    "minor_version": version,
                    "dataformat_id": kind,
                },
            )
            steps = [paths[-1]]
            wanted.append(units)
    assert disagreements(paths, paths) == []
    assert [path for path, units in zip(paths, wanted, strict=True) if not alike(ours(path)[:3], units)] == []


@pytest.mark.parametrize("options", WRITTEN)
def test_rasters_and_vectors_mean_what_the_points_do(options, tmp_path):
    source = write_random(tmp_path / "a.las")
    crs = LasReader(filename=str(source), **options).read()[0].crs
    scene = Scene({"X": np.array([40.0]), "Y": np.array([40.0]), "Z": np.array([1.0])}, crs)
    Dsm().run(scene)
    Geotiff(filename=str(tmp_path / "a.tif")).run(scene)
    write_features(tmp_path / "a.gpkg", [VectorLayer("a", "Point", np.array([]), {}, crs.definition)])
    with open_raster(tmp_path / "a.tif") as raster:
        found = [raster.crs.to_wkt(), read_features(tmp_path / "a.gpkg")[0].crs]
    for definition in found:
        assert alike(meaning(definition), meaning(crs.definition)), definition
