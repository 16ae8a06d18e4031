"""Which points lie on a surface: in its triangles, or in line with a vertex, as at the edge of a terrace."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.surface import EAST, NORTH, SPACING, Surface, X, Y, Z, above_tangent, length
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.tin import Frame, Mesh, place

IN_LINE = 0.15
"""How far, in metres, a point may lie off the tangent plane of a vertex within two spacings."""

JOIN_HEIGHT, JOIN_SLOPE = 0.12, 0.08
"""A new vertex may lie this far off its triangle, and this much more for each metre to a corner."""
JOIN_REACH = 4.0

PER_SLOPE = 0.2
"""The metres added to the tolerance for each unit of slope, on which an error in place is one in height."""
DEPTH = 1.0
"""How much further than the tolerance a ground point may lie below the surface."""
EARLY_RETURN = 0.1
"""The greatest height of a ground point that is not its pulse's last return."""
OUT_OF_REACH = 3.0
"""No ground point stands this far above the highest corner of its triangle."""


def joining(surface: Surface, candidates: Floats) -> Bools:
    """Return which candidates, rows of x, y and z, continue the surface."""
    joins = np.empty(len(candidates), bool)
    tin = surface.tin
    tables = tin.mesh, tin.frame, tin.starts, tin.spanning, surface.vertices
    in_parallel(_join, len(joins), *tables, candidates, joins, least=10_000)
    return joins


def lying_on(surface: Surface, tolerances: Floats, x: Floats, y: Floats, z: Floats, last: Bools) -> Bools:
    """Return which points are on the surface. Each vertex has a tolerance in metres."""
    lies = np.empty(len(x), bool)
    tin = surface.tin
    tables = tin.mesh, tin.frame, tin.starts, tin.spanning, surface.vertices
    in_parallel(_lie, len(x), *tables, tolerances, x, y, z, last, lies, least=20_000)
    return lies


@kernel
def _measure(
    corners: Ints, first: int, spanned: bool, vertices: Floats, x: float, y: float, z: float
) -> tuple[float, float, int, float, float, float]:
    """Compare a place with its triangle, or past the hull with the plane of the nearest corner.

    Return its height and the slope there, the nearest corner and the distance to it, and how far it lies
    off the best tangent plane and from that plane's vertex.
    """
    nearest, distance, misfit, lever = 0, np.inf, np.inf, 0.0
    for edge in range(first, first + 3):
        vertex = corners[edge] - 3
        if vertex >= 0:
            run = length(x - vertices[vertex, X], y - vertices[vertex, Y])
            off = abs(above_tangent(vertices, vertex, x, y, z))
            if run < distance:
                nearest, distance = vertex, run
            if off < misfit and run < 2 * vertices[vertex, SPACING]:
                misfit, lever = off, run
    if not spanned:
        slope = length(vertices[nearest, EAST], vertices[nearest, NORTH])
        return above_tangent(vertices, nearest, x, y, z), slope, nearest, distance, misfit, lever
    a, b, c = corners[first] - 3, corners[first + 1] - 3, corners[first + 2] - 3
    ax, ay, az = vertices[a, X], vertices[a, Y], vertices[a, Z]
    bx, by, bz = vertices[b, X] - ax, vertices[b, Y] - ay, vertices[b, Z] - az
    cx, cy, cz = vertices[c, X] - ax, vertices[c, Y] - ay, vertices[c, Z] - az
    east, north = (bz * cy - cz * by) / (bx * cy - by * cx), (cz * bx - bz * cx) / (bx * cy - by * cx)
    # A thin triangle is steep on very little, so its slope counts for no more than its rise in a metre.
    slope = min(length(east, north), max(bz, cz, 0.0) - min(bz, cz, 0.0))
    return z - az - east * (x - ax) - north * (y - ay), slope, nearest, distance, misfit, lever


@kernel
def _join(
    start: int,
    stop: int,
    mesh: Mesh,
    frame: Frame,
    starts: Ints,
    spanning: Bools,
    vertices: Floats,
    candidates: Floats,
    joins: Bools,
) -> None:
    for i in range(start, stop):
        x, y, z = candidates[i, X], candidates[i, Y], candidates[i, Z]
        first = place(mesh, frame, starts, x, y)[0]
        height, slope, _, distance, misfit, lever = _measure(
            mesh[1], first, spanning[first // 3], vertices, x, y, z
        )
        allowed = (JOIN_HEIGHT + JOIN_SLOPE * min(distance, JOIN_REACH)) * length(1.0, slope)
        joins[i] = abs(height) < allowed or misfit < IN_LINE + JOIN_SLOPE * min(slope, 1.0) * lever


@kernel
def _lie(
    start: int,
    stop: int,
    mesh: Mesh,
    frame: Frame,
    starts: Ints,
    spanning: Bools,
    vertices: Floats,
    tolerances: Floats,
    x: Floats,
    y: Floats,
    z: Floats,
    last: Bools,
    lies: Bools,
) -> None:
    corners = mesh[1]
    for i in range(start, stop):
        first = place(mesh, frame, starts, x[i], y[i])[0]
        top = -np.inf
        for edge in range(first, first + 3):
            if corners[edge] >= 3:
                top = max(top, vertices[corners[edge] - 3, Z])
        if z[i] > top + OUT_OF_REACH:
            lies[i] = False
            continue
        height, slope, nearest, _, misfit, _ = _measure(
            corners, first, spanning[first // 3], vertices, x[i], y[i], z[i]
        )
        allowed = tolerances[nearest] + PER_SLOPE * min(slope, 1.0)
        lies[i] = (-allowed - DEPTH < height < allowed or misfit < IN_LINE) and (
            last[i] or height < EARLY_RETURN
        )
