"""Teaching the classifier a user's own labels.

The built-in model's U-Net stays as it is, and a round of boosted trees is fitted on top. So a few tiles
are enough, and any number of them streams through a fixed amount of memory.
"""

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.classes import BUILDING, GROUND
from urbanlas.core.errors import UrbanlasError
from urbanlas.kernels.patches import by_patch
from urbanlas.landcover.cloud import BUFFER, ON_GROUND, USABLE, Cloud
from urbanlas.landcover.fitting import UNKNOWN, Rows, examples, fit_round
from urbanlas.landcover.labelling import described
from urbanlas.landcover.model import NONE, SHIPPED, VEGETATION, Model
from urbanlas.landcover.predictions import Predictions

LEAST_POINTS = 20
"""A class with fewer points than this is not learnt."""

_ROWS_A_CLASS = 60_000
_TREES = 80


class _Reservoir:
    """An even sample of each class, however many points come. A rare class is kept whole."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._rows: dict[int, Ints] = {}
        self._shares: dict[int, float] = {}

    def add(self, table: Ints, voxels: Ints, labels: Ints) -> None:
        for label in np.unique(labels).tolist():
            share, offered = self._shares.get(label, 1.0), voxels[labels == label]
            rows = self._rows.get(label, table[:0])
            offered = offered[self._random.random(len(offered)) < share]
            while len(rows) + len(offered) > _ROWS_A_CLASS:
                rows, offered = (part[self._random.random(len(part)) < 0.75] for part in (rows, offered))
                share *= 0.75
            self._rows[label], self._shares[label] = np.concatenate([rows, table[offered]]), share

    def learnable(self) -> list[int]:
        return [label for label, rows in sorted(self._rows.items()) if len(rows) >= LEAST_POINTS]

    def labels(self) -> list[int]:
        return list(self._rows)

    def rows(self) -> Rows:
        return Rows.joined(
            [
                Rows(rows, np.full(len(rows), label), np.full(len(rows), 1 / self._shares[label]))
                for label, rows in self._rows.items()
            ]
        )


class Trainer:
    """Collects labelled clouds, and fits a model to all that it has been shown."""

    def __init__(self, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._network = Model.load(SHIPPED).network
        self._above, self._ground = _Reservoir(self._random), _Reservoir(self._random)

    def show(self, cloud: Cloud, labels: Ints) -> None:
        """Take a sample of a cloud, whose `labels` come from `fitting.labels_of`."""
        # Where a scattered cloud is cut into patches, the few points along a cut are offered twice.
        by_patch(self._show_patch, BUFFER, *cloud, labels, in_turn=True)

    def _show_patch(self, *columns: Array) -> Ints:
        cloud, labels = Cloud(*columns[:-1]), columns[-1]
        if not (cloud.flags & USABLE).any():
            return labels
        predicted = Predictions.of(cloud, self._network) if self._network else None
        for features, voxels, found in examples(described(cloud, predicted, on_ground=False), labels):
            self._above.add(features.table.features, voxels, found)
        # Water, roads and rails are ground to filters.ground, so they are told apart within it.
        on_ground = cloud.flags & ON_GROUND > 0
        if (labels[on_ground] > BUILDING).any() or self._ground.learnable():
            extra = np.where((labels > BUILDING) | (labels == UNKNOWN), labels, NONE)
            for features, voxels, found in examples(described(cloud, predicted, on_ground=True), extra):
                self._ground.add(features.table.features, voxels, found)
        return labels

    def too_rare(self) -> list[int]:
        """Return the classes that were met, but too seldom to be learnt."""
        met, learnt = (
            self._above.labels() + self._ground.labels(),
            self._above.learnable() + self._ground.learnable(),
        )
        return sorted(set(met) - {NONE, GROUND, *learnt})

    def can_fit(self) -> bool:
        """Return whether there are two classes to tell apart."""
        return len({*self._above.learnable(), *self._ground.learnable()} - {GROUND}) > 1

    def fit(self) -> Model:
        """Return the model."""
        if not self.can_fit():
            raise UrbanlasError(
                f"nothing to learn: besides ground and noise, two classes need {LEAST_POINTS} points each. "
                "Give tiles that are already classified."
            )
        first = {BUILDING: 0, VEGETATION: 1}
        codes = sorted(set(self._above.learnable()) - {NONE}, key=lambda code: first.get(code, code))
        above = [fit_round(self._above.rows(), codes, _TREES, self._random)] if codes else []
        codes = [code for code in self._ground.learnable() if code != NONE]
        ground = [fit_round(self._ground.rows(), codes, _TREES, self._random)] if codes else []
        return Model(above, ground, self._network)
