"""The options and the rounds of scan labelling, which `filters.dsla` and `filters.geodesic` share."""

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
"""The margin that is asked for when no window limits an object. It cannot make tiles agree."""
LARGEST_REGRESSION = 31
"""The most cells along a side of the regression's window, whose cost is their square."""


class WalkingFilter(CellFilter):
    """A ground filter that walks the raster."""

    slope: Positive = option(0.6, "steepest rise, as a ratio, within one surface")
    directions: Literal[2, 4] = option(4, "2 walks rows only, as SLA does")
    votes: Annotated[int, Field(ge=1, le=4)] = option(2, "how many walks must call a cell an object")
    window: Metres = option(150.0, "the widest object; 0 for no limit")
    regrow: Metres = option(15.0, "how far the ground then spreads back over steps under half the slope")
    rounds: Annotated[int, Field(ge=1, le=10)] = option(3, "how often objects are sought in what is left")
    regression: Metres = option(7.0, "the width of the regression's window; 0 for no regression")
    sigmas: Positive = option(3.0, "how many standard deviations off the regression's line an object is")

    def reach(self) -> float:
        return (self.window or UNBOUNDED_REACH) + self.regrow + self.regression

    def sure_objects(self, surface: LowestPoints) -> Bools:
        """Return the cells that are objects whatever the walks say."""
        return np.zeros(surface.grid.shape, bool)

    def ground_cells(self, surface: LowestPoints, scene: Scene) -> Bools:
        sure = self.sure_objects(surface)
        ground = regrown(
            surface, ~sure & self._walked(surface, self.votes), sure, self.slope / 2, self.regrow
        )
        for _ in range(self.rounds - 1):
            if not (ground & surface.known).any():
                break
            # Where an object was taken out, its two sides now meet in a step. One more vote discounts that.
            rest = surface.only(ground & surface.known)
            ground &= ~self.sure_objects(rest) & self._walked(rest, self.votes + 1)
        if self.regression:
            size = min(max(window_cells(self.regression, self.cell), 3), LARGEST_REGRESSION)
            ground &= ~off_the_line(surface.z, ground & surface.known, size, self.sigmas)
        return ground

    def _walked(self, surface: LowestPoints, votes: int) -> Bools:
        return object_votes(surface, self.slope, self.directions, self.window) < min(votes, self.directions)
