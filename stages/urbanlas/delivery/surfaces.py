"""The surface of each body of water, and its burning into a terrain model. All in metres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import shapely

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.grid import Bounds, Grid
from urbanlas.formats.vectors import cells_in
from urbanlas.kernels.morphology import dilate
from urbanlas.kernels.tin import Tin

SAMPLE_CELL = 8.0
"""The returns from water are averaged in cells of this size."""

_LEAST_SAMPLES = 3
_ELONGATED = 25.0
"""The perimeter squared over the area, of a rectangle four times as long as wide."""
_LEAST_FALL = {True: 0.15, False: 0.5}
"""What makes a river, as its returns show it and as only its shore does."""
_LOW_SHORE = 0.02
_BELOW_RETURNS, _TIDE = 0.25, 1.0
"""How far a low shore may pull water under its returns; a large body, whose strips may differ by a tide."""
_LEVEL, _AFLOAT = 0.002, 0.04
_SMALL = 8000.0
"""In m². The USGS asks for no smaller lake to be flattened."""

Level = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class WaterSurface:
    """A lake or a river."""

    polygon: Any
    kind: Literal["lake", "river"]
    level: Level
    """Gives the water's height at each x and y."""
    returns: Floats
    """Rows of x, y and z, if its level comes from them."""
    is_given: bool = False

    def outline(self, step: float) -> Any:
        """Return the polygon with the water's height at each vertex."""
        flat = shapely.force_2d(self.polygon)
        dense = flat if self.kind == "lake" else shapely.segmentize(flat, step)
        places = shapely.get_coordinates(dense)
        return shapely.set_coordinates(
            shapely.force_3d(dense), np.column_stack([places, self.level(*places.T)])
        )


def shore_places(polygon: Any, cell: float) -> Floats:
    """Return x and y, a row each, in the first two cells of a terrain model that lie outside `polygon`."""
    around = shapely.GeometryCollection([polygon.buffer(cells * cell, quad_segs=2) for cells in (0.75, 1.6)])
    return np.asarray(shapely.get_coordinates(shapely.segmentize(around, max(cell, around.length / 200_000))))


def given_surface(polygon: Any, cell: float) -> WaterSurface:
    """Return the surface of a polygon that has heights. Those of its islands do not count."""
    ring = shapely.get_coordinates(shapely.segmentize(polygon.exterior, cell), include_z=True)
    if np.ptp(ring[:, 2]) <= _LEVEL:
        return WaterSurface(polygon, "lake", partial(_constant, ring[0, 2]), np.zeros((0, 3)), True)
    return WaterSurface(polygon, "river", Tin(*ring.T).at, np.zeros((0, 3)), True)


def found_surface(polygon: Any, returns: Floats, shore: Floats) -> WaterSurface | None:
    """Return the surface that fits the `returns` from a body and its `shore`, both rows of x, y and z."""
    measured = len(returns) >= _LEAST_SAMPLES or not len(shore)
    returns = returns if measured else returns[:0]
    heights = (returns if measured else shore)[:, 2]
    if not len(heights):
        return None
    fall = _LEAST_FALL[measured]
    if polygon.length**2 > _ELONGATED * polygon.area and np.ptp(heights) > fall:
        from scipy.spatial import KDTree

        from urbanlas.delivery.rivers import river_profile

        profile = river_profile(polygon, returns, shore, _BELOW_RETURNS)
        if profile is not None and np.ptp(profile[:, 2]) > fall:
            return WaterSurface(
                polygon, "river", partial(_nearest, KDTree(profile[:, :2]), profile[:, 2]), returns
            )
    level = float(np.quantile(shore[:, 2], _LOW_SHORE)) if len(shore) else np.inf
    if measured:
        leeway = _BELOW_RETURNS if polygon.area <= _SMALL else _TIDE
        level = float(np.clip(level, np.median(heights) - leeway, np.median(heights)))
    return WaterSurface(polygon, "lake", partial(_constant, np.floor(level * 1000) / 1000), returns)


def is_doubtful(surface: WaterSurface, shore: Floats) -> bool:
    """Return whether a small body lies above much of its `shore`, as land taken for water on a slope does."""
    if surface.polygon.area > _SMALL or not len(shore):
        return False
    return bool(np.quantile(surface.level(shore[:, 0], shore[:, 1]) - shore[:, 2], 0.96) > _AFLOAT)


def _constant(level: float, x: Floats, _: Floats) -> Floats:
    return np.full(len(x), level)


def _nearest(index: Any, levels: Floats, x: Floats, y: Floats) -> Floats:
    return np.asarray(levels[index.query(np.column_stack([x, y]))[1]])


def flatten(heights: Floats, grid: Grid, surfaces: Sequence[WaterSurface]) -> None:
    """Give each cell centred in water its level, and raise to it the cells beside that lie lower."""
    covered = [found for surface in surfaces if (found := _cells(surface, grid))]
    for surface, part, wet in covered:
        if not surface.is_given:
            _put(heights, grid, part, dilate(wet, 3)[1:-1, 1:-1], surface.level, np.maximum)
    for surface, part, wet in covered:
        _put(heights, grid, part, wet[1:-1, 1:-1], surface.level, lambda _, level: level)


def fill_voids(
    heights: Floats, grid: Grid, surfaces: Sequence[WaterSurface], only_nodata: bool = False
) -> None:
    """Give the water's level to the cells in it that have no height, or no return from it nearby."""
    if not only_nodata:
        flatten(heights, grid, [surface for surface in surfaces if not len(surface.returns)])
    for surface, part, wet in filter(None, (_cells(surface, grid) for surface in surfaces)):
        void = np.isnan(heights[grid.slices(part)])
        if len(surface.returns) and not only_nodata:
            void |= ~_near(surface.returns, part)
        _put(heights, grid, part, wet[1:-1, 1:-1] & void, surface.level, lambda _, level: level)


def _near(returns: Floats, grid: Grid) -> Bools:
    """Return the cells within a sample's cell of one that has returns."""
    blocks = Grid.covering(grid.bounds, SAMPLE_CELL).padded(1)
    held, (x, y, _) = np.zeros(blocks.shape, bool), returns.T
    within = blocks.bounds.holds(x, y)
    held[blocks.locate(x[within], y[within])] = True
    east, north = grid.centres()
    return np.asarray(dilate(held, 3)[blocks.locate(east[None, :], north[:, None])])


def _cells(surface: WaterSurface, grid: Grid) -> tuple[WaterSurface, Grid, Bools] | None:
    """Return the part of `grid` around a body, and which cells are in it there and in a frame of one more."""
    part = cells_around(Bounds(*surface.polygon.bounds), grid).within(grid)
    return None if 0 in part.shape else (surface, part, cells_in(surface.polygon, part.padded(1)))


def cells_around(box: Bounds, grid: Grid) -> Grid:
    """Return cells like those of `grid`, within it or not, that cover `box` and its shore."""
    west, _, _, north = grid.bounds
    left, right, top, bottom = (
        int(distance // grid.cell)
        for distance in (box.west - west, box.east - west, north - box.north, north - box.south)
    )
    return grid.part(slice(top - 1, bottom + 2), slice(left - 1, right + 2))


def _put(
    heights: Floats,
    grid: Grid,
    part: Grid,
    chosen: Bools,
    level: Level,
    join: Callable[[Floats, Floats], Floats],
) -> None:
    (x, y), (rows, columns), window = part.centres(), np.nonzero(chosen), heights[grid.slices(part)]
    window[chosen] = join(window[chosen], level(x[columns], y[rows]))
