"""Boosted trees: fitted by scikit-learn, stored as plain arrays, and applied without it.

A tree is stored as the list of its splits. Every sample starts in leaf 0, and split `s` moves those in leaf
`parents[s]` whose feature exceeds the threshold to the new leaf `s + 1`. That is one pass over bytes for
each split, which the processor does for dozens of samples at a time: several times faster than walking
each sample down the tree.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel

_BATCH = 2048
_MAX_SPLITS = 255
_MAX_TREES = 100_000
_LARGEST = float(np.finfo(np.float32).max)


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
        """
        from sklearn.ensemble import HistGradientBoostingClassifier

        if len(np.unique(labels)) < 2:
            raise UrbanlasError("cannot train on examples of a single class. Give examples of two or more.")
        booster = HistGradientBoostingClassifier(
            learning_rate=rate,
            max_iter=trees,
            max_leaf_nodes=min(leaves, _MAX_SPLITS + 1),
            max_depth=depth,
            min_samples_leaf=least,
            l2_regularization=1.0,
            max_features=feature_share,
            early_stopping=False,
            random_state=seed,
        )
        return cls.from_booster(booster.fit(_finite(features), labels, sample_weight=weights))

    @classmethod
    def constant(cls, chance: float) -> Self:
        """Return a forest of no trees, which gives the second of two classes this probability."""
        odds = np.full(1, np.log((chance + 1e-9) / (1 - chance + 1e-9)), np.float32)
        parents, features, thresholds = (np.zeros((0, 0), kind) for kind in ("uint8", "int32", "float64"))
        return cls(
            np.arange(2, dtype=np.int64), odds, parents, features, thresholds, np.zeros((0, 1), "float32")
        )

    @classmethod
    def from_booster(cls, booster: Any) -> Self:
        """Convert a fitted `HistGradientBoostingClassifier`, which has no public way to its trees."""
        trees = [tree.nodes for round_ in booster._predictors for tree in round_]
        shape = len(trees), max(len(nodes) // 2 for nodes in trees)
        parents, features = np.zeros(shape, np.uint8), np.zeros(shape, np.int32)
        thresholds = np.full(shape, np.inf)  # A small tree is filled up with splits that move nothing.
        values = np.zeros((shape[0], shape[1] + 1), np.float32)
        for tree, nodes in enumerate(trees):
            pending, split = [(nodes[0], 0)], 0
            while pending:
                node, leaf = pending.pop()
                if node["is_leaf"]:
                    values[tree, leaf] = node["value"]
                    continue
                parents[tree, split], features[tree, split] = leaf, node["feature_idx"]
                thresholds[tree, split] = node["num_threshold"]
                split += 1
                pending += [(nodes[node["left"]], leaf), (nodes[node["right"]], split)]
        baseline = np.ravel(booster._baseline_prediction).astype(np.float32)
        return cls(booster.classes_.astype(np.int64), baseline, parents, features, thresholds, values)

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        """Return the arrays for `core.models.save_model`. `prefix` tells apart the forests of one file."""
        return {prefix + field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], features: int, origin: str, prefix: str = "") -> Self:
        """Return the forest in `arrays`, if it is sound for that many features. `origin` names the file."""
        types = ("int64", "float32", "uint8", "int32", "float64", "float32")
        found = [arrays.get(prefix + field.name, np.zeros(0, bool)) for field in fields(cls)]
        forest = cls(*found)
        if tuple(array.dtype for array in found) != types or not forest._is_sound(features):
            raise UrbanlasError(f"{origin}: the model's trees are damaged. Train it again.")
        return forest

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
            and all(len(self._cuts(feature)) <= 255 for feature in np.unique(self.features))
        )

    def _cuts(self, feature: int) -> Floats:
        return np.unique(self.thresholds[(self.features == feature) & np.isfinite(self.thresholds)])

    def scores(self, features: Array) -> Floats:
        """Return log odds, a row a class; for two classes, one row, for the second.

        `features` has a row a sample. The transpose of a C-ordered array of bytes is used without a copy.
        """
        if self.features.size and features.shape[1] <= self.features.max():
            raise ValueError(f"{features.shape[1]} features are too few for this forest")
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
        odds = np.exp(scores - scores.max(axis=0))
        return (odds / odds.sum(axis=0)).T


def _finite(features: Array) -> Array:
    if features.dtype.kind != "f":
        return features
    return np.nan_to_num(features, nan=_LARGEST, posinf=_LARGEST, neginf=-_LARGEST)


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
