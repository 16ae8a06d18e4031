"""Statistics of points or cells, grouped by an integer label."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.core.threads import thread_map
from urbanlas.kernels.gridding import sort_by_cell

Result = TypeVar("Result")
_BATCH = 50_000


def group_mean(groups: Ints, values: Floats, count: int) -> Floats:
    """Return the mean value of each of `count` groups; 0 for an empty one."""
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1)


def group_max(groups: Ints, values: Floats, count: int) -> Floats:
    """Return the greatest value of each of `count` groups; minus infinity for an empty one."""
    greatest = np.full(count, -np.inf, values.dtype)
    np.maximum.at(greatest, groups, values)
    return greatest


def group_top(groups: Ints, x: Floats, y: Floats, z: Floats) -> Ints:
    """Return the index of each group's highest point, ties going east and then north; -1 if it has none."""
    count = int(groups.max(initial=-1)) + 1
    level = np.flatnonzero(z == group_max(groups, z, count)[groups])
    level = level[np.lexsort((-y[level], -x[level]))]
    found, first = np.unique(groups[level], return_index=True)
    tops = np.full(count, -1)
    tops[found] = level[first]
    return tops


def breadths(sizes: Ints, x: Floats, y: Floats) -> Floats:
    """Return the standard deviation across the narrowest direction of each run of points, `sizes` long."""

    def means(values: Floats) -> Floats:
        return np.add.reduceat(values, np.cumsum(sizes) - sizes) / sizes

    x, y = x - means(x).repeat(sizes), y - means(y).repeat(sizes)
    xx, yy, xy = means(x * x), means(y * y), means(x * y)
    return np.sqrt(np.maximum((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy), 0))


def in_batches(work: Callable[[Ints, Ints], Result], groups: Ints, count: int) -> list[Result]:
    """Return `work(members, sizes)` for runs of whole groups, on all threads. -1 (int32) is in no group.

    `members` are indices, group by group, and `sizes` are those of the run's groups that have any. A run is
    small enough for its temporary arrays to stay in the processor's cache. There is always one.
    """
    order, starts = sort_by_cell(Grid(1.0, 0, 0, 1, max(count, 1)), groups)
    cuts = [*np.union1d(0, np.searchsorted(starts[:-2], np.arange(0, len(order), _BATCH))), len(starts) - 1]

    def run(span: tuple[int, int]) -> Result:
        sizes = np.diff(starts[span[0] : span[1] + 1]).astype(np.int64)
        return work(order[starts[span[0]] : starts[span[1]]].astype(np.intp), sizes[sizes > 0])

    return thread_map(run, pairwise(cuts))
