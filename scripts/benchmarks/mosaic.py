"""The benchmark's input: the Montpellier scene, joined and mirrored, with its classes cleared."""

from pathlib import Path

import laspy
import numpy as np

from real_data import DATA


def write_mosaic(path: Path, columns: int = 4, rows: int = 6) -> Path:
    """Write `columns` by `rows` copies to one file. The default is 10 million points on 600 × 600 m."""
    files = sorted((DATA / "urban" / "fr_montpellier").glob("*.laz"))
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
    with laspy.open(path, "w", header=header) as writer:
        for row in range(rows):
            for column in range(columns):
                copy = scene.array.copy()
                for axis, place in (("X", column), ("Y", row)):
                    low, high = int(copy[axis].min()), int(copy[axis].max())
                    offsets = high - copy[axis] if place % 2 else copy[axis] - low
                    copy[axis] = low + offsets + place * (high - low)
                writer.write_points(laspy.PackedPointRecord(copy, header.point_format))
    return path
