import logging
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.examples import IMAGE
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.options import InputFile, LayerName, OutputFile, Positive, PositiveMetres, Seed, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.formats.bands import RGB
from urbanlas.kernels.extent import DEFAULT_CELL
from urbanlas.kernels.morphology import window_cells
from urbanlas.spectral.cover import seen_classes
from urbanlas.spectral.detector import IGNORE, MAX_RADIUS, Design, Detector, Method, Target
from urbanlas.spectral.lidar_labels import shadow_labels, vegetation_labels
from urbanlas.spectral.sun import LEAST_AGREEMENT, Sun, estimate_sun
from urbanlas.spectral.training import LIMIT, POOR_QUALITY, TrainingSet


class Pca(RasterStage):
    """Find vegetation or shadow in an RGB image, with no infrared and no manual labels.

    This is the one-class model of Mazruei and Saadatmand-Tarzjan (2017). A pixel is described by its hue and
    saturation, their means in a window, and the window's seven Hu invariants of each. It belongs to the class
    if the leading principal components of the class's samples reconstruct it well. `"method": "boosted"` uses
    boosted trees on colour and texture instead, which is slower and more accurate.

    The examples come from the first of these that is given:

    1. `model`, from `urbanlas train` or from `save`. Nothing is fitted.
    2. `samples`, a layer with 1 for yes and 0 for no.
    3. The LiDAR. For vegetation, the classified points: crowns and plainly green ground, against roofs and
       plainly grey ground. For shadow, the shadows that the layer `dsm` casts. Unless the sun's position is
       given, it is the one whose shadows best match the dark parts of the image.

    A survey is fitted once, so that its tiles agree. Too few examples give a warning and an unknown mask.

    Where the paper is open: the limiter is the identity near the mean, a window whose sum is 0 has invariants
    of 0, and hue wraps at magenta. Beyond the paper, features are weighted by their spread, shadow uses
    brightness too, errors are averaged over the window, and the threshold belongs to the model. For the
    printed method set `"balanced": false` and `"sigmas": 1`, and for shadow `exclude` vegetation. That
    threshold follows each image, so tiles then differ.
    """

    name = "raster.pca"
    example = (
        "input.laz",
        {"type": "filters.noise"},
        {"type": "raster.dsm", "cell": 0.25},
        IMAGE,
        {"type": "raster.pca", "target": "shadow"},
    )

    target: Target = option("vegetation", "what to find")
    model: InputFile | None = option(None, "a fitted model, which then decides all but `sigmas`")
    samples: LayerName | None = option(None, "a layer of examples; by default the LiDAR gives them")
    method: Method = option("pca", "the kind of model to fit")
    window: PositiveMetres = option(1.25, "the side of the window around a pixel")
    components: Annotated[int, Field(ge=0, le=18)] | None = option(
        None,
        "principal axes: 5 for vegetation and 7 for shadow; 0 takes the fewest with an error under 0.5 %",
    )
    axis_sigmas: Positive = option(LIMIT, "how many standard deviations along an axis are reconstructed")
    accepted_share: Annotated[float, Field(gt=0, le=1)] | None = option(
        None, "the share of its examples that the model accepts; by default the best, or else 0.9"
    )
    balanced: bool = option(True, "weigh features by their spread and average the errors")
    sigmas: float | None = option(None, "cut at this image's mean error plus so many σ, as printed")
    sun_azimuth: Annotated[float, Field(ge=0, le=360)] | None = option(None, "degrees clockwise from north")
    sun_elevation: Annotated[float, Field(gt=0, lt=90)] | None = option(None, "degrees above the horizon")
    exclude: LayerName | None = option(None, "a mask whose cells of 1 are not searched")
    output: LayerName | None = option(None, "the layer to write; by default named after `target`")
    save: OutputFile | None = option(None, "a file to keep the fitted model in")
    seed: Seed = option(0, "seeds the choice of examples")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.sun_azimuth is None) != (self.sun_elevation is None):
            raise ValueError("give both sun_azimuth and sun_elevation, or neither.")
        if self.model and self.save:
            raise ValueError('with "model" nothing is fitted, so there is nothing to "save".')
        return self

    def needs(self) -> tuple[str, ...]:
        layers = [*RGB, self.exclude, None if self.model else self.samples]
        lidar = (LAYER + "dsm",) if self.target == "shadow" else ("X", "Y", "Z", "Classification")
        return *(LAYER + name for name in layers if name), *(() if self.model or self.samples else lidar)

    def layer_name(self) -> str:
        return self.output or self.target

    def buffer(self) -> float:
        design = Detector.load(self.model).design if self.model else self._design(DEFAULT_CELL)
        return (design.halo + 1) * (design.cell or DEFAULT_CELL)

    def learns(self) -> bool:
        return self.model is None

    def fitted(self, samples: Iterable[Scene], folder: Path) -> Self:
        detector, summary = self._fit(samples)
        if detector is None:
            raise UrbanlasError(f"{self.name}: {summary['shortage']}. Give a model, or samples.")
        if poor := self._quality_warning(summary):
            logging.getLogger("urbanlas").warning(poor)
        path = Path(tempfile.mkdtemp(prefix=self.target, dir=folder)) / "detector.model"
        detector.save(path)
        return self.model_copy(update={"model": str(path), "save": None})

    def run(self, scene: Scene) -> Summary:
        grid, rgb = _image(scene)
        detector, summary = (self._loaded(self.model), {}) if self.model else self._fit([scene])
        mask = np.full(grid.shape, IGNORE, np.uint8)
        if detector is None:
            scene.warn(f"{self.name}: {summary['shortage']}, so its mask is unknown.")
        else:
            if scene.crs.definition:  # A plain image has no true cell size.
                detector.check_cell(grid.cell, scene.warn)
            mask = detector.mask(rgb, self.sigmas)
        if poor := self._quality_warning(summary):
            scene.warn(poor)
        if self.exclude:
            mask[(mask == 1) & (scene.layer(self.exclude).on(grid) == 1)] = 0
        self.store(scene, mask, grid, "mask")
        return summary | {"cells": int(np.count_nonzero(mask == 1))}

    def _quality_warning(self, summary: Summary) -> str:
        if summary.get("quality", 100) >= POOR_QUALITY:
            return ""
        return (
            f"{self.name}: the model reaches a quality of only {summary['quality']:g} % on its own "
            f"examples of {self.target}. Look at the mask before you use it."
        )

    def _loaded(self, path: str) -> Detector:
        detector = Detector.load(path)
        if detector.design.target != self.target:
            found = detector.design.target
            raise UrbanlasError(f'{path} finds {found}, not {self.target}. Set "target": "{found}".')
        return detector

    def _design(self, cell: float) -> Design:
        radius = min(max(window_cells(self.window, cell) // 2, 1), MAX_RADIUS)
        return Design(
            target=self.target, method=self.method, radius=radius, balanced=self.balanced, cell=cell
        )

    def _fit(self, scenes: Iterable[Scene]) -> tuple[Detector | None, Summary]:
        examples = None
        summary: Summary = {}
        for scene in scenes:
            grid, rgb = _image(scene)
            examples = examples or TrainingSet(self._design(grid.cell), self.seed)
            examples.add(rgb, self._labels(scene, grid, rgb, summary))
        if examples is None or examples.shortage():
            cause = examples.shortage() if examples else "there are no tiles"
            if summary.get("sun_agreement", 1) < LEAST_AGREEMENT:
                cause = "the image shows no shadows that fit the surface (sun_azimuth and sun_elevation help)"
            return None, summary | {"shortage": cause}
        detector = examples.fit(self.components, self.axis_sigmas, self.accepted_share)
        if self.save:
            detector.save(self.save)
        counts = {"examples": examples.count(1), "counter_examples": examples.count(0)}
        return detector, summary | counts | {"quality": examples.quality(detector)}

    def _labels(self, scene: Scene, grid: Grid, rgb: Floats, summary: Summary) -> Array:
        if self.samples:
            given = scene.layer(self.samples).on(grid)
            return np.where((given == 0) | (given == 1), given, IGNORE).astype(np.uint8)
        if self.target == "vegetation":
            return vegetation_labels(seen_classes(scene, grid), rgb, grid.cell)
        surface = Layer(scene.layer("dsm").on(grid), grid, "height")
        if self.sun_azimuth is not None and self.sun_elevation is not None:
            return shadow_labels(surface, Sun(self.sun_azimuth, self.sun_elevation))
        sun, agreement = estimate_sun(surface, rgb.mean(axis=0))
        summary.update(sun_azimuth=sun.azimuth, sun_elevation=sun.elevation)
        summary["sun_agreement"] = round(agreement, 3)
        if agreement < LEAST_AGREEMENT:
            return np.full(grid.shape, IGNORE, np.uint8)
        return shadow_labels(surface, sun)


def _image(scene: Scene) -> tuple[Grid, Floats]:
    grid = scene.layer("red").grid
    return grid, np.stack([scene.layer(band).on(grid) for band in RGB])
