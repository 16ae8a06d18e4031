"""Trunk axes, from clusters of strong, low returns (Moradi, Satari and Momeni, 2018)."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.graphs import linked_groups
from urbanlas.trees.groups import group_max, group_mean
from urbanlas.trees.optics import reachability, valleys

_THICKEST = 1.5
_SHORTEST = 0.5
_SLENDER = 2.0
_HALVINGS = 6
_LEAST_RISE = np.sin(np.radians(50))


class Axes(NamedTuple):
    """One row a trunk. The third coordinate is the height above the ground."""

    centre: Floats
    direction: Floats
    """A unit vector that points up."""
    top: Floats
    """The place on the axis at the height of the highest return."""
    diameter: Floats


def cluster_trunks(
    points: Floats, min_points: Ints, radius: float, trim: float, spacing: float, shape_test: bool = True
) -> tuple[Axes, Ints]:
    """Return the trunks among candidate points (n × 3), and each point's trunk; -1 for none.

    Without `shape_test` every cluster is a trunk, and one that does not stand up gets an upright axis.
    """
    members, reach = reachability(points[:, 0], points[:, 1], min_points, radius)
    cluster = valleys(reach, min_points[members])

    members, cluster = _trimmed(points, members, cluster, trim)
    if shape_test:
        members, cluster = _plausible(points, *_without_crowns(points, members, cluster))

    count = int(cluster.max(initial=-1)) + 1
    close = cKDTree(_centres(points[members], cluster, count)[:, :2]).query_pairs(
        spacing, output_type="ndarray"
    )
    merged = linked_groups(count, close[:, 0], close[:, 1])
    cluster = merged[cluster]
    if shape_test:
        members, cluster = _plausible(points, members, cluster)

    trunk_of = np.full(len(points), -1)
    trunk_of[members] = cluster
    return principal_axes(points[members], cluster)[0], trunk_of


def principal_axes(points: Floats, trunk_of: Ints) -> tuple[Axes, Floats]:
    """Return each trunk's axis, and the sine of its first principal component's angle to the horizontal.

    The axis leans only as far as the returns prove, since a few degrees at the trunk are metres in the crown.
    """
    count = int(trunk_of.max(initial=-1)) + 1
    centre = _centres(points, trunk_of, count)
    offsets = points - centre[trunk_of]
    products = [group_mean(trunk_of, one * other, count) for one in offsets.T for other in offsets.T]
    variances, vectors = np.linalg.eigh(np.column_stack(products).reshape(count, 3, 3))
    first = vectors[:, :, 2]
    rise = np.abs(first[:, 2])
    lean = first[:, :2] / np.copysign(np.maximum(rise, 1e-6), first[:, 2])[:, None]
    lean[rise < _LEAST_RISE] = 0
    across = np.maximum(variances[:, :2].sum(1), 0)
    uncertainty = across / np.maximum(np.bincount(trunk_of, minlength=count) * variances[:, 2], 1e-12)
    lean *= np.maximum(1 - 3 * uncertainty / np.maximum((lean**2).sum(1), 1e-12), 0)[:, None]
    upward = np.column_stack([lean, np.ones(count)])
    top = centre + upward * np.maximum(group_max(trunk_of, offsets[:, 2], count), 0)[:, None]
    diameter = np.maximum(2 * np.sqrt(across), 0.05)
    return Axes(centre, upward / np.linalg.norm(upward, axis=1)[:, None], top, diameter), rise


def _centres(points: Floats, cluster: Ints, count: int) -> Floats:
    return np.column_stack([group_mean(cluster, values, count) for values in points.T])


def _trimmed(points: Floats, members: Ints, cluster: Ints, trim: float) -> tuple[Ints, Ints]:
    """Drop the returns that are far from their cluster's centre."""
    count = int(cluster.max(initial=-1)) + 1
    out = np.hypot(*(points[members] - _centres(points[members], cluster, count)[cluster])[:, :2].T)
    excess = out - group_mean(cluster, out, count)[cluster]
    near = excess <= trim * np.sqrt(group_mean(cluster, excess**2, count))[cluster] + 1e-6
    return members[near], cluster[near]


def _without_crowns(points: Floats, members: Ints, cluster: Ints) -> tuple[Ints, Ints]:
    """Drop the upper half of each cluster that is no trunk, and again: it may have taken in a low crown."""
    count = int(cluster.max(initial=-1)) + 1
    for _ in range(_HALVINGS):
        heights = points[members, 2]
        kept = _are_trunks(points[members], cluster)[cluster]
        kept |= heights < group_mean(cluster, heights, count)[cluster] - 1e-6
        members, cluster = members[kept], cluster[kept]
    return members, cluster


def _are_trunks(points: Floats, cluster: Ints) -> Bools:
    """Return which clusters stand up and are not as wide as a shrub."""
    axes, rise = principal_axes(points, cluster)
    half_length = axes.top[:, 2] - axes.centre[:, 2]
    upright = (rise >= _LEAST_RISE) & (2 * half_length >= np.maximum(_SHORTEST, _SLENDER * axes.diameter))
    return upright & (axes.diameter <= _THICKEST) & (np.bincount(cluster, minlength=len(rise)) >= 4)


def _plausible(points: Floats, members: Ints, cluster: Ints) -> tuple[Ints, Ints]:
    """Keep the clusters that can be trunks, and number them from 0."""
    good = _are_trunks(points[members], cluster)
    kept = good[cluster]
    return members[kept], (np.cumsum(good) - 1)[cluster[kept]]
