"""Graphs: the edges between near points, connected components and union-find roots."""

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import unite

_PAIRS = 1 << 18


def pairs_within(ones: Floats, others: Floats, distance: float) -> Ints:
    """Return, as two rows, the pairs of one of each set of points that are at most `distance` apart.

    It sweeps along the first axis. For some thousand points, that is quicker than importing SciPy's k-d tree.
    """
    order = np.argsort(others[:, 0])
    firsts = np.searchsorted(others[order, 0], ones[:, 0] - distance)
    counts = np.searchsorted(others[order, 0], ones[:, 0] + distance, "right") - firsts
    step, found = max(_PAIRS // max(counts.max(initial=0), 1), 1), [np.zeros((2, 0), np.int64)]
    for start in range(0, len(ones), step):
        one, rank = np.nonzero(np.arange(counts.max()) < counts[start : start + step, None])
        pairs = np.stack([start + one, order[firsts[start + one] + rank]])
        found.append(pairs[:, np.linalg.norm(ones[pairs[0]] - others[pairs[1]], axis=1) <= distance])
    return np.concatenate(found, axis=1)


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
