"""`urbanlas classify` on a thin diagonal strip 4 km long, beside the same points folded into a square."""

from pathlib import Path

import laspy
import numpy as np

from benchmarks.measure import URBANLAS, in_turns, scratch, table
from real_data import DATA


def write_pair() -> tuple[Path, Path]:
    """Write the corridor with no classes, and a square of its lengths laid side by side."""
    las = laspy.read(DATA / "cases" / "corridor.laz")
    las.classification[:] = 0
    las.write(scratch() / "corridor.laz")
    x, y = np.array(las.x), np.array(las.y)
    along, across = (values - values.min() for values in ((x + y) / 2**0.5, (y - x) / 2**0.5))
    side = along.max() / round(np.sqrt(along.max() / across.max())) + 1e-6
    row, along = np.divmod(along, side)
    las.x, las.y = x.min() + np.where(row % 2, side - along, along), y.min() + row * across.max() + across
    las.write(scratch() / "square.laz")
    return scratch() / "corridor.laz", scratch() / "square.laz"


def main() -> None:
    """Print the time and memory of both, and their ratios."""
    sources, rows = write_pair(), []
    for flags in ([], ["--trees", "--products", scratch() / "products"]):
        commands = {
            path.stem: [*URBANLAS, "classify", path, "-o", scratch() / "out.laz", *flags] for path in sources
        }
        corridor, square = in_turns(commands, 7).values()
        seconds = (
            f"{corridor.seconds:.1f}",
            f"{square.seconds:.1f}",
            f"{corridor.seconds / square.seconds:.2f}",
        )
        memory = (
            f"{size:.2f}" for size in (corridor.peak_bytes / 1e9, corridor.peak_bytes / square.peak_bytes)
        )
        rows.append([f"`{' '.join(map(str, ['classify', *flags[:2]]))}`", *seconds, *memory])
    table(["", "corridor, s", "square, s", "× square", "corridor, GB", "× square"], rows)
