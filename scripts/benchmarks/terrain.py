"""The published ground filters beside PDAL's SMRF, and heights and terrain rasters beside PDAL's own."""

from collections.abc import Mapping, Sequence
from typing import Any

from benchmarks.measure import in_turns, mosaic, our_command, pdal_command, scratch, table

COLUMNS, ROWS = 2, 3
"""A quarter of the mosaic, 2.5 million points, which keeps PDAL's share of the run short."""


def compare(title: str, commands: Mapping[str, Sequence[Any]]) -> None:
    """Print the cost of each command, and its ratio to the first, which is PDAL's."""
    costs = in_turns(commands)
    peer = next(iter(costs.values())).seconds
    table(
        [title, "seconds", "of PDAL's time", "GB"],
        (
            [name, f"{seconds:.1f}", f"{seconds / peer:.2f}", f"{peak / 1e9:.2f}"]
            for name, (seconds, peak) in costs.items()
        ),
    )


def main() -> None:
    raw = mosaic(COLUMNS, ROWS)
    ground, points, raster = (scratch() / name for name in ("ground.laz", "points.laz", "terrain.tif"))
    published = ("filters.dsla", "filters.geodesic", "filters.localslope")
    compare(
        "ground, LAZ to LAZ",
        {"PDAL `filters.smrf`": pdal_command([raw, {"type": "filters.smrf"}, ground])}
        | {f"`{name}`": our_command([raw, {"type": name}, points]) for name in published},
    )
    compare(
        "heights, LAZ to LAZ",
        {
            "PDAL `filters.hag_nn`": pdal_command([ground, {"type": "filters.hag_nn"}, points]),
            "`filters.height`": our_command([ground, {"type": "filters.height"}, points]),
        },
    )
    only_ground = {"type": "filters.range", "limits": "Classification[2:2]"}
    gdal = {"type": "writers.gdal", "filename": raster, "resolution": 0.5, "output_type": "idw"}
    geotiff = {"type": "writers.geotiff", "filename": raster}
    compare(
        "terrain at 0.5 m, LAZ to GeoTIFF",
        {
            "PDAL `writers.gdal`, gaps left open": pdal_command([ground, only_ground, gdal]),
            "`raster.dtm`": our_command([ground, {"type": "raster.dtm"}, geotiff]),
        },
    )
