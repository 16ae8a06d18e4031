"""Objects that a progressive morphological opening takes off a surface (Zhang and others, 2003)."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.kernels.filling import fill_nearest
from urbanlas.kernels.morphology import dilate, opening

LEAST_HEIGHT = 0.3
SMALL_RADII, SMALL_SLOPE = (1, 2, 3, 4), 0.2
MOUND_RADII, MOUND_SLOPE = (2, 4, 6, 9, 13, 18, 24), 0.15
MOUND_SKIRT = 1
"""The cells around a mound that go with it, since they are the foot of its blurred wall."""
TIE = 4e-4
"""Stored heights are round numbers, and would often meet a round limit exactly."""


def small_objects(heights: Floats) -> Bools:
    """Return which cells of 1 m an opening lowers sharply: cars, hedges and most of a tree. NaN is a gap."""
    surface, found = fill_nearest(heights), np.zeros(heights.shape, bool)
    for radius in SMALL_RADII:
        opened = opening(surface, 2 * radius + 1)
        found |= surface - opened > LEAST_HEIGHT + SMALL_SLOPE * radius - TIE
        surface = opened
    return found


def mounds(heights: Floats) -> Bools:
    """Return which cells of 1 m stand high for the width of what they are on, however soft its sides."""
    surface, found = fill_nearest(heights), np.zeros(heights.shape, bool)
    for radius in MOUND_RADII:
        found |= surface - opening(surface, 2 * radius + 1) > LEAST_HEIGHT + MOUND_SLOPE * radius - TIE
    return dilate(found, 2 * MOUND_SKIRT + 1)
