"""What follows from a surface having no step or crease, which a model that judges each place apart misses."""

from collections.abc import Mapping

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.ground.surroundings import total_around
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.morphology import components
from urbanlas.kernels.quantise import log_odds, metres_of

EVEN = 0.2
"""On an even surface, points are within this many metres of the mean of their neighbours."""
_LARGE = 600
_NO_BRIDGE = log_odds(np.array(0.1))
_THICK = 0.4
"""A steep column spans much too, but its points lie in one plane."""
_HANGING, _REACH = 50, 8
"""Points hang over this many centimetres under a surface that is bare ground for this many metres around."""


def even_surfaces(columns: Columns, table: Mapping[str, Ints]) -> Ints:
    """Number the large, even surfaces of lowest points from 1, and return each column's, or 0."""
    even = np.abs(metres_of(table["over mean 4"])) < EVEN
    even &= (metres_of(table["lowest roughness"]) < EVEN) & (table["lowest is bridge"] < _NO_BRIDGE)
    surfaces = columns.at(components(columns.surface(even) > 0, diagonal=False)[0])
    return surfaces * (np.bincount(surfaces) >= _LARGE)[surfaces]


def pooled(surfaces: Ints, probability: Floats) -> Floats:
    """Return the `probability` of ground with one verdict for each of the `surfaces`, that of its mean."""
    sums = np.bincount(surfaces, np.rint(100 * probability))
    means = (sums / (100 * np.bincount(surfaces).clip(1)))[surfaces]
    agreed = np.where(means > 0.5, np.maximum(probability, means), np.minimum(probability, means))
    return np.where(surfaces > 0, agreed, probability)


def undermined(columns: Columns, table: Mapping[str, Ints], is_ground: Bools) -> Ints:
    """Return the columns in which bare ground runs on unbroken over other points, which must be false."""
    deep = (columns.top - columns.bottom > _HANGING) & (metres_of(table["thickness"]) > _THICK)
    level = np.abs(metres_of(table["top over mean 1"])) < EVEN / 2
    if not (deep & level).any():
        return np.zeros(0, np.intp)
    level &= np.abs(columns.top - columns.mean_around(columns.top, 3)) < 100 * EVEN
    bare, others = (total_around(columns, level & ~deep & side, _REACH) for side in (is_ground, ~is_ground))
    around = total_around(columns, np.ones(len(columns), bool), _REACH)
    beside = total_around(columns, level & (deep | is_ground), 1) >= 7
    return np.flatnonzero(deep & level & beside & (bare > 0.4 * around) & (others < 0.1 * bare))
