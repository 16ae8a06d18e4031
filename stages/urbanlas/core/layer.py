"""A raster layer of a scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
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
"""Each kind's type, and its nodata value."""
CONTENTS = {kind: f"{kind}s" for kind in STORAGE} | {"class": "classes", "label": "segments"}


@dataclass
class Layer:
    """A raster: one value a cell, on a grid."""

    values: Array
    grid: Grid
    kind: Kind = "value"

    def __post_init__(self) -> None:
        self.values = np.ascontiguousarray(self.values, STORAGE[self.kind][0])
        if self.values.shape != self.grid.shape:
            raise ValueError(f"values of shape {self.values.shape} on a grid of shape {self.grid.shape}")

    @property
    def unknown(self) -> float:
        """The nodata value."""
        return STORAGE[self.kind][1]

    @property
    def parts(self) -> Sequence["Layer"]:
        """Layers that do not overlap, and hold all that is known."""
        return [self]

    def at(self, x: Floats, y: Floats) -> Array:
        """Return the value of the cell under each point (metres; broadcast); nodata off the grid."""
        values = self.values[self.grid.locate(x, y)]
        west, south, east, north = self.grid.bounds
        values[(x < west) | (x > east) | (y < south) | (y > north)] = self.unknown
        return values

    def on(self, grid: Grid) -> Array:
        """Return the values resampled to `grid`, by nearest neighbour."""
        if grid == self.grid:
            return self.values
        if (grid.cell, grid.shift) == (self.grid.cell, self.grid.shift) and grid.within(self.grid) == grid:
            return self.values[self.grid.slices(grid)].copy()
        x, y = grid.centres()
        return self.at(x[None, :], y[:, None])


class SparseLayer(Layer):
    """A layer held as a few windows of its grid. It fills in `values` only for a stage that asks for them."""

    def __init__(self, parts: Sequence[Layer], grid: Grid, kind: Kind) -> None:
        self._parts, self.grid, self.kind = parts, grid, kind
        self._boxes = np.array([part.grid.bounds for part in parts])

    @property
    def parts(self) -> Sequence[Layer]:
        return [self] if "values" in vars(self) else self._parts

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        """One value a cell."""
        return self.on(self.grid)

    def on(self, grid: Grid) -> Array:
        if "values" in vars(self) or (grid.cell, grid.shift) != (self.grid.cell, self.grid.shift):
            return super().on(grid)
        values = np.full(grid.shape, self.unknown, STORAGE[self.kind][0])
        near = (self._boxes[:, :2] < grid.bounds[2:]) & (self._boxes[:, 2:] > grid.bounds[:2])
        for part in (self._parts[number] for number in np.flatnonzero(near.all(axis=1)).tolist()):
            shared = grid.within(part.grid)
            values[grid.slices(shared)] = part.values[part.grid.slices(shared)]
        return values
