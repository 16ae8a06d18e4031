import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Grid
from urbanlas.core.options import (
    Count,
    InputFile,
    LayerName,
    NonNegative,
    OutputFile,
    Positive,
    Seed,
    Share,
    option,
)
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.formats.bands import RGB
from urbanlas.fusion import features as catalogue
from urbanlas.fusion.cell_labels import means, relabel
from urbanlas.fusion.colour import INFRARED
from urbanlas.fusion.examples import CLASSIFIED
from urbanlas.fusion.genetic import Evolution, select
from urbanlas.fusion.rules import describe
from urbanlas.fusion.surfaces import FEATURES
from urbanlas.fusion.svm import RbfSvm, centre_and_spread, standardise
from urbanlas.fusion.training import Samples, SvmModel, draw_samples

_INDEX = "spectral_enriched_ndvi"
_USUAL = (*FEATURES, _INDEX)
_SEARCH_SAMPLES = 240  # a class, half of them held out
_USUAL_COST = {"pixel": 4.0, "object": 10.0}


class Svm(RasterStage):
    """Classify cells or segments with an RBF support vector machine that trains on the scene itself.

    It learns the classes of the layer `samples`, as `raster.samples` makes it, and classifies that layer's
    grid. At the `object` level it classifies the layer `segments` by each segment's mean features, and its
    samples are the segments whose marked cells agree.

    **Features** are those of `raster.features`, by name, group or pattern, and any layer. Those in `features`
    are always used: by default the `surface_` layers of `raster.surfaces` and the enriched NDVI.
    Those in `candidates` are offered to a genetic algorithm, which also chooses `cost` (C) and `gamma` unless
    they are given. It searches each group `runs` times, keeps what most runs chose, and then searches the
    survivors together in the same way (Esfahani and Mohammadzadeh, 2016). Fitness is the mean recall of the
    classes on samples from other 8 m squares than those fitted to; C runs from 1 to 1024. The paper's search
    is `"features": []`, `"population": 100`, `"generations": 20`. With no candidates there is no search; C is
    then 4, or 10 for objects, and γ is 1 over the number of features. For objects the paper has 1000 and
    0.029.

    Features are standardised. A second SVM, without the image features, decides where there is no colour.

    **Saving.** `save` writes the fitted model as plain arrays. With `model` nothing is fitted, no samples are
    needed, and the grid is the scene's. A survey is fitted once, on some of its tiles, for all of them.
    """

    name = "raster.svm"
    example = CLASSIFIED

    level: Literal["pixel", "object"] = option("pixel", "classify each cell, or each segment")
    features: tuple[str, ...] = option(_USUAL, "the features and layers that are always used")
    candidates: tuple[str, ...] | None = option(
        None, "the features to select from; by default all 122 for pixels, and none for objects"
    )
    cost: Annotated[Positive, Field(le=1e6)] | None = option(None, "the SVM's C")
    gamma: Annotated[Positive, Field(le=1e3)] | None = option(None, "the SVM's γ, on standardised features")
    max_samples: Annotated[int, Field(ge=1, le=20_000)] = option(1000, "the most samples of each class")
    sigmas: NonNegative = option(
        2.0, "drop trees and buildings so many standard deviations from their class's mean NDVI; 0 keeps all"
    )
    population: Annotated[int, Field(ge=2, le=10_000)] = option(16, "chromosomes in a generation")
    generations: Count = option(5, "generations in a run")
    runs: Count = option(3, "runs for each group, and for the survivors")
    mutation: Share = option(0.02, "the probability that a bit flips")
    elite: Share = option(0.01, "the share of a generation that lives on unchanged; at least one does")
    seed: Seed = option(0, "seed for the samples and the search")
    model: InputFile | None = option(None, "a saved model to apply, in place of fitting one")
    save: OutputFile | None = option(None, "where to save the model")
    samples: LayerName = option("samples", "the layer that holds the samples")
    segments: LayerName = option("segments", "the layer that holds the segments, for the object level")
    output: LayerName | None = option(None, "the layer to write; by default pixel_classes or object_classes")

    @field_validator("features", "candidates")
    @classmethod
    def _known(cls, patterns: tuple[str, ...] | None) -> tuple[str, ...] | None:
        catalogue.expand(patterns or ())
        return patterns

    def _names(self) -> tuple[str, ...]:
        """Return the fixed features, then the candidates."""
        usual = catalogue.GROUPS if self.level == "pixel" else ()
        return catalogue.expand([*self.features, *(usual if self.candidates is None else self.candidates)])

    def needs(self) -> tuple[str, ...]:
        fitting = () if self.model else (self.samples, *catalogue.layers_needed(self._names()))
        return tuple(LAYER + name for name in (*fitting, *[self.segments] * (self.level == "object")))

    def layer_name(self) -> str:
        return self.output or f"{self.level}_classes"

    def buffer(self) -> float:
        return catalogue.BUFFER

    def learns(self) -> bool:
        return self.model is None

    def fitted(self, samples: Iterable[Scene], folder: Path) -> Self:
        model = self._fit(samples)
        path = folder / f"{self.layer_name()}.model"
        model.save(path)
        if self.save:
            model.save(self.save)
        return self.model_copy(update={"model": str(path), "save": None})

    def run(self, scene: Scene) -> Summary:
        model = SvmModel.load(self.model) if self.model else self._fit([scene])
        grid = self._grid(scene)
        source = catalogue.FeatureStack(scene, grid, model.bands)
        if self.model:
            self._check(model, source)
        if self.save:
            model.save(self.save)
        classes = self._classify(model, source)
        if len(scene) and not classes.any():
            scene.warn(f"{self.name}: no cell has a class, for want of samples or of known features.")
        self.store(scene, classes, grid, "class")
        machine = model.machines[0]
        return {
            "features": list(machine.features),
            "cost": round(model.cost, 4),
            "gamma": round(machine.gamma, 6),
            "support_vectors": len(machine.vectors),
            "cells": describe(classes),
        }

    def _grid(self, scene: Scene) -> Grid:
        return (
            scene.layers[self.samples].grid if self.samples in scene.layers else catalogue.scene_grid(scene)
        )

    def _segments(self, scene: Scene) -> Ints | None:
        if self.level == "pixel":
            return None
        return scene.layer(self.segments, "label").on(self._grid(scene))

    def _check(self, model: SvmModel, source: catalogue.FeatureStack) -> None:
        if model.level != self.level:
            raise UrbanlasError(f'{self.model} is a model of the {model.level} level. Set "level" to match.')
        if not math.isclose(model.cell, source.grid.cell):
            raise UrbanlasError(
                f"{self.model} was fitted on cells of {model.cell:g} m, not {source.grid.cell:g} m. "
                'Set "cell" to match, or fit a new model.'
            )
        if model.bands and not source.bands:
            bands = ", ".join(model.bands)
            source.scene.warn(f"the model uses the bands {bands}, which are missing, so geometry decides.")

    def _classify(self, model: SvmModel, source: catalogue.FeatureStack) -> Array:
        names, segments = model.features, self._segments(source.scene)
        if segments is None:
            columns = source.each(names, np.ravel)
        else:
            labels, count = relabel(segments)
            columns = source.each(names, lambda raster: means(labels, count, raster).astype(np.float32))
        # Smoothed layers spread past the data, so the first feature alone says where there is any.
        found = dict(zip(names, columns, strict=True))
        classes = model.predict(found, np.isfinite(found[model.machines[-1].features[0]]))
        if segments is None:
            return classes.reshape(source.grid.shape)
        classes[0] = 0
        return classes[labels]

    def _fit(self, scenes: Iterable[Scene]) -> SvmModel:
        names = self._names()
        if not names:
            raise UrbanlasError('there is nothing to learn from. Name some "features" or "candidates".')
        drawn: list[tuple[tuple[str, ...], Samples]] = []
        cell = 1.0
        for scene in scenes:
            source = catalogue.FeatureStack(scene, self._grid(scene))
            marked = scene.layer(self.samples, "class")
            part = draw_samples(
                source, (*names, _INDEX), marked.values, self._segments(scene), self.max_samples, self.seed
            )
            drawn.append((tuple(source.bands), part))
            cell = source.grid.cell
        bands = next((three for three in (INFRARED, RGB) if any(three == has for has, _ in drawn)), ())
        for has, part in drawn:
            if has != bands:
                part.table[:, [catalogue.is_colour(name) for name in (*names, _INDEX)]] = np.nan
        empty = Samples(
            np.zeros((0, len(names) + 1), "f4"), *(np.zeros(0, kind) for kind in ("u1", "u8", "?"))
        )
        samples = Samples(*map(np.concatenate, zip(empty, *(part for _, part in drawn), strict=True)))
        samples = samples.first(self.max_samples)
        if self.sigmas:
            samples = samples.typical(samples.table[:, -1], self.sigmas)
        return self._learn(names, samples, bands, cell)

    def _learn(
        self, names: tuple[str, ...], samples: Samples, bands: tuple[str, ...], cell: float
    ) -> SvmModel:
        coloured = samples.take(np.isfinite(samples.table[:, -1]))
        geometric = [column for column, name in enumerate(names) if not catalogue.is_colour(name)]
        # An image that shows no sample of some class cannot teach the difference.
        if geometric and not (len(coloured.labels) and set(coloured.labels) == set(samples.labels)):
            bands = ()
        offered = list(range(len(names))) if bands or not geometric else geometric
        chosen, cost, gamma = self._select(names, offered, coloured if bands else samples)

        def machine(columns: list[int], among: Samples) -> RbfSvm:
            table: Floats = among.table[:, columns]
            width = self.gamma or gamma * len(chosen) / len(columns)
            return RbfSvm.fit([names[column] for column in columns], table, among.labels, cost, width)

        machines = [machine(chosen, coloured if bands else samples)]
        if geometric and not set(chosen) <= set(geometric):
            machines.append(
                machine([column for column in chosen if column in geometric] or geometric, samples)
            )
        return SvmModel(self.level, cell, bands, cost, tuple(machines))

    def _select(
        self, names: tuple[str, ...], columns: list[int], samples: Samples
    ) -> tuple[list[int], float, float]:
        """Return the columns to use, C and γ."""
        always = catalogue.expand(self.features)
        fixed = [column for column in columns if names[column] in always]
        groups: dict[str, list[int]] = {}
        for column in columns:
            if column not in fixed:
                group = names[column].partition("_")[0] if names[column] in catalogue.CATALOGUE else ""
                groups.setdefault(group, []).append(column)
        few = samples.first(_SEARCH_SAMPLES)
        if not groups or min(len(set(few.labels[half])) for half in (few.held_out, ~few.held_out)) < 2:
            chosen = fixed or columns
            return chosen, self.cost or _USUAL_COST[self.level], 1 / len(chosen)
        table = standardise(few.table, *centre_and_spread(few.table))
        evolution = Evolution(
            self.population, self.generations, self.runs, self.mutation, self.elite, self.seed
        )
        choice = select(table, few.labels, few.held_out, fixed, list(groups.values()), evolution)
        return choice.columns, self.cost or choice.cost, choice.gamma
