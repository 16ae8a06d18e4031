"""The fused SVMs on 1000 × 1000 cells, segmentation beside scikit-image's, and footprints on the mosaic."""

from pathlib import Path
from typing import Any

import laspy
import numpy as np
import rasterio
from skimage.segmentation import felzenszwalb

from benchmarks.measure import URBANLAS, mosaic, scratch, seconds, table, timed
from real_data import DATA
from scoring import CHAIN, PIPELINES
from urbanlas.core.grid import Grid
from urbanlas.fusion.segmentation import segment
from urbanlas.pipeline.parse import parse_steps
from urbanlas.pipeline.plan import make_plan
from urbanlas.pipeline.run import run_plan

PIPELINE = PIPELINES / "fusion-svm.json"
FOLDER = DATA / "urban" / "fr_montpellier"
SIDE, COPIES = 50, 5


def write_scene(points: Path, picture: Path) -> np.ndarray:
    """Mirror the tile that has images to 250 × 250 m. Return 1000 × 1000 pixels of its image."""
    tile = laspy.read(FOLDER / "test_data_77055_627760_LA93_IGN69.laz")
    tile.classification = np.zeros(len(tile), np.uint8)
    x, y = np.array(tile.x), np.array(tile.y)
    west, north = round(x.min()), round(y.max())
    with laspy.open(points, "w", header=tile.header) as writer:
        for row, column in np.ndindex(COPIES, COPIES):
            tile.x = west + column * SIDE + (SIDE - (x - west) if column % 2 else x - west)
            tile.y = north - row * SIDE - (SIDE - (north - y) if row % 2 else north - y)
            writer.write_points(tile.points)
    with rasterio.open(FOLDER / "test_data_irc.tif") as image:
        window = image.window(west, north - SIDE, west + SIDE, north).round_offsets().round_lengths()
        pixels, place = (
            image.read(window=window),
            {"crs": image.crs, "transform": image.window_transform(window)},
        )
    pixels = np.pad(pixels, [(0, 0), *[(0, (COPIES - 1) * side) for side in pixels.shape[1:]]], "symmetric")
    with rasterio.open(picture, "w", "GTiff", *pixels.shape[::-1], dtype="uint8", **place) as image:
        image.write(pixels)
    return pixels[:, :1000, :1000].astype(np.float32)


def main() -> None:
    points, picture = scratch() / "mirrored.laz", scratch() / "mirrored.tif"
    bands = write_scene(points, picture)

    def segmented(side: int) -> None:
        layers, everywhere = list(bands[:, :side, :side]), np.ones((side, side), bool)
        segment(layers, everywhere, Grid(0.25, 0, 0, side, side), 22, 0.415, 0.565)

    segmented(10)
    ours = seconds(lambda: segmented(1000))
    peer = seconds(lambda: felzenszwalb(np.moveaxis(bands, 0, 2) / 255, scale=100))
    table(
        ["1000 × 1000 cells, 3 bands", "seconds", "ratio"],
        [["felzenszwalb", f"{peer:.1f}", "1"], ["raster.segment", f"{ours:.1f}", f"{ours / peer:.2f}"]],
    )

    def pipeline(source: Path, option: str) -> list[Any]:
        return [
            *(*URBANLAS, "pipeline", PIPELINE),
            *(f"--readers.las.filename={source}", f"--writers.las.filename={scratch() / 'fused.laz'}"),
            *(f"--raster.image.filename={picture}", "--raster.image.bands=nir,red,green"),
            *(f"--stage.{level}.{option}={scratch() / level}.model" for level in ("pixel", "object")),
        ]

    timed([*pipeline(FOLDER / "test_data_77055_627760_LA93_IGN69.laz", "save"), "--raster.svm.generations=1"])
    costs = {"with the default selection": "save", "with saved models": "model"}
    table(
        ["fusion-svm.json, 1000 × 1000 cells", "seconds", "peak GB"],
        [
            [title, f"{cost.seconds:.1f}", f"{cost.peak_bytes / 1e9:.2f}"]
            for title, option in costs.items()
            for cost in [timed(pipeline(points, option))]
        ],
    )

    stages = [{"type": name} for name in CHAIN]
    stages.append({"type": "writers.footprints", "filename": str(scratch() / "buildings.gpkg")})
    for source in (mosaic(1, 1), mosaic()):  # The first compiles.
        outcome = run_plan(make_plan(parse_steps([str(source), *stages], "benchmark")))
    *before, last = outcome.stages
    classifying = sum(stage["seconds"] for stage in before)
    table(
        ["the mosaic", "seconds", "ratio"],
        [
            ["read and classify", f"{classifying:.1f}", "1"],
            ["writers.footprints", f"{last['seconds']:.1f}", f"{last['seconds'] / classifying:.2f}"],
        ],
    )
