"""Training samples for boosted trees, drawn so that the hard ones are kept."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.named_trees import NamedTrees


class Samples(NamedTuple):
    """Some rows from one site."""

    site: str
    table: dict[str, Ints]
    answers: Array
    weights: Floats

    @classmethod
    def drawn(
        cls,
        site: str,
        table: Mapping[str, Ints],
        answers: Array,
        interest: Floats,
        count: float,
        random: Generator,
    ) -> Self:
        """Keep about `count` rows, each as likely as its `interest`, and weighted to make up for that.

        Each copy of a survey has the same say. A row of no interest is never kept.
        """
        known = np.count_nonzero(interest)
        chance = np.minimum(interest * count / max(interest.sum(), 1e-9), 1)
        kept = np.flatnonzero(random.random(len(chance)) < chance)
        weights = (min(count / max(known, 1), 2) / chance[kept]).astype(np.float32)
        return cls(site, {name: values[kept] for name, values in table.items()}, answers[kept], weights)


def fit_trees(parts: Sequence[Samples], without: Collection[str], **settings: Any) -> NamedTrees:
    """Fit to the samples of all sites but some."""
    parts = [part for part in parts if part.site not in without]
    table = {name: np.concatenate([part.table[name] for part in parts]) for name in parts[0].table}
    answers, weights = (
        np.concatenate([getattr(part, field) for part in parts]) for field in ("answers", "weights")
    )
    return NamedTrees.fit(table, answers, weights, **{"least": 80, "feature_share": 0.4, **settings})
