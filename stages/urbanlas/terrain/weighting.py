"""Inverse-distance weighting (IDW) and ordinary kriging over the nearest points."""

from collections.abc import Callable

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.threads import thread_map

Weights = Callable[[Floats], Floats]
"""From the neighbours' offsets, as complex numbers with one row a place, to weights that sum to 1 a row."""

_TOUCHING = 1e-9


def weighted(
    points: tuple[Floats, Floats, Floats], x: Floats, y: Floats, count: int, weigh: Weights
) -> Floats:
    """Return for each place the mean height of its `count` nearest points, under the weights given."""
    from scipy.spatial import KDTree

    known_x, known_y, known_z = points
    # In gridded data many points are equally near. A position-based nudge picks the same in each tile.
    nudge = 1e-6 * np.sin(np.rint(known_x * 50) * 12.9898 + np.rint(known_y * 50) * 78.233)
    tree = KDTree(np.column_stack([known_x + nudge, known_y + 0.618 * nudge]), balanced_tree=False)
    ranks = list(range(1, min(count, len(known_z)) + 1))
    heights, step = np.empty(len(x)), 1_000_000 // len(ranks) ** 2

    def fill(start: int) -> None:
        east, north = x[start : start + step, None], y[start : start + step, None]
        near = tree.query(np.hstack([east, north]), ranks)[1]
        weights = weigh(known_x[near] - east + 1j * (known_y[near] - north))
        heights[start : start + step] = (weights * known_z[near]).sum(axis=1)

    thread_map(fill, range(0, len(x), step))
    return heights


def inverse_distance(offsets: Floats, power: float) -> Floats:
    """Return inverse-distance weights (Shepard, 1968)."""
    distance = np.maximum(np.abs(offsets), _TOUCHING)
    weights = (distance[:, :1] / distance) ** power
    return weights / weights.sum(axis=1, keepdims=True)


def kriging(offsets: Floats, reach: float, nugget: float) -> Floats:
    """Return the weights of ordinary kriging under an exponential variogram of sill 1 and range `reach`."""

    def variogram(distance: Floats) -> Floats:
        return (nugget - (1 - nugget) * np.expm1(-3 * distance / reach)) * (distance > _TOUCHING)

    places, count = offsets.shape
    system = np.ones((places, count + 1, count + 1))
    system[:, :count, :count] = variogram(np.abs(offsets[:, :, None] - offsets[:, None, :]))
    system[:, :count, :count] -= 1e-12 * np.eye(count)  # Two points at one place must not make it singular.
    system[:, count, count] = 0
    target = np.ones((places, count + 1, 1))
    target[:, :count, 0] = variogram(np.abs(offsets))
    return np.linalg.solve(system, target)[:, :count, 0]
