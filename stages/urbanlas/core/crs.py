"""A scene's coordinate reference system and its units. Nothing here loads PROJ, which crashes PDAL."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

_EQUATOR_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 0.00669438

Scale = tuple[float, float]
"""Ground metres in a projection's metre, along X and along Y."""
TRUE_SCALE = (1.0, 1.0)


class Units(NamedTuple):
    """Metres in one stored unit, along each axis."""

    x: float = 1.0
    y: float = 1.0
    z: float = 1.0


@dataclass(frozen=True)
class Crs:
    """A coordinate system: a definition for GDAL, and the units of its axes."""

    definition: str = ""
    """WKT or "EPSG:n"; empty if there is none. Files are then written with none."""
    horizontal: float = 1.0
    """Metres in one unit of X and Y; when `geographic`, degrees in one."""
    vertical: float = 1.0
    """Metres in one unit of Z."""
    geographic: bool = False
    """X and Y are longitude and latitude."""
    vertical_stated: bool = field(default=False, compare=False)
    """The file or the user gave the unit of Z. If not, it is inferred from X and Y."""
    overruled: str = field(default="", compare=False)
    """The file's own definition, if the user's units have changed it."""

    def units(self, latitude: float = 0.0, scale: Scale = TRUE_SCALE) -> Units:
        """Return the ground metres in a stored unit. Degrees are measured at `latitude`."""
        if not self.geographic:
            return Units(self.horizontal * scale[0], self.horizontal * scale[1], self.vertical)
        # Rounded, so that a few points more or fewer do not move every grid.
        angle = math.radians(min(abs(round(latitude * self.horizontal, 1)), 89.9))
        flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(angle) ** 2
        degree = self.horizontal * math.radians(_EQUATOR_RADIUS) / math.sqrt(flattening)
        north = degree * (1 - _ECCENTRICITY_SQUARED) / flattening
        return Units(degree * math.cos(angle), north, self.vertical)
