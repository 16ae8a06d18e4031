"""Boosted trees for a yes-or-no question that know their features by name."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model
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


class Judged(Protocol):
    """Samples, and their features for each of two rounds."""

    def first(self) -> dict[str, Ints]:
        """Return the features of each sample by itself."""

    def second(self, table: dict[str, Ints], probability: Floats) -> tuple[Ints, dict[str, Ints]]:
        """Return the samples that the first round leaves open, and their features."""


class TwoRounds(NamedTuple):
    """Trees that judge each sample alone, and trees that judge it again among its neighbours' verdicts."""

    kind: str
    """The name of the file's format."""
    first: NamedTrees
    second: NamedTrees

    def probability(self, samples: Judged) -> Floats:
        """Return the probability of yes for each sample."""
        table = samples.first()
        probability = self.first.probability(table)
        chosen, table = samples.second(table, probability)
        probability[chosen] = self.second.probability(table)
        return probability

    def save(self, path: str | Path, **facts: Any) -> None:
        """Write the model, with any `facts` about where it came from."""
        arrays = self.first.trees.arrays("first.") | self.second.trees.arrays("second.")
        features = {"first": self.first.features, "second": self.second.features}
        save_model(path, self.kind, 1, facts | features, arrays)

    @classmethod
    def load(cls, path: str | Path, kind: str, known: Collection[str]) -> Self:
        """Read a model of the format `kind`, and check all of it."""
        _, facts, arrays = load_model(path, kind, 1)
        first, second = (
            NamedTrees.load(facts.get(name), known, arrays, str(path), f"{name}.") for name in cls._fields[1:]
        )
        return cls(kind, first, second)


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
