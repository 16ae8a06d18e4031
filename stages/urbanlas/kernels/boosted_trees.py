"""Gradient-boosted trees for classification (Friedman, 2001), stored as plain arrays.

A tree is stored as the list of its splits. Every sample starts in leaf 0, and split `s` moves those in leaf
`parents[s]` whose feature exceeds the threshold to the new leaf `s + 1`. That is one pass over bytes for
each split, which the processor does for dozens of samples at a time: several times faster than walking
each sample down the tree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.boosting import binned, grow_tree
from urbanlas.kernels.jit import kernel

_BATCH = 2048
_MAX_SPLITS = 255
_MAX_TREES = 100_000


@dataclass(frozen=True)
class BoostedTrees:
    """A fitted classifier. Trees take turns to add to the score of each class; two classes share one."""

    classes: Ints
    baseline: Floats
    parents: Ints
    features: Ints
    thresholds: Floats
    values: Floats

    @classmethod
    def fit(
        cls,
        features: Array,
        labels: Array,
        weights: Floats | None = None,
        *,
        trees: int = 100,
        leaves: int = 31,
        depth: int | None = None,
        rate: float = 0.15,
        least: int = 20,
        feature_share: float = 1.0,
        seed: int = 0,
    ) -> Self:
        """Fit to `features` (a row a sample; NaN counts as very large) and labels of two or more classes.

        A leaf holds at least `least` samples, and a split chooses among `feature_share` of the features.
        Of more than 250,000 samples, each tree sees a draw that favours those still misjudged.
        The loss is the log loss. The result does not depend on the number of threads.
        """
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise UrbanlasError("cannot train on examples of a single class. Give examples of two or more.")
        weights = np.ones(len(codes), np.float32) if weights is None else weights.astype(np.float32)
        prior = np.log(np.bincount(codes, weights) + 1e-30)
        baseline = (prior[1:] - prior[0] if len(classes) == 2 else prior - prior.mean()).astype(np.float32)
        truth = codes == np.arange(len(classes))[-len(baseline) :, None]
        columns, edges = binned(features)
        scores = np.repeat(baseline[:, None], len(codes), axis=1)

        leaves, random = min(leaves, _MAX_SPLITS + 1), np.random.default_rng(seed)
        shape = trees * len(baseline), leaves - 1
        parents, chosen = np.zeros(shape, np.uint8), np.zeros(shape, np.int32)
        limits = np.full(shape, 255, np.uint8)  # A small tree is filled up with splits that move nothing.
        values = np.zeros((shape[0], leaves), np.float32)
        for first in range(0, shape[0], len(baseline)):
            for tree, (p, is_class) in enumerate(zip(_probabilities(scores), truth, strict=True), first):
                terms = (p - is_class) * weights, p * (1 - p) * weights
                splits, steps = grow_tree(columns, *terms, leaves, depth, least, feature_share, random)
                values[tree] = rate * steps
                for place, split in enumerate(splits):
                    parents[tree, place], chosen[tree, place], limits[tree, place] = split
            added = (array[first : first + len(baseline)] for array in (parents, chosen, limits, values))
            in_parallel(_add_trees, len(codes), columns, *added, scores, least=4 * _BATCH)
        thresholds = np.where(limits == 255, np.inf, edges[chosen, limits])
        used = (limits < 255).sum(axis=1).max(initial=0)
        stored = parents[:, :used], chosen[:, :used], thresholds[:, :used], values[:, : used + 1]
        return cls(classes.astype(np.int64), baseline, *map(np.ascontiguousarray, stored))

    @classmethod
    def constant(cls, probability: float) -> Self:
        """Return a model of no trees, which gives the second of two classes this probability."""
        odds = np.full(1, np.log((probability + 1e-9) / (1 - probability + 1e-9)), np.float32)
        parents, features, thresholds = (np.zeros((0, 0), kind) for kind in ("uint8", "int32", "float64"))
        return cls(
            np.arange(2, dtype=np.int64), odds, parents, features, thresholds, np.zeros((0, 1), "float32")
        )

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        """Return the arrays for `core.models.save_model`. `prefix` tells apart the models of one file."""
        return {prefix + field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], features: int, origin: str, prefix: str = "") -> Self:
        """Return the trees in `arrays`, if they are sound for that many features. `origin` names the file."""
        types = ("int64", "float32", "uint8", "int32", "float64", "float32")
        found = [arrays.get(prefix + field.name, np.zeros(0, bool)) for field in fields(cls)]
        model = cls(*found)
        if tuple(array.dtype for array in found) != types or not model._is_sound(features):
            raise UrbanlasError(f"{origin}: the model's trees are damaged. Train it again.")
        return model

    def _is_sound(self, features: int) -> bool:
        if self.classes.ndim != 1 or self.parents.ndim != 2:
            return False
        trees, splits = self.parents.shape
        return bool(
            2 <= len(self.classes) <= 256
            and self.baseline.shape == (1 if len(self.classes) == 2 else len(self.classes),)
            and trees <= _MAX_TREES
            and splits <= _MAX_SPLITS
            and self.features.shape == self.thresholds.shape == (trees, splits)
            and self.values.shape == (trees, splits + 1)
            and ((self.features >= 0) & (self.features < features)).all()
            and (self.thresholds > -np.inf).all()
            and (np.abs(self.values) < 1e30).all()
            and (np.abs(self.baseline) < 1e30).all()
            and all(len(self._cuts(feature)) <= 255 for feature in self._often_used())
        )

    def _often_used(self) -> Ints:
        return np.flatnonzero(np.bincount(self.features.ravel()) > 255)

    def _cuts(self, feature: int) -> Floats:
        return np.unique(self.thresholds[(self.features == feature) & np.isfinite(self.thresholds)])

    def scores(self, features: Array) -> Floats:
        """Return log odds, a row a class; for two classes, one row, for the second.

        `features` has a row a sample. The transpose of a C-ordered array of bytes is used without a copy.
        """
        if self.features.size and features.shape[1] <= self.features.max():
            raise ValueError(f"{features.shape[1]} features are too few for these trees")
        if features.dtype == np.uint8 and (self.thresholds >= 0).all():
            columns = np.ascontiguousarray(features.T)
            limits = np.minimum(self.thresholds, 255).astype(np.uint8)
        else:
            columns = np.zeros(features.shape[::-1], np.uint8)
            limits = np.zeros(self.thresholds.shape, np.uint8)
            for feature in np.unique(self.features):
                cuts, used = self._cuts(feature), self.features == feature
                columns[feature] = np.searchsorted(cuts, features[:, feature])
                limits[used] = np.searchsorted(cuts, self.thresholds[used])
        scores = np.repeat(self.baseline[:, None], len(features), axis=1)
        trees = self.parents, self.features, limits, self.values
        in_parallel(_add_trees, len(features), columns, *trees, scores, least=4 * _BATCH)
        return scores

    def probabilities(self, features: Array) -> Floats:
        """Return the probability of each of `classes`, a row a sample."""
        scores = self.scores(features)
        if len(scores) == 1:
            scores = np.concatenate([np.zeros_like(scores), scores])
        return _softmax(scores).T


def _probabilities(scores: Floats) -> Floats:
    """Return the probability that each row of log odds stands for."""
    return (1 + np.tanh(scores / 2)) / 2 if len(scores) == 1 else _softmax(scores)


def _softmax(scores: Floats) -> Floats:
    odds = np.exp(scores - scores.max(axis=0))
    return odds / odds.sum(axis=0)


@kernel
def _add_trees(
    start: int,
    stop: int,
    columns: Ints,
    parents: Ints,
    features: Ints,
    limits: Ints,
    values: Floats,
    scores: Floats,
) -> None:
    leaves = np.empty(_BATCH, np.uint8)
    for first in range(start, stop, _BATCH):
        count = min(_BATCH, stop - first)
        for tree in range(len(parents)):
            for i in range(count):
                leaves[i] = 0
            for split in range(parents.shape[1]):
                column = columns[features[tree, split], first : first + count]
                parent, limit, child = parents[tree, split], limits[tree, split], np.uint8(split + 1)
                for i in range(count):
                    # A child's number is above all before it, so `max` moves a sample without a branch.
                    moved = child if (leaves[i] == parent) & (column[i] > limit) else np.uint8(0)
                    leaves[i] = max(leaves[i], moved)
            score, value = scores[tree % len(scores), first : first + count], values[tree]
            for i in range(count):
                score[i] += value[leaves[i]]
