"""Generated stands of trees on level ground, in which every point's tree is known."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import GROUND, vegetation_class

Kind = Literal["conifers", "open conifers", "mixed", "young wood", "old wood", "park", "scrub", "street"]
_LEAVES_PER_SQUARE_METRE = 30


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

    In leaf a pulse mostly stops in the first crown. Out of leaf it goes deep, and trunks echo.
    """
    random = np.random.default_rng(seed)
    crowns = [_crown(tree, max(3 * density, _LEAVES_PER_SQUARE_METRE), random) for tree in trees]
    leaves = np.concatenate([np.empty((0, 3)), *crowns])
    owner = np.repeat(np.arange(1, len(trees) + 1), [len(crown) for crown in crowns])
    side = round(size * density**0.5)
    seen, stopped = _echoes(leaves, side, size, 0.7 if leaf_on else 0.15, random)
    pulses = np.flatnonzero(~stopped)
    ground = (np.column_stack(np.divmod(pulses, side)) + random.random((len(pulses), 2))) * size / side
    parts: list[tuple[Floats, Array | int, int]] = [
        (leaves[seen], owner[seen], 60),
        (np.c_[ground, random.normal(0, 0.02, len(pulses))], 0, 150),
    ]
    for number, tree in enumerate(trees, 1):
        echoes = random.poisson(density * tree.trunk * tree.base * (0.01 if leaf_on else 0.35))
        parts.append((_trunk(tree, echoes, random), number, 130))
    x, y, z = np.concatenate([points for points, _, _ in parts]).round(3).T.copy()
    reference = np.concatenate([np.broadcast_to(number, len(points)) for points, number, _ in parts])
    strength = np.concatenate([random.normal(mean, 15, len(points)) for points, _, mean in parts])
    return {
        "X": x,
        "Y": y,
        "Z": z,
        "HeightAboveGround": z.copy(),
        "Intensity": strength.clip(1).astype(np.uint16),
        "Classification": np.where(reference > 0, vegetation_class(z), GROUND).astype(np.uint8),
        "ReferenceTree": reference.astype(np.uint32),
    }


def _crown(tree: Tree, density: float, random: np.random.Generator) -> Floats:
    """Return leaves: on a ragged cone, or on the boughs that bulge from an ellipsoid."""
    count, depth = int(density * np.pi * tree.radius**2), tree.height - tree.base
    if tree.conifer:
        down, angle = np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
        ragged = 1 + 0.15 * np.sin(5 * angle + down * depth * 2)
        reach = down ** random.uniform(0.6, 1) * ragged * random.uniform(0.6, 1, count)
        unit = np.column_stack([reach * np.cos(angle), reach * np.sin(angle), 1 - 2 * down])
    else:
        boughs = _upward(5 + int(2.5 * tree.radius), random)
        boughs *= random.uniform(0.5, 0.8, (len(boughs), 1))
        boughs[0] = (0, 0, 0.55)
        bough = random.integers(len(boughs), size=count)
        girth = random.uniform(0.3, 0.45, len(boughs))[bough] * random.uniform(0.7, 1, count)
        unit = boughs[bough] + _upward(count, random) * girth[:, None]
        core = random.random(count) < 0.3
        unit[core] = _upward(core.sum(), random) * 0.7
        unit[:, 2] = (unit[:, 2] - unit[:, 2].min()) / np.ptp(unit[:, 2]) * 2 - 1
    z = tree.base + (unit[:, 2] + 1) / 2 * depth
    return np.c_[unit[:, :2] * tree.radius + (tree.x, tree.y) + np.outer(z, tree.lean), z]


def _upward(count: int, random: np.random.Generator) -> Floats:
    """Return directions spread evenly over all but the underside of a sphere."""
    up, angle = random.uniform(-0.4, 1, count), random.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.sqrt(1 - up**2) * np.cos(angle), np.sqrt(1 - up**2) * np.sin(angle), up])


def _trunk(tree: Tree, count: int, random: np.random.Generator) -> Floats:
    z, angle = random.uniform(0.2, tree.base, count), random.uniform(0, 2 * np.pi, count)
    bark = np.column_stack([np.cos(angle), np.sin(angle)]) * tree.trunk / 2
    return np.c_[bark + np.array([tree.x, tree.y]) + np.outer(z, tree.lean), z]


def _echoes(
    leaves: Floats, side: int, size: float, opacity: float, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return the leaves that echo, and which of the `side` × `side` pulses never reach the ground."""
    column, row = np.floor(leaves[:, :2] * side / size).astype(int).T
    pulse = column * side + row
    waiting = np.flatnonzero((np.minimum(column, row) >= 0) & (np.maximum(column, row) < side))
    per_pulse = max(_LEAVES_PER_SQUARE_METRE * (size / side) ** 2, 3)
    waiting = waiting[random.random(len(waiting)) < (1 + 4 * opacity) / per_pulse]
    waiting = waiting[np.argsort(-leaves[waiting, 2])]
    stopped, seen = np.zeros(side * side, bool), []
    for _ in range(4):
        hit, first = np.unique(pulse[waiting], return_index=True)
        seen.append(waiting[first])
        stopped[hit] = random.random(len(hit)) < opacity
        blind_to = np.zeros(side * side)
        blind_to[hit] = leaves[seen[-1], 2] - 1.0
        waiting = waiting[~stopped[pulse[waiting]] & (leaves[waiting, 2] < blind_to[pulse[waiting]])]
    return np.concatenate(seen), stopped
