"""Fitting the model of `filters.landcover`: the U-Net's rasters and loss, and the rounds of trees."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from training import labelled
from training.corpus import FAULTY, MIX, REAL, SIMULATED, WITHOUT, Copy, fold_of, in_processes
from training.rasters import Rasters, rasters_of
from urbanlas.core import classes
from urbanlas.core.arrays import Ints
from urbanlas.kernels.columns import Columns
from urbanlas.kernels.morphology import opening
from urbanlas.kernels.unet import UNet
from urbanlas.landcover import names, overview
from urbanlas.landcover.cloud import ON_GROUND, Cloud
from urbanlas.landcover.fitting import NOT_BUILDING, UNKNOWN, Rows, examples, fit_round
from urbanlas.landcover.labelling import described, overview_of
from urbanlas.landcover.model import NONE, VEGETATION, Model, Round, final_probabilities, pass_on
from urbanlas.landcover.table import FULL
from urbanlas.terrain.filters_height import Height

WIDTHS = (24, 32, 48, 64)
LOOK_ALIKE = classes.UNCLASSIFIED
FIRST_ROUND = {classes.BUILDING: 40, VEGETATION: 25}
SECOND_ROUND = {LOOK_ALIKE: 50, classes.BUILDING: 100, VEGETATION: 55}
"""The number of trees for each question."""
VEGETATION_ODDS = np.float32(1.25)
"""Added to the log odds of vegetation, since a hedge taken for a fence is missed more than the reverse."""
UNRELIABLE = ("es_sevilla_catedral",)
"""Its producer calls trees buildings, and walls vegetation."""
_TOWNS = (
    *("suburb", "hillside_town", "old_town", "city", "industry", "greenhouses"),
    *("fr_montpellier", "fr_overhang", "fr_rural_rgbnir", "fr_sparse_0292", "nl_delft"),
    *("amsterdam_ahn3_2386_9702", "amsterdam_ahn4_2496_9727"),
)
_WHOLE = 200
"""The byte for a share of 1 among the U-Net's targets."""


def _on_true_ground(copy: Copy) -> tuple[Cloud, Ints]:
    """Return a copy on its true ground, less some of the steep ground, which a filter may miss."""
    points, random = copy.points(), np.random.default_rng([copy.seed, copy.variant, 4])
    points = points.select(
        ~np.isin(points.classes, labelled.NOISE)
        | (np.abs(points.heights) < 2)
        | ((points.heights < 0) & (copy.variant == FAULTY))
    )
    ground = np.isin(points.classes, (classes.GROUND, classes.WATER))
    ground |= (points.classes != classes.BUILDING) & (np.abs(points.heights) < random.uniform(0.05, 0.25))
    if random.random() < 0.5 and ground.any():
        columns = Columns(points.x, points.y, points.z, points.flags(), ground)
        raised = columns.bottom - columns.at(
            opening(columns.surface(columns.bottom), 2 * random.integers(3, 14) + 1)
        )
        missed = np.repeat(raised > random.uniform(100, 400), columns.counts)
        ground[columns.order[missed]] = False
    scene = points.scene()
    scene["Classification"] = classes.UNCLASSIFIED + ground
    Height().run(scene)
    return Cloud.of(scene, False), points.classes


def network_rasters(copy: Copy) -> Rasters:
    """Return the U-Net's inputs, and as targets the share of each class in each part of a column.

    After the classes comes the share of the points that are only known to be no building.
    """
    cloud, truth = _on_true_ground(copy)
    columns, order = overview.columns_of(cloud), (*names.OVERVIEW_CLASSES, "no building")
    table = np.full(256, order.index("unclassified"))
    for name, codes in (
        ("vegetation", [3, 4, 5]),
        ("building", [classes.BUILDING]),
        ("bridge", [classes.BRIDGE_DECK]),
        ("no building", [labelled.NOT_BUILDING, classes.GROUND]),
    ):
        table[codes] = order.index(name)
    points, owners = columns.order, np.repeat(np.arange(len(columns)), columns.counts)
    kinds, heights = table[truth[points]], cloud.heights[points]
    known = (cloud.flags[points] & ON_GROUND == 0) & (truth[points] != labelled.UNKNOWN)
    targets = []
    for part in (points == columns.highest[owners], heights >= overview.UPPER, heights < overview.UPPER):
        slots = (owners * len(order) + kinds)[part & known]
        counts = np.bincount(slots, minlength=len(order) * len(columns)).reshape(-1, len(order)).T
        targets += list(_WHOLE * counts // np.maximum(counts.sum(axis=0), 1))
    measures = overview.measures(cloud, columns)
    return rasters_of(columns, [measures[name] for name in overview.CHANNELS], targets)


def loss(logits: Any, truth: Any) -> Any:
    """Return each cell's cross-entropy, summed over the parts of its column that have points."""
    logs, shares = logits.unflatten(1, (3, -1)).log_softmax(2), truth.unflatten(1, (3, -1)) / _WHOLE
    others = [place for place, name in enumerate(names.OVERVIEW_CLASSES) if name != "building"]
    return -((logs * shares[..., :-1]).sum(2) + logs[..., others].logsumexp(2) * shares[..., -1]).sum(1)


def fit_trees_on(networks: Sequence[UNet], copies: list[Copy]) -> list[Model]:
    """Return a model for each of `corpus.WITHOUT`, given its U-Net.

    The second round learns buildings from simulated surveys alone. Producers disagree on what stands against
    a wall or over a roof, and a round that learnt one's habit did worse on the scenes of every other.
    """
    models = [Model([], [], network, skips_canopy=True) for network in networks]

    def sampled() -> Callable[[Collection[str]], Rows]:
        parts = list(zip(copies, in_processes(partial(_rows, models=models), copies), strict=True))
        return lambda sites: Rows.joined([r for copy, rows in parts if copy.site not in sites for r in rows])

    without = sampled()
    for model, sites in zip(models, WITHOUT, strict=True):
        model.above.append(_fitted(without(sites), FIRST_ROUND, {}))
    without = sampled()
    buildings = _fitted(
        without(REAL), {code: SECOND_ROUND[code] for code in (LOOK_ALIKE, classes.BUILDING)}, {}
    )
    for model, sites in zip(models, WITHOUT, strict=True):
        second = _fitted(without(sites), SECOND_ROUND, buildings)
        plants = second[VEGETATION]
        model.above.append(second | {VEGETATION: replace(plants, baseline=plants.baseline + VEGETATION_ODDS)})
    return models


def _fitted(rows: Rows, trees: dict[int, int], known: Round) -> Round:
    """Return a round with this many `trees` for each question that is not `known`."""
    found = dict(known)
    for code, count in trees.items():
        if code not in known:
            found |= fit_round(rows, (code,), count, np.random.default_rng(code))
        rows = Rows(*(column[rows.labels != code] for column in rows))
    return found


def relevance(copy: Copy) -> float:
    """Return the weight of a copy. Most surveys are of towns, so open country must not set the odds."""
    kind = MIX[copy.seed % len(MIX)] if copy.site == SIMULATED else copy.site
    return 1.0 if kind in _TOWNS else 0.3


def _rows(copy: Copy, models: Sequence[Model]) -> list[Rows]:
    """Draw samples for the next round. A point that the round before got right is mostly skipped."""
    (cloud, truth), random = _on_true_ground(copy), np.random.default_rng([copy.seed, copy.variant, 3])
    model, labels = models[fold_of(copy.site)], np.full(256, NONE, np.int16)
    labels[[3, 4, 5]], labels[classes.BUILDING] = VEGETATION, classes.BUILDING
    labels[labelled.UNKNOWN], labels[labelled.NOT_BUILDING] = UNKNOWN, NOT_BUILDING
    # The first round does without the U-Net, so it is not shown what only the U-Net can tell from a roof.
    labels[[classes.GROUND, classes.WATER, classes.BRIDGE_DECK]] = LOOK_ALIKE if model.above else UNKNOWN
    if relevance(copy) < 1 and not model.above:
        labels[classes.UNCLASSIFIED] = UNKNOWN
    seen = overview_of(cloud, model)
    # Users' models are fitted on top of this one, and skip no crowns.
    skipped = seen.canopy if seen and random.random() < 0.8 else None
    parts = list(examples(described(cloud, seen if model.above else None, False, skipped), labels[truth]))
    wanted = 20_000 if copy.site != SIMULATED else 5000 if relevance(copy) == 1 else 2500
    share = min(wanted / max(sum(len(part.labels) for part in parts), 1), 2)
    rows = []
    for features, voxels, found in parts:
        doubt = np.full(len(found), 0.25)
        if model.above:
            probabilities = final_probabilities(model.above, features)
            pass_on(features, probabilities)
            right = sum(probability[voxels] * (found == code) for code, probability in probabilities.items())
            doubt = np.clip(5 * (1 - right), 0.07, 1.2)
            found[
                (copy.site == SIMULATED)
                & (found == NONE)
                & (features.table["building near"][voxels] > FULL / 2)
            ] = LOOK_ALIKE
        chance = np.minimum(share * doubt, 1)
        kept = random.random(len(found)) < chance
        weights = (relevance(copy) * share / chance[kept]).astype(np.float32)
        rows.append(Rows(features.table.features[voxels[kept]], found[kept], weights))
    return rows
