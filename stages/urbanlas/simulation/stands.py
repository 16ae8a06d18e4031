"""Generated stands of trees on level ground, in which every point's tree is known."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import GROUND, HIGH_VEGETATION, vegetation_class
from urbanlas.simulation.rays import Strip
from urbanlas.simulation.returns import Returns, trace
from urbanlas.simulation.scanner import Sensor, scan_pattern
from urbanlas.simulation.solids import Matter, Site, World

Kind = Literal["conifers", "open conifers", "mixed", "young wood", "old wood", "park", "scrub", "street"]
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
"""Boughs this far apart fill a crown evenly, so that it is centred on its trunk."""


class Tree(NamedTuple):
    """A tree to plant. Lengths are metres."""

    x: float
    y: float
    height: float
    radius: float
    base: float
    """The height at which the crown starts."""
    conifer: bool = False
    lean: tuple[float, float] = (0.0, 0.0)
    """Metres east and north for each metre up."""
    trunk: float = 0.3
    """The trunk's diameter."""


class _Stand(NamedTuple):
    seeds: float
    """Places tried in a square metre."""
    heights: tuple[float, float]
    spread: tuple[float, float]
    """The crown's radius, for each metre of height."""
    spacing: float
    """The least distance between two trees, as a share of their two radii."""
    base: float
    conifers: float


_STANDS = {
    "conifers": _Stand(0.3, (8, 30), (0.06, 0.11), 0.6, 0.4, 1),
    "open conifers": _Stand(0.035, (5, 28), (0.07, 0.13), 0.6, 0.3, 1),
    "mixed": _Stand(0.4, (9, 26), (0.08, 0.15), 0.55, 0.45, 0.5),
    "young wood": _Stand(0.8, (11, 15), (0.09, 0.2), 0.55, 0.6, 0),
    "old wood": _Stand(0.2, (22, 30), (0.1, 0.2), 0.6, 0.55, 0),
    "park": _Stand(0.006, (5, 26), (0.22, 0.42), 0.7, 0.25, 0),
    "scrub": _Stand(0.012, (5, 16), (0.25, 0.5), 0.65, 0.12, 0),
}


def plant(kind: Kind, size: float = 60.0, seed: int = 0) -> list[Tree]:
    """Return the trees of a square stand: a closed forest, a park with clumps, or rows along streets."""
    random = np.random.default_rng(seed)
    trees: list[Tree] = []
    if kind == "street":
        for y in np.arange(8, size - 4, 15.0):
            tall = random.uniform(6, 20)
            for x in np.arange(6, size - 4, max(tall * random.uniform(0.5, 0.8), 5)):
                height = tall * random.uniform(0.85, 1.15)
                trees.append(Tree(x, y, height, height * random.uniform(0.28, 0.38), max(0.35 * height, 2.8)))
        return trees
    stand = _STANDS[kind]
    placed = np.empty((0, 3))
    for x, y in random.uniform(0, size, (int(stand.seeds * size**2), 2)):
        height = random.uniform(*stand.heights)
        radius = 0.7 + height * random.uniform(*stand.spread)
        if (np.hypot(x - placed[:, 0], y - placed[:, 1]) > stand.spacing * (radius + placed[:, 2])).all():
            placed = np.vstack([placed, (x, y, radius)])
            trees.append(Tree(x, y, height, radius, stand.base * height, random.random() < stand.conifers))
    return trees


def scan(
    trees: Sequence[Tree], density: float, size: float = 60.0, leaf_on: bool = True, seed: int = 0
) -> dict[str, Array]:
    """Return the classified points that `density` pulses a square metre give; `ReferenceTree` counts from 1.

    Leaf-on, a pulse mostly stops in the first crown. Leaf-off, it goes deep, and the survey is flown with
    slanting pulses from four sides, so that trunks return them.
    """
    random, world = np.random.default_rng(seed), World(size)
    for number, tree in enumerate(trees, 1):
        depth, stops, seen = (0.35, 0.7, 0.75) if leaf_on else (0.8 * tree.radius, 0.05, 1.0)
        leaves = Matter(HIGH_VEGETATION, depth, stops, seen, owner=number)
        grow(world.site(tree.x - size / 2, tree.y - size / 2), tree, leaves, random)
    solids, (count, pitch) = world.pack(), (1, 0.02) if leaf_on else (4, 0.45)
    extent, parts = size / 2 + pitch * max((tree.height for tree in trees), default=0), []
    for side in range(count):
        strip, pulses = (
            Strip.parallel(side * math.pi / 2, pitch),
            scan_pattern(extent, density / count, Sensor(), random),
        )
        parts.append(trace(world.terrain, solids, strip, pulses, 0, 1.0, int(random.integers(2**31))))
    found = Returns.join(parts)
    found = found.select(np.maximum(np.abs(found.x), np.abs(found.y)) < size / 2 - 0.001)
    z, bare = (found.z + random.normal(0, 0.02, len(found.z))).round(3), found.code == GROUND
    wood = found.z < np.array([0, *(tree.base for tree in trees)])[found.owner]
    return {
        "X": (found.x + size / 2).round(3),
        "Y": (found.y + size / 2).round(3),
        "Z": z,
        "HeightAboveGround": z.copy(),
        "Intensity": random.normal(np.select([bare, wood], [150, 130], 60), 15).clip(1).astype(np.uint16),
        "Classification": np.where(bare, GROUND, vegetation_class(z)).astype(np.uint8),
        "ReferenceTree": found.owner,
    }


def grow(site: Site, tree: Tree, leaves: Matter, random: np.random.Generator) -> None:
    """Add a tree at a site: a trunk, and a ragged cone or the boughs that bulge from an ellipsoid."""
    depth, radius = tree.height - tree.base, tree.radius

    def axis(z: float) -> Site:
        return site.at(tree.lean[0] * z, tree.lean[1] * z)

    wood = Matter(HIGH_VEGETATION, owner=leaves.owner)
    for low, high in pairwise(np.linspace(0.2, tree.base, 12 if any(tree.lean) else 2)):
        axis((low + high) / 2).cylinder(wood, tree.trunk / 2, high, low)
    if tree.conifer:
        for down, further in pairwise(np.linspace(0, 1, 3 + int(depth / 2.5))):
            top, bottom = tree.height - 0.8 * down * depth, tree.height - further * depth
            whorl = axis(top).at(*random.normal(0, 0.08 * radius * down, 2))
            whorl.cone(leaves, radius * further**0.7 * random.uniform(0.9, 1.05), top + 0.3, bottom)
        return
    axis(tree.base + 0.2 * depth).ball(leaves, 0.35 * radius, tree.base + 0.4 * depth, tree.base)
    axis(tree.base + 0.5 * depth).ball(
        leaves, 0.82 * radius, tree.base + 0.87 * depth, tree.base + 0.15 * depth
    )
    bearing = random.uniform(0, 2 * math.pi)
    for bough in range(5 + int(2.5 * radius)):
        up, out = (random.uniform(-0.4, 1), random.uniform(0.55, 0.8)) if bough else (1, 0.8)
        girth = random.uniform(0.28, 0.42)
        middle = tree.base + depth * (0.5 + 0.5 * min(up * out, 1 - girth))
        spot = (
            axis(middle).at(0, 0, bearing + _GOLDEN_ANGLE * bough).at(radius * out * math.sqrt(1 - up**2), 0)
        )
        half = 0.5 * girth * depth
        spot.ball(leaves, girth * radius, middle + half, middle - half)
