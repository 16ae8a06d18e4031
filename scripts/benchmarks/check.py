"""`urbanlas check` on the mosaic, as one file and as tiles, beside a plain read of the same LAZ."""

import json
import os
import sys
from pathlib import Path
from statistics import median

import laspy
import numpy as np

from benchmarks.measure import URBANLAS, mosaic, scratch, table, timed
from urbanlas.formats.specification import load_specification

_READ = "import glob, sys, laspy\nfor name in glob.glob(sys.argv[1]): laspy.read(name)"


def write_tiles(side: float = 200) -> Path:
    """Cut the mosaic into square tiles."""
    las, folder = laspy.read(mosaic()), scratch() / "tiles"
    folder.mkdir()
    column, row = (np.minimum((np.asarray(v) - v.min()) // side, 600 // side - 1) for v in (las.x, las.y))
    for number in np.unique(tile := 10 * row + column):
        las[tile == number].write(folder / f"{number:02.0f}.laz")
    return folder


def write_lenient() -> Path:
    """Write QL2's rules that cost time, so that the mosaic passes: a timed command must not fail."""
    rules = load_specification("usgs-ql2").rules.model_dump(
        include={"header", "agreement", "density", "distribution", "voids", "strips"}
    )
    rules |= {name: {"most": 10**9} for name in ("duplicates", "tile_overlap")} | {"crs": {}}
    path = scratch() / "lenient.json"
    path.write_text(
        json.dumps({"format": "urbanlas-specification", "version": 1, "name": "", "rules": rules})
    )
    return path


def cost(command: list) -> tuple[float, float, float]:
    """Return a command's wall time, CPU time and peak GB. Windows reports no CPU time of children."""
    before = os.times()
    seconds, peak = timed(command)
    after = os.times()
    return seconds, sum(after[2:4]) - sum(before[2:4]), peak / 1e9


def main() -> None:
    """Print the medians of three runs, taken in turns."""
    check, rows = [*URBANLAS, "check", "--spec", write_lenient()], []
    for name, files in {"one file": mosaic(), "9 tiles": write_tiles() / "*.laz"}.items():
        commands = {
            "laspy, read only": [sys.executable, "-c", _READ, files],
            "`check`": [*check, files],
            "`check --report`": [*check, files, "--report", scratch() / "report.html"],
        }
        turns = [[cost(command) for command in commands.values()] for _ in range(3)]
        costs = [[median(each) for each in zip(*runs, strict=True)] for runs in zip(*turns, strict=True)]
        for label, (wall, cpu, peak) in zip(commands, costs, strict=True):
            ratios = wall / costs[0][0], cpu / (costs[0][1] or float("nan"))
            rows.append(
                [
                    name,
                    label,
                    f"{wall:.1f}",
                    f"{ratios[0]:.2f}",
                    f"{cpu:.1f}",
                    f"{ratios[1]:.2f}",
                    f"{peak:.2f}",
                ]
            )
    table(["the mosaic", "", "seconds", "× read", "CPU seconds", "× read", "peak GB"], rows)
