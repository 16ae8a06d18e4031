"""Assigning points to trunks by their safe regions (Moradi, Satari and Momeni, 2018)."""

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel
from urbanlas.trees.axes import Axes
from urbanlas.trees.safe_regions import Regions, beyond, from_axis, lines_of, safe_regions

_CANDIDATES = 6


def neighbours(places: Floats) -> Ints:
    """Return the pairs of places that share an edge of their Delaunay triangulation; in a row, the next."""
    if len(places) < 2:
        return np.empty((0, 2), np.int64)
    # Far corners keep two trunks, or a straight row of them, from having no triangle.
    centred = places - places.mean(0)
    corners = (4 * np.abs(centred).max() + 1000) * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    triangles = Delaunay(np.vstack([centred, corners])).simplices
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    return np.unique(edges[edges[:, 1] < len(places)], axis=0).astype(np.int64)


def nearest_trunks(axes: Axes, trunk_patch: Ints, places: Floats, patch: Ints, reach: float) -> Ints:
    """Return for each place the few nearest trunks of its own patch of vegetation; -1 pads the rows."""
    apart = 4 * reach
    finder = cKDTree(np.column_stack([axes.centre[:, :2], trunk_patch * apart]))
    found = finder.query(
        np.column_stack([places, patch * apart]), _CANDIDATES, distance_upper_bound=2 * reach
    )[1]
    return np.where(found < len(trunk_patch), found, -1).astype(np.int64)


def assign(
    points: Floats,
    rows: Ints,
    candidates: Ints,
    axes: Axes,
    pairs: Ints,
    ceilings: Floats,
    parallel_angle: float,
    reach: float,
) -> Ints:
    """Return the trunk of each point (n × 3), chosen among `candidates[rows]`; -1 for none.

    Each trunk is compared with each of its neighbours. The point goes to the trunk that loses the fewest
    comparisons, and then to the nearest axis, so their order cannot matter. No trunk takes a point above
    its ceiling, or farther than `reach` from its axis.
    """
    regions = safe_regions(axes, pairs, parallel_angle)
    ends = np.argsort(pairs.ravel(), kind="stable")
    starts = np.searchsorted(pairs.ravel()[ends], np.arange(len(ceilings) + 1))
    winners = np.full(len(points), -1, np.int32)
    trunks = (lines_of(axes), ceilings, reach, regions, ends, starts)
    in_parallel(_contest, len(points), points, rows, candidates, *trunks, winners, least=20_000)
    return winners


@kernel
def _contest(
    start: int,
    stop: int,
    points: Floats,
    rows: Ints,
    candidates: Ints,
    lines: Floats,
    ceilings: Floats,
    reach: float,
    regions: Regions,
    ends: Ints,
    starts: Ints,
    winners: Ints,
) -> None:
    for i in range(start, stop):
        x, y, height = points[i, 0], points[i, 1], points[i, 2]
        fewest, nearest = len(ends) + 1, np.inf
        for k in range(candidates.shape[1]):
            trunk = candidates[rows[i], k]
            if trunk < 0 or height > ceilings[trunk]:
                continue
            distance = from_axis(lines, trunk, x, y, height)
            allowed = fewest if distance < nearest else fewest - 1
            if distance > reach or allowed < 0:
                continue
            defeats = 0
            for end in range(starts[trunk], starts[trunk + 1]):
                pair, side = ends[end] // 2, ends[end] % 2
                if height <= ceilings[regions.pairs[pair, 1 - side]]:
                    first, second = beyond(lines, regions, pair, x, y, height)
                    defeats += first < second if side else second < first
                    if defeats > allowed:
                        break
            if defeats <= allowed:
                fewest, nearest, winners[i] = defeats, distance, trunk
