"""The stage `filters.repeats`."""

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.classes import Classifier
from urbanlas.core.dimensions import REPEATED
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.hashing import row_hashes


class Repeats(Classifier):
    """Set the withheld flag on each point that repeats another, so that a delivery holds it once.

    Two points of a file are one if they agree in X, Y, Z and GPS time, and the first stays. Of a point that
    several tiles of a survey hold, that of the first tile stays. No point is dropped. Withheld points shape
    nothing, so put this stage after the products.
    """

    name = "filters.repeats"
    writes = ("Classification", "Withheld")
    example = ("input.laz", {"type": "filters.repeats"}, "output.laz")

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        withheld = scene.get("Withheld") > 0
        rows = np.flatnonzero(~withheld & scene.own())
        repeated = scene.get(REPEATED) > 0
        repeated[rows[_later_copies([scene.get(name)[rows] for name in ("X", "Y", "Z", "GpsTime")])]] = True
        scene["Withheld"] = withheld | repeated
        return np.zeros(len(scene), np.uint8), {"withheld": int(np.count_nonzero(repeated))}


def _later_copies(columns: list[Array]) -> Ints:
    """Return the rows that equal an earlier one. Only those whose hash recurs are compared."""
    hashes = row_hashes(columns)
    ordered = np.sort(hashes)
    rows = np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))
    table = np.column_stack([column[rows] for column in columns])
    return np.delete(rows, np.unique(table, axis=0, return_index=True)[1])
