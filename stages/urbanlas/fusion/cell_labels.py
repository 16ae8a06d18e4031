"""Hashes and ids of cells from their global position, so that tiles agree; and statistics by label."""

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.grid import Grid


def split_mix(keys: Array) -> Array:
    """Return the SplitMix64 hash of each key (uint64)."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def cell_hashes(grid: Grid, cells: Ints, seed: int = 0) -> Array:
    """Return a hash (uint64) for each flat cell index, which depends on position and seed alone."""
    row, column = np.divmod(cells.astype(np.int64), grid.columns)
    place = ((row + grid.first_row) << 32) + (column + grid.first_column)
    return split_mix(place.view(np.uint64) ^ split_mix(np.array([seed + 1], np.uint64)))


def cell_ids(grid: Grid, cells: Ints) -> Ints:
    """Return an id (positive int32) for each flat cell index. Ids repeat only 46,340 cells apart."""
    side = 46_340
    row, column = np.divmod(cells.astype(np.int64), grid.columns)
    return ((row + grid.first_row) % side * side + (column + grid.first_column) % side + 1).astype(np.int32)


def relabel(labels: Ints) -> tuple[Ints, int]:
    """Return the labels numbered from 1 without gaps, 0 staying 0, and how many there are."""
    flat = labels.ravel()
    starts = np.flatnonzero(np.diff(flat, prepend=flat[:1] - 1))  # Sorting runs is far quicker than cells.
    present, number = np.unique(np.append(flat[starts], 0), return_inverse=True)
    runs = np.diff(starts, append=flat.size)
    return np.repeat(number[:-1].astype(np.int32), runs).reshape(labels.shape), len(present) - 1


def means(labels: Ints, count: int, values: Array) -> Array:
    """Return the mean of the known values under each label from 0 to `count`; NaN where there is none."""
    known = np.isfinite(values).ravel()
    which = labels.ravel()[known]
    cells = np.bincount(which, minlength=count + 1)
    return np.bincount(which, values.ravel()[known], count + 1) / np.where(cells, cells, np.nan)
