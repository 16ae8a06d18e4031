"""The published ground filters beside PDAL's SMRF, and heights and terrain rasters beside PDAL's own."""

import json
from pathlib import Path
from typing import Any

from benchmarks.measure import URBANLAS, Cost, mosaic, pdal_command, scratch, table, timed

COLUMNS, ROWS = 2, 3
"""A quarter of the mosaic, 2.5 million points, which keeps PDAL's share of the run short."""


def ours(source: Path, *stages: Any) -> Cost:
    """Time the second of two runs, since the first may compile."""
    spec = scratch() / "terrain.json"
    spec.write_text(json.dumps([str(source), *stages]), "utf-8")
    return [timed([*URBANLAS, "pipeline", spec]) for _ in range(2)][-1]


def pdal(source: Path, *stages: Any) -> Cost:
    return timed(pdal_command([source, *stages]))


def row(label: str, cost: Cost, peer: Cost) -> list[str]:
    return [
        label,
        f"{cost.seconds:.1f}",
        f"{cost.seconds / peer.seconds:.2f}",
        f"{cost.peak_bytes / 1e9:.2f}",
    ]


def main() -> None:
    points, raster = str(scratch() / "terrain.laz"), str(scratch() / "terrain.tif")
    smrf = pdal(mosaic(COLUMNS, ROWS), {"type": "filters.smrf"}, points)
    rows = [row("PDAL `filters.smrf`", smrf, smrf)]
    for name in ("filters.dsla", "filters.geodesic", "filters.localslope"):
        rows.append(row(f"`{name}`", ours(mosaic(COLUMNS, ROWS), {"type": name}, points), smrf))
    table(["ground, LAZ to LAZ", "seconds", "of PDAL's time", "GB"], rows)

    source, hag = Path(points), str(scratch() / "heights.laz")
    peer = pdal(source, {"type": "filters.hag_nn"}, hag)
    rows = [row("PDAL `filters.hag_nn`", peer, peer)]
    rows.append(row("`filters.height`", ours(source, {"type": "filters.height"}, hag), peer))
    table(["heights, LAZ to LAZ", "seconds", "of PDAL's time", "GB"], rows)

    writer = {"type": "writers.gdal", "filename": raster, "resolution": 0.5, "output_type": "idw"}
    peer = pdal(source, {"type": "filters.range", "limits": "Classification[2:2]"}, writer)
    rows = [row("PDAL `writers.gdal`, gaps left open", peer, peer)]
    cost = ours(source, {"type": "raster.dtm"}, {"type": "writers.geotiff", "filename": raster})
    table(
        ["terrain at 0.5 m, LAZ to GeoTIFF", "seconds", "of PDAL's time", "GB"],
        [*rows, row("`raster.dtm`", cost, peer)],
    )
