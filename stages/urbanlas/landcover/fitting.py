"""Fitting a round of the classifier to labelled points."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from urbanlas.core import classes
from urbanlas.core.arrays import Floats, Ints
from urbanlas.kernels.boosted_trees import BoostedTrees
from urbanlas.landcover.features import Features
from urbanlas.landcover.labelling import Described
from urbanlas.landcover.model import NONE, VEGETATION, Round

UNKNOWN = -1
"""The label of points that teach nothing."""

UNTAUGHT = (0, classes.LOW_NOISE, 12, classes.HIGH_NOISE)
"""The reference classes that say nothing of what was hit. 12 marks the overlap of strips."""

_LEAST_LEAF = 60


class Example(NamedTuple):
    """Some labelled points, and the features of their voxels."""

    features: Features
    voxels: Ints
    labels: Ints


class Rows(NamedTuple):
    """What a round is fitted to."""

    features: Ints
    labels: Ints
    weights: Floats

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """Return one or more parts end to end."""
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def labels_of(reference: Ints) -> Ints:
    """Return the label that each reference class teaches."""
    labels = np.arange(256, dtype=np.int16)
    labels[list(UNTAUGHT)] = UNKNOWN
    labels[classes.UNCLASSIFIED] = NONE
    labels[8] = classes.GROUND  # Key points of the terrain.
    labels[[classes.LOW_VEGETATION, classes.MEDIUM_VEGETATION]] = VEGETATION
    return labels[reference]


def examples(blocks: Iterable[Described], labels: Ints) -> Iterator[Example]:
    """Yield the labelled points of each block, in an order that does not depend on theirs."""
    for features, points, voxels in blocks:
        known = labels[points] != UNKNOWN
        if known.any():
            voxels, found = voxels[known], labels[points][known]
            order = np.lexsort((found, voxels))
            yield Example(features, voxels[order], found[order])


def fit_round(rows: Rows, codes: Sequence[int], trees: int, random: np.random.Generator) -> Round:
    """Fit boosted trees to tell each class in turn from all that are not yet told."""
    fitted = {}
    left = np.ones(len(rows.labels), bool)
    for code in codes:
        answers = rows.labels[left] == code
        if answers.all() or not answers.any():
            fitted[code] = BoostedTrees.constant(float(answers.any()))
        else:
            fitted[code] = BoostedTrees.fit(
                rows.features[left],
                answers,
                rows.weights[left],
                trees=trees,
                rate=min(10 / trees, 0.3),
                least=min(_LEAST_LEAF, len(answers) // 100 + 1),
                feature_share=0.3,
                seed=int(random.integers(2**31)),
            )
        left &= rows.labels != code
    return fitted
