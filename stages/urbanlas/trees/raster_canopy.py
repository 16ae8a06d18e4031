"""The stage `raster.canopy`."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.classes import classes_of, usable
from urbanlas.core.dimensions import LAYER
from urbanlas.core.examples import LABELLED
from urbanlas.core.layer import Layer
from urbanlas.core.options import Cell, Classes, LayerName, Metres, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.kernels.extent import cells_within, grid_for
from urbanlas.kernels.returns import is_return


class CanopyMetrics(Stage):
    """Measure the canopy in each cell: its cover, percentiles of its height, and its returns by height.

    | layer | value |
    |---|---|
    | `canopy_cover` | the percent of the first returns that are vegetation at `min_height` or more |
    | `canopy_p50`, … | that percentile of the heights of all such returns; nodata if there are none |
    | `canopy_2_to_5`, …, `canopy_over_20` | the percent of all returns that are vegetation at those heights |

    A height of 0.5 m is `0p5` in a name. A cell with no point is nodata in all. Noise and withheld points do
    not count.
    """

    name = "raster.canopy"
    reads = ("X", "Y", "Z", "Classification", "HeightAboveGround")
    example = (
        *LABELLED,
        {"type": "raster.canopy"},
        {
            "type": "writers.geotiff",
            "layer": ["canopy_cover", "canopy_p95", "canopy_2_to_5"],
            "filename": "canopy.tif",
        },
    )

    cell: Cell = option(10.0, "cell size")
    classes: Classes = option((3, 4, 5), "the classes that are vegetation")
    min_height: PositiveMetres = option(2.0, "the height from which vegetation is canopy")
    percentiles: tuple[Annotated[int, Field(ge=0, le=100)], ...] = option((25, 50, 75, 95), "of the heights")
    strata: tuple[Metres, ...] = option((0.0, 2.0, 5.0, 10.0, 20.0), "the heights at which the strata begin")
    output: LayerName = option("canopy", "how the layers' names begin")

    @field_validator("strata")
    @classmethod
    def _rising(cls, heights: tuple[float, ...]) -> tuple[float, ...]:
        if (np.diff(heights) <= 0).any():
            raise ValueError("each height must be greater than the one before")
        return heights

    def _names(self) -> list[str]:
        starts = [f"{height:g}".replace(".", "p") for height in self.strata]
        strata = [f"{low}_to_{high}" for low, high in pairwise(starts)]
        strata += [f"over_{start}" for start in starts[-1:]]
        return [
            f"{self.output}_{name}" for name in ("cover", *(f"p{each}" for each in self.percentiles), *strata)
        ]

    def gives(self) -> tuple[str, ...]:
        return tuple(LAYER + name for name in self._names())

    def buffer(self) -> float:
        return self.cell

    def run(self, scene: Scene) -> Summary:
        grid = grid_for(scene, self.cell, usable(scene), 0)
        cells, size = cells_within(grid, *scene.xyz()[:2], usable(scene)), grid.rows * grid.columns
        heights, present = scene.heights(), cells >= 0
        leafy = present & np.isin(classes_of(scene), self.classes, kind="table") & np.isfinite(heights)
        canopy, first = leafy & (heights >= self.min_height), present & is_return(scene, "first")

        def percent(part: Ints, whole: Ints) -> Floats:
            counts = [np.bincount(each, minlength=size) for each in (part, whole)]
            return np.divide(100 * counts[0], counts[1], out=np.full(size, np.nan), where=counts[1] > 0)

        stratum = np.searchsorted(self.strata, np.maximum(heights[leafy], 0), "right") - 1
        shares = [
            percent(cells[leafy][stratum == number], cells[present]) for number in range(len(self.strata))
        ]
        tall = _percentiles(cells[canopy], heights[canopy], size, self.percentiles)
        rasters = [percent(cells[canopy & first], cells[first]), *tall, *shares]
        for number, (name, values) in enumerate(zip(self._names(), rasters, strict=True)):
            scene.layers[name] = Layer(
                values.reshape(grid.shape), grid, "height" if 0 < number <= len(tall) else "value"
            )
        own = first & scene.own()
        cover = 100 * int(np.count_nonzero(canopy & own)) / max(int(np.count_nonzero(own)), 1)
        return {"layers": self._names(), "cover": round(float(cover), 2)}


def _percentiles(cells: Ints, heights: Floats, size: int, percentiles: tuple[int, ...]) -> list[Floats]:
    """Return each percentile of each cell's heights, linear between ranks as NumPy's is."""
    ordered, counts = heights[np.lexsort((heights, cells))], np.bincount(cells, minlength=size)
    starts, found = counts.cumsum() - counts, np.full((len(percentiles), size), np.nan)
    for row, percentile in zip(found, percentiles if len(cells) else (), strict=False):
        ranks = (starts + (counts - 1) * percentile / 100)[counts > 0]
        row[counts > 0] = np.interp(ranks, np.arange(len(ordered)), ordered)
    return list(found)
