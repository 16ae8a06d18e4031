"""Statistics of points or cells, grouped by an integer label."""

import numpy as np

from urbanlas.core.arrays import Floats, Ints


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


def group_breadth(groups: Ints, x: Floats, y: Floats, count: int) -> Floats:
    """Return each group's standard deviation across its narrowest direction."""
    x, y = (
        np.subtract(values, group_mean(groups, values, count)[groups]).astype(np.float32) for values in (x, y)
    )
    xx, yy, xy = (group_mean(groups, one * other, count) for one, other in ((x, x), (y, y), (x, y)))
    return np.sqrt(np.maximum((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy), 0))


def members(groups: Ints) -> list[Ints]:
    """Return the indices in each group that has any, in the order of the groups' numbers."""
    order = np.argsort(groups, kind="stable")
    return [*np.split(order, np.unique(groups[order], return_index=True)[1])[1:]]
