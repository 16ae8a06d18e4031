"""Planar patches, by local plane fitting and region growing. Roofs have them and crowns do not."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.threads import thread_count
from urbanlas.kernels.graphs import linked_groups

NEIGHBOURS = 8
REACH = 6.0
"""Points further apart than this, in metres, are never neighbours."""
_STEEPEST = np.cos(np.radians(65))
_BEND = np.cos(np.radians(20))
_CHUNK = 100_000


class Planes(NamedTuple):
    """The plane through each point's nearest neighbours."""

    tree: KDTree
    centres: Floats
    normals: Floats
    scatter: Floats
    """The neighbours' root mean square distance from the plane."""
    radius: Floats
    """The distance to the furthest neighbour."""
    area: Floats
    """The area of the smooth patch that the plane is part of, or 0."""


def fit_planes(points: Floats, solid: Bools, tolerance: float) -> Planes:
    """Fit planes to points (rows of x, y, z; at least `NEIGHBOURS`), and join those that agree into patches.

    A plane counts if its points scatter by less than `tolerance` and most of them are `solid`.
    """
    tree = KDTree(points, balanced_tree=False)
    distances, near = tree.query(points, NEIGHBOURS, workers=thread_count())
    centres, normals, scatter = np.empty_like(points), np.empty_like(points), np.empty(len(points))
    narrow = np.empty(len(points), bool)
    for start in range(0, len(points), _CHUNK):
        part = slice(start, start + _CHUNK)
        around = points[near[part]]
        centres[part] = around.mean(axis=1)
        around -= centres[part, None]
        spreads, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around / NEIGHBOURS)
        normals[part], scatter[part] = axes[:, :, 0], np.sqrt(np.abs(spreads[:, 0]))
        narrow[part] = spreads[:, 1] < 0.1 * spreads[:, 2]  # A wire or the top of a wall fits any plane.
    radius = distances[:, -1]
    smooth = (scatter < tolerance) & ~narrow & (np.abs(normals[:, 2]) > _STEEPEST) & (radius < REACH)
    smooth &= solid[near].mean(axis=1) > 0.5

    one, rank = np.nonzero(smooth[:, None] & smooth[near])
    other = near[one, rank]
    agree = np.abs(_dot(normals[one], normals[other])) > _BEND
    patch = linked_groups(len(points), one[agree], other[agree])
    area: Array = np.bincount(patch, smooth * np.pi * np.minimum(radius, 1.2) ** 2 / NEIGHBOURS)[patch]
    return Planes(tree, centres, normals, scatter, radius, area)


def patch_area(planes: Planes, points: Floats, tolerance: float) -> Floats:
    """Return the area of the largest patch that each point lies on, or 0. Eaves and ridges count too."""
    areas = np.empty(len(points))
    for start in range(0, len(points), _CHUNK):
        part = points[start : start + _CHUNK]
        distances, near = planes.tree.query(part, NEIGHBOURS, workers=thread_count())
        off = np.abs(_dot(part[:, None] - planes.centres[near], planes.normals[near]))
        on = (off < 2.5 * tolerance) & (distances < 1.5 * planes.radius[near])
        areas[start : start + _CHUNK] = (planes.area[near] * on).max(axis=1)
    return areas


def _dot(one: Floats, other: Floats) -> Floats:
    return np.einsum("...i,...i", one, other)
