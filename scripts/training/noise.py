"""Fitting the model of `filters.noise`.

Producers leave much noise unlabelled, so real scenes only teach what is real. Stray points are added to them.
"""

from functools import partial

import numpy as np
from numpy.random import Generator

from training.corpus import NOISE, NOT_BUILDING, SIMULATED, UNKNOWN, WITHOUT, Copy, Labelled, in_processes
from training.trees import Samples, fit_trees
from urbanlas.core import classes
from urbanlas.kernels.named_trees import NamedTrees
from urbanlas.noise.density import NoiseFeatures, NoiseModel

GROUND_WEIGHT = 3
"""A ground point under a canopy that is taken for noise costs more than a stray point that is missed."""


def fit(copies: list[Copy]) -> list[NoiseModel]:
    """Return a model for each of `corpus.WITHOUT`."""
    samples = in_processes(partial(_samples, first=None), copies)
    first = [fit_trees(samples, sites, trees=50, rate=0.25) for sites in WITHOUT]
    samples = in_processes(partial(_samples, first=first[0]), copies)
    second = [fit_trees(samples, sites, trees=150, rate=0.15) for sites in WITHOUT]
    return [NoiseModel(*rounds) for rounds in zip(first, second, strict=True)]


def _samples(copy: Copy, first: NamedTrees | None) -> Samples:
    random = np.random.default_rng([copy.seed, copy.variant])
    points = copy.points()
    if copy.site != SIMULATED:
        unsure = np.isin(points.classes, (UNKNOWN, NOT_BUILDING, 1)) & (
            (points.heights < -0.5) | (points.heights > 60)
        )
        points = points.select(~unsure)
    if random.random() < 0.3:
        points = with_strays(points, random)
    features = NoiseFeatures(points.x, points.y, points.z)
    voxels = features.voxels
    noise = 2 * voxels.total(np.isin(points.classes, NOISE).astype(np.int64)) > voxels.total(
        np.ones(len(points.x), np.int64)
    )
    ground = voxels.total((points.classes == classes.GROUND).astype(np.int64)) > 0
    table = features.first
    if first is None:
        chosen = np.flatnonzero(features.unsupported)
        interest = np.where(noise[chosen], 3, np.exp(-table["points 2 m beside"] / 25) * 3 + 0.05)
    else:
        probability = features.first_round(first)
        chosen, table = features.second(probability)
        interest = np.abs(probability[chosen] - noise[chosen]) + 0.03
    # Scenes count by their voxels here, since most have no noise at all.
    chance = np.minimum(interest * (1500 if first is None else 1200) / max(interest.sum(), 1e-9), 1)
    kept = np.flatnonzero(random.random(len(chance)) < chance)
    weights = (
        np.where(ground[chosen][kept], GROUND_WEIGHT, 1)
        / chance[kept]
        / np.sqrt(1 + noise.sum() / 500) ** noise[chosen][kept]
    )
    return Samples(
        copy.site,
        {name: values[kept] for name, values in table.items()},
        noise[chosen][kept],
        weights.astype(np.float32),
    )


def with_strays(points: Labelled, random: Generator) -> Labelled:
    """Add from a few lone points to 8 % of stray ones, above and below."""
    count = int(np.exp(random.uniform(np.log(3), np.log(4 + 0.08 * len(points.x)))))
    real = np.flatnonzero(~np.isin(points.classes, NOISE))
    strays = points.select(random.choice(real, count))
    below, above = np.exp(random.uniform(np.log(8), np.log(500 if count < 100 else 120), 2))
    heights = random.uniform(-below, above, count)
    strays = strays._replace(
        x=strays.x + random.normal(0, 0.3, count),
        y=strays.y + random.normal(0, 0.3, count),
        z=strays.z - strays.heights + heights,
        heights=heights,
        classes=np.where(heights < 0, *NOISE).astype(np.uint8),
    ).select(np.abs(heights) > 0.7)
    return Labelled(*(np.concatenate(pair) for pair in zip(points, strays, strict=True)))
