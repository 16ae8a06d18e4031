"""A terrain model in tiles, read back as one, with its water flattened. All in metres."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer
from urbanlas.delivery import surfaces
from urbanlas.delivery.surfaces import WaterSurface
from urbanlas.formats.breaklines import Breaklines
from urbanlas.kernels.extent import centred_in
from urbanlas.water.bodies import STAIRS, join_shares
from urbanlas.water.detection import LEAST_AREA

_LARGEST = 4096


@dataclass(frozen=True, eq=False)
class TerrainTile:
    """One tile's part of the plain terrain."""

    grid: Grid
    core: Bounds
    """Water may add cells to it within these bounds."""
    load: Callable[[], Layer]


class TiledTerrain:
    """The tiles of a terrain model, which meet with no overlap, and the water that is to lie in it."""

    def __init__(self, tiles: Sequence[TerrainTile]) -> None:
        self.tiles = tiles
        self.flattened: list[WaterSurface] = []
        self._filled: list[WaterSurface] = []
        self._only_nodata = False
        self._boxes = shapely.STRtree([shapely.box(*tile.grid.bounds) for tile in tiles])
        self._load = lru_cache(maxsize=9)(lambda tile: tile.load())
        self._water = shapely.STRtree([])

    def add_water(self, shares: Sequence[dict[str, Array]], given: Breaklines | None, flatten: bool) -> None:
        """Fit a surface to each body in the tiles' `shares` of the water, and to each that is `given`.

        The given ones are flattened; if there are none, the others are too, or without `flatten` their voids.
        """
        cell = self.tiles[0].grid.cell
        found = [body.polygon.simplify(STAIRS) for body in join_shares(shares, LEAST_AREA)]
        own = given.water if given else []
        unknown = [*found, *(polygon for polygon in own if not polygon.has_z)]
        returns = np.concatenate([share["returns"] for share in shares])
        body, sample = shapely.STRtree(shapely.points(returns[:, :2])).query(
            np.array(unknown, object), "contains"
        )
        ours: list[WaterSurface] = []
        theirs = [surfaces.given_surface(polygon, cell) for polygon in own if polygon.has_z]
        for number, (polygon, shore) in enumerate(zip(unknown, self._shores(unknown, cell), strict=True)):
            surface = surfaces.found_surface(polygon, returns[np.sort(sample[body == number])], shore)
            if surface and number >= len(found):
                theirs.append(surface)
            elif surface and not surfaces.is_doubtful(surface, shore):
                ours.append(surface)
        self._filled, self.flattened = ([], ours) if flatten and not own else (ours, theirs)
        self._only_nodata = bool(own)
        self._water = shapely.STRtree([each.polygon for each in (*self._filled, *self.flattened)])

    def _shores(self, polygons: Sequence[object], cell: float) -> list[Floats]:
        """Return rows of x, y and the terrain's height around each polygon. Each tile is read once."""
        places = [surfaces.shore_places(polygon, cell) for polygon in polygons]
        x, y = np.concatenate([np.zeros((0, 2)), *places]).T
        z = np.full(len(x), np.nan)
        order = np.argsort(x)
        for tile in self.tiles:
            box = tile.grid.bounds
            rows = order[slice(*np.searchsorted(x, [box.west, box.east], sorter=order))]
            if len(rows := rows[box.holds(x[rows], y[rows])]):
                z[rows] = self._load(tile).at(x[rows], y[rows])
        shores = np.split(np.column_stack([x, y, z]), np.cumsum([len(each) for each in places]))
        return [shore[~np.isnan(shore[:, 2])] for shore in shores[: len(places)]]

    def _near(self, box: Bounds, cell: float) -> list[int]:
        return sorted(self._water.query(shapely.box(*box.grown(2 * cell)), "intersects").tolist())

    def wet_grid(self, tile: TerrainTile) -> Grid | None:
        """Return a tile's grid, grown to hold the water in its core; None if no water changes it."""
        grid = tile.grid
        boxes = [grid.bounds, tile.core]
        near = self._near(Bounds(*np.min(boxes, axis=0)[:2], *np.max(boxes, axis=0)[2:]), grid.cell)
        if not near:
            return None
        wet = Bounds(*shapely.total_bounds(self._water.geometries[near]))
        more = centred_in(surfaces.cells_around(wet, grid).padded(-1), tile.core)
        if 0 in more.shape:
            return grid
        starts, stops = zip(*((s.start, s.stop) for s in grid.slices(more)), strict=True)
        return grid.part(
            *(slice(min(a, 0), max(b, n)) for a, b, n in zip(starts, stops, grid.shape, strict=True))
        )

    def gaps(self) -> list[Grid]:
        """Return grids for the water that tiles surround but do not cover, as where a lake has no tile."""
        grids = [grid for tile in self.tiles if 0 not in (grid := self.wet_grid(tile) or tile.grid).shape]
        if len(grids) < 2 or not len(self._water):
            return []
        first = grids[0]
        boxes = [
            shapely.box(columns.start, rows.start, columns.stop, rows.stop)
            for rows, columns in map(first.slices, grids)
        ]
        covered = shapely.union_all(boxes)
        holes = [shapely.Polygon(ring) for part in shapely.get_parts(covered) for ring in part.interiors]
        found = [first.part(*window) for hole in holes for window in _rectangles(hole.difference(covered))]
        return [grid for grid in found if self._near(grid.bounds, 0)]

    def on(self, grid: Grid) -> Floats:
        """Return the finished terrain on any cells like the tiles'."""
        heights = np.full(grid.shape, np.nan, np.float32)
        for number in self._boxes.query(shapely.box(*grid.bounds)).tolist():
            if 0 not in (shared := grid.within(self.tiles[number].grid)).shape:
                heights[grid.slices(shared)] = self._load(self.tiles[number]).on(shared)
        near, count = self._near(grid.bounds, grid.cell), len(self._filled)
        surfaces.fill_voids(heights, grid, [self._filled[n] for n in near if n < count], self._only_nodata)
        surfaces.flatten(heights, grid, [self.flattened[n - count] for n in near if n >= count])
        return heights


def _rectangles(area: Any) -> Iterator[tuple[slice, slice]]:
    """Cut an area whose sides run along whole columns and rows into windows of a size that fits in memory."""
    west, north, east, south = map(int, area.bounds)
    cuts = {*shapely.get_coordinates(area)[:, 0].astype(int).tolist(), *range(west, east, _LARGEST)}
    for left, right in pairwise(sorted(cuts)):
        for part in shapely.get_parts(area.intersection(shapely.box(left, north, right, south))):
            _, top, _, bottom = map(int, part.bounds)
            for row in range(top, bottom, _LARGEST) if part.area else ():
                yield slice(row, min(row + _LARGEST, bottom)), slice(left, right)
