from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Grid
from urbanlas.core.layer import STORAGE, Layer
from urbanlas.core.options import Float32, LayerName, option
from urbanlas.core.proj import same_size
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.core.wkt import FOOT, US_FOOT
from urbanlas.formats.gdal import quiet_gdal
from urbanlas.formats.geotiff import EMPTY_TAG, NODATA, Band, grid_transform, write_geotiff, write_vrt
from urbanlas.formats.styles import LAND_COVER_LEGEND, style_raster
from urbanlas.kernels.extent import centred_in, core_extent

LAND_COVER = {0: (0, 0, 0, 0)} | {value: (*colour, 255) for value, (_, colour) in LAND_COVER_LEGEND.items()}
HEIGHT_UNITS = {"metre": 1.0, "foot": FOOT, "US survey foot": US_FOOT}


class Geotiff(Writer):
    """Write layers as a compressed, cloud-optimised GeoTIFF.

    The file has the points' CRS and their own units, for heights too. If they have no CRS, neither has it.
    Several layers become bands, named after them, on the grid of the first.

    | layer | type | nodata |
    |---|---|---|
    | heights, image bands, indices, and any mixture | float32 | −999999 |
    | masks | uint8 | 255 |
    | classes; alone they get a colour table | uint8 | 0 |
    | segment numbers | int32 | 0 |

    In a survey each tile writes the cells centred in it, and a VRT over them takes `filename` with the suffix
    `.vrt`. Its paths are relative, so the folder can be moved.
    """

    name = "writers.geotiff"
    gdal = True
    example = (
        "input.laz",
        {"type": "raster.dsm"},
        {"type": "raster.dsm", "returns": "last"},
        {"type": "writers.geotiff", "layer": ["dsm", "dsm_last"], "filename": "surfaces.tif"},
    )

    layer: tuple[LayerName, ...] = option((), "the layers to write, one a band; if not given, the newest")
    nodata: Float32 = option(NODATA, "the value of empty cells in a file of floats")
    style: bool = option(False, "write a QGIS style, a `.qml` file, beside a surface, heights or land cover")

    def needs(self) -> tuple[str, ...]:
        return tuple(LAYER + name for name in self.layer)

    def run(self, scene: Scene) -> Summary:
        names = self.layer or tuple(scene.layers)[-1:]
        if not names:
            raise UrbanlasError(
                f"{self.filename}: there is no layer to write. Put raster.dtm or the like first."
            )
        layers = [scene.layer(name) for name in names]
        grid = centred_in(layers[0].grid, core_extent(scene.tile))
        empty = 0 in grid.shape
        if empty:
            grid = replace(grid, rows=1, columns=1)
            layers = [Layer(np.full((1, 1), layer.unknown), grid, layer.kind) for layer in layers]

        kinds = {layer.kind for layer in layers}
        whole = len(kinds) == 1 and STORAGE[layers[0].kind][0] != "float32"
        bands = [
            _band(name, layer, grid, None if whole else self.nodata, scene.crs.vertical)
            for name, layer in zip(names, layers, strict=True)
        ]
        windows = [grid]
        if len(layers) == 1:
            windows = [
                shared for part in layers[0].parts if 0 not in (shared := grid.within(part.grid)).shape
            ]
        write_geotiff(
            self.filename,
            bands,
            grid.shape,
            [grid.slices(window) for window in windows],
            grid_transform(grid, scene.units),
            scene.crs.definition,
            layers[0].unknown if whole else self.nodata,
            LAND_COVER if kinds == {"class"} and len(bands) == 1 else None,
            {EMPTY_TAG: "yes"} if empty else None,
        )
        if self.style:
            style_raster(self.filename, names[0], scene.units)
        return {"filename": self.filename, "layers": list(names), "rows": grid.rows, "columns": grid.columns}

    def gather(self, parts: Sequence[Path]) -> Summary:
        mosaic = Path(self.filename).with_suffix(".vrt")
        tiles = write_vrt(parts, mosaic)
        if self.style and parts:
            with quiet_gdal(parts[0], "read") as rasterio, rasterio.open(parts[0]) as raster:
                name = raster.descriptions[0]
            style_raster(mosaic, name)
        return {"filename": str(mosaic), "tiles": tiles}


def _band(name: str, layer: Layer, grid: Grid, nodata: float | None, vertical: float) -> Band:
    """Return a layer as a band of floats, with heights in the unit `vertical`; with no `nodata`, as it is."""
    is_height = layer.kind == "height"

    def values(window: tuple[slice, slice]) -> Array:
        found = layer.on(grid.part(*window))
        if nodata is None:
            return found
        known = np.isfinite(found) & (found != layer.unknown)
        found = found / vertical if is_height and vertical != 1 else found
        return np.where(known, found.astype(np.float32, copy=False), np.float32(nodata))

    words = (word for word, size in HEIGHT_UNITS.items() if is_height and same_size(size, vertical))
    return Band(values, name, next(words, ""))
