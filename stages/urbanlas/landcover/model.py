"""The classifier's model: a sparse U-Net, rounds of yes-or-no questions for boosted trees, and their file."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import BUILDING, HIGH_VEGETATION
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.models import load_model, save_model
from urbanlas.kernels.boosted_trees import BoostedTrees
from urbanlas.kernels.named_trees import checked_names, sigmoid
from urbanlas.kernels.sparse_unet import SparseUNet
from urbanlas.landcover import names, pyramid
from urbanlas.landcover.features import Features
from urbanlas.landcover.table import FULL

SHIPPED = Path(__file__).with_name("default.model")
VEGETATION = HIGH_VEGETATION
"""Stands for all vegetation, which is split by height afterwards."""
NONE = 0
"""Stands for none of the classes that a round asks about."""

Round = dict[int, BoostedTrees]
"""For each class in turn: is the voxel of this class, given that it is of none before?"""

_KIND, _VERSION = "urbanlas classes", 3
_MAX_ROUNDS = 8
_PARTS = ("above", "ground")


class Model(NamedTuple):
    """A network, and after it rounds for the points above the ground and for classes that lie on it.

    The built-in model has no rounds. The trees' feature numbers are places in `names.ALL`.
    """

    above: list[Round]
    ground: list[Round]
    network: SparseUNet | None = None
    """A model of version 1 has none."""

    def uses_intensity(self) -> bool:
        """Return whether any tree asks about intensity."""
        fitted = [trees for round_ in self.above + self.ground for trees in round_.values()]
        return any((trees.features == names.ALL.index("intensity")).any() for trees in fitted)

    def extra_classes(self) -> list[int]:
        """Return the classes that it gives beyond those of the built-in model."""
        return sorted({code for round_ in self.above + self.ground for code in round_ if code > BUILDING})

    def save(self, path: str | Path, **facts: Any) -> None:
        """Write the model, with any `facts` about where it came from."""
        arrays: dict[str, Array] = self.network.arrays("network.") if self.network else {}
        facts |= {"features": names.ALL, "voxel features": self.network and pyramid.FEATURES}
        for part in _PARTS:
            facts[part] = [list(round_) for round_ in getattr(self, part)]
            for number, round_ in enumerate(getattr(self, part)):
                for code, trees in round_.items():
                    arrays |= trees.arrays(f"{part}.{number}.{code}.")
        save_model(path, _KIND, _VERSION, facts, arrays)

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        """Read a model of any version, and check all of it."""
        version, facts, arrays = load_model(path, _KIND, _VERSION)
        if version == 2:
            raise UrbanlasError(
                f"{path}: model version 2 was never released, and is not read. Train it again."
            )
        stored = (
            names.VERSION_1 if version == 1 else checked_names(facts.get("features"), names.ALL, str(path))
        )
        places = np.array([names.ALL.index(name) for name in stored], np.int32)

        def trees(part: str, number: int, code: int) -> BoostedTrees:
            found = BoostedTrees.from_arrays(arrays, len(stored), str(path), f"{part}.{number}.{code}.")
            return replace(found, features=places[found.features])

        if not all(_lists_classes(facts.get(part)) for part in _PARTS):
            raise UrbanlasError(f"{path}: the model's list of classes is damaged. Train it again.")
        above, ground = (
            [{code: trees(part, number, code) for code in codes} for number, codes in enumerate(facts[part])]
            for part in _PARTS
        )
        if version == 1 or facts.get("voxel features") is None:
            return cls(above, ground)
        if facts["voxel features"] != [list(level) for level in pyramid.FEATURES]:
            raise UrbanlasError(f"{path}: the model's network needs other features. Train it again.")
        inputs = [len(level) for level in pyramid.FEATURES]
        return cls(above, ground, SparseUNet.from_arrays(arrays, inputs, str(path), "network."))


def _lists_classes(rounds: Any) -> bool:
    return (
        isinstance(rounds, list)
        and len(rounds) <= _MAX_ROUNDS
        and all(isinstance(codes, list) for codes in rounds)
        and all(type(code) is int and 0 < code < 256 for codes in rounds for code in codes)
        and all(len(set(codes)) == len(codes) for codes in rounds)
    )


def probabilities(round_: Round, features: Ints) -> dict[int, Floats]:
    """Return the probability of each class of a round, and of `NONE`."""
    found: dict[int, Floats] = {}
    left: Floats = np.ones(len(features), np.float32)
    for code, trees in round_.items():
        found[code] = left * sigmoid(trees.scores(features)[0])
        left = left - found[code]
    return {NONE: left, **found}


def pass_on(features: Features, found: dict[int, Floats]) -> None:
    """Add what a round found to the features, for the next round."""
    building, vegetation = (found.get(code, 0 * found[NONE]) for code in (BUILDING, VEGETATION))
    features.add_context((building * FULL).astype(np.uint8), (vegetation * FULL).astype(np.uint8))


def final_probabilities(rounds: list[Round], features: Features) -> dict[int, Floats]:
    """Return the probabilities after one or more rounds."""
    found = probabilities(rounds[0], features.table.features)
    for round_ in rounds[1:]:
        pass_on(features, found)
        found = probabilities(round_, features.table.features)
    return found


def decide(rounds: list[Round], features: Features) -> tuple[Ints, Ints]:
    """Return the likeliest class of each voxel, and its percent probability."""
    found = final_probabilities(rounds, features)
    classes, best = np.zeros(len(features.voxels), np.uint8), found[NONE]
    for code, probability in found.items():
        classes = np.where(probability > best, np.uint8(code), classes)
        best = np.maximum(best, probability)
    return classes, np.rint(100 * best).astype(np.uint8)
