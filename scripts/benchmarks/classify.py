"""`urbanlas classify` on the mosaic, beside a laspy copy and the best recipe of PDAL's own stages."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.measure import URBANLAS, in_turns, mosaic, pdal_command, scratch, table, timed
from peers import RECIPE
from real_data import DATA


def package_at(commit: str) -> Path:
    """Unpack an earlier commit, and return the folder that holds its package."""
    archive = scratch() / "earlier.zip"
    subprocess.run(["git", "archive", "-o", archive, commit], cwd=Path(__file__).parents[2], check=True)
    shutil.unpack_archive(archive, scratch() / "earlier")
    return scratch() / "earlier" / "stages"


def main() -> None:
    """Print the times, the memory and the ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-pdal", action="store_true", help="skip PDAL, which takes minutes")
    parser.add_argument("--against", metavar="COMMIT", help="also time an earlier commit of this project")
    arguments, output = parser.parse_args(), scratch() / "out.laz"

    def classify(source: Path, *flags: Any) -> list[Any]:
        return [*URBANLAS, "classify", source, "-o", output, *flags]

    tile = min((DATA / "urban" / "fr_montpellier").glob("*.laz"))
    products = ["--trees", "--products", scratch() / "products"]
    timed(classify(tile, *products))  # so that the compiled code is cached
    copy = "import laspy, sys; laspy.read(sys.argv[1]).write(sys.argv[2])"
    commands = {
        "`urbanlas classify`": classify(mosaic()),
        "`urbanlas classify --basic-classes`": classify(mosaic(), "--basic-classes"),
        "`urbanlas classify --trees`": classify(mosaic(), "--trees"),
        "`urbanlas classify --trees --products`": classify(mosaic(), *products),
        "laspy, copy only": [sys.executable, "-c", copy, mosaic(), output],
    }
    if arguments.against:
        earlier = ["env", f"PYTHONPATH={package_at(arguments.against)}"]
        timed([*earlier, *classify(tile)])
        commands[f"`urbanlas classify` at {arguments.against}"] = [*earlier, *classify(mosaic())]
    costs = in_turns(commands)
    if not arguments.no_pdal:
        costs["PDAL recipe"] = timed(
            pdal_command([mosaic(), *RECIPE, {"type": "writers.las", "filename": output, "forward": "all"}])
        )
    ours = costs["`urbanlas classify`"].seconds
    table(
        ["10 million points, LAZ to LAZ", "time", "peak memory", "time ÷ `classify`"],
        (
            [name, f"{cost.seconds:.1f} s", f"{cost.peak_bytes / 1e9:.2f} GB", f"{cost.seconds / ours:.2f}"]
            for name, cost in costs.items()
        ),
    )
    small, large = timed(classify(mosaic(1, 2))).seconds, timed(classify(mosaic(4, 5))).seconds
    table(
        ["measure", "result"],
        [
            ["0.83 and 8.3 million points", f"{small:.1f} s and {large:.1f} s: {large / small:.1f} times"],
            ["a 50 m tile, start to finish", f"{min(timed(classify(tile)).seconds for _ in range(3)):.2f} s"],
            ["`urbanlas --help`", f"{min(timed([*URBANLAS, '--help']).seconds for _ in range(3)):.2f} s"],
        ],
    )
