"""Arithmetic on whole dimensions, without whole temporary arrays."""

from collections.abc import Callable

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.threads import thread_map

_BLOCK = 1 << 19


def elementwise(work: Callable[..., Array], *arrays: Array) -> Array:
    """Return `work(*arrays)`, which treats each point alone, by blocks that stay in a thread's cache."""
    if len(arrays[0]) <= _BLOCK:
        return work(*arrays)
    found = np.empty(len(arrays[0]), work(*(values[:1] for values in arrays)).dtype)

    def fill(start: int) -> None:
        found[start : start + _BLOCK] = work(*(values[start : start + _BLOCK] for values in arrays))

    thread_map(fill, range(0, len(found), _BLOCK))
    return found
