from typing import Self

import numpy as np
from pydantic import model_validator

from urbanlas.core.arrays import Bools
from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.examples import IMAGE
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.options import LayerName, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.kernels.morphology import closing, opening, window_cells
from urbanlas.spectral.detector import IGNORE
from urbanlas.spectral.indices import LEAFY

_MASKS = ("vegetation", "high", "low", "trees", "low_vegetation")


class Vegetation(Stage):
    """Find trees and low vegetation from a vegetation index and the height above ground.

    This is the last part of Zarea and Mohammadzadeh (2019). It writes five masks on the grid of `ndsm`:

    | layer | 1 where |
    |---|---|
    | `vegetation` | the index in `layer` exceeds `threshold`, or the mask in `layer` is 1 |
    | `high` | `ndsm` exceeds `min_height`; opened with `high_window`, closed with `mask_window` |
    | `low` | it does not; opened and closed with `mask_window` |
    | `trees` | `vegetation` and `high`; opened and closed with `window` |
    | `low_vegetation` | `vegetation` and `low`; likewise |

    The default `threshold` is 1.25 for the ratios of `raster.index`, the NDVI that equals that for the NDVI
    forms, and 0.04 for excess green. The paper stretches each image's index to 0–255 and cuts at 70:
    `"stretch": true, "threshold": 70` does so, but then gives neighbouring tiles different answers.
    """

    name = "raster.vegetation"
    writes = tuple(LAYER + name for name in _MASKS)
    example = (
        "input.laz",
        {"type": "filters.noise"},
        {"type": "filters.ground"},
        {"type": "raster.dsm", "cell": 0.25},
        {"type": "raster.dtm"},
        {"type": "raster.ndsm"},
        IMAGE,
        {"type": "raster.index", "method": "enriched_sr"},
        {"type": "raster.vegetation"},
        {"type": "writers.geotiff", "layer": "trees", "filename": "trees.tif"},
    )

    layer: LayerName = option("enriched_sr", "a vegetation index, or a mask such as that of raster.pca")
    threshold: float | None = option(None, "the index over which a cell is vegetation")
    stretch: bool = option(False, "first stretch the index from its least to its greatest value over 0–255")
    min_height: Metres = option(1.5, "the height over which a cell is high")
    high_window: Metres = option(2.25, "the narrowest high object that is kept")
    mask_window: Metres = option(1.25, "the window that cleans the high and low masks")
    window: Metres = option(0.75, "the window that cleans the trees and the low vegetation")

    @model_validator(mode="after")
    def _stretch_has_a_threshold(self) -> Self:
        if self.stretch and self.threshold is None:
            raise ValueError('"stretch" needs a "threshold" from 0 to 255; the paper\'s is 70.')
        return self

    def needs(self) -> tuple[str, ...]:
        return LAYER + "ndsm", LAYER + self.layer

    def buffer(self) -> float:
        return max(self.high_window, self.mask_window) + self.mask_window + 2 * self.window + 1

    def run(self, scene: Scene) -> Summary:
        heights, grid = scene.layer("ndsm").values, scene.layer("ndsm").grid
        green, seen = self._green(scene.layer(self.layer), grid)
        measured = ~np.isnan(heights)

        def cleaned(mask: Bools, first: float, second: float) -> Bools:
            return closing(opening(mask, window_cells(first, grid.cell)), window_cells(second, grid.cell))

        high = cleaned(heights > self.min_height, self.high_window, self.mask_window)
        low = cleaned(heights <= self.min_height, self.mask_window, self.mask_window)
        trees = cleaned(green & high, self.window, self.window)
        low_vegetation = cleaned(green & low, self.window, self.window) & ~trees
        masks = green, high, low, trees, low_vegetation
        valid = seen, measured, measured, seen & measured, seen & measured
        areas = {}
        for name, mask, known in zip(_MASKS, masks, valid, strict=True):
            scene.layers[name] = Layer(np.where(known, mask, np.uint8(IGNORE)), grid, "mask")
            areas[name] = round(int(np.count_nonzero(mask & known)) * grid.cell**2, 2)
        return {"areas": areas}

    def _green(self, layer: Layer, grid: Grid) -> tuple[Bools, Bools]:
        """Return the cells of vegetation, and those that the image shows."""
        values = layer.on(grid)
        if layer.kind == "mask":
            return values == 1, values != IGNORE
        threshold = self.threshold if self.threshold is not None else LEAFY.get(self.layer)
        if threshold is None:
            raise UrbanlasError(f'{self.name} has no default for the layer "{self.layer}". Give "threshold".')
        seen = ~np.isnan(values)
        if self.stretch and seen.any():
            least, greatest = np.nanmin(values), np.nanmax(values)
            threshold = least + (greatest - least) * threshold / 255
        return values > threshold, seen
