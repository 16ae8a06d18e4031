"""Fitting the model of `filters.ground`: the U-Net on simulated surveys alone, then the trees on real ones too."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np

from training.corpus import BRIDGE, NOISE, NOT_BUILDING, SIMULATED, UNKNOWN, Copy, Labelled, in_processes
from training.rasters import Rasters, rasters_of
from training.trees import Samples
from urbanlas.core import classes
from urbanlas.core.arrays import Bools, Ints
from urbanlas.ground.hypotheses import EVIDENCE, evidence
from urbanlas.ground.model import HIGHEST, LOWEST
from urbanlas.kernels.columns import Columns
from urbanlas.noise import density

WIDTHS = (24, 32, 48, 64, 64)
NEAR_GROUND, SAME_AS_GROUND = 0.5, 0.12
"""Growth and clutter under the first height does the terrain little harm; under the second it is ground."""
EITHER, ANY_OBJECT = 254, 255
"""Targets for a point that teaches nothing, and for one that is vegetation or unclassified."""


def denoised(copy: Copy) -> Labelled:
    """Return a copy as `filters.noise` leaves it; now and then with its noise, since a user may skip that."""
    points = copy.points()
    if np.random.default_rng([copy.seed, copy.variant, 1]).random() < 0.25:
        return points
    return points.select(density.find_noise(points.x, points.y, points.z, density.shipped())[:, 0] == 0)


def columns_of(points: Labelled) -> Columns:
    """Return the columns of all points."""
    return Columns(points.x, points.y, points.z, points.flags(), np.ones(len(points.x), bool))


def targets(points: Labelled) -> Ints:
    """Return each point's place in `LOWEST`."""
    table = np.full(256, LOWEST.index("unclassified"), np.uint8)
    for name, codes in (
        ("ground", (classes.GROUND, classes.WATER)),
        ("vegetation", (3, 4, 5)),
        ("building", (classes.BUILDING,)),
        ("bridge", (BRIDGE,)),
        ("noise", NOISE[:1]),
    ):
        table[list(codes)] = LOWEST.index(name)
    table[UNKNOWN], table[NOT_BUILDING] = EITHER, ANY_OBJECT
    found = table[points.classes]
    loose = ~np.isin(points.classes, (classes.GROUND, classes.WATER, UNKNOWN, BRIDGE, classes.BUILDING))
    found[loose & (np.abs(points.heights) < NEAR_GROUND)] = LOWEST.index("near ground")
    return found


def network_rasters(copy: Copy) -> Rasters:
    """Return the U-Net's inputs, and as targets the classes of each column's lowest and highest point."""
    points = denoised(copy)
    columns, kinds = columns_of(points), targets(points)
    kinds[(kinds == LOWEST.index("near ground")) & (np.abs(points.heights) < SAME_AS_GROUND)] = 0
    table, highest = evidence(columns), kinds[columns.highest]
    highest = np.where((highest >= len(HIGHEST)) & (highest < EITHER), HIGHEST.index("vegetation"), highest)
    return rasters_of(columns, [table[name] for name in EVIDENCE], [kinds[columns.lowest], highest])


def loss(logits: Any, truth: Any) -> Any:
    """Return each cell's loss. Most of it is for the one question that the terrain hangs on."""
    import torch

    total = 0
    for part, target, weights in zip(logits.split((len(LOWEST), len(HIGHEST)), 1), truth.T, ((1, 0.4), (0.25, 0.2)), strict=True):
        logs, known = part.log_softmax(1), target < EITHER
        is_ground = torch.where(target == 0, logs[:, 0], logs[:, 1:].logsumexp(1))
        own = logs.gather(1, (target * known)[:, None])[:, 0]
        total -= weights[0] * is_ground * (target != EITHER) + weights[1] * own * known
    return total
