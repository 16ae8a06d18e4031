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
"""How far the opening may lower a first seed. It lies between stored heights, so rounding never decides."""
WALL_SLOPE = 0.6
CLUTTER = 7.0
"""Parapets and plant narrower than this are taken off first: a walk steps down from them on to the roof."""
LARGEST_WINDOW = 100
"""The most cells along a window's side."""


class LocalSlope(CellFilter):
    """Label ground by spreading seeds over the surface and following the slope between them.

    After Esfahani and Mohammadzadeh (2016), who build on Sithole (2001). From the first seeds, each
    neighbouring window of `seed_spacing` takes the cell that differs least in height and slope from the
    nearest seed. On bare ground it also takes the one that differs most within the limits, which lets the
    seeds climb steps and banks. A cell is ground if it lies within `max_step` of its nearest seed, and its
    slope to it exceeds that between its two nearest seeds by no more than `slope`. Points near a TIN through
    those cells are then ground; `"passes": 0` leaves that out, as the paper does.

    The paper's user picks the first seed: give it in `start_points`, and the seeds spread without limit, so
    the scene must then be worked whole. Otherwise the first seeds are the cells that an opening of the
    surface leaves in place, unless two of the walks of `filters.dsla` put them on a roof, and they spread for
    about `window` metres. The paper states no limits; the defaults are the best measured.

    Grass is where the NDVI in `layer` exceeds `grass_threshold`; `raster.index` makes such a layer. Without
    one, all ground counts as bare.

    Run `filters.noise` first. Seeds run on to bridges, and on to roofs that meet a hillside.
    """

    name = "filters.localslope"
    example = ("input.laz", {"type": "filters.noise"}, {"type": "filters.localslope"}, "output.laz")

    seed_spacing: PositiveMetres = option(
        3.0, "the width of the windows, each of which gets one or two seeds"
    )
    max_step: PositiveMetres = option(0.6, "the greatest difference in height from the nearest seed")
    slope: Positive = option(0.3, "the steepest slope to a seed, as a ratio, beyond the local slope")
    window: PositiveMetres = option(150.0, "the widest object, and about how far first seeds spread")
    opening: PositiveMetres = option(40.0, "the width of the square whose opening finds the first seeds")
    start_points: tuple[tuple[float, float], ...] = option(
        (), "first seeds to use instead, as [X, Y] in the file's units"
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
        waves = windows.size if self.start_points else math.ceil(self.window / (size * self.cell))
        seeds = gather_seeds(surface, windows, self._first_seeds(surface, scene), grass, limits, waves)
        return near_seeds(surface, windows, seeds, limits)

    def _first_seeds(self, surface: LowestPoints, scene: Scene) -> Bools:
        if not self.start_points:
            lowered = surface.z - opening(surface.z, window_cells(self.opening, self.cell))
            low = surface.known & (lowered <= ROUGHNESS)
            tidied = replace(surface, z=opening(surface.z, window_cells(CLUTTER, self.cell)))
            off_roofs = low & ~dilate(object_votes(tidied, WALL_SLOPE, 4, self.window) >= 2, 3)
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
