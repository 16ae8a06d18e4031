"""Connected components and union-find roots of graphs."""

import numpy as np

from urbanlas.core.arrays import Ints


def linked_groups(count: int, one: Ints, other: Ints) -> Ints:
    """Return the connected component of each of `count` nodes, given edges from `one[i]` to `other[i]`.

    Groups are numbered from 0, in the order of their first members.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def members_of(labels: Ints) -> list[Ints]:
    """Return the indices that have each label, in the labels' order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def roots(parents: Ints) -> Ints:
    """Return the root of each member of a union-find structure, in which a root is its own parent."""
    while not np.array_equal(parents, grandparents := parents[parents]):
        parents = grandparents
    return parents
