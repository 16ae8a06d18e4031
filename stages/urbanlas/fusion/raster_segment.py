from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from urbanlas.core.dimensions import LAYER
from urbanlas.core.options import LayerName, Share, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.fusion import features as catalogue
from urbanlas.fusion.cell_labels import relabel
from urbanlas.fusion.examples import HEIGHTS
from urbanlas.fusion.segmentation import GREYS_PER_METRE, Scale, segment

_PAPER = {
    "spectral_band1": 1.15,
    "spectral_band2": 1.5,
    "spectral_band3": 1.45,
    "dsm": 0.32,
    "spectral_hue": 0.11,
    "spectral_enriched_ndvi": 0.1,
    "ndsm": 0.37,
}


class Segment(RasterStage):
    """Segment the scene into homogeneous regions, by multiresolution segmentation.

    The method is that of Baatz and Schäpe (2000). Neighbours that are each other's best fit merge while

        (1 − shape) · Δcolour + shape · (compactness · Δcompact + (1 − compactness) · Δsmooth) < scale²

    All such pairs merge at once, round by round, so the result has no order of visits in it. A segment's
    number comes from its place, and is the same in every tile; the numbers are not consecutive.

    `features` are those of `raster.features`, or any layer. The defaults, with their `weights`, are those of
    Esfahani and Mohammadzadeh (2016), for 0.25 m cells. The paper leaves the ranges open: a height counts
    100 for each metre, and any other value, which for a band runs from 0 to 1, is multiplied by 255. An
    unknown colour counts as 0. A cell where any other layer is unknown has no segment.
    """

    name = "raster.segment"
    example = (*HEIGHTS, {"type": "raster.segment"})

    scale: Scale = option(22.0, "the larger, the larger the segments")
    shape: Share = option(0.415, "the weight of shape against the features' values")
    compactness: Share = option(0.565, "within shape, the weight of compactness against smooth outlines")
    features: Annotated[tuple[str, ...], Field(min_length=1)] = option(
        tuple(_PAPER), "the features and layers"
    )
    weights: tuple[Annotated[float, Field(ge=0, le=1e3)], ...] | None = option(
        None, "one for each feature; by default the paper's for its own, and 1 for any other"
    )
    output: LayerName = option("segments", "the layer to write")

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        names = catalogue.expand(self.features)
        if self.weights is not None and len(self.weights) != len(names):
            raise ValueError(f'"weights" has {len(self.weights)} values for {len(names)} features')
        return self

    def needs(self) -> tuple[str, ...]:
        return tuple(LAYER + name for name in catalogue.layers_needed(catalogue.expand(self.features)))

    def buffer(self) -> float:
        return 25.0

    def run(self, scene: Scene) -> Summary:
        names, grid = catalogue.expand(self.features), catalogue.scene_grid(scene)
        weights = self.weights or [_PAPER.get(name, 1.0) for name in names]
        rasters = catalogue.FeatureStack(scene, grid).each(names)
        solid = [raster for name, raster in zip(names, rasters, strict=True) if not catalogue.is_colour(name)]
        valid = np.logical_and.reduce([np.isfinite(raster) for raster in solid or rasters])
        weighted = []
        for name, weight, raster in zip(names, weights, rasters, strict=True):
            is_height = name in scene.layers and scene.layers[name].kind == "height"
            if weight and np.isfinite(raster).any():
                weighted.append(np.nan_to_num(raster) * (weight * (GREYS_PER_METRE if is_height else 255)))
        labels = segment(weighted, valid, grid, self.scale, self.shape, self.compactness)
        self.store(scene, labels, grid, "label")
        return {"segments": relabel(labels)[1]}
