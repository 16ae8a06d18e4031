"""Fitting the two rounds of trees that find water, and those that find bridge decks."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np

from training.corpus import Copy, in_processes
from training.trees import Samples, fit_trees
from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.named_trees import Judged, NamedTrees, TwoRounds

_COUNT = 500
"""The samples from one survey."""


Example = Callable[[Copy], tuple[Judged, Bools, Floats]]
"""Gives a survey's places, their true answers, and what a mistake costs at each; 0 where nothing is known."""


def fit_rounds(
    kind: str, example: Example, copies: Sequence[Copy], folds: Sequence[Collection[str]], trees: int = 150
) -> list[TwoRounds]:
    """Return a model without the sites of each fold. The two rounds learn from different copies."""
    early, late = ([copy for k, copy in enumerate(copies) if (k % 5 < 2) == side] for side in (True, False))

    def fitted(
        samples: Sequence[Samples], without: Collection[str], count: int = trees, leaves: int = 31
    ) -> NamedTrees:
        return fit_trees(
            samples, without, trees=count, leaves=leaves, rate=0.12, least=300, feature_share=0.25
        )

    # A rough model only says which samples are hard, and so worth keeping.
    rough = fitted(in_processes(partial(_first, example, None), late[::4]), (), trees // 2)
    samples = in_processes(partial(_first, example, rough), early)
    firsts = [fitted(samples, sites) for sites in folds]
    by_fold = zip(*in_processes(partial(_second, example, firsts), late), strict=True)
    return [
        TwoRounds(kind, first, fitted(samples, sites, 2 * trees, 48))
        for first, samples, sites in zip(firsts, by_fold, folds, strict=True)
    ]


def _first(example: Example, rough: NamedTrees | None, copy: Copy) -> Samples:
    places, answers, costs = example(copy)
    table = places.first()
    return _drawn(
        copy, table, answers, costs, rough.probability(table) if rough else np.full(len(costs), 0.1)
    )


def _second(example: Example, firsts: Sequence[NamedTrees], copy: Copy) -> list[Samples]:
    places, answers, costs = example(copy)
    table, samples = places.first(), []
    for first in firsts:
        guess = first.probability(table)
        chosen, features = places.second(table, guess)
        samples.append(_drawn(copy, features, answers[chosen], costs[chosen], guess[chosen]))
    return samples


def _drawn(copy: Copy, table: dict[str, Ints], answers: Bools, costs: Floats, guess: Floats) -> Samples:
    interest = (np.abs(guess - answers) + 0.02) * costs
    chance = np.minimum(interest * _COUNT / max(interest.sum(), 1e-9), 1)
    kept = np.flatnonzero(copy.random().random(len(chance)) < chance)
    weights = (costs[kept] / chance[kept] / 20).astype(np.float32)
    return Samples(copy.site, {name: values[kept] for name, values in table.items()}, answers[kept], weights)
