"""`urbanlas classify` on a survey in tiles, and on the same points in one file, beside the mosaic's rate."""

import argparse
import os
import shutil
from pathlib import Path

import laspy
import numpy as np

from benchmarks.measure import URBANLAS, mosaic, scratch, table, timed
from benchmarks.mosaic import write_mosaic

MOSAIC_TILE = (4, 6)
"""The mosaic's copies of the scene, across and up. A tile is as large: 600 m, 10 million points."""


def write_tiles(folder: Path, columns: int, rows: int) -> Path:
    """Write `columns` by `rows` tiles that meet."""
    folder.mkdir()
    for place in np.ndindex(columns, rows):
        copies = (range(at * size, (at + 1) * size) for at, size in zip(place, MOSAIC_TILE, strict=True))
        write_mosaic(folder / f"tile-{place[0]}-{place[1]}.laz", *copies)
    return folder


def count_points(path: Path) -> int:
    """Return the points in a file, or in a folder's files."""
    total = 0
    for file in path.glob("*.laz") if path.is_dir() else [path]:
        with laspy.open(file) as reader:
            total += reader.header.point_count
    return total


def print_sizing(rate: float, point_bytes: int) -> None:
    """Print what 10,000 km² in tiles of 1 km would take, at `rate` points a second for each core."""
    points = np.array([10, 25]) * 1e10
    hours = points / rate / 3600
    rows = {
        "billion points": points / 1e9,
        "core hours": hours,
        "hours on one machine of 16 cores": hours / 16,
        "hours on eight such machines": hours / 128,
        "GB of scratch space, for three rows of 100 tiles": points / 10_000 * 300 * point_bytes / 1e9,
    }
    table(
        ["10,000 km², extrapolated", "10 points/m²", "25 points/m²"],
        ([name, *(f"{value:.{int(value < 20)}f}" for value in values)] for name, values in rows.items()),
    )


def main() -> None:
    """Print the rates and the memory, and what they imply for a large survey."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", type=int, default=100, help="the survey's points, in steps of 20")
    columns, rows = 2, max(round(parser.parse_args().million / 20), 1)
    large = mosaic(MOSAIC_TILE[0] * columns, MOSAIC_TILE[1] * rows)
    tiles = write_tiles(scratch() / "tiles", columns, rows)
    timed([*URBANLAS, "classify", mosaic(2, 2), "-o", scratch() / "warm.laz"])  # so that code is compiled
    runs = {"the mosaic, one file": mosaic(), "all tiles": tiles, "one file": large}
    lines, rates = [], {}
    for name, source in runs.items():
        output = scratch() / "out"
        cost, points = timed([*URBANLAS, "classify", source, "-o", output], max), count_points(source)
        shutil.rmtree(output)
        rate = rates[name] = points / cost.seconds
        figures = [f"{points / 1e6:.0f}", f"{cost.seconds:.1f}", f"{rate / 1e6:.2f}"]
        share = rate / rates["the mosaic, one file"]
        lines.append([name, *figures, f"{share:.0%}", f"{cost.peak_bytes / 1e9:.2f}"])
    table(
        ["input", "million points", "seconds", "million a second", "of the mosaic's rate", "GB a worker"],
        lines,
    )
    with laspy.open(large) as reader:
        point_bytes = reader.header.point_format.size + 4  # A scratch copy keeps each point's index too.
    print_sizing(rates["all tiles"] / (os.cpu_count() or 1), point_bytes)
