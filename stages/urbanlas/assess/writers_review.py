"""The stage `writers.review`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, field_validator

from urbanlas.assess.terrain_risk import CELL, REACH
from urbanlas.core.crs import Units
from urbanlas.core.examples import LABELLED
from urbanlas.core.options import SquareMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary, Writer
from urbanlas.formats.vectors import VectorLayer, check_vector_name, in_stored_units, write_features
from urbanlas.kernels.extent import core_extent

if TYPE_CHECKING:
    from urbanlas.assess.review_areas import ReviewArea

MIN_RISK = 0.3
MIN_AREA = 24.0


class Review(Writer):
    """Write the places that a person should look at, in order, each with a reason.

    Each cell of 2 m gets a risk, from 0 to 1, that its terrain is over 1 m wrong. It is judged from the
    classes, the shape of the terrain and the classifiers' confidence. On a file that is already classified,
    its `Confidence` serves, as a percentage; with none, every class counts as sure. Cells of `min_risk` or
    more that touch, or nearly do, form an area, which takes the reason that most of its risk has.

    | `reason` | where |
    |---|---|
    | no ground returns here | under vegetation, far from any ground point; on steep land, less far |
    | ground or roof | a roof or raised ground of low confidence, ground on walls, a bulge under a roof |
    | ground or vegetation | undergrowth or a mound of low confidence |
    | steep or broken ground | cliffs, high steps, spikes and pits |
    | rock face or building | a building on very steep terrain |
    | strips 3 and 4 disagree by 0.20 m | for each pair over 0.1 m apart, the place that shows it best |

    The file is a GeoPackage with the layer `review`, GeoJSON or CSV, by its suffix, in the points' CRS. The
    layer is empty if nothing is in doubt.

    | field | value |
    |---|---|
    | `priority` | from 1: strips by their offset, then the rest by area times mean risk |
    | `reason` | as above |
    | `area` | in m² |

    In a survey an area across tile borders is one polygon, and priorities are numbered over the whole.
    Only the areas of strips can overlap others. A place with no points, such as open water, is never an area.
    """

    name = "writers.review"
    reads = ("X", "Y", "Z", "Classification", "HeightAboveGround")
    gdal = True
    example = (*LABELLED, {"type": "writers.review", "filename": "review.gpkg"})

    min_risk: Annotated[float, Field(gt=0, le=1)] = option(MIN_RISK, "the least risk of a cell to review")
    min_area: SquareMetres = option(MIN_AREA, "leave out smaller areas")

    _known_format = field_validator("filename")(check_vector_name)

    def buffer(self) -> float:
        return REACH + 2 * CELL

    def run(self, scene: Scene) -> Summary:
        from urbanlas.assess.review_areas import find_share, join_shares

        share = find_share(scene, core_extent(scene.tile), self.min_risk, self.min_area)
        if scene.tile is None:
            return self._write(join_shares([share], self.min_area), share.crs, share.units)
        share.save(self.filename)
        return {}

    def gather(self, parts: Sequence[Path]) -> Summary:
        from urbanlas.assess.review_areas import ReviewShare, join_shares

        shares = [ReviewShare.load(part) for part in parts]
        if not shares:
            return self._write([], "", Units())
        model = max(shares, key=lambda share: bool(share.crs))
        return self._write(join_shares(shares, self.min_area), model.crs, model.units)

    def _write(self, areas: list["ReviewArea"], crs: str, units: Units) -> Summary:
        from urbanlas.assess.review_areas import summarise

        fields = {
            "priority": np.arange(1, len(areas) + 1),
            "reason": np.array([area.reason for area in areas], object),
            "area": np.array([area.polygon.area for area in areas], float),
        }
        stored = in_stored_units(np.array([area.polygon for area in areas], object), units)
        write_features(self.filename, [VectorLayer("review", "Polygon", stored, fields, crs)])
        return {"filename": self.filename, **summarise(areas, units)}
