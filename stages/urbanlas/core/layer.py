"""A raster layer of a scene."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.grid import Grid

Kind = Literal["height", "value", "mask", "class", "label"]

STORAGE: dict[Kind, tuple[str, float]] = {
    "height": ("float32", np.nan),  # metres here; a writer turns them into the file's vertical unit
    "value": ("float32", np.nan),  # image bands run from 0 to 1
    "mask": ("uint8", 255),  # 1 yes, 0 no
    "class": ("uint8", 0),  # land-cover codes
    "label": ("int32", 0),  # the number of a segment or an object
}
"""Each kind's type, and its value for "unknown"."""


@dataclass
class Layer:
    """One value a cell."""

    values: Array
    grid: Grid
    kind: Kind = "value"

    def __post_init__(self) -> None:
        self.values = np.ascontiguousarray(self.values, STORAGE[self.kind][0])
        if self.values.shape != self.grid.shape:
            raise ValueError(f"values of shape {self.values.shape} on a grid of shape {self.grid.shape}")

    @property
    def unknown(self) -> float:
        """The value of a cell of which nothing is known."""
        return STORAGE[self.kind][1]

    def at(self, x: Floats, y: Floats) -> Array:
        """Return the value of the cell under each place (metres; broadcast); unknown off the grid."""
        values = self.values[self.grid.locate(x, y)]
        west, south, east, north = self.grid.bounds
        values[(x < west) | (x > east) | (y < south) | (y > north)] = self.unknown
        return values

    def on(self, grid: Grid) -> Array:
        """Return the values on `grid`, each cell taking the value under its centre."""
        if grid == self.grid:
            return self.values
        x, y = grid.centres()
        return self.at(x[None, :], y[:, None])
