"""Fitting the model of `filters.noise`.

Producers leave much noise unlabelled, so real scenes only teach what is real. Stray points are added to them.
"""

from functools import partial

import numpy as np

from training.corpus import SIMULATED, WITHOUT, Copy, in_processes
from training.faults import with_faults
from training.labelled import NOISE, NOT_BUILDING, UNKNOWN
from training.trees import Samples, fit_trees
from urbanlas.core import classes
from urbanlas.kernels.named_trees import NamedTrees, TwoRounds
from urbanlas.noise.density import KIND, NoiseFeatures
from urbanlas.noise.profiles import ONE

GROUND_WEIGHT = 3
"""A ground point under a canopy that is taken for noise costs more than a stray point that is missed."""


def fit(copies: list[Copy]) -> list[TwoRounds]:
    """Return a model for each of `corpus.WITHOUT`."""
    samples = in_processes(partial(_samples, first=None), copies)
    first = [fit_trees(samples, sites, trees=70, rate=0.15) for sites in WITHOUT]
    samples = in_processes(partial(_samples, first=first[0]), copies)
    second = [fit_trees(samples, sites, trees=160, rate=0.1) for sites in WITHOUT]
    return [TwoRounds(KIND, *rounds) for rounds in zip(first, second, strict=True)]


def _samples(copy: Copy, first: NamedTrees | None) -> Samples:
    random = np.random.default_rng([copy.seed, copy.variant, 5])
    points = copy.points()
    if copy.site != SIMULATED:
        vague = np.isin(points.classes, (UNKNOWN, NOT_BUILDING, classes.UNCLASSIFIED, *NOISE))
        points = points.select(
            ~vague | ((points.heights > -0.5) & (points.heights < 60) & ~np.isin(points.classes, NOISE))
        )
        points = with_faults(points, random) if copy.variant % 2 else points
    features = NoiseFeatures(points.x, points.y, points.z)
    noise = (
        2 * ONE * features.voxels.total(np.isin(points.classes, NOISE).astype(np.int64)) > features.weights
    )
    ground = features.voxels.total((points.classes == classes.GROUND).astype(np.int64)) > 0
    if first is None:
        chosen, table = features.first()
        lonely = np.exp(-(table["points 2 m beside"] / 25))
        interest = np.where(noise[chosen], 1, lonely * (1 + 4 * ground[chosen]) + 0.03)
    else:
        probability = features.first_round(first)
        chosen, table = features.second(probability)
        interest = np.abs(probability[chosen] - noise[chosen]) + 0.05
    # Drawn apart, so that a survey's few stray points are all kept beside its many real ones.
    noise, chance = noise[chosen], np.ones(len(chosen))
    for side, count in ((noise, 400), (~noise, 900)):
        chance[side] = np.minimum(interest[side] * count / max(interest[side].sum(), 1e-9), 1)
    kept = np.flatnonzero(random.random(len(chance)) < chance)
    weights = np.where(ground[chosen][kept], GROUND_WEIGHT, 1) * np.minimum(chance[kept] ** -0.5, 15)
    rows = {name: values[kept] for name, values in table.items()}
    return Samples(copy.site, rows, noise[kept], weights.astype(np.float32))
