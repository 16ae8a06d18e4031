"""Cutting a LAS file into tiles with laspy, and putting results together again."""

import json

import laspy
import numpy as np

from urbanlas.simulation.town import SOUTH, WEST


def cut(source, folder, labels, suffix=".laz"):
    """Write the points of each label to a file of its own. `labels(x, y)` counts from the town's corner."""
    las = laspy.read(source)
    found = np.asarray(labels(np.array(las.x) - WEST, np.array(las.y) - SOUTH), int)
    folder.mkdir(exist_ok=True)
    for label in np.unique(found):
        las[found == label].write(folder / f"t{label}{suffix}")
    return found


def uneven(x, y):
    return np.where(x < 27.3, 0, np.where(y < 51.7, 1, 2))


def quarters(x, y):
    return (x >= 40) + 2 * (y >= 40)


def rejoined(folder, labels, name, suffix=".laz"):
    """Return a dimension of the tiles, in the order of the file that they were cut from."""
    parts = [np.array(laspy.read(folder / f"t{label}{suffix}")[name]) for label in np.unique(labels)]
    values = np.empty(len(labels), parts[0].dtype)
    values[np.argsort(labels, kind="stable")] = np.concatenate(parts)
    return values


def save_pipeline(path, *stages):
    path.write_text(json.dumps(stages))
    return path


def files_under(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
