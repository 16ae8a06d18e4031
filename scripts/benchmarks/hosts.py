"""The same stages in our runner and inside PDAL: python scripts/benchmark.py hosts [COLUMNS ROWS]

The stages' own time is what each host's metadata records. The process's time is that of a whole run, less one
that only reads the file. PDAL copies every dimension of every point into arrays before it calls any Python
function; a function that does nothing shows what that costs.
"""

import json
import re
import sys
from typing import Any

from benchmarks.measure import mosaic, our_command, pdal_command, scratch, table, timed
from urbanlas import Pipeline

CHAINS = {
    "`filters.ground`": ["ground"],
    "noise, ground, height, landcover": ["noise", "ground", "height", "landcover"],
}


def builtin(path: str, stages: list[Any]) -> tuple[float, float]:
    """Return the seconds of the stages, and of the process, in our runner."""
    metadata = scratch() / "ours.json"
    whole = timed([*our_command([path, *stages]), "--metadata", metadata]).seconds
    return sum(
        stage["seconds"] for stage in json.loads(metadata.read_text())["tiles"][0]["stages"][1:]
    ), whole


def in_pdal(path: str, source: str = "", **options: Any) -> tuple[float, float]:
    """Return the same for PDAL with one filters.python, or with none if there is no `source`."""
    script = {"type": "filters.python", "module": "timed", "function": "run", "source": source, **options}
    metadata = scratch() / "theirs.json"
    command = pdal_command([path, *([script] if source else []), {"type": "writers.null"}])
    whole = timed([*command, "--nostream", "--metadata", metadata]).seconds
    return sum(map(float, re.findall(r'seconds\\?": *([\d.]+)', metadata.read_text()))), whole


def hosted(path: str, stages: list[Any]) -> tuple[float, float]:
    """Return the same for our stages inside PDAL."""
    source = "import urbanlas; run = urbanlas.stage('pipeline', globals())"
    return in_pdal(path, source, pdalargs={"pipeline": stages, "discard": ["HeightAboveGround"]})


def main() -> None:
    path, small = str(scratch() / "hosts.las"), str(scratch() / "small.las")
    Pipeline([str(mosaic(*map(int, sys.argv[1:3]))), path]).execute()
    longest = [{"type": f"filters.{name}"} for name in max(CHAINS.values(), key=len)]
    Pipeline([{"filename": path, "count": 100_000}, *longest, small]).execute()
    hosted(small, longest)  # Both hosts have now compiled what they need.
    our_reading, their_reading = builtin(path, [])[1], in_pdal(path)[1]
    copying = in_pdal(path, "def run(ins, outs): return True")[1] - their_reading
    rows = []
    for label, names in CHAINS.items():
        stages = [{"type": f"filters.{name}"} for name in names]
        ours = builtin(path, stages)
        theirs = hosted(path, stages)
        for kind, here, there in (
            ("the stages' own", ours[0], theirs[0]),
            ("the process's", ours[1] - our_reading, theirs[1] - their_reading),
        ):
            rows.append([label, kind, f"{here:.1f} s", f"{there:.1f} s", f"{there / here:.2f}"])
    table(["stages", "time", "our runner", "inside PDAL", "ratio"], rows)
    print(f"PDAL's copying, which is part of its process's time, takes {copying:.1f} s.")
