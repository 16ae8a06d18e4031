"""The grid of a raster made from points, its coverage, and a tile's part of it."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene, Tile
from urbanlas.core.stage import Summary
from urbanlas.core.threads import thread_map
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import cell_index, count

DEFAULT_CELL = 0.5
MAX_DISTANCE = 10.0
_BLOCK = 1 << 16


def grid_for(scene: Scene, cell: float | None, mask: Bools, reach: float = MAX_DISTANCE) -> Grid:
    """Return the scene's grid if it has one and `cell` allows; else a grid over the points in `mask`.

    A tile's grid goes `reach` further, within the survey, as a raster of the whole survey would be filled.
    """
    if scene.grid is not None and cell in (None, scene.grid.cell):
        return scene.grid
    bounds = Bounds.of(*scene.xyz()[:2], mask)
    if scene.tile is not None and mask.any():
        grown, survey = bounds.grown(reach), scene.tile.survey
        least = np.clip(survey[:2], grown[:2], bounds[:2])
        greatest = np.clip(survey[2:], bounds[2:], grown[2:])
        bounds = Bounds(*least.tolist(), *greatest.tolist())
    return Grid.covering(bounds, cell or DEFAULT_CELL)


def cells_within(grid: Grid, x: Floats, y: Floats, mask: Bools) -> Ints:
    """Return each point's cell; -1 for a point off the grid or not in `mask`."""
    west, south, east, north = grid.bounds.grown(1e-6)
    within = np.empty(len(x), bool)

    def compare(start: int) -> None:
        block = slice(start, start + _BLOCK)
        within[block] = (
            mask[block] & (x[block] >= west) & (x[block] <= east) & (y[block] >= south) & (y[block] <= north)
        )

    thread_map(compare, range(0, len(x), _BLOCK))
    return cell_index(grid, x, y, within)


def covered(grid: Grid, cells: Ints, distance: float) -> Bools:
    """Return which cells lie within `distance` of a cell that holds a point, centre to centre."""
    return nearest_cell(count(grid, cells) > 0, distance / grid.cell + 1e-4)[0] >= 0


def core_extent(tile: Tile | None) -> Bounds:
    """Return a tile's core, which owns the cells centred in it. It is unbounded at the survey's edge."""
    endless = Bounds(-np.inf, -np.inf, np.inf, np.inf)
    if tile is None:
        return endless
    sides = zip(tile.bounds, tile.survey, endless, strict=True)
    return Bounds(*(own if (rim - own) * np.sign(far) > 0 else far for own, rim, far in sides))


def centred_in(grid: Grid, bounds: Bounds) -> Grid:
    """Return the cells, if any, whose centres lie in `bounds` or on its west or north edge."""
    x, y = grid.centres()
    left, right = (int(np.count_nonzero(x < edge)) for edge in (bounds.west, bounds.east))
    top, bottom = (int(np.count_nonzero(y > edge)) for edge in (bounds.north, bounds.south))
    shape = max(bottom - top, 0), max(right - left, 0)
    return Grid(grid.cell, grid.first_row + top, grid.first_column + left, *shape, grid.shift)


def describe(layer: Layer) -> Summary:
    """Return the size of a layer of heights, and its range in metres."""
    known = np.concatenate([part.values[~np.isnan(part.values)] for part in layer.parts])
    return {
        "cell": layer.grid.cell,
        "rows": layer.grid.rows,
        "columns": layer.grid.columns,
        "lowest": round(float(known.min()), 3) if len(known) else None,
        "highest": round(float(known.max()), 3) if len(known) else None,
    }
