"""The stage `writers.contours`."""

from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from urbanlas.core.options import Count, Metres, PositiveMetres, option
from urbanlas.core.stage import Summary
from urbanlas.delivery.terrain_writing import Flattening, GatheredTerrain, TerrainGathering
from urbanlas.formats.vectors import VectorLayer, check_vector_name, in_stored_units, write_features

_DEFAULT_FEET = 2


class ContourWriter(TerrainGathering):
    """Write contour lines of a terrain model.

    The terrain is smoothed a little first, so the lines are smooth and never cross. In a survey each is one
    line across all tiles. They end only where the terrain does.

    The file is a GeoPackage with the layer `contours`, GeoJSON or CSV, by its suffix, in the points' CRS.

    | field | value |
    |---|---|
    | `elevation` | in the unit of Z |
    | `is_index` | 1 for an index contour, which a map draws heavier and labels |

    With `flatten` or `breaklines` they are those of the terrain that `writers.terrain` would write.
    """

    name = "writers.contours"
    example = (
        "input.laz",
        {"type": "filters.ground"},
        {"type": "raster.dtm"},
        {"type": "writers.contours", "filename": "contours.gpkg", "interval": 0.5},
    )

    flatten: Flattening = option("none", "the water to flatten: all, that which returned nothing, or none")
    interval: PositiveMetres | None = option(
        None, "between contours; by default 1 m, or 2 ft where Z is in feet"
    )
    index_every: Count = option(5, "every so many contours, from 0, is an index contour")
    smoothing: Annotated[Metres, Field(le=50)] = option(1.0, "the standard deviation of the Gaussian")
    min_length: Metres = option(10.0, "leave out shorter lines")

    _known_format = field_validator("filename")(check_vector_name)

    def write(self, whole: GatheredTerrain) -> Summary:
        from urbanlas.delivery.contour_lines import contour_lines

        terrain, unit = whole.terrain, whole.units.z
        interval = self.interval or (_DEFAULT_FEET * unit if 0.3 < unit < 0.31 else 1.0)
        grids = [terrain.wet_grid(tile) or tile.grid for tile in terrain.tiles] + terrain.gaps()
        found = contour_lines(terrain.on, grids, interval, self.smoothing)
        kept = [(level, line) for level, line in found if line.length >= max(self.min_length, 1e-6)]
        levels, lines = (
            np.array([level for level, _ in kept], int),
            np.array([line for _, line in kept], object),
        )
        fields = {
            "elevation": (levels * interval / unit).round(6),
            "is_index": (levels % self.index_every == 0).astype(np.int32),
        }
        stored = in_stored_units(lines, whole.units)
        write_features(self.filename, [VectorLayer("contours", "LineString", stored, fields, whole.crs)])
        return {"filename": self.filename, "lines": len(lines), "interval": interval}
