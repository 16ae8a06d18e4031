"""How far above the surface a ground point may lie, judged from the points around each vertex."""

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.surface import Surface, X, Y, Z, above_tangent
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import erode

LEAST = 0.11
"""The tolerance, in metres, on a perfect surface."""
PER_ROUGHNESS = 2.5
ROUGHEST = 0.4
PER_THICKNESS = 3.5
"""The surface runs under the scatter, whose top is twice its mean height; more where it is thinnest."""
LAYER = 0.6
"""Points further off the surface than this, in metres, are no part of that scatter."""
WINDOW = 15
"""Noise is everywhere and undergrowth is patchy, so the thinnest layer in this many cells a side counts."""
ROUNDS = 3
"""The medians reach this many links, further than a bush or a kerb."""


def tolerances(
    surface: Surface, vertex_of_cell: Ints, cells: Ints, x: Floats, y: Floats, z: Floats
) -> Floats:
    """Return each vertex's tolerance in metres. `cells` is each point's cell, or -1 to leave it out.

    `vertex_of_cell` is a raster of the vertex in each cell, or -1.

    A sparse survey shows its noise in how rough the surface is. In a dense one the lowest points form a
    smooth surface whatever the noise, which shows instead in the thickness of the layer over them.
    """
    starts, ends, _ = surface.edges
    roughness: Floats = np.empty(len(surface.members))
    in_parallel(_roughness, len(roughness), starts, ends, surface.vertices, roughness, least=10_000)
    millimetres, counts = np.zeros((2, len(roughness)), np.int64)  # Whole numbers add up alike in any order.
    _sum_heights(surface.vertices, vertex_of_cell.ravel(), cells, x, y, z, millimetres, counts)
    thickness = np.full(vertex_of_cell.shape, np.nan, np.float32)
    held = vertex_of_cell >= 0
    thickness[held] = surface.typical(millimetres / (1000 * counts), ROUNDS)[vertex_of_cell[held]]
    thinnest = np.empty(len(counts))
    thinnest[vertex_of_cell[held]] = erode(thickness, WINDOW)[held]
    # The lowest of many points is seldom far from the ground, so what is rough there is low growth.
    roughness = surface.typical(roughness / np.sqrt(np.maximum(counts / 2, 1)), ROUNDS)
    return np.maximum(LEAST + PER_ROUGHNESS * roughness, PER_THICKNESS * thinnest)


@kernel
def _roughness(start: int, stop: int, starts: Ints, ends: Ints, vertices: Floats, roughness: Floats) -> None:
    """Find the mean step to each vertex's neighbours that the slopes at both ends leave unexplained."""
    for point in range(start, stop):
        total = 0.0
        for link in range(starts[point], starts[point + 1]):
            other = wide(ends[link])
            up = above_tangent(vertices, point, vertices[other, X], vertices[other, Y], vertices[other, Z])
            down = above_tangent(vertices, other, vertices[point, X], vertices[point, Y], vertices[point, Z])
            total += min(abs(up - down) / 2, ROUGHEST)
        roughness[point] = total / max(starts[point + 1] - starts[point], 1)


@kernel
def _sum_heights(
    vertices: Floats,
    vertex_of_cell: Ints,
    cells: Ints,
    x: Floats,
    y: Floats,
    z: Floats,
    millimetres: Ints,
    counts: Ints,
) -> None:
    for i in range(len(cells)):
        if cells[i] >= 0 and vertex_of_cell[cells[i]] >= 0:
            vertex = wide(vertex_of_cell[cells[i]])
            height = above_tangent(vertices, vertex, x[i], y[i], z[i])
            if abs(height) < LAYER:
                millimetres[vertex] += int(np.rint(1000 * height))
                counts[vertex] += 1
