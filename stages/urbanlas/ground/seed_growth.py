"""Seed growing for the local-slope filter (Esfahani and Mohammadzadeh, 2016, after Sithole, 2001).

The raster is divided into square windows, each with up to two ground seeds. `seeds` is (rows, columns, 2)
over the windows, and holds flat cell indices, or -1 for none.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.published import TIE, LowestPoints
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate

Places = tuple[Floats, Floats, Floats]


class Limits(NamedTuple):
    """The largest height difference (metres) and slope (rise over run) from a cell to its seed."""

    height: float
    slope: float
    run: float
    """The least horizontal distance for a slope, in metres: over a shorter one, ranging noise dominates."""


def windows_of(surface: LowestPoints, size: int) -> Ints:
    """Return the flat cell indices of each window, as (rows, columns, size²); -1 for an empty cell.

    Windows are anchored to multiples of their size, so that tiles agree. Two empty ones pad each side.
    """
    grid = surface.grid
    numbers = np.where(surface.known, np.arange(surface.z.size, dtype=np.int32).reshape(grid.shape), -1)
    padding = [
        (2 * size + first % size, 2 * size + -(first + length) % size)
        for first, length in ((grid.first_row, grid.rows), (grid.first_column, grid.columns))
    ]
    numbers = np.pad(numbers, padding, constant_values=-1)
    rows, columns = numbers.shape[0] // size, numbers.shape[1] // size
    return (
        numbers.reshape(rows, size, columns, size).swapaxes(1, 2).reshape(rows, columns, size * size).copy()
    )


def gather_seeds(
    surface: LowestPoints, windows: Ints, first: Bools, grass: Bools, limits: Limits, waves: int
) -> Ints:
    """Return the seeds grown breadth-first from the mask `first`, in up to `waves` iterations.

    An iteration reads only the seeds of earlier ones, so the result does not depend on the order of work.
    """
    seeds = np.full((*windows.shape[:2], 2), -1, np.int32)
    seeds[..., 0] = np.where(np.append(first, False)[windows], windows, -1).max(axis=2)
    fresh = seeds[..., 0] >= 0
    inside = (windows >= 0).any(axis=2)
    for _ in range(waves):
        row, column = np.nonzero(dilate(fresh, 5) & inside & (seeds[..., 0] < 0))
        if not len(row):
            break
        front, found = np.column_stack([row, column]), np.full((len(row), 2), -1, np.int32)
        arguments = front, windows, seeds, _flat_xyz(surface), grass.ravel(), limits, found
        in_parallel(_choose_seeds, len(row), *arguments, least=500)
        seeds[row, column], fresh[:] = found, False
        fresh[row, column] = found[:, 0] >= 0
    return seeds


def near_seeds(surface: LowestPoints, windows: Ints, seeds: Ints, limits: Limits) -> Bools:
    """Return a raster mask of the ground: the cells within `limits` of their nearest seed.

    The slope limit applies to the excess over the local slope, that between the two nearest seeds.
    """
    ground = np.zeros(surface.z.size, bool)
    in_parallel(_label_cells, len(windows), windows, seeds, _flat_xyz(surface), limits, ground, least=10)
    return ground.reshape(surface.grid.shape)


def _flat_xyz(surface: LowestPoints) -> Places:
    return surface.x.ravel(), surface.y.ravel(), surface.z.ravel()


@kernel
def _two_nearest(seeds: Ints, row: int, column: int, xyz: Places, cell: int) -> tuple[int, int]:
    """Return the two seeds nearest to a cell, within two windows of its own; -1 for one that is missing."""
    x, y, _ = xyz
    nearest = second = wide(-1)
    least = next_least = np.inf
    for r in range(row - 2, row + 3):
        for c in range(column - 2, column + 3):
            for slot in range(2):
                seed = wide(seeds[r, c, slot])
                if seed < 0:
                    continue
                distance = (x[seed] - x[cell]) ** 2 + (y[seed] - y[cell]) ** 2
                if distance < least - TIE / 2:
                    nearest, least, second, next_least = seed, distance, nearest, least
                elif distance < next_least - TIE / 2:
                    second, next_least = seed, distance
    return nearest, second


@kernel
def _slope(xyz: Places, one: int, other: int, run: float) -> float:
    x, y, z = xyz
    return abs(z[one] - z[other]) / max(np.sqrt((x[one] - x[other]) ** 2 + (y[one] - y[other]) ** 2), run)


@kernel
def _choose_seeds(
    start: int,
    stop: int,
    front: Ints,
    windows: Ints,
    seeds: Ints,
    xyz: Places,
    grass: Bools,
    limits: Limits,
    found: Ints,
) -> None:
    """Choose each `front` window's seeds: the best fit and, off grass, the largest step within `limits`."""
    z = xyz[2]
    for i in range(start, stop):
        row, column = front[i, 0], front[i, 1]
        least, greatest = np.inf, -1.0
        for member in range(windows.shape[2]):
            cell = wide(windows[row, column, member])
            if cell < 0:
                continue
            seed, _ = _two_nearest(seeds, row, column, xyz, cell)
            difference, slope = abs(z[cell] - z[seed]), _slope(xyz, cell, seed, limits.run)
            if difference > limits.height + TIE or slope > limits.slope + TIE:
                continue
            misfit = difference / limits.height + slope / limits.slope
            if misfit < least - TIE:
                least, found[i, 0] = misfit, cell
            if difference > greatest + TIE and not grass[cell]:
                greatest, found[i, 1] = difference, cell
        if found[i, 1] == found[i, 0]:
            found[i, 1] = -1


@kernel
def _label_cells(
    start: int, stop: int, windows: Ints, seeds: Ints, xyz: Places, limits: Limits, ground: Bools
) -> None:
    z = xyz[2]
    for row in range(start, stop):
        for column in range(windows.shape[1]):
            for member in range(windows.shape[2]):
                cell = wide(windows[row, column, member])
                if cell < 0:
                    continue
                seed, second = _two_nearest(seeds, row, column, xyz, cell)
                if seed >= 0 and abs(z[cell] - z[seed]) <= limits.height + TIE:
                    local = _slope(xyz, seed, second, limits.run) if second >= 0 else 0.0
                    ground[cell] = _slope(xyz, cell, seed, limits.run) - local <= limits.slope + TIE
