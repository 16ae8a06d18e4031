"""`filters.ground` on the mosaic, LAZ to LAZ, beside PDAL's SMRF."""

from benchmarks.measure import mosaic, our_command, pdal_command, scratch
from benchmarks.terrain import compare


def main() -> None:
    output, noise, ground = scratch() / "ground.laz", {"type": "filters.noise"}, {"type": "filters.ground"}
    compare(
        "ground on the mosaic, LAZ to LAZ",
        {
            "PDAL `filters.smrf`": pdal_command([mosaic(), {"type": "filters.smrf"}, output]),
            "`filters.ground`": our_command([mosaic(), ground, output]),
            "`filters.noise` and `filters.ground`": our_command([mosaic(), noise, ground, output]),
        },
    )
