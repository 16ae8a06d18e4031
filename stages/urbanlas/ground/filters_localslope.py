"""The stage `filters.localslope`."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Bools
from urbanlas.core.dimensions import LAYER
from urbanlas.core.options import LayerName, Positive, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.ground.published import CellFilter, LowestPoints
from urbanlas.ground.scan_labelling import object_votes
from urbanlas.ground.seed_growth import Limits, gather_seeds, near_seeds, windows_of
from urbanlas.kernels.morphology import dilate, opening, window_cells

ROUGHNESS = 0.105
"""Metres by which the opening may lower an initial seed; between quantised heights, to avoid ties."""
WALL_SLOPE = 0.6
CLUTTER = 7.0
"""Width in metres of the opening that removes parapets and roof plant: a scan takes a step down as ground."""
LARGEST_WINDOW = 100
"""The largest side of a seed window, in cells."""


class LocalSlope(CellFilter):
    """Label ground by growing seed points over the surface, with a threshold adapted to the local slope.

    After Esfahani and Mohammadzadeh (2016), who build on Sithole (2001). From the initial seeds, each
    neighbouring window of `seed_spacing` takes the cell that differs least in height and slope from the
    nearest seed. On bare ground it also takes the one that differs most within the limits, which lets the
    seeds climb steps and banks. A cell is ground if it lies within `max_step` of its nearest seed, and its
    slope to it exceeds that between its two nearest seeds by no more than `slope`. Points near a TIN through
    those cells are then ground; `"passes": 0` leaves that out, as the paper does.

    In the paper the user picks the initial seed. Give it in `start_points`, and the seeds grow without limit,
    so the scene must then be processed untiled. Otherwise the initial seeds are the cells that a
    morphological opening leaves in place, unless two scan directions of `filters.dsla` put them on a roof,
    and they grow for about `window` metres. The paper states no limits; the defaults are the best measured.

    Grass is where the NDVI in `layer` exceeds `grass_threshold`; `raster.index` makes such a layer. Without
    one, all ground counts as bare.

    Run `filters.noise` first. Seeds grow on to bridges, and on to roofs that meet a hillside.
    """

    name = "filters.localslope"
    example = ("input.laz", {"type": "filters.noise"}, {"type": "filters.localslope"}, "output.laz")

    seed_spacing: PositiveMetres = option(
        3.0, "the width of the windows, each of which gets one or two seeds"
    )
    max_step: PositiveMetres = option(0.6, "the greatest difference in height from the nearest seed")
    slope: Positive = option(0.3, "the steepest slope to a seed, as a ratio, beyond the local slope")
    window: PositiveMetres = option(150.0, "the widest object, and about how far initial seeds grow")
    opening: PositiveMetres = option(40.0, "the width of the square whose opening finds initial seeds")
    start_points: tuple[tuple[float, float], ...] = option(
        (), "initial seeds to use instead, as [X, Y] in the file's units"
    )
    layer: LayerName | None = option(None, "a layer of NDVI that tells grass from bare ground")
    grass_threshold: Annotated[float, Field(ge=-10, le=10)] = option(
        0.15, "the value of layer above which a cell is grass"
    )

    def needs(self) -> tuple[str, ...]:
        return (*self.reads, LAYER + self.layer) if self.layer else self.reads

    def reach(self) -> float:
        return self.window + self.opening

    def ground_cells(self, surface: LowestPoints, scene: Scene) -> Bools:
        size = min(max(round(self.seed_spacing / self.cell), 1), LARGEST_WINDOW)
        windows = windows_of(surface, size)
        grass = np.zeros(surface.grid.shape, bool)
        if self.layer:
            grass = scene.layer(self.layer).on(surface.grid) > self.grass_threshold
        limits = Limits(self.max_step, self.slope, self.cell)
        iterations = windows.size if self.start_points else math.ceil(self.window / (size * self.cell))
        seeds = gather_seeds(surface, windows, self._initial_seeds(surface, scene), grass, limits, iterations)
        return near_seeds(surface, windows, seeds, limits)

    def _initial_seeds(self, surface: LowestPoints, scene: Scene) -> Bools:
        if not self.start_points:
            top_hat = surface.z - opening(surface.z, window_cells(self.opening, self.cell))
            low = surface.known & (top_hat <= ROUGHNESS)
            opened = replace(surface, z=opening(surface.z, window_cells(CLUTTER, self.cell)))
            off_roofs = low & ~dilate(object_votes(opened, WALL_SLOPE, 4, self.window) >= 2, 3)
            return off_roofs if off_roofs.any() else low
        first = np.zeros(surface.grid.shape, bool)
        for x, y in self.start_points:
            distance = np.hypot(surface.x - x * scene.units.x, surface.y - y * scene.units.y)
            distance[~surface.known] = np.inf
            if distance.min() <= 3 * max(self.seed_spacing, self.cell):
                first.flat[distance.argmin()] = True
            else:
                scene.warn(
                    f"{self.name}: no point lies near the start {x:.10g}, {y:.10g}, so it is not used."
                )
        return first
