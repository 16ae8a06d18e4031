"""The same stages in our runner and inside PDAL: python scripts/benchmark.py hosts [COLUMNS ROWS]

Each figure is a whole process, less one that only reads the file. PDAL copies every dimension of every point
into arrays before it calls any Python function; a function that does nothing shows what that costs.
"""

import json
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.measure import URBANLAS, mosaic, pdal_command, scratch, table, timed
from urbanlas import Pipeline

CHAINS = {
    "`filters.ground`": ["ground"],
    "noise, ground, height, landcover": ["noise", "ground", "height", "landcover"],
}


def seconds(command: Sequence[Any]) -> np.ndarray:
    """Return the time on the clock and the processor time."""
    before = os.times()
    clock = timed(command).seconds
    after = os.times()
    return np.array([clock, sum(after[2:4]) - sum(before[2:4])])


def builtin(path: str, stages: list[Any]) -> np.ndarray:
    """Time the stages in our runner."""
    file = scratch() / "hosts.json"
    file.write_text(json.dumps([path, *stages]))
    return seconds([*URBANLAS, "pipeline", file])


def in_pdal(path: str, source: str = "", **options: Any) -> np.ndarray:
    """Time PDAL with one filters.python, or with none if there is no `source`."""
    script = {"type": "filters.python", "module": "timed", "function": "run", "source": source, **options}
    return seconds(
        [*pdal_command([path, *([script] if source else []), {"type": "writers.null"}]), "--nostream"]
    )


def main() -> None:
    path, small = str(scratch() / "hosts.las"), str(scratch() / "small.las")
    Pipeline([str(mosaic(*map(int, sys.argv[1:3]))), path]).execute()
    longest = [{"type": f"filters.{name}"} for name in max(CHAINS.values(), key=len)]
    Pipeline([{"filename": path, "count": 100_000}, *longest, small]).execute()  # compiles, if need be
    our_reading, their_reading = builtin(path, []), in_pdal(path)
    copying = in_pdal(path, "def run(ins, outs): return True") - their_reading
    rows = []
    for label, names in CHAINS.items():
        stages = [{"type": f"filters.{name}"} for name in names]
        ours = builtin(path, stages) - our_reading
        source = "import urbanlas; run = urbanlas.stage('pipeline', globals())"
        arguments = {"pipeline": stages, "discard": ["HeightAboveGround"]}
        theirs = in_pdal(path, source, pdalargs=arguments) - their_reading
        for i, kind in enumerate(["clock", "processor"]):
            times = [f"{each[i]:.1f} s" for each in (ours, theirs, copying)]
            ratios = [f"{each[i] / ours[i]:.2f}" for each in (theirs, theirs - copying)]
            rows.append([label, kind, *times, *ratios])
    header = ["our runner", "inside PDAL", "of which PDAL's copying", "ratio", "ratio without the copying"]
    table(["stages", "time", *header], rows)
