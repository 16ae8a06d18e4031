"""Measures as bytes, which is what U-Nets and boosted trees take. `ZERO` stands for none.

Stored models depend on these scales: a change needs new model versions.
"""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.jit import inline_kernel
from urbanlas.kernels.unet import ZERO

OFF_LATTICE = 0.0045
"""Stored coordinates are round numbers: this many metres keep them off the steps of a scale."""
ODDS_STEPS = 12
"""The bytes to a unit of log odds."""

_SPAN = 4000
_DEEPEST = 12_000.0
LENGTHS = np.clip(np.rint(ZERO + 19.5 * np.arcsinh(np.arange(-_SPAN, _SPAN + 1) / 12)), 0, 254).astype(
    np.uint8
)
"""The byte of each length from -40 to 40 m in centimetres: steps of 1 cm near 0, and of 5 % far from it."""
_METRES = 0.12 * np.sinh((np.arange(256) - ZERO) / 19.5)


def centimetres(metres: Floats) -> Ints:
    """Return heights as whole centimetres, whose sums are exact in any order."""
    return np.floor((np.clip(metres, -_DEEPEST, _DEEPEST) + OFF_LATTICE) * 100).astype(np.int32)


def lengths(centimetres: Array) -> Ints:
    """Return signed lengths as bytes. Slopes in percent and counts take the same scale."""
    return LENGTHS.take(centimetres.astype(np.int32) + _SPAN, mode="clip")


def metres_of(encoded: Ints) -> Floats:
    """Return the lengths that `lengths` gave as bytes, in metres."""
    return _METRES.take(encoded)


def shares(part: Array, whole: Array | int = 1) -> Ints:
    """Return ratios from 0 to 1 as bytes."""
    return (ZERO + 96 * part.astype(np.float32) / np.maximum(whole, 1)).astype(np.uint8)


def log_odds(probabilities: Floats) -> Ints:
    """Return probabilities as bytes that are as fine near 0 and 1 as a classifier needs."""
    kept = np.clip(probabilities, 1e-4, 1 - 1e-4)
    return (ZERO + ODDS_STEPS * np.log(kept / (1 - kept))).astype(np.uint8)


@inline_kernel
def length_byte(table: Ints, metres: float) -> int:
    """As `lengths`, for one value in metres inside a kernel. `table` is `LENGTHS`."""
    return table[int(min(max(metres * 100 + 0.45, -_SPAN), _SPAN) + _SPAN)]
