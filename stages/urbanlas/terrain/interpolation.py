"""Terrain interpolation, as `filters.height` and `raster.dtm` share it."""

from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.classes import EARTH, GROUND, GROUND_LIKE, OVERLAP, classes_of, usable
from urbanlas.core.options import Classes, PositiveMetres, Share, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage
from urbanlas.kernels.gridding import is_among
from urbanlas.kernels.tin import Tin
from urbanlas.terrain.cubic import cubic
from urbanlas.terrain.thinning import cell_lowest, cell_means
from urbanlas.terrain.weighting import inverse_distance, kriging, weighted

Points = tuple[Floats, Floats, Floats]

WIDEST_GAP = 50.0
"""The widest gap in the ground, in metres, that two tiles are sure to span alike."""
STAND_IN_CELL = 20.0
"""Where no point is ground, the lowest of each square of this size stands in."""


class Interpolating(Stage):
    """The base of stages that interpolate a terrain from the ground points."""

    reads = ("X", "Y", "Z")

    interpolation: Literal["linear", "cubic", "idw", "kriging", "nearest"] = option(
        "linear", "how heights between ground points are found; linear is a TIN"
    )
    classes: Classes = option(
        tuple(sorted(EARTH + GROUND_LIKE)),
        "the classes that make the terrain: ground, key points, water, rail and road",
    )
    neighbours: Annotated[int, Field(ge=1, le=100)] = option(12, "ground points that idw and kriging weigh")
    power: Annotated[float, Field(gt=0, le=10)] = option(2.0, "the power of the distance in idw")
    variogram_range: PositiveMetres = option(50.0, "the range of kriging's exponential variogram")
    nugget: Share = option(0.0, "the share of that variogram's sill that is noise; more is smoother")

    def buffer(self) -> float:
        return WIDEST_GAP

    def is_terrain(self, scene: Scene) -> Bools:
        """Return which points shape the terrain: not rail on a bridge, but overlap on the ground."""
        stored, actual = scene.get("Classification"), classes_of(scene)
        terrain = is_among(stored, self.classes) & usable(scene)
        if actual is not stored:
            terrain &= (stored == OVERLAP) | (actual == stored) | (actual == GROUND)
            terrain |= (stored == OVERLAP) & is_among(actual, self.classes) & usable(scene)
        return terrain

    def support(self, scene: Scene, ground: Bools, cell: float, corner: tuple[float, float]) -> Points:
        """Return the ground points thinned to one a cell, for a scene of at least one point."""
        if ground.any():
            return cell_means(*scene.xyz(), ground, cell, corner)
        scene.warn(
            f"{self.name}: no point is ground, so the lowest in every {STAND_IN_CELL:g} m stands in for it. "
            "Has a ground filter run?"
        )
        trusted = usable(scene)
        x, y, z = scene.xyz(trusted if trusted.any() else None)
        lowest = cell_lowest(x, y, z, STAND_IN_CELL)
        return x[lowest], y[lowest], z[lowest]

    def interpolate(self, points: Points, x: Floats, y: Floats, cell: float) -> Floats:
        """Return the terrain's height at (x, y), from `points` that are thinned to one a `cell`."""
        match self.interpolation:
            case "linear":
                return Tin(*points).at(x, y, cell)
            case "cubic":
                return cubic(Tin(*points), x, y, cell)
            case "kriging":
                weigh = partial(kriging, reach=self.variogram_range, nugget=self.nugget)
                return weighted(points, x, y, self.neighbours, weigh)
        count = self.neighbours if self.interpolation == "idw" else 1
        return weighted(points, x, y, count, partial(inverse_distance, power=self.power))
