"""`filters.ground` on the mosaic, LAZ to LAZ, beside PDAL's SMRF."""

from benchmarks.measure import mosaic, scratch, table
from benchmarks.terrain import ours, pdal, row


def main() -> None:
    output = str(scratch() / "ground.laz")
    noise, ground = {"type": "filters.noise"}, {"type": "filters.ground"}
    smrf = pdal(mosaic(), {"type": "filters.smrf"}, output)
    rows = [
        row("PDAL `filters.smrf`", smrf, smrf),
        row("`filters.ground`", ours(mosaic(), ground, output), smrf),
        row("`filters.noise` and `filters.ground`", ours(mosaic(), noise, ground, output), smrf),
    ]
    table(["ground on the mosaic, LAZ to LAZ", "seconds", "of PDAL's time", "GB"], rows)
