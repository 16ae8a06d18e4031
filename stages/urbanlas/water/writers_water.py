"""The stage `writers.water`."""

from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.crs import Units
from urbanlas.core.examples import WITH_WATER
from urbanlas.core.options import SquareMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.vectors import VectorLayer, in_stored_units, write_features
from urbanlas.io.gathering import GatheringWriter
from urbanlas.water.detection import LEAST_AREA
from urbanlas.water.extent import BUFFER

"""An outline is simplified by this many metres, which takes out the steps of its cells."""


class WaterWriter(GatheringWriter):
    """Write a polygon for each body of water, with its level.

    The water is where the points of class 9 are, from `filters.water` or as delivered, and in the voids that
    the model of `filters.water` takes for water. So a lake that returned nothing is mapped, and the shadow of
    a tower, a dark roof and a gap between strips are not. The polygon goes on under bridge decks, boats and
    overhanging trees. Islands are holes.

    The file is a GeoPackage with the layer `water`, GeoJSON or CSV, by its suffix, in the points' CRS.

    | field | value |
    |---|---|
    | `water_id` | from 1, the largest first |
    | `area` | in m² |
    | `level` | the elevation, in the unit of Z: the median of the returns, or else the lowest of the shore |
    | `level_from` | `returns` or `shore`. Between quays, the water lies lower than its shore |
    | `level_range` | the returns' 95th less their 5th percentile, in metres: waves, or a river's fall |

    In a survey a body across tile borders is one polygon with one level, even where whole tiles are empty.
    No polygon goes past the bounding box of the points. A canal between sheer quays that returned nothing at
    all looks just like a gap between strips, and may be missed.
    """

    name = "writers.water"
    reads = ("X", "Y", "Z", "Classification")
    example = (*WITH_WATER, {"type": "writers.water", "filename": "water.gpkg"})
    shares_buffer = True
    content = "water"

    min_area: SquareMetres = option(float(LEAST_AREA), "leave out smaller bodies")

    def buffer(self) -> float:
        return BUFFER

    def share(self, scene: Scene) -> dict[str, Array]:
        from urbanlas.water.bodies import find_share

        return find_share(scene, scene.tile)

    def write(self, shares: Sequence[dict[str, Array]], crs: str, units: Units) -> Summary:
        from urbanlas.water.bodies import STAIRS, join_shares

        bodies = join_shares(shares, self.min_area) if shares else []
        area = np.array([body.polygon.area for body in bodies], float)
        fields = {
            "water_id": np.arange(1, len(bodies) + 1),
            "area": area.round(1),
            "level": np.array([body.level / units.z for body in bodies], float).round(2),
            "level_from": np.array(["returns" if body.measured else "shore" for body in bodies], object),
            "level_range": np.array([body.fall for body in bodies], float).round(2),
        }
        stored = in_stored_units(np.array([body.polygon.simplify(STAIRS) for body in bodies], object), units)
        write_features(self.filename, [VectorLayer("water", "Polygon", stored, fields, crs)])
        return {"filename": self.filename, "bodies": len(bodies), "area": round(float(area.sum()), 1)}
