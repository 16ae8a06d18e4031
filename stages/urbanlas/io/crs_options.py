"""The options by which a reader of points is told their coordinate system or units."""

from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from urbanlas.core.crs import Crs
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Reader
from urbanlas.core.wkt import FOOT, US_FOOT
from urbanlas.io.las_crs import crs_from_text

_METRES = {"m": 1.0, "ft": FOOT, "us-ft": US_FOOT, "degrees": 1.0}


class PointReader(Reader):
    """A reader of points whose coordinate system may be missing or wrong."""

    override_srs: str = option("", 'the CRS, whatever the file says: WKT or a code such as "EPSG:2154"')
    default_srs: str = option("", "the CRS if the file has none")
    units: Literal["m", "ft", "us-ft", "degrees"] | None = option(
        None, "the unit of X and Y, and of Z unless that is degrees, where the CRS is missing or wrong"
    )
    vertical_units: Literal["m", "ft", "us-ft"] | None = option(None, "the unit of Z, where it differs")

    @model_validator(mode="after")
    def _one_crs(self) -> Self:
        if self.override_srs and self.default_srs:
            raise ValueError('give "override_srs" or "default_srs", not both')
        return self

    def chosen_crs(self, stored: Crs | None) -> Crs | None:
        """Return the coordinate system of points whose file states `stored`; None if nothing tells."""
        crs = stored
        if self.override_srs or (self.default_srs and not (stored and stored.definition)):
            crs = crs_from_text(self.override_srs or self.default_srs)
        if self.units:
            metres = _METRES[self.units]
            crs = Crs(crs.definition if crs else "", metres, metres, self.units == "degrees")
        if self.vertical_units:
            crs = replace(crs or Crs(), vertical=_METRES[self.vertical_units])
        return crs

    def set_crs(self, scene: Scene, stored: Crs | None) -> None:
        """Give the scene its coordinate system, and warn if metres have to be assumed."""
        crs = self.chosen_crs(stored)
        scene.crs = crs or Crs()
        if crs is None:
            scene.warn(
                f'{self.filename} states no CRS, so metres are assumed. If that is wrong, set "units" or '
                '"default_srs".'
            )
