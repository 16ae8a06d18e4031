"""Points measured against a TIN of the terrain: the features by which the terrain is refitted."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.surface import EAST, NORTH, SPACING, Surface, X, Y, Z, above_tangent, length
from urbanlas.kernels.columns import add_to_plane, fit_plane
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.quantise import LENGTHS, length_byte
from urbanlas.kernels.tin import Frame, Mesh, place
from urbanlas.kernels.unet import ZERO

RESIDUALS = (
    "height",
    "distance to terrain",
    "height over roughness",
    "terrain slope",
    "terrain roughness",
    "to nearest vertex",
    "to furthest vertex",
    "over highest vertex",
    "over lowest vertex",
    "off best tangent",
    "over nearest tangent",
    "steepest drop",
    "vertex spacing",
    "vertex slope",
    "is vertex",
)
"""A point is compared with the corners of its triangle; a vertex, with its neighbours, leaving itself out."""

_ROUGHEST = 0.4
_ROUNDS = 2
"""The medians of roughness reach this many edges, further than a bush or a kerb."""


def roughness(surface: Surface) -> Floats:
    """Return the typical step, in metres, between vertices that their slopes leave unexplained."""
    starts, ends, _ = surface.edges
    steps = np.empty(len(surface.members))
    in_parallel(_mean_steps, len(steps), starts, ends, surface.vertices, steps, least=10_000)
    return surface.typical(steps, _ROUNDS)


def residuals(surface: Surface, rough: Floats, places: Floats, vertex: Ints) -> dict[str, Ints]:
    """Return `RESIDUALS` as bytes, for `places` that are rows of x, y and z in metres.

    `vertex` is the vertex that each place is, or -1. `rough` comes from `roughness`.
    """
    found, tin = np.empty((len(RESIDUALS), len(places)), np.uint8), surface.tin
    tables = (
        tin.mesh,
        tin.frame,
        tin.starts,
        tin.spanning,
        *surface.edges[:2],
        surface.vertices,
        rough,
        LENGTHS,
    )
    in_parallel(_measure, len(places), *tables, places, vertex, found, least=5000)
    return dict(zip(RESIDUALS, found, strict=True))


@kernel
def _mean_steps(start: int, stop: int, starts: Ints, ends: Ints, vertices: Floats, steps: Floats) -> None:
    for point in range(start, stop):
        total = 0.0
        for edge in range(starts[point], starts[point + 1]):
            other = wide(ends[edge])
            up = above_tangent(vertices, point, vertices[other, X], vertices[other, Y], vertices[other, Z])
            down = above_tangent(vertices, other, vertices[point, X], vertices[point, Y], vertices[point, Z])
            total += min(abs(up - down) / 2, _ROUGHEST)
        steps[point] = total / max(starts[point + 1] - starts[point], 1)


@kernel
def _measure(
    start: int,
    stop: int,
    mesh: Mesh,
    frame: Frame,
    hints: Ints,
    spanning: Bools,
    starts: Ints,
    ends: Ints,
    vertices: Floats,
    rough: Floats,
    table: Ints,
    places: Floats,
    vertex: Ints,
    found: Ints,
) -> None:
    sums, corners = np.empty(10), mesh[1]
    for i in range(start, stop):
        x, y, z, own = places[i, X], places[i, Y], places[i, Z], wide(vertex[i])
        if own >= 0:
            around, first, last, shift, spanned = (
                ends,
                wide(starts[own]),
                wide(starts[own + 1]),
                0,
                True,
            )
        else:
            first = wide(place(mesh, frame, hints, x, y)[0])
            around, last, shift, spanned = corners, first + 3, 3, spanning[first // 3]
        sums[:] = 0
        nearest, near, far, top, bottom, misfit, drop = own, 1e3, 0.0, -1e3, 1e3, 1e3, -1e3
        for k in range(first, last):
            other = wide(around[k] - shift)
            if other < 0:
                continue
            dx, dy, dz = vertices[other, X] - x, vertices[other, Y] - y, vertices[other, Z] - z
            run = length(dx, dy)
            add_to_plane(sums, 1 / (run * run + 0.5), dx, dy, dz)
            if run < near or nearest == own:
                nearest, near = other, run
            far, top, bottom, drop = (
                max(far, run),
                max(top, dz),
                min(bottom, dz),
                max(drop, -dz / (run + 0.3)),
            )
            misfit = min(misfit, abs(above_tangent(vertices, other, x, y, z)) + 0.02 * run)
        height = tangent = above_tangent(vertices, nearest, x, y, z)
        slope = tilt = length(vertices[nearest, EAST], vertices[nearest, NORTH])
        if spanned and last - first >= 3:
            level, east, north, _ = fit_plane(sums, 0.01 if own >= 0 else 1e-4)
            # A thin triangle is steep on very little, so its slope counts for no more than its rise in 0.5 m.
            height, slope = -level, min(length(east, north), 2 * (top - bottom))
        distance = height / length(1.0, slope)
        measures = (
            height, distance, 0.1 * distance / (rough[nearest] + 0.03), slope, 4 * rough[nearest], 0.3 * near,
            0.3 * min(far, 40.0), -top, -bottom, misfit, tangent, drop,
            0.3 * vertices[nearest, SPACING], tilt,
        )  # fmt: skip
        for k, value in enumerate(measures):
            found[k, i] = length_byte(table, value)
        found[len(measures), i] = ZERO + (own >= 0)
