"""Sampling a DSM, and line-of-sight tests over it, for occlusion and cast shadows."""

import math

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, doubles
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel

CLEARANCE = 0.2
"""How far, in metres, a surface must rise above a line of sight to block it: more than its noise."""


def places_on(grid: Grid, x: Array, y: Array) -> tuple[Floats, Floats]:
    """Return places as fractional rows and columns, whole at the cells' centres."""
    row = (grid.shift[1] - y) / grid.cell - 0.5 - grid.first_row
    return row, (x - grid.shift[0]) / grid.cell - 0.5 - grid.first_column


def interpolated(layer: Layer, x: Array, y: Array) -> Floats:
    """Return a layer of numbers at places (broadcast), bilinear between the centres; NaN off the grid."""
    row, column = np.broadcast_arrays(*places_on(layer.grid, x, y))
    return area_means(layer.values, row.ravel(), column.ravel(), np.ones(row.size)).reshape(row.shape)


def area_means(values: Floats, row: Floats, column: Floats, width: Floats) -> Floats:
    """Return the mean of `values` in a square of `width` cells around each place, so that nothing aliases."""
    means = np.empty(len(row), np.float32)
    arrays = np.ascontiguousarray(values, np.float32), *map(doubles, (row, column, width))
    in_parallel(_area_means, len(row), *arrays, means, least=50_000)
    return means


def blocked(surface: Layer, top: float, places: Floats, towards: Floats) -> Bools:
    """Return which rays, from `places` (3 × n, metres) along the vectors `towards`, the surface blocks.

    `top` is the surface's greatest height, over which nothing can block.
    """
    row, column = places_on(surface.grid, places[0], places[1])
    cell = surface.grid.cell
    starts = np.stack([row, column, places[2] + CLEARANCE])
    ways = np.broadcast_to(np.stack([-towards[1] / cell, towards[0] / cell, towards[2]]), starts.shape)
    found = np.zeros(len(row), bool)
    arrays = surface.values, float(top), doubles(starts), doubles(ways)
    in_parallel(_trace, len(row), *arrays, found, least=10_000)
    return found


@kernel
def _bilinear(values: Floats, row: float, column: float) -> float:
    """Return the value at a place from the known cells around it; NaN if its own cell is unknown."""
    rows, columns = values.shape
    if not (-0.5 <= row <= rows - 0.5 and -0.5 <= column <= columns - 0.5):
        return np.nan
    row, column = min(max(row, 0.0), rows - 1.0), min(max(column, 0.0), columns - 1.0)
    top, left = int(row), int(column)
    bottom, right = min(top + 1, rows - 1), min(left + 1, columns - 1)
    down, across = row - top, column - left
    upper = values[top, left] * (1 - across) + values[top, right] * across
    lower = values[bottom, left] * (1 - across) + values[bottom, right] * across
    value = upper * (1 - down) + lower * down
    return values[int(row + 0.5), int(column + 0.5)] * 1.0 if np.isnan(value) else value


@kernel
def _area_means(
    start: int, stop: int, values: Floats, row: Floats, column: Floats, width: Floats, means: Floats
) -> None:
    for i in range(start, stop):
        side = int(min(max(width[i] + 0.5, 1.0), 8.0))
        total, count = 0.0, 0
        for down in range(side):
            for across in range(side):
                value = _bilinear(
                    values,
                    row[i] + width[i] * ((down + 0.5) / side - 0.5),
                    column[i] + width[i] * ((across + 0.5) / side - 0.5),
                )
                if not np.isnan(value):
                    total, count = total + value, count + 1
        means[i] = total / count if 2 * count >= side * side else np.nan


@kernel
def _trace(
    start: int, stop: int, heights: Floats, top: float, starts: Floats, ways: Floats, found: Bools
) -> None:
    rows, columns = heights.shape
    for i in range(start, stop):
        length = math.hypot(ways[0, i], ways[1, i])
        for step in range(1, int(min(length, rows + columns)) + 1):
            share = step / length
            # Interpolation and whole steps shave a cell off every wall, so the ray's height lags by as much.
            z = starts[2, i] + (step - min((step - 1) / 4, 1.0)) / length * ways[2, i]
            row, column = starts[0, i] + share * ways[0, i], starts[1, i] + share * ways[1, i]
            if not (z < top and -1 < row < rows and -1 < column < columns):
                break
            if _bilinear(heights, row, column) > z:
                found[i] = True
                break
