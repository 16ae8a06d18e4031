"""The stage `writers.terrain`."""

from pathlib import Path

import numpy as np
from pydantic import field_validator

from urbanlas.core.examples import WITH_WATER
from urbanlas.core.files import staged
from urbanlas.core.layer import Layer
from urbanlas.core.options import Float32, OutputFile, option
from urbanlas.core.stage import Summary
from urbanlas.delivery.terrain_writing import GatheredTerrain, TerrainGathering
from urbanlas.formats.geotiff import NODATA, write_vrt
from urbanlas.formats.styles import style_raster
from urbanlas.formats.vectors import VectorLayer, check_vector_name, write_features
from urbanlas.io.writers_geotiff import Geotiff

_VERTEX_STEP = 5.0


class TerrainWriter(TerrainGathering):
    """Write a hydro-flattened terrain model as a cloud-optimised GeoTIFF.

    The water is that of `writers.water`, or the polygons in `breaklines`.

    - A **lake** has one level: the median of its returns, or less to lie under its shore: by up to 0.25 m,
      or 1 m if it is over 8,000 m². With no returns, it has that of its lowest shore.
    - A **river** falls along its centre line and is level at right angles to it, under bridges too. It is a
      body over four times as long as wide that falls by 0.15 m, or by 0.5 m if only its shore tells.
    - A **breakline with heights** is taken as given: level, or a TIN between its banks.

    A cell beside the water that still lies lower is raised to it, unless the heights were given. With
    `"flatten": "voids"`, as in a plain `classify`, the terrain keeps the water's own returns, and only water
    that returned nothing is made level.

    In a survey a body has one surface across all tiles. Each tile's GeoTIFF is then written at the end of the
    run, with a VRT over them, as `writers.geotiff` names them. Water amid the tiles that none of
    them covers gets rasters of its own.
    """

    name = "writers.terrain"
    example = (
        *WITH_WATER,
        {"type": "raster.dtm", "cell": 1},
        {"type": "writers.terrain", "filename": "dtm.tif", "outlines": "breaklines.gpkg"},
    )

    nodata: Float32 = option(NODATA, "the value of cells with no height")
    outlines: OutputFile | None = option(None, "a vector file for the flattened water, as 3D polygons")
    style: bool = option(False, "write a style for QGIS beside it")

    _known_format = field_validator("outlines")(lambda name: name and check_vector_name(name))

    def tile_writer(self, filename: str | Path) -> Geotiff:
        return Geotiff(filename=str(filename), layer=(self.layer,), nodata=self.nodata)

    def write(self, whole: GatheredTerrain) -> Summary:
        terrain, files = whole.terrain, []
        for number, tile in enumerate(terrain.tiles):
            grid = terrain.wet_grid(tile)
            layer = None if grid is None or 0 in grid.shape else Layer(terrain.on(grid), grid, "height")
            if not whole.parts:
                writer = self.tile_writer(self.filename).model_copy(update={"style": self.style})
                writer.run(whole.scene_of(self.layer, layer or tile.load()))
                continue
            part = whole.parts[number]
            files.append(Path(self.filename).with_suffix("") / part.name)
            _store(
                files[-1],
                self.encoded(whole.scene_of(self.layer, layer)) if layer else self.stored_image(part),
            )
        for number, grid in enumerate(terrain.gaps(), 1):
            files.append(files[0].with_stem(f"~water{number}"))
            _store(
                files[-1], self.encoded(whole.scene_of(self.layer, Layer(terrain.on(grid), grid, "height")))
            )
        if whole.parts:
            write_vrt(files, self.filename)
            if self.style:
                for path in (Path(self.filename), *files):
                    style_raster(path, self.layer, whole.units)
        if self.outlines:
            self._write_outlines(self.outlines, whole)
        kinds = [surface.kind for surface in terrain.flattened]
        summary: Summary = {
            "filename": self.filename,
            "lakes": kinds.count("lake"),
            "rivers": kinds.count("river"),
        }
        return summary | ({"files": [*map(str, files), *filter(None, [self.outlines])]} if files else {})

    def _write_outlines(self, path: str, whole: GatheredTerrain) -> None:
        import shapely

        surfaces = whole.terrain.flattened
        shapes = np.array([surface.outline(_VERTEX_STEP) for surface in surfaces], object)
        stored = shapely.transform(shapes, lambda places: places / whole.units, include_z=True)
        fields = {"kind": np.array([surface.kind for surface in surfaces], object)}
        write_features(path, [VectorLayer("breaklines", "Polygon Z", stored, fields, whole.crs)])


def _store(path: Path, image: bytes) -> None:
    """Write a tile, unless it stands as it is to be."""
    if not (path.is_file() and path.stat().st_size == len(image) and path.read_bytes() == image):
        with staged(path) as draft:
            draft.write_bytes(image)
