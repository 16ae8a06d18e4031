"""`urbanlas classify` beside a laspy copy, the best recipe of PDAL's own stages, and lidR if R has it."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.measure import URBANLAS, Cost, in_turns, mosaic, pdal_command, scratch, table, timed
from benchmarks.mosaic import write_western
from peers import RECIPE


def package_at(commit: str) -> Path:
    """Unpack an earlier commit, and return the folder that holds its package."""
    archive = scratch() / "earlier.zip"
    subprocess.run(["git", "archive", "-o", archive, commit], cwd=Path(__file__).parents[2], check=True)
    shutil.unpack_archive(archive, scratch() / "earlier")
    return scratch() / "earlier" / "stages"


def classify(source: Path, *flags: Any) -> list[Any]:
    return [*URBANLAS, "classify", source, "-o", scratch() / "out.laz", *flags]


def copy(source: Path) -> list[Any]:
    program = "import laspy, sys; laspy.read(sys.argv[1]).write(sys.argv[2])"
    return [sys.executable, "-c", program, source, scratch() / "out.laz"]


def recipe(source: Path) -> list[Any]:
    writer = {"type": "writers.las", "filename": scratch() / "out.laz", "forward": "all"}
    return pdal_command([source, *RECIPE, writer])


def on_the_mosaic(with_pdal: bool, against: str | None) -> None:
    """Print the cost of `classify` and of its peers on the mosaic."""
    products = ["--trees", "--products", scratch() / "products"]
    timed(classify(mosaic(2, 2), *products))  # so that the compiled code is cached
    commands = {
        "`urbanlas classify`": classify(mosaic()),
        "`urbanlas classify --trees --products`": classify(mosaic(), *products),
        "laspy, copy only": copy(mosaic()),
    }
    if against:
        earlier = ["env", f"PYTHONPATH={package_at(against)}"]
        timed([*earlier, *classify(mosaic(1, 1))])
        commands[f"`urbanlas classify` at {against}"] = [*earlier, *classify(mosaic())]
    costs = in_turns(commands) | ({"PDAL recipe": timed(recipe(mosaic()))} if with_pdal else {})
    ours = costs["`urbanlas classify`"].seconds
    table(
        ["10 million points, LAZ to LAZ", "time", "peak memory", "time ÷ `classify`"],
        (
            [name, f"{cost.seconds:.1f} s", f"{cost.peak_bytes / 1e9:.2f} GB", f"{cost.seconds / ours:.2f}"]
            for name, cost in costs.items()
        ),
    )


def on_other_scenes(with_pdal: bool) -> None:
    """Print the same for a sparse town, a steep forest and a small file. PDAL runs once."""
    scenes = {
        "sparse town, 0.6 million points on 2 km²": mosaic(2, 1, "urban/fr_sparse_0292"),
        "steep forest, 1.2 million points": mosaic(2, 1, "landscapes/nz_coromandel"),
        "50,000 points of the mosaic": write_western(scratch() / "small.laz", mosaic(1, 1), 50_000),
    }

    def row(source: Path) -> list[str]:
        costs = [*in_turns({"ours": classify(source), "copy": copy(source)}).values()]
        return [*map(shown, costs), shown(timed(recipe(source))) if with_pdal else ""]

    table(
        ["LAZ to LAZ", "`urbanlas classify`", "laspy, copy only", "PDAL recipe"],
        ([name, *row(source)] for name, source in scenes.items()),
    )


def beside_lidr() -> None:
    """Print the cost of `classify` and of `lidr.R` on one copy of the mosaic's scene, if R has lidR."""
    asking = ["Rscript", "-e", "find.package('lidR')"]
    if not shutil.which("Rscript") or subprocess.run(asking, capture_output=True).returncode:
        print("Rscript with lidR is not on the PATH, so lidR is left out.\n")
        return
    lidr = ["Rscript", Path(__file__).with_name("lidr.R"), mosaic(1, 1), scratch() / "out.laz"]
    costs = [shown(timed(command)) for command in (classify(mosaic(1, 1)), lidr)]
    table(["LAZ to LAZ", "`urbanlas classify`", "lidR"], [["417,000 points of the mosaic", *costs]])


def at_start_up() -> None:
    """Print the cost of the demo with and without compiled code, and of doing nothing."""
    demo = ["env", f"NUMBA_CACHE_DIR={scratch() / 'empty'}", *URBANLAS, "demo", scratch() / "demo"]
    table(
        ["start-up", "time and peak memory"],
        [
            ["`urbanlas demo`, from an empty cache", shown(timed(demo))],
            ["`urbanlas demo` again", shown(timed(demo))],
            ["`urbanlas --help`", shown(min(timed([*URBANLAS, "--help"]) for _ in range(3)))],
        ],
    )


def shown(cost: Cost) -> str:
    return f"{cost.seconds:.{1 + (cost.seconds < 1)}f} s, {cost.peak_bytes / 1e9:.2f} GB"


def main() -> None:
    """Print the times, the memory and the ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-pdal", action="store_true", help="skip PDAL, which takes minutes")
    parser.add_argument("--against", metavar="COMMIT", help="also time an earlier commit of this project")
    arguments = parser.parse_args()
    on_the_mosaic(not arguments.no_pdal, arguments.against)
    on_other_scenes(not arguments.no_pdal)
    beside_lidr()
    at_start_up()
