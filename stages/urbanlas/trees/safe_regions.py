"""The safe regions of two neighbouring trunks (Moradi, Satari and Momeni, 2018)."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.kernels.jit import kernel
from urbanlas.trees.axes import Axes


class Case(IntEnum):
    """How two axes go on above their trunks."""

    PARALLEL = 0
    DIVERGING = 1
    CROSSING = 2
    SKEW = 3


class Regions(NamedTuple):
    """One row a pair of trunks."""

    pairs: Ints
    case: Ints
    share: Floats
    """The first trunk's part of the room between the two."""
    levels: Floats
    """Two heights. Each region's radius changes evenly between them, and not at all beyond."""
    radii: Floats
    """By pair, trunk and level."""


def lines_of(axes: Axes) -> Floats:
    """Return each axis as its x and y at the ground, and its lean east and north."""
    lean = axes.direction[:, :2] / axes.direction[:, 2:]
    return np.column_stack([axes.centre[:, :2] - lean * axes.centre[:, 2:], lean])


def safe_regions(axes: Axes, pairs: Ints, parallel_angle: float) -> Regions:
    """Return the regions of pairs of trunks. Axes within `parallel_angle` degrees count as parallel."""
    one, other = pairs.T
    shares = axes.diameter[pairs] / axes.diameter[pairs].sum(1, keepdims=True)
    first, second = axes.direction[one], axes.direction[other]
    cosine = (first * second).sum(1)
    lines = lines_of(axes)
    start = axes.top[pairs, 2].mean(1)
    opening = lines[other, 2:] - lines[one, 2:]
    gap = lines[other, :2] - lines[one, :2] + opening * start[:, None]
    between = axes.centre[other] - axes.centre[one]
    normal = np.cross(first, second)
    nearest = np.abs((between * normal).sum(1)) / np.maximum(np.linalg.norm(normal, axis=1), 1e-12)
    farthest = np.maximum(np.linalg.norm(axes.top[other] - axes.top[one], axis=1), nearest)
    rise_to_nearest = -(gap * opening).sum(1) / np.maximum((opening**2).sum(1), 1e-12)

    # No two measured lines meet exactly: they do if the stems would touch, give or take a tenth of the gap.
    meet = nearest <= axes.diameter[pairs].mean(1) + 0.1 * farthest
    case = np.select(
        [cosine >= np.cos(np.radians(parallel_angle)), rise_to_nearest <= 0, meet],
        [Case.PARALLEL, Case.DIVERGING, Case.CROSSING],
        Case.SKEW,
    )
    # The paper's l₁ sin α₁ + l₂ sin α₂ is the level distance between the trunks' tops.
    level_distance = np.hypot(*(axes.top[other] - axes.top[one])[:, :2].T)
    leaning = shares * level_distance[:, None] / axes.direction[pairs, 2]
    upright = shares * np.linalg.norm(between, axis=1)[:, None]
    cylinder = np.where((case == Case.PARALLEL)[:, None], upright, leaning)
    cone = shares[:, :, None] * np.column_stack([farthest, nearest])[:, None, :]
    radii = np.where((case == Case.SKEW)[:, None, None], cone, cylinder[:, :, None])
    levels = np.column_stack([start, start + np.maximum(rise_to_nearest, 1e-3)])
    return Regions(pairs, case, shares[:, 0].copy(), levels, radii)


@kernel
def from_axis(lines: Floats, trunk: int, x: float, y: float, height: float) -> float:
    """Return a point's distance from an axis."""
    east, north = lines[trunk, 2], lines[trunk, 3]
    x, y = x - lines[trunk, 0] - east * height, y - lines[trunk, 1] - north * height
    return np.sqrt(max(x * x + y * y - (x * east + y * north) ** 2 / (1 + east * east + north * north), 0.0))


@kernel
def beyond(
    lines: Floats, regions: Regions, pair: int, x: float, y: float, height: float
) -> tuple[float, float]:
    """Return how far a point is outside each region of a pair; negative inside.

    Both regions end at the break surface, which divides the gap between the axes by their shares at every
    height. So they never overlap, as cylinders and cones alone would where the axes close in.
    """
    one, other = regions.pairs[pair, 0], regions.pairs[pair, 1]
    one_x, one_y = lines[one, 0] + lines[one, 2] * height, lines[one, 1] + lines[one, 3] * height
    gap_x = lines[other, 0] + lines[other, 2] * height - one_x
    gap_y = lines[other, 1] + lines[other, 3] * height - one_y
    gap = max(np.sqrt(gap_x * gap_x + gap_y * gap_y), 1e-9)
    past = ((x - one_x) * gap_x + (y - one_y) * gap_y) / gap - regions.share[pair] * gap
    low, high = regions.levels[pair, 0], regions.levels[pair, 1]
    up, radii = min(max((height - low) / (high - low), 0.0), 1.0), regions.radii
    first = from_axis(lines, one, x, y, height) - (1 - up) * radii[pair, 0, 0] - up * radii[pair, 0, 1]
    second = from_axis(lines, other, x, y, height) - (1 - up) * radii[pair, 1, 0] - up * radii[pair, 1, 1]
    return max(first, past), max(second, -past)
