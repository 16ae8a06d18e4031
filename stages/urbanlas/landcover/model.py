"""The classifier's model: rounds of yes-or-no questions, and its file."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import BUILDING, HIGH_VEGETATION
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model
from urbanlas.kernels.boosted_trees import BoostedTrees
from urbanlas.landcover.features import Features
from urbanlas.landcover.names import CONTEXT, LOOKS
from urbanlas.landcover.table import FULL

SHIPPED = Path(__file__).with_name("default.model")
VEGETATION = HIGH_VEGETATION
"""Stands for all vegetation, which is split by height afterwards."""
NONE = 0
"""Stands for none of the classes that a round asks about."""

Round = dict[int, BoostedTrees]
"""For each class in turn: is the voxel of this class, given that it is of none before?"""

_KIND, _VERSION = "urbanlas classes", 1
_MAX_ROUNDS = 8


class Model(NamedTuple):
    """Rounds for the points above the ground, and for classes that lie on it, such as water."""

    above: list[Round]
    ground: list[Round]

    def uses_intensity(self) -> bool:
        """Return whether any tree asks about intensity."""
        forests = [forest for round_ in self.above + self.ground for forest in round_.values()]
        return any((forest.features == LOOKS.index("intensity")).any() for forest in forests)

    def extra_classes(self) -> list[int]:
        """Return the classes that it gives beyond those of the built-in model."""
        return sorted({code for round_ in self.above + self.ground for code in round_ if code > BUILDING})

    def save(self, path: str | Path, **facts: Any) -> None:
        """Write the model, with any `facts` about where it came from."""
        arrays: dict[str, Array] = {}
        for part, rounds in self._asdict().items():
            facts[part] = [list(round_) for round_ in rounds]
            for number, round_ in enumerate(rounds):
                for code, forest in round_.items():
                    arrays |= forest.arrays(f"{part}.{number}.{code}.")
        save_model(path, _KIND, _VERSION, facts, arrays)

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Read a model, and check all of it."""
        _, facts, arrays = load_model(path, _KIND, _VERSION)

        def forest(part: str, number: int, code: int) -> BoostedTrees:
            features = len(LOOKS + CONTEXT if number else LOOKS)
            return BoostedTrees.from_arrays(arrays, features, str(path), f"{part}.{number}.{code}.")

        if not all(_lists_classes(facts.get(part)) for part in cls._fields):
            raise UrbanlasError(f"{path}: the model's list of classes is damaged. Train it again.")
        above, ground = (
            [{code: forest(part, number, code) for code in codes} for number, codes in enumerate(facts[part])]
            for part in cls._fields
        )
        return cls(above, ground)


def _lists_classes(rounds: Any) -> bool:
    return (
        isinstance(rounds, list)
        and len(rounds) <= _MAX_ROUNDS
        and all(isinstance(codes, list) for codes in rounds)
        and all(type(code) is int and 0 < code < 256 for codes in rounds for code in codes)
        and all(len(set(codes)) == len(codes) for codes in rounds)
    )


def chances(forests: Round, features: Ints) -> dict[int, Floats]:
    """Return the probability of each class of a round, and of `NONE`."""
    found, left = {}, np.ones(len(features), np.float32)
    for code, forest in forests.items():
        found[code] = left * (1 + np.tanh(forest.scores(features)[0] / 2)) / 2
        left = left - found[code]
    return {NONE: left, **found}


def pass_on(features: Features, found: dict[int, Floats]) -> None:
    """Add what a round found to the features, for the next round."""
    building, vegetation = (found.get(code, 0 * found[NONE]) for code in (BUILDING, VEGETATION))
    features.add_context((building * FULL).astype(np.uint8), (vegetation * FULL).astype(np.uint8))


def final_chances(rounds: list[Round], features: Features) -> dict[int, Floats]:
    """Return the probabilities after one or more rounds."""
    found = chances(rounds[0], features.looks)
    for forests in rounds[1:]:
        pass_on(features, found)
        found = chances(forests, features.table.features)
    return found


def decide(rounds: list[Round], features: Features) -> Ints:
    """Return the likeliest class of each voxel."""
    found = final_chances(rounds, features)
    classes, best = np.zeros(len(features.voxels), np.uint8), found[NONE]
    for code, chance in found.items():
        classes = np.where(chance > best, np.uint8(code), classes)
        best = np.maximum(best, chance)
    return classes
