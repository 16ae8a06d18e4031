"""The options by which a reader of points is told their coordinate system or units."""

import math
from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import model_validator

from urbanlas.core.crs import Crs
from urbanlas.core.grid import Bounds
from urbanlas.core.options import option
from urbanlas.core.proj import crs_from_text, restated
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Reader
from urbanlas.core.wkt import FOOT, US_FOOT, is_geocentric

_METRES = {"m": 1.0, "ft": FOOT, "us-ft": US_FOOT, "degrees": 1.0}


class PointReader(Reader):
    """A reader of points whose coordinate system may be missing or wrong."""

    override_srs: str = option("", 'the CRS, whatever the file says: WKT or a code such as "EPSG:2154"')
    spatialreference: str = option("", "PDAL's older name for override_srs")
    default_srs: str = option("", "the CRS if the file has none")
    units: Literal["m", "ft", "us-ft", "degrees"] | None = option(
        None, "the unit of X and Y, and of Z unless that is degrees, where the CRS is missing or wrong"
    )
    vertical_units: Literal["m", "ft", "us-ft"] | None = option(None, "the unit of Z, where it differs")

    @model_validator(mode="before")
    @classmethod
    def _older_name(cls, options: dict[str, Any]) -> dict[str, Any]:
        older = options.get("spatialreference")
        if older and options.get("override_srs", older) not in (older, ""):
            raise ValueError('give "override_srs" or "spatialreference", not both')
        return options | {"override_srs": older} if older else options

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
        if not (self.units or self.vertical_units):
            return crs
        crs = crs or Crs()
        if self.units:
            metres = _METRES[self.units]
            crs = Crs(crs.definition, metres, metres, self.units == "degrees", self.units != "degrees")
        if self.vertical_units:
            crs = replace(crs, vertical=_METRES[self.vertical_units], vertical_stated=True)
        return replace(restated(crs), overruled=crs.definition)

    def set_crs(self, scene: Scene, stored: Crs | None) -> None:
        """Give the scene its coordinate system, and warn if its unit is assumed or overruled."""
        crs = self.chosen_crs(stored)
        scene.crs = crs or Crs()
        if crs and is_geocentric(crs):
            scene.warn(f"{self.filename} is geocentric, so Z is no height. Reproject it to a map first.")
        if crs is None:
            advice = units_advice(Bounds.of(scene["X"], scene["Y"]), len(scene))
            scene.warn(f"{self.filename} states no CRS, so metres are assumed. {advice}")
        elif self.overrules(stored):
            scene.warn(f'{self.filename} states another unit, but is taken in "{self.units}" as asked.')

    def overrules(self, stored: Crs | None) -> bool:
        """Return whether `units` contradicts the coordinate system that a file states."""
        chosen = self.chosen_crs(stored)
        if not (self.units and chosen and stored and stored.definition):
            return False
        if chosen.geographic or stored.geographic:
            return chosen.geographic != stored.geographic
        return not math.isclose(chosen.horizontal, stored.horizontal, rel_tol=1e-3)


def units_advice(bounds: Bounds, count: int) -> str:
    """Return what to do about points with no CRS. No airborne scan is under half a metre across."""
    west, south, east, north = bounds
    is_on_globe = -180 <= west <= east <= 360 and -90 <= south <= north <= 90
    if count >= 100 and is_on_globe and 0 < max(east - west, north - south) < 0.5:
        return 'They look like degrees, which gives wrong results: give --units degrees, or set "units".'
    return 'If that is wrong, give --crs or --units, or set "units" or "default_srs" in a pipeline.'
