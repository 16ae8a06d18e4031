"""The options and iterations of scan labelling, which `filters.dsla` and `filters.geodesic` share."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Bools
from urbanlas.core.options import Metres, Positive, option
from urbanlas.core.scene import Scene
from urbanlas.ground.published import CellFilter, LowestPoints
from urbanlas.ground.scan_labelling import object_votes, off_the_line, regrown
from urbanlas.kernels.morphology import window_cells

UNBOUNDED_REACH = 200.0
"""The buffer in metres when `window` is 0. Objects may then be of any size, so tiles can disagree."""
LARGEST_REGRESSION = 31
"""The largest side of the regression window, in cells. The cost grows with its square."""


class WalkingFilter(CellFilter):
    """A ground filter that applies scan labelling to the minimum-Z raster."""

    slope: Positive = option(0.6, "steepest rise, as a ratio, within one surface")
    directions: Literal[2, 4] = option(4, "2 scans rows only, as SLA does")
    votes: Annotated[int, Field(ge=1, le=4)] = option(
        2, "how many scan directions must label a cell an object"
    )
    window: Metres = option(150.0, "the widest object; 0 for no limit")
    regrow: Metres = option(15.0, "how far ground is then region-grown over steps under half the slope")
    rounds: Annotated[int, Field(ge=1, le=10)] = option(3, "iterations of the scans on the remaining ground")
    regression: Metres = option(7.0, "the width of the regression's window; 0 for no regression")
    sigmas: Positive = option(
        3.0, "the residual of the regression, in standard deviations, that marks an object"
    )

    def reach(self) -> float:
        return (self.window or UNBOUNDED_REACH) + self.regrow + self.regression

    def sure_objects(self, surface: LowestPoints) -> Bools:
        """Return a raster mask of the cells that are non-ground whatever the scans find."""
        return np.zeros(surface.grid.shape, bool)

    def ground_cells(self, surface: LowestPoints, scene: Scene) -> Bools:
        sure = self.sure_objects(surface)
        ground = regrown(
            surface, ~sure & self._scanned_ground(surface, self.votes), sure, self.slope / 2, self.regrow
        )
        for _ in range(self.rounds - 1):
            if not (ground & surface.known).any():
                break
            # Where an object was taken out, its two sides now meet in a step. One more vote discounts that.
            rest = surface.only(ground & surface.known)
            ground &= ~self.sure_objects(rest) & self._scanned_ground(rest, self.votes + 1)
        if self.regression:
            size = min(max(window_cells(self.regression, self.cell), 3), LARGEST_REGRESSION)
            ground &= ~off_the_line(surface.z, ground & surface.known, size, self.sigmas)
        return ground

    def _scanned_ground(self, surface: LowestPoints, votes: int) -> Bools:
        return object_votes(surface, self.slope, self.directions, self.window) < min(votes, self.directions)
