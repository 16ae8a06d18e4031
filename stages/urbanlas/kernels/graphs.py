"""Connected components and union-find roots of graphs."""

import numpy as np

from urbanlas.core.arrays import Ints
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import unite


def linked_groups(count: int, one: Ints, other: Ints) -> Ints:
    """Return the connected component of each of `count` nodes, given edges from `one[i]` to `other[i]`.

    Groups are numbered from 0, in the order of their first members.
    """
    parents = np.arange(count, dtype=np.int32)
    _link(np.require(one, np.int64, "C"), np.require(other, np.int64, "C"), parents)
    is_root = parents == np.arange(count)
    return (np.cumsum(is_root, dtype=np.int32) - 1)[parents]


def members_of(labels: Ints) -> list[Ints]:
    """Return the indices that have each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def roots(parents: Ints) -> Ints:
    """Return the root of each member of a union-find structure, in which a root is its own parent."""
    while not np.array_equal(parents, grandparents := parents[parents]):
        parents = grandparents
    return parents


@kernel
def _link(one: Ints, other: Ints, parents: Ints) -> None:
    """Leave each node the first member of its group as its parent."""
    for edge in range(len(one)):
        unite(parents, one[edge], other[edge])
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]
