"""`urbanlas classify` on the mosaic, turn about with an earlier commit's."""

import argparse
import subprocess
from pathlib import Path

from benchmarks.measure import URBANLAS, mosaic, scratch, table, timed

RUNS = 5


def main() -> None:
    """Print the median run of each, and their ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    commit = parser.parse_args().commit
    earlier, archive = scratch() / "earlier", scratch() / "earlier.tar"
    earlier.mkdir()
    subprocess.run(["git", "archive", "-o", archive, commit], cwd=Path(__file__).parents[2], check=True)
    subprocess.run(["tar", "-xf", archive, "-C", earlier], check=True)
    classify = [*URBANLAS, "classify", mosaic(), "-o", scratch() / "out.laz"]
    commands = {commit: ["env", f"PYTHONPATH={earlier / 'stages'}", *classify], "this checkout": classify}
    turns = [[timed(command) for command in commands.values()] for _ in range(RUNS + 1)]
    # The first turn compiles.
    medians = [sorted(runs[1:])[RUNS // 2] for runs in zip(*turns, strict=True)]
    table(
        [f"`classify`, median of {RUNS} runs", "time", "peak memory", f"time ÷ {commit}"],
        (
            [name, f"{seconds:.1f} s", f"{peak / 1e9:.2f} GB", f"{seconds / medians[0].seconds:.2f}"]
            for name, (seconds, peak) in zip(commands, medians, strict=True)
        ),
    )
