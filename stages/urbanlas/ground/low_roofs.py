"""Low roofs amid higher ones. They look like courtyards, but lie a storey over the streets."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.ground.segments import LARGE, smooth_segments
from urbanlas.ground.surface import Surface, X, Y, Z
from urbanlas.ground.surroundings import total_around
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.tin import Tin

STOREY = 2.5
"""The least height, in metres, of a low roof over the large segments of ground around it."""
_REACH, _BUILT_SHARE = 8, 0.75
"""Of what is no ground within this many metres of it, this share is building."""


def low_roofs(columns: Columns, surface: Surface, building: Floats) -> Bools:
    """Return the columns of the small segments of a terrain `surface` that stand high among buildings.

    `building` is each column's probability of being one.
    """
    found, segments = np.zeros(len(columns), bool), smooth_segments(surface)
    sizes, others = np.bincount(segments), np.ones(len(columns), bool)
    others[surface.members] = False
    built, around = (
        np.bincount(segments, total_around(columns, values, _REACH)[surface.members])
        for values in (np.rint(100 * building) * others, others)
    )
    large = (sizes >= LARGE)[segments]
    doubted = np.flatnonzero((built > 100 * _BUILT_SHARE * around)[segments] & ~large)
    # Without the small segments, the TIN changes only between the vertices that were their neighbours.
    starts, ends, _ = surface.edges
    rim = np.unique(ends[np.repeat(~large, np.diff(starts)) & large[ends]])
    if len(doubted) and len(rim) >= 3:
        x, y, z = (surface.places[:, axis] for axis in (X, Y, Z))
        over = np.rint(100 * (z[doubted] - Tin(x[rim], y[rim], z[rim]).at(x[doubted], y[doubted])))
        high = np.bincount(segments[doubted], over, len(sizes)) > 100 * STOREY * sizes
        found[surface.members] = high[segments]
    return found
