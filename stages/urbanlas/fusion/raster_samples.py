from typing import Any, Literal

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError, suggest
from urbanlas.core.grid import Grid
from urbanlas.core.options import InputFile, LayerName, Metres, Seed, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.formats.vectors import inside, read_polygons
from urbanlas.fusion.colour import best_three, known_bands, vegetation_index
from urbanlas.fusion.examples import SAMPLES
from urbanlas.fusion.relief import Relief
from urbanlas.fusion.rules import CLASSES, describe
from urbanlas.fusion.samples import by_laplacian, by_surfaces, thinned
from urbanlas.fusion.surfaces import FEATURES


class TrainingSamples(RasterStage):
    """Mark training samples for `raster.svm`, by rule or from polygons.

    The layer holds 1 other, 2 road or bare ground, 3 grass, 5 tree and 6 building, and 0 where there is no
    sample. Road is under 1 m high with an enriched NDVI under 0.12; grass is under 0.5 m with one over 0.15.
    With RGB alone a visible-band index stands in, as in `raster.features`; with no colour all that is low is
    road. Trees and buildings are over 1.5 m high, and `method` tells them apart:

    | `method` | building | tree |
    |---|---|---|
    | `surfaces` | on a smooth patch of 8 m² or more, with its rim and what stands on it | rough and away from roofs, or green with several returns |
    | `laplacian` | the Laplacian of `ndsm` is under `smooth` | it is over `rough` |

    `laplacian` is the rule of Esfahani and Mohammadzadeh (2016), made for 0.25 m cells. `surfaces` needs
    `raster.surfaces`, serves any density, and marks low smooth things, such as cars, as other.

    With `polygons`, a vector file gives the samples. Their `field` holds `building`, `tree`, `grass`, `road` or
    `other`, or the code. A class that has no polygon still comes from the rules, outside the polygons. In a
    survey the model is fitted on some of the tiles, so spread the polygons over it.

    Trees, buildings and other are thinned at random to two in 1.75 m square, road and grass to one in 1.25 m.
    """  # noqa: E501

    name = "raster.samples"
    example = SAMPLES
    gdal = True

    method: Literal["surfaces", "laplacian"] = option("surfaces", "the rule for trees and buildings")
    smooth: Metres = option(0.1, "with laplacian: a building's Laplacian is under this")
    rough: Metres = option(0.2, "with laplacian: a tree's Laplacian is over this")
    polygons: InputFile | None = option(None, "a vector file of polygons with known classes")
    field: str = option("class", "the polygons' field that holds the class")
    seed: Seed = option(0, "seed for the thinning")
    output: LayerName = option("samples", "the layer to write")

    def needs(self) -> tuple[str, ...]:
        return tuple(LAYER + name for name in ("ndsm", *(FEATURES if self.method == "surfaces" else ())))

    def buffer(self) -> float:
        return 6.0

    def run(self, scene: Scene) -> Summary:
        ndsm, grid = scene.layer("ndsm").values, scene.layer("ndsm").grid
        bands = known_bands(scene, grid)
        if not best_three(bands):
            scene.warn("there is no colour, on the points or from an image, so geometry alone decides.")
        green = vegetation_index(bands, grid)
        if self.method == "surfaces":
            surface = {name: scene.layer(name).on(grid) for name in FEATURES}
            classes = by_surfaces(ndsm, surface, green, grid.cell)
        else:
            classes = by_laplacian(ndsm, Relief(ndsm, grid.cell).laplacian(), green, self.smooth, self.rough)
        if self.polygons:
            self._mark_polygons(self.polygons, scene, grid, classes)
            classes[np.isnan(ndsm)] = 0
        classes = thinned(classes, grid, self.seed)
        self.store(scene, classes, grid, "class")
        return {"samples": describe(classes)}

    def _mark_polygons(self, filename: str, scene: Scene, grid: Grid, classes: Array) -> None:
        polygons = read_polygons(filename, scene)
        if self.field not in polygons.fields:
            hint = suggest(self.field, polygons.fields) or ' Name the one with the classes in "field".'
            raise UrbanlasError(f'{filename} has no field "{self.field}".{hint}')
        codes = np.array([_code(value, filename) for value in polygons.fields[self.field]])
        classes[np.isin(classes, codes)] = 0
        x, y = (centres.ravel() for centres in np.meshgrid(*grid.centres()))
        for code in np.unique(codes):
            classes[inside(polygons.geometries[codes == code], x, y).reshape(grid.shape)] = code
        if scene.tile is None and not np.isin(classes, codes).any():
            raise UrbanlasError(f"{filename}: no polygon covers any of the points. Is its CRS right?")


def _code(value: Any, filename: str) -> int:
    word = str(value).strip().lower().removesuffix(".0")
    for name, code in CLASSES.items():
        if word in (name, str(code)):
            return code
    choices = ", ".join(f"{name} ({code})" for name, code in CLASSES.items())
    raise UrbanlasError(f'{filename}: a polygon has the class "{value}". The classes are {choices}.')
