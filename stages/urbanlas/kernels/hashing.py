"""Hashing rows of numbers, to find those that recur."""

from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array

PLACE_STEP = 1e-4
"""In metres: finer than any survey's scale, and coarser than the rounding of two files' offsets."""
OFF_HALF = 0.123  # So that no stored coordinate falls halfway between two steps.

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def row_hashes(columns: Sequence[Array]) -> Array:
    """Return a 64-bit hash of each row, from the bits of columns of 64-bit numbers."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes ^= column.view(np.uint64)
        hashes *= _MIXER
        hashes ^= hashes >> np.uint64(29)
    return hashes
