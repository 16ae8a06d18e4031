"""Running the default chain on a real scene with models that have not seen its site."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any
from unittest.mock import patch

from real_data import load
from scoring import classified
from training.corpus import fold_of, model_path
from urbanlas.core.scene import Scene
from urbanlas.ground import model as ground
from urbanlas.kernels.named_trees import TwoRounds
from urbanlas.landcover import filters_landcover
from urbanlas.noise import density
from urbanlas.structures import decks
from urbanlas.water import detection


@contextmanager
def models_without(site: str) -> Iterator[None]:
    """Put the models of a site's fold in the place of the shipped ones, if those learnt from it."""
    fold = fold_of(site)
    if not fold:
        yield
        return

    def two_rounds(module: ModuleType, stage: str) -> Any:
        model = TwoRounds.load(model_path(stage, fold), module.KIND, module.FEATURES)
        return patch.object(module, "shipped", lambda: model)

    with (
        two_rounds(density, "noise"),
        two_rounds(detection, "water"),
        two_rounds(decks, "bridges"),
        patch.object(ground, "shipped", lambda: ground.GroundModel.load(model_path("ground", fold))),
        patch.object(filters_landcover, "SHIPPED", model_path("landcover", fold)),
    ):
        yield


@cache
def result(site: str) -> Scene:
    """Return a real scene as `urbanlas classify` leaves it."""
    with models_without(site):
        return classified(load(site)[0])
