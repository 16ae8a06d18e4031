"""A small delivery that keeps every USGS rule, written by laspy and rasterio, in which to plant faults.

Places are in metres from `CORNER`. Two strips of 4 pulses/m² overlap between x = 40 and 80.
"""

import json

import laspy
import numpy as np
import pyproj
import rasterio
import shapely
from affine import Affine

from urbanlas.formats.vectors import VectorLayer, write_features

CRS = "EPSG:6347+5703"
CORNER = 500_000, 4_400_000
SIDE = 120
_POINT = [(name, "f8") for name in ("x", "y", "z", "gps_time")] + [
    (name, "u1")
    for name in (
        "classification",
        "return_number",
        "number_of_returns",
        "withheld",
        "overlap",
        "point_source_id",
    )
]


def land(x, y):
    return 100 + 0.02 * x + 0.01 * y


def flown(strips=((0, 80), (40, SIDE)), length=SIDE, spacing=0.5, relief=land):
    """Return the points of strips that run north, each on a shaken lattice."""
    random, parts = np.random.default_rng(1), []
    for number, (west, east) in enumerate(strips, 1):
        lattice = np.meshgrid(np.arange(west, east, spacing), np.arange(0, length, spacing))
        x, y = (each.ravel() + random.uniform(0.01, spacing - 0.01, each.size) for each in lattice)
        points = np.zeros(len(x), _POINT)
        points["x"], points["y"], points["z"] = x, y, relief(x, y) + random.normal(0, 0.01, len(x))
        points["gps_time"] = 3e8 + 600 * number + 1e-5 * np.arange(len(x))
        points["classification"], points["return_number"], points["number_of_returns"] = 2, 1, 1
        points["point_source_id"] = number
        parts.append(points)
    return np.concatenate(parts)


def within(points, west, south, east, north):
    return (points["x"] >= west) & (points["x"] < east) & (points["y"] >= south) & (points["y"] < north)


def write_points(
    path, points, crs=CRS, version="1.4", point_format=6, adjusted=True, wkt="WKT1_GDAL", to=None
):
    """Write the points. `to` turns their UTM coordinates and heights into those of `crs`."""
    stored = points["x"] + CORNER[0], points["y"] + CORNER[1], points["z"]
    stored = to(*stored) if to else stored
    header = laspy.LasHeader(point_format=point_format, version=version)
    step = 1e-8 if crs and pyproj.CRS(crs).is_geographic else 0.005
    header.scales, header.offsets = [step, step, 0.001], [round(np.median(each)) for each in stored]
    header.global_encoding.gps_time_type = laspy.header.GpsTimeType(int(adjusted))
    if crs:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(pyproj.CRS(crs).to_wkt(wkt)))
        header.global_encoding.wkt = True
    las = laspy.LasData(header)
    las.x, las.y, las.z = stored
    for name in set(points.dtype.names) & set(las.point_format.dimension_names):
        las[name] = np.ascontiguousarray(points[name])
    path.parent.mkdir(parents=True, exist_ok=True)
    las.write(path)
    return path


def terrain(relief=land, cell=1.0, side=SIDE):
    steps = np.arange(cell / 2, side, cell)
    return relief(*np.meshgrid(steps, steps[::-1]))


def write_terrain(path, heights, cell=1.0, west=0, nodata=-999999, dtype="float32", crs=CRS):
    path.parent.mkdir(parents=True, exist_ok=True)
    place = Affine(cell, 0, CORNER[0] + west, 0, -cell, CORNER[1] + len(heights) * cell)
    with rasterio.open(path, "w", "GTiff", *heights.shape[::-1], 1, crs, place, dtype, nodata) as raster:
        raster.write(np.where(np.isnan(heights), nodata, heights).astype(dtype), 1)
    return path


def write_breaklines(path, shapes, kind=None):
    placed = shapely.transform(np.array(shapes), lambda xy: xy + CORNER)
    fields = {"kind": np.array([kind] * len(shapes), object)} if kind else {}
    write_features(path, [VectorLayer("breaklines", shapes[0].geom_type, placed, fields, "EPSG:6347")])


def write_control(path, errors, covers):
    """Write checkpoints along a diagonal, above which the land lies by `errors`."""
    places = np.linspace(10, SIDE - 10, len(errors))
    rows = [
        f"P{i},{CORNER[0] + at:.3f},{CORNER[1] + at:.3f},{land(at, at) - error:.3f},{cover}"
        for i, (at, error, cover) in enumerate(zip(places, errors, covers, strict=True))
    ]
    path.write_text("\n".join(["Point,Easting,Northing,Elevation,Land cover", *rows]))
    return path


def checked(cli, *arguments, spec="usgs-ql2"):
    """Run `check`. Return its rules by name, the names of those that `failed`, and the `whole` result."""
    done = cli("check", *arguments, "--json", *(["--spec", spec] if spec else []))
    whole = json.loads(done.out or "null")
    assert whole, done.err
    failed = {rule["rule"] for rule in whole["rules"] if rule["verdict"] == "fail"}
    assert done.status == bool(failed)
    return {rule["rule"]: rule for rule in whole["rules"]} | {"failed": failed, "whole": whole}


def place_of(detail):
    return detail["x"] - CORNER[0], detail["y"] - CORNER[1]
