"""Boosted trees for a yes-or-no question that know their features by name."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.kernels.boosted_trees import BoostedTrees


class NamedTrees(NamedTuple):
    """Trees, and the name of each of their features."""

    features: tuple[str, ...]
    trees: BoostedTrees

    @classmethod
    def fit(cls, table: Mapping[str, Ints], answers: Array, weights: Floats, **settings: Any) -> Self:
        """Fit to one byte for each feature and sample. `settings` are those of `BoostedTrees.fit`."""
        return cls(
            tuple(table), BoostedTrees.fit(np.stack(list(table.values())).T, answers, weights, **settings)
        )

    def probability(self, table: Mapping[str, Ints]) -> Floats:
        """Return the probability of yes for each sample."""
        return sigmoid(self.log_odds(table))

    def log_odds(self, table: Mapping[str, Ints]) -> Floats:
        """Return the log odds of yes for each sample."""
        return np.asarray(self.trees.scores(np.stack([table[name] for name in self.features]).T)[0])

    @classmethod
    def load(
        cls, names: Any, known: Collection[str], arrays: Mapping[str, Array], origin: str, prefix: str
    ) -> Self:
        """Return stored trees, if their features' `names` are all `known`. `origin` names the file."""
        features = checked_names(names, known, origin)
        return cls(features, BoostedTrees.from_arrays(arrays, len(features), origin, prefix))


def checked_names(names: Any, known: Collection[str], origin: str) -> tuple[str, ...]:
    """Return a model file's list of features, if all can be computed."""
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise UrbanlasError(f"{origin}: the model's list of features is damaged. Train it again.")
    for name in names:
        if name not in known:
            raise UrbanlasError(
                f'{origin}: the model needs the feature "{name}", which this urbanlas lacks. Upgrade it.'
            )
    return tuple(names)


def sigmoid(log_odds: Floats) -> Floats:
    """Return the probabilities of these log odds."""
    return (1 + np.tanh(log_odds / 2)) / 2
