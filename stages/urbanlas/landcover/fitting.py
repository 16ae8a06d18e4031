"""Fitting the classifier's rounds to labelled points."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core import classes
from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.forest import Forest
from urbanlas.landcover.cloud import Cloud, blocks
from urbanlas.landcover.features import Features
from urbanlas.landcover.model import NONE, VEGETATION, Round, chances, pass_on

UNKNOWN, NOT_BUILDING = -1, -2
"""Labels for points that teach nothing, and for those of which only that much is known."""

_LEAST_LEAF = 60
_EASY_SHARE = 0.1


class Example(NamedTuple):
    """Some labelled points, and the features of their voxels."""

    features: Features
    voxels: Ints
    labels: Ints


def labels_of(reference: Ints) -> Ints:
    """Return the label that each reference class teaches."""
    labels = np.arange(256, dtype=np.int16)
    labels[[0, classes.LOW_NOISE, classes.HIGH_NOISE, 12]] = UNKNOWN  # 12 marks overlap, whatever was hit.
    labels[classes.OTHER] = NONE
    labels[8] = classes.GROUND  # Key points of the terrain.
    labels[[classes.LOW_VEGETATION, classes.MEDIUM_VEGETATION]] = VEGETATION
    return labels[reference]


def examples(cloud: Cloud, labels: Ints, on_ground: bool = False) -> Iterator[Example]:
    """Yield the labelled points above the ground, or those on it, block by block."""
    for block in blocks(cloud):
        chosen = block.on_ground() == on_ground
        found = labels[block.members[chosen]]
        known = block.own[chosen] & (found != UNKNOWN)
        if known.any():
            features = Features(block, chosen)
            yield Example(features, features.voxels.owner[known], found[known])


def draw(example: Example, count: int, random: np.random.Generator) -> Example:
    """Return at most `count` of the example's points, whatever order they came in."""
    order = np.lexsort((example.labels, example.voxels))
    picked = order[np.sort(random.permutation(len(order))[:count])]
    return Example(example.features, example.voxels[picked], example.labels[picked])


def fit_rounds(
    taught: Sequence[Example],
    codes: Sequence[int],
    trees: Sequence[int],
    random: np.random.Generator,
    start: Sequence[Round] = (),
) -> list[Round]:
    """Return the rounds of `start`, and after them one with each number of `trees`, for these classes."""
    rounds = list(start)
    doubts = [np.full(len(example.labels), 0.25, np.float32) for example in taught]
    for number in range(len(start) + len(trees)):
        tables = [each.features.table.features if number else each.features.looks for each in taught]
        if number >= len(start):
            rows = _sample(taught, tables, doubts, random)
            rounds.append(_fit_round(*rows, codes, trees[number - len(start)], random))
        if number + 1 < len(start) + len(trees):
            for index, (example, table) in enumerate(zip(taught, tables, strict=True)):
                found = chances(rounds[number], table)
                pass_on(example.features, found)
                doubts[index] = _doubt(example, found)
    return rounds


def _doubt(example: Example, found: dict[int, Floats]) -> Floats:
    """Return how much each point has left to teach, from `_EASY_SHARE` to 1."""
    right = np.zeros(len(example.labels), np.float32)
    for code, chance in found.items():
        fits = (example.labels == code) | ((example.labels == NOT_BUILDING) & (code != classes.BUILDING))
        right += chance[example.voxels] * fits
    return np.clip(5 * (1 - right), _EASY_SHARE, 1)


def _sample(
    taught: Sequence[Example], tables: list[Ints], doubts: list[Floats], random: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """Keep each point with the chance of its doubt, and weigh it up to stand for those left out."""
    parts = []
    for example, table, doubt in zip(taught, tables, doubts, strict=True):
        kept = random.random(len(doubt)) < doubt
        parts.append((table[example.voxels[kept]], example.labels[kept], 1 / doubt[kept]))
    features, labels, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    return features, labels, weights


def _fit_round(
    features: Ints,
    labels: Array,
    weights: Floats,
    codes: Sequence[int],
    trees: int,
    random: np.random.Generator,
) -> Round:
    forests = {}
    asked = np.ones(len(labels), bool)
    for code in codes:
        if code != classes.BUILDING:
            asked &= labels != NOT_BUILDING
        answers = labels[asked] == code
        if answers.all() or not answers.any():
            forests[code] = Forest.constant(float(answers.any()))
        else:
            forests[code] = Forest.fit(
                features[asked],
                answers,
                weights[asked],
                trees=trees,
                rate=min(10 / trees, 0.3),
                least=min(_LEAST_LEAF, len(answers) // 100 + 1),
                feature_share=0.3,
                seed=int(random.integers(2**31)),
            )
        asked &= labels != code
    return forests
