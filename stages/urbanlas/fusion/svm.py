"""An RBF support vector machine as plain arrays: scikit-learn fits it, NumPy applies it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.threads import in_parallel

_FURTHEST = 4.0  # In deviations. A wild value would otherwise put a cell far from every sample.
_BLOCK = 1024


def standardise(table: Floats, centre: Floats, spread: Floats) -> Floats:
    """Return the features (one row a sample) in deviations from their means; an unknown one is 0."""
    return np.nan_to_num(np.clip((table - centre) / spread, -_FURTHEST, _FURTHEST), copy=False)


def centre_and_spread(table: Floats) -> tuple[Floats, Floats]:
    """Return each feature's mean and deviation, leaving out unknown values."""
    known = np.ma.masked_invalid(table.astype(np.float64))
    centre, spread = np.ma.filled(known.mean(axis=0), 0), np.ma.filled(known.std(axis=0), 1)
    return centre.astype(np.float32), np.maximum(spread, 1e-3).astype(np.float32)


def fit_svc(table: Floats, labels: Array, cost: float, gamma: float) -> Any:
    """Return scikit-learn's classifier, fitted to standardised features."""
    from sklearn import config_context
    from sklearn.svm import SVC

    with config_context(assume_finite=True, skip_parameter_validation=True):
        return SVC(C=cost, gamma=gamma, random_state=0).fit(table, labels)


@dataclass(frozen=True)
class RbfSvm:
    """A one-against-one multiclass SVM with an RBF kernel. The class with the most votes wins."""

    features: tuple[str, ...]
    gamma: float
    classes: Array
    centre: Floats
    spread: Floats
    vectors: Floats
    weights: Floats
    """One row a support vector, one column a pair of classes. A positive sum votes for the first."""
    offsets: Floats

    @classmethod
    def fit(
        cls, features: Sequence[str], table: Floats, labels: Array, cost: float, gamma: float
    ) -> "RbfSvm":
        """Fit to samples, one a row. With one class it always answers that; with none, 0."""
        classes = np.unique(labels) if len(labels) else np.zeros(1, np.uint8)
        centre, spread = centre_and_spread(table)
        vectors, weights, offsets = np.zeros((0, len(features))), np.zeros((0, 0)), np.zeros(0)
        if len(classes) > 1:
            svc = fit_svc(standardise(table, centre, spread), labels, cost, gamma)
            sign = -1 if len(classes) == 2 else 1  # scikit-learn flips the sign for two classes.
            owner = np.repeat(np.arange(len(classes)), svc.n_support_)
            pairwise = [
                (owner == a) * svc.dual_coef_[b - 1] + (owner == b) * svc.dual_coef_[a]
                for a, b in combinations(range(len(classes)), 2)
            ]
            vectors, weights = svc.support_vectors_, sign * np.column_stack(pairwise)
            offsets = sign * svc.intercept_
        numbers = (array.astype(np.float32) for array in (vectors, weights, offsets))
        return cls(tuple(features), gamma, classes.astype(np.uint8), centre, spread, *numbers)

    def predict(self, columns: Sequence[Floats]) -> Array:
        """Return the class of each sample, given a column for each feature."""
        result = np.empty(len(columns[0]), np.uint8)
        pairs = np.array(list(combinations(range(len(self.classes)), 2)), int).reshape(-1, 2)
        first, second = np.eye(len(self.classes), dtype=np.float32)[pairs.T]
        # With two more columns on each side, one product gives every -gamma |sample - vector|².
        lengths = (self.vectors**2).sum(axis=1)
        right = self.gamma * np.vstack([2 * self.vectors.T, -lengths, -np.ones_like(lengths)])

        def work(start: int, stop: int) -> None:
            for begin in range(start * _BLOCK, min(stop * _BLOCK, len(result)), _BLOCK):
                block = np.column_stack([column[begin : begin + _BLOCK] for column in columns])
                block = standardise(block, self.centre, self.spread)
                left = np.column_stack([block, np.ones(len(block), np.float32), (block**2).sum(axis=1)])
                kernel = left @ right
                np.maximum(kernel, -60, out=kernel)  # Numbers near the least float32 are very slow.
                won = np.exp(kernel, out=kernel) @ self.weights + self.offsets > 0
                votes = won @ (first - second) + second.sum(axis=0)
                result[begin : begin + _BLOCK] = self.classes[votes.argmax(axis=1)]

        with threadpool_limits(1, "blas"):
            in_parallel(work, -(-len(result) // _BLOCK), least=16)
        return result

    def arrays(self, prefix: str) -> dict[str, Array]:
        """Return everything but the features' names, for a model file."""
        return {prefix + field.name: np.asarray(getattr(self, field.name)) for field in fields(self)[1:]}

    @classmethod
    def from_arrays(cls, features: Sequence[str], arrays: Mapping[str, Array], prefix: str) -> "RbfSvm":
        """Undo `arrays`. Raise `KeyError` or `ValueError` if they do not fit together."""
        gamma, classes, *numbers = (arrays[prefix + field.name] for field in fields(cls)[1:])
        if not all((np.abs(array.astype(np.float64)) < 1e12).all() for array in (gamma, *numbers)):
            raise ValueError("a number is not finite")
        centre, spread, vectors, weights, offsets = (array.astype(np.float32) for array in numbers)
        count, width, pairwise = vectors.shape[:1], len(features), classes.size * (classes.size - 1) // 2
        shapes = [array.shape for array in (gamma, classes, centre, spread, vectors, weights, offsets)]
        wanted = [(), (classes.size,), (width,), (width,), (*count, width), (*count, pairwise), (pairwise,)]
        if shapes != wanted or classes.dtype != np.uint8 or not (0 < classes.size <= 256 and width):
            raise ValueError("the arrays do not fit together")
        if gamma <= 0 or (spread < 1e-6).any() or (np.abs(vectors) > _FURTHEST).any():
            raise ValueError("a number is out of range")
        return cls(tuple(features), float(gamma), classes, centre, spread, vectors, weights, offsets)
