"""The tree stages on the mosaic, beside a canopy watershed from scikit-image; and tiles against the whole."""

import subprocess
from functools import partial

import laspy
import numpy as np

from benchmarks.measure import URBANLAS, mosaic, scratch, seconds, table
from peers import watershed
from scoring import CHAIN
from urbanlas.core.classes import HIGH_VEGETATION
from urbanlas.io.readers_las import LasReader
from urbanlas.pipeline.registry import stage_class


def main() -> None:
    """Print the times and their ratios, and the agreement of a tiled run with a whole one."""
    stages = {name: stage_class(name)() for name in (*CHAIN, "filters.trees", "filters.treecylinders")}
    stages["writers.inventory"] = stage_class("writers.inventory")(filename=str(scratch() / "trees.gpkg"))
    small, scene = (LasReader(filename=str(path)).read()[0] for path in (mosaic(1, 1), mosaic()))
    for stage in stages.values():  # so that the compiled code is loaded
        stage.run(small)
    chain = sum(seconds(partial(stages[name].run, scene)) for name in CHAIN)
    times = {
        f"`{name}`": seconds(partial(stages[name].run, scene))
        for name in ("filters.treecylinders", "filters.trees", "writers.inventory")
    }
    high = scene["Classification"] == HIGH_VEGETATION
    peer = times["scikit-image, canopy watershed"] = seconds(partial(watershed, scene, high))
    table(
        ["10 million points in memory", "time", "÷ watershed", "÷ the stages of `classify`"],
        (
            [name, f"{took:.2f} s", f"{took / peer:.2f}", f"{took / chain:.2f}"]
            for name, took in times.items()
        ),
    )
    table(
        ["`classify --trees`, 2 × 2 tiles against whole", "result"],
        [["tree points with the same id", _tiled()]],
    )


def _tiled() -> str:
    source, folder = mosaic(2, 2), scratch()
    points = laspy.read(source)
    # Off the mosaic's mirror lines, so that the cuts go through crowns.
    x, y = np.array(points.x), np.array(points.y)
    quarter = (x > np.percentile(x, 41)) + 2 * (y > np.percentile(y, 43))
    (folder / "tiles").mkdir()
    for number in range(4):
        points[quarter == number].write(folder / "tiles" / f"{number}.laz")
    for given, output in ((source, "whole.laz"), (folder / "tiles", "tiled")):
        command = [*URBANLAS, "classify", given, "-o", folder / output, "--trees"]
        subprocess.run(command, check=True, capture_output=True)
    whole = np.array(laspy.read(folder / "whole.laz")["TreeID"])[np.argsort(quarter, kind="stable")]
    tiled = np.concatenate([laspy.read(folder / "tiled" / f"{number}.laz")["TreeID"] for number in range(4)])
    in_tree = (whole > 0) | (tiled > 0)
    return f"{100 * (whole == tiled)[in_tree].mean():.2f} %"
