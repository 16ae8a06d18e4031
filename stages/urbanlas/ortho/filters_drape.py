from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from urbanlas.core.dimensions import LAYER, TYPES, split_type
from urbanlas.core.examples import IMAGE
from urbanlas.core.options import LayerName, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.ortho.point_colour import DIMENSIONS

_BLOCK = 1 << 20

DimensionName = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,31}$")]


class Drape(Stage):
    """Give each point the value of a layer in the cell under it.

    The layers `red`, `green`, `blue` and `nir` go to the LAS fields `Red`, `Green`, `Blue` and `Infrared`,
    scaled to 16 bits. Any other goes to a float32 dimension of the layer's name. Heights are turned into
    the unit of Z.

    Where the layer is unknown, a point keeps the value that it had; in a new dimension it gets `nodata`.
    Every point of a cell gets the same value, so the ground under a crown takes the crown's colour.
    """

    name = "filters.drape"
    example = (
        "input.laz",
        IMAGE,
        {"type": "raster.index", "method": "ndvi"},
        {"type": "filters.drape", "layer": "ndvi"},
    )

    layer: LayerName = option(..., "the layer to read")
    dimension: DimensionName | None = option(
        None, "the dimension to write; by default, as the layer is named"
    )
    nodata: float = option(0.0, "the value of a new dimension where the layer is unknown")

    @model_validator(mode="after")
    def _spares_what_others_own(self) -> Self:
        if self._dimension() in ("X", "Y", "Z", "Classification"):
            raise ValueError(f"a layer may not replace {self._dimension()}. Name another dimension.")
        return self

    def _dimension(self) -> str:
        return self.dimension or DIMENSIONS.get(self.layer, self.layer)

    def needs(self) -> tuple[str, ...]:
        return "X", "Y", LAYER + self.layer

    def gives(self) -> tuple[str, ...]:
        name = self._dimension()
        return (name if name in TYPES else f"{name}=float32",)

    def run(self, scene: Scene) -> Summary:
        layer = scene.layer(self.layer)
        name, dtype = split_type(self.gives()[0])
        scale = 1 / scene.crs.vertical if layer.kind == "height" else 1.0
        if name in DIMENSIONS.values() and layer.kind == "value":
            scale = 0xFFFF
        x, y, _ = scene.xyz()
        draped, covered = np.empty(len(scene), dtype), 0
        for start in range(0, len(scene), _BLOCK):
            block = slice(start, start + _BLOCK)
            found = layer.at(x[block], y[block]).astype(np.float64)
            known = ~np.isnan(found) & (found != layer.unknown)
            values = np.where(known, found * scale, scene[name][block] if name in scene else self.nodata)
            if draped.dtype.kind != "f":
                values = np.clip(np.rint(values), np.iinfo(dtype).min, np.iinfo(dtype).max)
            draped[block] = values
            covered += int(known.sum())
        scene[name] = draped
        return {"dimension": name, "covered": covered}
