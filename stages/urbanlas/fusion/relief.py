"""Geometric features of a height raster, in 3 × 3 windows."""

import math

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.kernels.windows import AROUND, shifted

MEASURES = ("slope", "residual", "laplacian", "variance", "roughness")
SHAPES = ("anisotropy", "planarity", "linearity", "sphericity")


class Relief:
    """Measures of a surface, one method each. Past the edge or the data, a neighbour is level."""

    def __init__(self, heights: Floats, cell: float) -> None:
        self.cell = cell
        # Rises from the centre, not heights, keep the precision of float32 high up a mountain.
        self.rises = {
            step: np.nan_to_num(neighbour - heights, copy=False)
            for step, neighbour in zip(AROUND, shifted(heights, np.nan), strict=True)
        }

    def slope(self) -> Floats:
        """Return the mean steepness, as a ratio, along the row, the column and the two diagonals."""
        steepness = [np.abs(rise) / math.hypot(*step) for step, rise in self.rises.items()]
        return np.mean(steepness, axis=0) / self.cell

    def axialslope(self) -> Floats:
        """Return the same along the row and the column alone: the slope of version 1 of the models."""
        return np.mean([np.abs(rise) for rise in self._nearest()], axis=0) / self.cell

    def laplacian(self) -> Floats:
        """Return the size of the four-neighbour Laplacian, in metres."""
        return np.abs(np.sum(self._nearest(), axis=0))

    def roughness(self) -> Floats:
        """Return the neighbours' mean less the centre."""
        return np.sum(list(self.rises.values()), axis=0) / 8

    def variance(self) -> Floats:
        """Return the variance of the nine heights."""
        squares = np.sum([rise**2 for rise in self.rises.values()], axis=0)
        return np.maximum(squares / 9 - (self.roughness() * (8 / 9)) ** 2, 0)

    def residual(self) -> Floats:
        """Return the sum of squared residuals from the plane fitted to the nine heights."""
        return np.maximum(9 * self.variance() - self._tilt() / 6, 0)

    def shapes(self) -> dict[str, Floats]:
        """Return `SHAPES`, from the eigenvalues of the nine points' covariance."""
        # Across the line of steepest slope the points spread as the grid does. That is one eigenvalue, and
        # the other two are those of a 2 × 2 matrix.
        flat, upright = 2 / 3 * self.cell**2, self.variance()
        spread = np.sqrt(((upright - flat) / 2) ** 2 + self._tilt() * (self.cell / 9) ** 2)
        first = (upright + flat) / 2 + spread
        third = np.maximum(first - 2 * spread, 0)
        ratios = (first - third, flat - third, first - flat, third)
        return {name: ratio / first for name, ratio in zip(SHAPES, ratios, strict=True)}

    def _nearest(self) -> list[Floats]:
        return [rise for (down, right), rise in self.rises.items() if not (down and right)]

    def _tilt(self) -> Floats:
        """Return the squared length of the heights' first moment about the centre, in cells."""
        moments = [
            np.sum([rise * place[axis] for place, rise in self.rises.items() if place[axis]], axis=0)
            for axis in (0, 1)
        ]
        return moments[0] ** 2 + moments[1] ** 2
