"""Fitting the model of `filters.ground`: the U-Net's rasters and loss, and the two rounds of trees."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from training.corpus import SIMULATED, WITHOUT, Copy, fold_of, in_processes
from training.labelled import NOISE, NOT_BUILDING, UNKNOWN, Labelled
from training.rasters import Rasters, rasters_of
from training.trees import Samples, fit_trees
from urbanlas.core import classes
from urbanlas.core.arrays import Floats, Ints
from urbanlas.ground import bare_earth
from urbanlas.ground.hypotheses import EVIDENCE, evidence
from urbanlas.ground.model import HIGHEST, LOWEST, POINT_FEATURES, GroundModel
from urbanlas.ground.terrain_fit import TerrainFit
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.named_trees import NamedTrees
from urbanlas.kernels.quantise import metres_of
from urbanlas.kernels.unet import UNet
from urbanlas.noise import density

WIDTHS = (24, 32, 48, 64, 64)
NEAR_GROUND, SAME_AS_GROUND = 0.5, 0.12
"""Growth and clutter under the first height does the terrain little harm; under the second it is ground."""
_UNIT_COST = 20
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
        ("bridge", (classes.BRIDGE_DECK,)),
        ("noise", NOISE[:1]),
    ):
        table[list(codes)] = LOWEST.index(name)
    table[UNKNOWN], table[NOT_BUILDING] = EITHER, ANY_OBJECT
    found = table[points.classes]
    loose = ~np.isin(
        points.classes, (classes.GROUND, classes.WATER, UNKNOWN, classes.BRIDGE_DECK, classes.BUILDING)
    )
    found[loose & (np.abs(points.heights) < NEAR_GROUND)] = LOWEST.index("near ground")
    return found


def network_rasters(copy: Copy) -> Rasters:
    """Return the U-Net's inputs, and as targets the classes of each column's lowest and highest point."""
    points = denoised(copy)
    columns, kinds = columns_of(points), targets(points)
    kinds[(kinds == LOWEST.index("near ground")) & (np.abs(points.heights) < SAME_AS_GROUND)] = 0
    table, highest = evidence(columns), kinds[columns.highest]
    highest = np.where((highest >= len(HIGHEST)) & (highest < EITHER), HIGHEST.index("vegetation"), highest)
    lowest = kinds[columns.lowest]
    cost = np.where(lowest == LOWEST.index("near ground"), 0.3, harm(points, columns, table))
    return rasters_of(
        columns, [table[name] for name in EVIDENCE], [lowest, highest, np.rint(_UNIT_COST * cost)]
    )


def harm(points: Labelled, columns: Columns, table: dict[str, Ints]) -> Floats:
    """Return how much worse than usual it is to misjudge each column's lowest point, from 1 to 5.

    False ground lifts the terrain as far as the nearest true ground. Lost ground on a crest cuts it.
    """
    is_ground, seeds = targets(points)[columns.lowest] == 0, np.zeros_like(columns.occupied)
    seeds[columns.occupied] = is_ground
    spread = np.minimum(columns.at(nearest_cell(seeds)[1]), 8) / 2
    raised = np.clip(metres_of(table["over seed"]) - 0.5, 0, 2)
    return 1 + np.where(is_ground, raised, spread * (np.abs(points.heights[columns.lowest]) > 1))


def loss(logits: Any, truth: Any) -> Any:
    """Return each cell's loss. Most of it is for the one question that the terrain hangs on."""
    import torch

    total = 0
    heads, costs = (
        logits.split((len(LOWEST), len(HIGHEST)), 1),
        ((truth[:, 2] / _UNIT_COST, 0.25), (0.2, 0.12)),
    )
    for part, target, weights in zip(heads, truth.T[:2], costs, strict=True):
        logs, known = part.log_softmax(1), target < EITHER
        is_ground = torch.where(target == 0, logs[:, 0], logs[:, 1:].logsumexp(1))
        own = logs.gather(1, (target * known)[:, None])[:, 0]
        total -= weights[0] * is_ground * (target != EITHER) + weights[1] * own * known
    return total


def fit_trees_on(networks: Sequence[UNet], copies: list[Copy]) -> list[GroundModel]:
    """Return a model for each of `corpus.WITHOUT`, given its U-Net.

    A real site's samples come through the U-Net that has not seen it, as a user's points will.
    """
    samples = in_processes(partial(_column_samples, networks=networks), copies)
    columns = [fit_trees(samples, sites, trees=120, rate=0.1) for sites in WITHOUT]
    samples = in_processes(partial(_point_samples, networks=networks, column_trees=columns), copies)
    points = [fit_trees(samples, sites, trees=80, rate=0.14) for sites in WITHOUT]
    return [GroundModel(EVIDENCE, *parts) for parts in zip(networks, columns, points, strict=True)]


class _Seen:
    """A copy as its fold's U-Net sees it."""

    def __init__(self, copy: Copy, networks: Sequence[UNet]) -> None:
        self.copy, self.random = copy, np.random.default_rng([copy.seed, copy.variant, 2])
        self.points = denoised(copy)
        self.columns, self.kinds = bare_earth.without_pits(columns_of(self.points))[0], targets(self.points)
        table, network = evidence(self.columns), networks[fold_of(copy.site)]
        self.outputs = bare_earth.network_outputs(self.columns, table, EVIDENCE, network)
        self.table = bare_earth.with_outputs(self.columns, table, self.outputs)

    def column_features(self) -> dict[str, Ints]:
        return self.table | TerrainFit(self.columns, self.outputs[0]).column_features()

    def drawn(self, chosen: Ints, features: dict[str, Ints], guess: Floats) -> Samples:
        """Draw from the `chosen` points, most often those whose `guess` is wrong."""
        points, simulated = self.points, self.copy.site == SIMULATED
        is_ground = self.kinds[chosen] == LOWEST.index("ground")
        # Where the ground ends within low growth is a convention. The sparser a survey, the more it takes in.
        density = len(points.x) / np.count_nonzero(self.columns.covered)
        either = np.abs(points.heights[chosen]) < np.interp(density, (1, 5), (NEAR_GROUND, SAME_AS_GROUND))
        either &= simulated | ((points.classes[chosen] == classes.LOW_VEGETATION) & (density < 5))
        interest = (self.kinds[chosen] != EITHER) * (is_ground | ~either) * (np.abs(guess - is_ground) + 0.05)
        count = 1500 if simulated else 2500
        return Samples.drawn(self.copy.site, features, is_ground, interest, count, self.random)


def _column_samples(copy: Copy, networks: Sequence[UNet]) -> Samples:
    """Draw samples of the lowest points."""
    seen = _Seen(copy, networks)
    return seen.drawn(seen.columns.lowest, seen.column_features(), seen.outputs[0])


def _point_samples(copy: Copy, networks: Sequence[UNet], column_trees: Sequence[NamedTrees]) -> Samples:
    """Draw samples of the points that the terrain leaves in doubt."""
    seen = _Seen(copy, networks)
    lowest = column_trees[fold_of(copy.site)].probability(seen.column_features())
    terrain = TerrainFit(seen.columns, lowest)
    _, chosen, owners = terrain.settle(seen.table)
    few = seen.random.random(len(chosen)) * len(chosen) < 30_000
    features = terrain.point_features(chosen[few], owners[few], seen.table, POINT_FEATURES)
    guess = lowest[owners[few]] * np.exp(-((metres_of(features["height"]) / 0.3) ** 2))
    return seen.drawn(chosen[few], features, guess)
