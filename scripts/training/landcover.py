"""Fitting the network of `filters.landcover`: its random crops and its loss."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from training import labelled
from training.corpus import SIMULATED, Copy, kind_of
from training.sparse_networks import Batch, Loss
from urbanlas.core import classes
from urbanlas.core.arrays import Array, Floats
from urbanlas.kernels.sparse_unet import Level
from urbanlas.kernels.unet import softmax
from urbanlas.landcover.cloud import ON_GROUND, USABLE, Cloud
from urbanlas.landcover.pyramid import Pyramid
from urbanlas.simulation.landscapes import BACK_STREETS

WIDTHS, DEPTHS = (32, 32, 64, 64, 64), (1, 2, 2, 2)
UNRELIABLE = ("es_sevilla_catedral",)
"""Its producer calls trees buildings, and walls vegetation."""
_TOWNS = (
    *("suburb", "hillside_town", "old_town", "city", "industry"),
    *("fr_montpellier", "fr_overhang", "fr_sparse_0292", "nl_delft"),
    *("amsterdam_ahn3_2386_9702", "amsterdam_ahn4_2496_9727"),
)
_WOODS = ("forest", "steep_forest", "rainforest", "neon", "idtrees")

_ALLOWED = np.array([*np.eye(4), (0, 1, 0, 1)], np.float32)
"""For each kind of label, which of ground, vegetation, building and the rest are right."""
_KINDS = np.full(256, 3)
_KINDS[classes.GROUND], _KINDS[[3, 4, 5]], _KINDS[classes.BUILDING] = 0, 1, 2
_KINDS[labelled.NOT_BUILDING], _KINDS[labelled.UNKNOWN] = 4, 5
_CROPS, _VOXELS = 2, 6000
"""A part of a batch has so many crops, of about so many voxels of 1 m."""
_APART, _HIGHEST_WAGON = 256.0, 4.7


def relevance(copy: Copy) -> float:
    """Return the weight of a copy. Most surveys are of towns, so open country must not set the odds."""
    kind = kind_of(copy.seed) if copy.site == SIMULATED else copy.site
    if kind == BACK_STREETS:
        return 2.0
    return 1.0 if kind in _TOWNS else 0.25 if kind.startswith(_WOODS) else 0.5


def batches(paths: Sequence[Path], weights: Floats, seed: int = 0) -> Batch:
    """Return the parts of each batch: crops from files of `clouds.stored_cloud`, drawn by `weights`."""

    def batch(step: int, part: int) -> tuple[Sequence[Level], Loss]:
        random = np.random.default_rng([seed, step, part])
        chosen = random.choice(len(paths), _CROPS, p=weights / weights.sum())
        crops = [
            _crop(np.load(paths[k], mmap_mode="r"), place * _APART, random) for place, k in enumerate(chosen)
        ]
        x, y, z, heights, flags, kinds, shares = (
            np.concatenate(column) for column in zip(*crops, strict=True)
        )
        levels, owner = Pyramid.of(Cloud(x, y, z, heights, flags, flags))
        slots, count = owner * (len(_ALLOWED) + 1) + kinds, len(levels[0].features)
        targets = np.bincount(slots, shares / _CROPS, count * (len(_ALLOWED) + 1)).reshape(count, -1)
        return levels, partial(_loss, targets[:, :-1].T.astype(np.float32))

    return batch


def _crop(records: Array, east: float, random: Generator) -> tuple[Array, ...]:
    """Return some points turned, stretched and perhaps thinned, with their kinds of label and weights."""
    few = records[:: len(records) // 3000 + 1]
    share = random.uniform(0.1, 1) if random.random() < 0.2 and len(records) > 30_000 else 1.0
    density = share * len(records) / (np.ptp(few["x"]) * np.ptp(few["y"]) * 0.7 + 100)
    side = np.clip(np.sqrt(_VOXELS * (1 / density + 0.37)) * 1.35 ** random.uniform(-1, 1), 30, 130)
    is_ground, is_rare = few["flags"] & ON_GROUND > 0, ~np.isin(few["label"], (2, 3, 4, 5, 17))
    interest = 0.1 + ~is_ground + is_rare + 3 * (is_ground != (few["label"] == classes.GROUND))
    centre = few[random.choice(len(few), p=interest / interest.sum())]
    middle = [centre[axis] + side * random.uniform(-0.3, 0.3) for axis in "xy"]
    near = np.flatnonzero(np.abs(records["x"] - middle[0]) < side / 2)
    near = near[np.abs(records["y"][near] - middle[1]) < side / 2]
    points = records[near[(random.random(len(near)) < share) | (near == near[0])]]
    if random.random() < 0.3:
        points = _other_buildings(points, random)
    if random.random() < 0.15 and density > 2:
        points = _in_lines(points, random)
    elif random.random() < 0.35 and density > 3:
        points = _clumped(points, random)

    least = 0.65 if random.random() < 0.3 else 0.93  # Real roofs are often smaller and steeper.
    turn = random.uniform(least, 1.08) * np.exp(2j * np.pi * random.random())
    plane = (points["x"] - middle[0] + 1j * random.choice([-1, 1]) * (points["y"] - middle[1])) * turn
    plane = plane.astype(complex) + complex(east + random.uniform(0, 8), random.uniform(0, 8))
    stretch, flags, kinds = random.uniform(0.9, 1.1), points["flags"], _KINDS[points["label"]]
    if random.random() < 0.1:
        flags = flags & (USABLE | ON_GROUND)
    z = points["z"].astype(float) * stretch + random.uniform(0, 8)
    # Simulated decks and stacks of containers are far commoner than real ones, and would pass for roofs.
    is_bulky = (points["label"] == classes.UNCLASSIFIED) & (points["heights"] > _HIGHEST_WAGON)
    weights = np.select(
        [points["label"] == classes.BRIDGE_DECK, is_bulky, flags & ON_GROUND > 0], [0.03, 0.2, 0.3], 1
    )
    weights /= np.count_nonzero(flags & ON_GROUND == 0) + 0.15 * len(flags) + 100
    return plane.real, plane.imag, z, points["heights"].astype(float) * stretch, flags, kinds, weights


def _other_buildings(points: Array, random: Generator) -> Array:
    """Make the buildings low with shallow roofs, or hide their walls. Else such pass for panels or decks."""
    built = points["label"] == classes.BUILDING
    if random.random() < 0.5:
        drop = built * np.maximum(points["heights"] - random.uniform(1.8, 2.5), 0) * random.uniform(0.6, 0.92)
        points["z"] -= drop
        points["heights"] -= drop
        return points
    cells = tuple(((points[axis] - points[axis].min()) // 0.7).astype(int) for axis in "xy")
    tops = np.full([cell.max() + 1 for cell in cells], -np.inf, np.float32)
    np.maximum.at(tops, cells, np.where(built, points["z"], -np.inf))
    return points[~built | (points["z"] > ndimage.maximum_filter(tops, 2)[cells] - 1.2)]


def _in_lines(points: Array, random: Generator) -> Array:
    """Keep scan lines that lie far apart, as older scanners gave them."""
    across = ((points["x"] + 1j * points["y"]) * np.exp(2j * np.pi * random.random())).real
    return points[(across - across[0]) / random.uniform(0.7, 1.8) % 1 < random.uniform(0.15, 0.4)]


def _clumped(points: Array, random: Generator) -> Array:
    """Add points close beside others, as a denser survey has. Real leaves grow in sprays, not as a haze."""
    is_plant = _KINDS[points["label"]] == 1
    if random.random() < 0.5:
        points = points[~is_plant | (random.random(len(points)) < random.uniform(0.4, 1))]
        is_plant = _KINDS[points["label"]] == 1
    most = min(random.uniform(0.5, 4), 80_000 / len(points))
    copies = random.poisson(most * np.where(is_plant, 1, random.random()))
    twins, is_plant = points.repeat(copies), is_plant.repeat(copies)
    scatter = np.where(is_plant, random.uniform(0.04, 0.2), random.uniform(0.01, 0.04))
    shifts = random.standard_normal((3, len(twins)), np.float32) * scatter
    shifts[2] *= random.uniform(0.3, 1)
    for name, shift in zip(("x", "y", "z", "heights"), (*shifts, shifts[2]), strict=True):
        twins[name] += shift
    return np.concatenate([points, twins])


def _loss(targets: Floats, logits: Floats) -> tuple[float, Floats]:
    """Return the cross-entropy, in which a label may allow several classes, and its gradient."""
    probabilities = softmax(np.ascontiguousarray(logits[:, : _ALLOWED.shape[1]].T))
    right = _ALLOWED @ probabilities + np.float32(1e-12)
    gradient = np.zeros_like(logits)
    gradient[:, : len(probabilities)] = (probabilities * (targets.sum(0) - _ALLOWED.T @ (targets / right))).T
    return float(-(targets * np.log(right)).sum()), gradient
