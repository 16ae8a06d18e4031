"""The ground length of a projection's metre. In Web Mercator at 50° north it is 0.64 m."""

import math
from functools import lru_cache
from typing import Any

from urbanlas.core.crs import TRUE_SCALE, Scale
from urbanlas.core.proj import lookup, parts

TOLERANCE = 0.015
"""A projection this near true scale is taken as true, as surveyors take it, so that cells stay whole units.
National grids keep well within it; the Albers grid of the whole United States reaches 1.4 %."""

_STEP = 100.0
_BEYOND_AREA = 5.0
"""Degrees. Points further than this from where a system is used are not really in it."""


def map_scale(definition: str, x: float, y: float) -> Scale:
    """Return the ground metres in a metre of X and of Y, near a place given in the system's own unit.

    The place is rounded to 0.1°, so that a few points more or fewer do not move every grid.
    """
    if not definition:
        return TRUE_SCALE
    try:
        system = parts(lookup(definition))[0]
        if not system.is_projected:
            return TRUE_SCALE
        convert, degrees = _to_angles(system), math.degrees(_angle_unit(system))
        longitude, latitude = (angle * degrees for angle in convert.transform(x, y))
        if not math.isfinite(longitude + latitude):
            return TRUE_SCALE
        longitude, latitude = round(longitude, 1), min(max(round(latitude, 1), -89.9), 89.9)
        x, y = convert.transform(longitude / degrees, latitude / degrees, direction="INVERSE")
        step = _STEP / system.axis_info[0].unit_conversion_factor
        ends = convert.transform([x + step, x], [y, y + step])
        start = [longitude] * 2, [latitude] * 2
        headings, _, lengths = system.get_geod().inv(*start, *([a * degrees for a in end] for end in ends))
    except RuntimeError:  # PROJ cannot read the system, or cannot undo its projection.
        return TRUE_SCALE
    # Where the axes do not meet at a right angle on the ground, areas are kept true.
    shear = math.sqrt(abs(math.sin(math.radians(headings[0] - headings[1]))))
    east, north = (length * shear / _STEP for length in lengths)
    if not all(0.01 < each < 100 for each in (east, north)):
        return TRUE_SCALE
    if max(abs(east - 1), abs(north - 1)) <= TOLERANCE or not is_used_at(system, longitude, latitude):
        return TRUE_SCALE
    if abs(east / north - 1) <= TOLERANCE:  # So that cells stay square.
        east = north = math.sqrt(east * north)
    return round(east, 4), round(north, 4)


def is_used_at(system: Any, longitude: float, latitude: float) -> bool:
    """Return whether a place lies in or near a system's area of use, or that area is unknown."""
    area = system.area_of_use
    if area is None and (code := system.to_epsg()):  # WKT 1 does not hold the area.
        area = lookup(f"EPSG:{code}").area_of_use
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360
    across = (longitude - area.west + _BEYOND_AREA) % 360 <= width + 2 * _BEYOND_AREA
    return bool(across and area.south - _BEYOND_AREA <= latitude <= area.north + _BEYOND_AREA)


@lru_cache(maxsize=8)
def _to_angles(system: Any) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(system, system.geodetic_crs, always_xy=True)


def _angle_unit(system: Any) -> float:
    return float(system.geodetic_crs.axis_info[0].unit_conversion_factor)
