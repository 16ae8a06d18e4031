"""A TIN through some of the candidates for ground, which knows the slope and the spacing at each vertex."""

import math
from functools import cached_property

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.edges import Edges
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.tin import Tin

X, Y, Z, EAST, NORTH, SPACING = range(6)
"""The columns of `Surface.vertices`: a place, the rise in a metre eastward and northward, and metres."""

STEEPEST = 1.2
"""Anything steeper than this ratio is a step, not a slope."""
SLOPE_SCATTER = 0.3
"""An edge whose slope differs from the vertex's by much more than this has no say in it."""
WIDEST_SPACING = 4.0
MOST_NEIGHBOURS = 100
"""A vertex with more, alone in a lake, keeps its own value: sorting them takes their number squared."""


class Surface:
    """The triangulation of the `kept` rows of `candidates`, which are x, y and z in metres."""

    def __init__(self, candidates: Floats, kept: Bools) -> None:
        members = np.flatnonzero(kept)
        self.tin = Tin(candidates[members, X], candidates[members, Y], candidates[members, Z])
        self.members = members[self.tin.points]
        """The candidate that each vertex is."""
        self.places = candidates[self.members]
        self.edges = Edges.of(self.tin)

    @cached_property
    def vertices(self) -> Floats:
        """A row for each vertex. Beside a wall, the slope is that of the vertex's own side."""
        starts, ends, _ = self.edges
        vertices = np.empty((len(self.places), 6))
        in_parallel(_fit_slopes, len(vertices), starts, ends, self.places, vertices, least=10_000)
        for axis in (EAST, NORTH):
            vertices[:, axis] = self.typical(vertices[:, axis], 2)
        return vertices

    def typical(self, values: Floats, rounds: int) -> Floats:
        """Return the median of a value over each vertex and its neighbours, taken `rounds` times over."""
        starts, ends, _ = self.edges
        for _round in range(rounds):
            before, values = np.ascontiguousarray(values), np.empty(len(values))
            in_parallel(_medians, len(values), starts, ends, before, values, least=10_000)
        return values


@kernel
def length(east: float, north: float) -> float:
    """Return the length of a vector; `hypot` guards against overflow, and takes several times as long."""
    return math.sqrt(east * east + north * north)


@kernel
def above_tangent(vertices: Floats, vertex: int, x: float, y: float, z: float) -> float:
    """Return how far a place lies above the plane that touches the surface at a vertex."""
    eastward = vertices[vertex, EAST] * (x - vertices[vertex, X])
    return z - vertices[vertex, Z] - eastward - vertices[vertex, NORTH] * (y - vertices[vertex, Y])


@kernel
def _fit_slopes(start: int, stop: int, starts: Ints, ends: Ints, places: Floats, vertices: Floats) -> None:
    """Fit a plane to each vertex's edges by reweighted least squares, setting out from a level one."""
    for point in range(start, stop):
        x, y, z = places[point, X], places[point, Y], places[point, Z]
        east = north = nearness = 0.0
        for fit in range(4):
            scatter = (SLOPE_SCATTER if fit else 2 * SLOPE_SCATTER) ** 2
            xx, yy, xy, xz, yz = 1e-3, 1e-3, 0.0, 0.0, 0.0
            for edge in range(starts[point], starts[point + 1]):
                other = ends[edge]
                dx, dy, dz = places[other, X] - x, places[other, Y] - y, places[other, Z] - z
                squared = dx * dx + dy * dy + 0.5
                weight = squared / (squared + (dz - east * dx - north * dy) ** 2 / scatter) ** 2
                xx, yy, xy = xx + weight * dx * dx, yy + weight * dy * dy, xy + weight * dx * dy
                xz, yz = xz + weight * dx * dz, yz + weight * dy * dz
                if fit == 0:
                    nearness += 1 / max(length(dx, dy), 0.7)
            damping = 0.02 * (xx + yy)  # Edges along one line say nothing of the slope across it.
            xx, yy = xx + damping, yy + damping
            east, north = (xz * yy - yz * xy) / (xx * yy - xy * xy), (yz * xx - xz * xy) / (xx * yy - xy * xy)
            excess = max(length(east, north) / STEEPEST, 1.0)
            east, north = east / excess, north / excess
        edges = starts[point + 1] - starts[point]
        vertices[point, X], vertices[point, Y], vertices[point, Z] = x, y, z
        vertices[point, EAST], vertices[point, NORTH] = east, north
        vertices[point, SPACING] = min(edges / nearness, WIDEST_SPACING) if edges else 1.0


@kernel
def _medians(start: int, stop: int, starts: Ints, ends: Ints, values: Floats, medians: Floats) -> None:
    ranked = np.empty(MOST_NEIGHBOURS + 1)
    for point in range(start, stop):
        edges = starts[point + 1] - starts[point]
        if edges > MOST_NEIGHBOURS:
            medians[point] = values[point]
            continue
        ranked[0] = values[point]
        for edge in range(edges):
            # An insertion sort without branches, which random values would keep mispredicting.
            value = values[ends[starts[point] + edge]]
            for place in range(edge + 1):
                ranked[place], value = min(ranked[place], value), max(ranked[place], value)
            ranked[edge + 1] = value
        medians[point] = (ranked[edges // 2] + ranked[(edges + 1) // 2]) / 2
