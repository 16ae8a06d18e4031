"""A river's surface: falling along its centre line, and level at right angles to it."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import isotonic_regression
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.formats.vectors import cells_in
from urbanlas.kernels.graphs import members_of

_MOST_CELLS, _STEP, _REACH = 4e6, 0.5, 25.0
"""The cells in which the centre line is found; the metres between its vertices, and between its levels."""
_SHORTEST_BRANCH = 20.0
_LEAST_LENGTH = 4.0
"""Of a river, in widths."""


class _Branch(NamedTuple):
    """A part of the centre line, from its downstream end."""

    places: Floats
    stations: Floats
    mouth: float
    """How far it runs within the water that it joins."""


def river_profile(polygon: Any, returns: Floats, shore: Floats, leeway: float) -> Floats | None:
    """Return x, y and the water's level along the centre line, a row each; None if the body has no such line.

    `returns` and `shore` are rows of x, y and z. The level follows the returns by isotonic regression, goes
    up to `leeway` under them to keep below the shore, and never rises downstream. A tributary starts at the
    level of its mouth.
    """
    branches = _centre_line(polygon, returns if len(returns) else shore)
    if not branches:
        return None
    places = np.concatenate([branch.places for branch in branches])
    owners = np.repeat(np.arange(len(branches)), [len(branch.places) for branch in branches])
    stations, index = np.concatenate([branch.stations for branch in branches]), KDTree(places)
    nearest = [index.query(samples[:, :2])[1] for samples in (returns, shore)]
    levels = np.full(len(places), np.inf)
    for number, branch in enumerate(branches):
        wet, dry = (
            (stations[near[owners[near] == number]], samples[owners[near] == number, 2])
            for near, samples in zip(nearest, (returns, shore), strict=True)
        )
        knots, heights = _levels(wet, dry, branch.mouth, leeway)
        if number:
            done = np.flatnonzero(owners < number)
            floor = levels[done[np.argmin(np.hypot(*(places[done] - branch.places[0]).T))]]
            knots, heights = np.append(branch.mouth, knots), np.append(floor, np.maximum(heights, floor))
        elif not len(knots):
            return None
        levels[owners == number] = np.interp(branch.stations, knots, heights)
    return np.column_stack([places, levels])


def _levels(
    wet: tuple[Floats, Floats], dry: tuple[Floats, Floats], start: float, leeway: float
) -> tuple[Floats, Floats]:
    """Return stations from `start` on and their levels, from the samples' stations and heights."""
    count = int(max(wet[0].max(initial=0), dry[0].max(initial=0)) // _REACH) + 1
    water, shore = _quantiles(*wet, count, 0.5), _quantiles(*dry, count, 0.1)
    knots, measured = (np.arange(count) + 0.5) * _REACH, ~np.isnan(water)
    if measured.any():
        water[measured] = isotonic_regression(water[measured]).x
    levels = np.fmax(np.fmin(water, shore), water - leeway)
    # Between returns, a low shore is no lower water: the river would then have to climb to the next of them.
    levels = np.where(np.isnan(levels), np.nan, np.fmax(levels, np.fmax.accumulate(water) - leeway))
    known = ~np.isnan(levels) & (knots > start)
    return knots[known], np.minimum.accumulate(levels[known][::-1])[::-1]


def _quantiles(stations: Floats, heights: Floats, count: int, share: float) -> Floats:
    found, reaches = np.full(count, np.nan), (stations // _REACH).astype(np.int64)
    for members in members_of(reaches) if len(reaches) else ():
        found[reaches[members[0]]] = np.quantile(heights[members], share)
    return found


def _centre_line(polygon: Any, samples: Floats) -> list[_Branch]:
    """Return the skeleton's longer branches, each after the one that it joins, from the lowest end up."""
    from skimage.graph import pixel_graph
    from skimage.morphology import skeletonize

    box = Bounds(*polygon.bounds)
    area = (box.east - box.west) * (box.north - box.south)
    grid = Grid.covering(box, max(polygon.area / polygon.length / 4, math.sqrt(area / _MOST_CELLS), 1.0))
    grid = grid.padded(1)
    wet = cells_in(polygon, grid, touched=True)
    skeleton = skeletonize(wet)
    if skeleton.sum() < 3:
        return []
    graph, cells = pixel_graph(skeleton, connectivity=2)
    (x, y), (rows, columns) = grid.centres(), np.unravel_index(cells, grid.shape)
    places, radii = np.column_stack([x[columns], y[rows]]), ndimage.distance_transform_edt(wet).take(cells)

    far = int(np.argmax(np.nan_to_num(dijkstra(graph, indices=int(np.argmax(radii))), posinf=-1)))
    ends = [far, *(path[-1] for path in _paths(graph, far, radii, grid.cell))]
    around = KDTree(samples[:, :2]).query(places[ends], np.arange(min(len(samples), 12)) + 1)[1]
    outlet = ends[int(np.argmin(np.median(samples[around, 2], axis=1)))]
    branches: list[_Branch] = []
    for number, path in enumerate(_paths(graph, outlet, radii, grid.cell)):
        line = ndimage.gaussian_filter1d(places[path], float(np.median(radii[path])), axis=0, mode="nearest")
        # A skeleton stops half a width short of the water's end.
        head, tail = (_onwards(line[::step], radii[path[::step][-1]], grid.cell) for step in (-1, 1))
        line = np.vstack([line, tail] if number else [head, line, tail])
        along = np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())
        if not number and along[-1] < _LEAST_LENGTH * 2 * grid.cell * np.median(radii[path]):
            return []  # Islands or a ragged shore made a lake's outline as long as a river's.
        stations = np.arange(0, along[-1] + _STEP, _STEP)
        even = np.column_stack([np.interp(stations, along, values) for values in line.T])
        branches.append(_Branch(even, stations, float(radii[path[0]] * grid.cell) if number else 0.0))
    return branches


def _onwards(line: Floats, radius: float, cell: float) -> Floats:
    """Return the place that lies one and a half times `radius`, in cells, straight past a line's end."""
    heading = line[-1] - line[max(len(line) - 1 - int(2 * radius), 0)]
    return np.asarray(line[-1] + heading * 1.5 * radius * cell / max(float(np.hypot(*heading)), 1e-9))


def _paths(graph: Any, root: int, radii: Floats, cell: float) -> list[Ints]:
    """Cut the tree of shortest paths from `root` into paths, the longest first, and drop those into bays."""
    distances, parents = dijkstra(graph, indices=root, return_predecessors=True)
    seen: Bools = ~np.isfinite(distances)
    kept = np.zeros(len(seen), bool)
    paths: list[Ints] = []
    seen[root] = kept[root] = True
    for end in np.argsort(-distances, kind="stable").tolist():
        path = [end]
        while not seen[path[-1]]:
            path.append(int(parents[path[-1]]))
        seen[path], fork = True, path[-1]
        length = distances[end] - distances[fork] if len(path) > 1 else 0
        if length and kept[fork] and (not paths or length > 2 * radii[fork] + _SHORTEST_BRANCH / cell):
            kept[path] = True
            paths.append(np.array(path[::-1]))
    return paths
