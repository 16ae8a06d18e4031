"""Contour lines of a raster that is read a block at a time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import shapely
from contourpy import contour_generator
from scipy.ndimage import gaussian_filter

from urbanlas.core.arrays import Floats
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Grid

_BLOCK, _MOST_LEVELS = 1024, 10_000
_TOLERANCE = 0.02
"""In cells: how far a line may move as vertices are dropped."""


def contour_lines(
    read: Callable[[Grid], Floats], grids: Iterable[Grid], interval: float, smoothing: float
) -> Iterator[tuple[int, Any]]:
    """Yield each whole line, in metres, with its height in intervals.

    `read` gives the heights on any cells like those of the `grids`, which do not overlap. They are smoothed
    by a Gaussian of `smoothing` metres. The square between four cell centres belongs to its north-west cell,
    so the blocks' lines meet exactly.
    """
    pieces: dict[int, list[Any]] = defaultdict(list)
    for grid in grids:
        for top in range(0, grid.rows, _BLOCK):
            for left in range(0, grid.columns, _BLOCK):
                rows, columns = min(top + _BLOCK, grid.rows), min(left + _BLOCK, grid.columns)
                block = grid.part(slice(top, rows + 1), slice(left, columns + 1))
                for level, lines in _traced(_smoothed(read, block, smoothing), block, interval):
                    pieces[level] += lines
    for level in sorted(pieces):
        whole = shapely.get_parts(
            shapely.line_merge(shapely.multilinestrings(pieces.pop(level)), directed=True)
        )
        simple = shapely.simplify(shapely.normalize(whole), _TOLERANCE, preserve_topology=False)
        for line in shapely.transform(
            simple, lambda cells: (cells + 0.5) * (grid.cell, -grid.cell) + grid.shift
        ):
            yield level, line


def _smoothed(read: Callable[[Grid], Floats], block: Grid, smoothing: float) -> Floats:
    sigma = smoothing / block.cell
    reach = math.ceil(3 * sigma)
    heights = read(block.padded(reach)).astype(np.float64)
    known = ~np.isnan(heights)
    if reach and known.any():
        total, weight = (
            gaussian_filter(v, sigma, radius=reach) for v in (np.nan_to_num(heights), known * 1.0)
        )
        np.divide(total, weight, out=heights, where=known)
    # Rounded, so that level water stays level to the last bit, and no line wanders over it.
    return np.asarray(heights[block.padded(reach).slices(block)].round(5))


def _traced(heights: Floats, block: Grid, interval: float) -> Iterator[tuple[int, list[Any]]]:
    """Yield each level's lines, in the global columns and rows."""
    if np.isnan(heights).all():
        return
    low, high = math.floor(np.nanmin(heights) / interval), math.floor(np.nanmax(heights) / interval)
    if high - low > _MOST_LEVELS:
        raise UrbanlasError(f'the terrain spans {high - low:,} contours. Raise "interval".')
    columns, rows = block.first_column + np.arange(block.columns), block.first_row + np.arange(block.rows)
    tracer = contour_generator(columns, rows, np.ma.masked_invalid(heights), corner_mask=False)
    for level in range(low, high + 1):
        # Just off the rounded heights, so that no line runs through a cell's centre and forks there.
        if lines := tracer.lines(level * interval + 3e-6):
            yield level, [shapely.LineString(np.asarray(line, float).round(6)) for line in lines]
