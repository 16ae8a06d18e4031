"""The benchmarks' inputs: real scenes, joined and mirrored, with their classes cleared."""

from pathlib import Path

import laspy
import numpy as np

from real_data import DATA

MONTPELLIER = "urban/fr_montpellier"


def write_mosaic(path: Path, columns: range, rows: range, name: str = MONTPELLIER) -> Path:
    """Write these copies of a scene to one file. Montpellier's 4 by 6 are 10 million points."""
    files = sorted((DATA / name).glob("*.laz"))
    if not files:
        raise SystemExit("The benchmark needs the real data in ../shared/data.")
    tiles = [laspy.read(file) for file in files]
    header = tiles[0].header
    for tile in tiles[1:]:
        tile.change_scaling(header.scales, header.offsets)
    scene = laspy.PackedPointRecord(
        np.concatenate([tile.points.array for tile in tiles]), header.point_format
    )
    scene["classification"] = np.zeros(len(scene), np.uint8)
    for number in ("return_number", "number_of_returns"):  # PDAL's SMRF refuses a file with a few zeros.
        scene[number] = np.maximum(scene[number], 1)
    with laspy.open(path, "w", header=header) as writer:
        for row in rows:
            for column in columns:
                copy = scene.array.copy()
                for axis, place in (("X", column), ("Y", row)):
                    low, high = int(copy[axis].min()), int(copy[axis].max())
                    offsets = high - copy[axis] if place % 2 else copy[axis] - low
                    copy[axis] = low + offsets + place * (high - low)
                writer.write_points(laspy.PackedPointRecord(copy, header.point_format))
    return path


def write_western(path: Path, source: Path, count: int) -> Path:
    """Write the `count` westernmost points of a file."""
    las = laspy.read(source)
    las.points = las.points[np.sort(np.argsort(las.X, kind="stable")[:count])]
    las.write(path)
    return path
