"""Naming, comparing and restating coordinate systems through PROJ, which is loaded at first use."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from urbanlas.core.crs import Crs
from urbanlas.core.data_folders import own_data
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.wkt import FOOT, US_FOOT, crs_from_wkt

_UNITS = {
    1.0: ("metre", 9001, ""),
    FOOT: ("foot", 9002, " (ft)"),
    US_FOOT: ("US survey foot", 9003, " (ftUS)"),
}
"""Each unit's name, its EPSG code, and how EPSG ends the names of systems in it."""
_UNNAMED = re.compile(r"(?i)^(d_)?(unknown|unnamed|not.specified|user.defined)")


def same_size(one: float, other: float) -> bool:
    """Return whether two units are one. The two feet differ by 2 in a million."""
    return math.isclose(one, other, rel_tol=1e-7)


@lru_cache(maxsize=32)
def lookup(text: str) -> Any:
    """Return the `pyproj.CRS` of WKT, "EPSG:n" or anything else that PROJ reads."""
    with own_data("pyproj"):
        import pyproj

        pyproj.datadir.get_data_dir()  # It keeps the folder that it finds.
    try:
        return pyproj.CRS.from_user_input(text)
    except (pyproj.exceptions.CRSError, ValueError, RecursionError):
        raise UsageError(f'"{text[:80]}" is no known coordinate system. Give WKT or "EPSG:2154".') from None


def crs_from_text(text: str) -> Crs:
    """Return the coordinate system that a user named."""
    return crs_from_wkt(wkt_of(lookup(text)))


def wkt_of(system: Any) -> str:
    """Return WKT 1, which LAS asks for, or WKT 2 for a system that it cannot express."""
    from pyproj.exceptions import CRSError

    with suppress(CRSError):
        if wkt := system.to_wkt("WKT1_GDAL"):
            return str(wkt)
    return str(system.to_wkt())


def parts(system: Any) -> list[Any]:
    """Return the horizontal system, and the vertical one if there is one."""
    system = system.source_crs if system.is_bound else system
    return [part.source_crs if part.is_bound else part for part in system.sub_crs_list or [system]]


@lru_cache(maxsize=32)
def epsg_code(system: Any) -> int | None:
    """Return the code of a system that equals it, if there is one that a GeoTIFF key can hold."""
    code = system.to_epsg()
    return code if code and code < 32767 else None


def same_crs(one: Crs, other: Crs, datums: bool = True) -> bool:
    """Return whether coordinates mean the same in both, however each is spelt.

    A vertical system counts only if both state one, and a datum only if both name it. Without `datums`,
    it is enough that both put a point at the same longitude and latitude.
    """
    if one.geographic != other.geographic or not all(map(same_size, one.units(), other.units())):
        return False
    if one.definition == other.definition or not (one.definition and other.definition):
        return one.definition == other.definition
    try:
        pairs = list(zip(*(parts(lookup(crs.definition)) for crs in (one, other)), strict=False))
    except UsageError:
        return False
    return all(_same_part(a, b, datums) for a, b in pairs)


def _same_part(one: Any, other: Any, datums: bool) -> bool:
    if one.equals(other, ignore_axis_order=True):
        return True
    if not (one.datum and other.datum):
        return False
    if datums and not any(_UNNAMED.match(each.datum.name) for each in (one, other)):
        bases = [each.geodetic_crs.to_2d() if each.geodetic_crs else each for each in (one, other)]
        same_datum = one.datum == other.datum or bases[0].equals(bases[1], ignore_axis_order=True)
        if not (same_datum or epsg_code(bases[0]) == (epsg_code(bases[1]) or 0)):
            return epsg_code(one) == (epsg_code(other) or 0)
    if one.is_projected and other.is_projected:
        return _same_projection(one, other)
    return bool(one.is_vertical and other.is_vertical) or bool(one.is_geographic and other.is_geographic)


def _same_projection(one: Any, other: Any) -> bool:
    """Return whether both put two points near the origin within a centimetre of one place."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    origin = {"easting": 0.0, "northing": 0.0}
    for parameter in one.coordinate_operation.params:
        for word in origin.keys() & parameter.name.lower().split():
            origin[word] = parameter.value * parameter.unit_conversion_factor
    unit = one.axis_info[0].unit_conversion_factor
    x, y = ([(start + step) / unit for step in (2e4, -9e4)] for start in origin.values())
    try:
        found = [
            Transformer.from_crs(s, s.geodetic_crs, always_xy=True).transform(x, y) for s in (one, other)
        ]
    except ProjError:
        return False
    return all(abs(a - b) < 1e-7 for axis in zip(*found, strict=True) for a, b in zip(*axis, strict=True))


def restated(crs: Crs, vertical_system: Any = None) -> Crs:
    """Return `crs` with a definition that states its units, and `vertical_system` if it has none.

    It gains a vertical system of unknown datum only where Z would else be taken in a wrong unit.
    """
    if not crs.definition:
        return crs
    try:
        system = lookup(crs.definition)
        stated = crs_from_wkt(system.to_wkt())
        is_true = crs.geographic or same_size(stated.horizontal, crs.horizontal)
        if stated.geographic != crs.geographic or system.is_geocentric:
            return crs
        if is_true and same_size(stated.vertical, crs.vertical) and vertical_system is None:
            return crs
        horizontal, *vertical = system.sub_crs_list or [system.to_2d()]
        if not is_true:
            horizontal = _in_unit(horizontal, crs.horizontal)
        vertical = vertical or ([vertical_system] if vertical_system else [])
        if not vertical and same_size(crs.vertical, 1.0 if crs.geographic else crs.horizontal):
            return replace(crs, definition=wkt_of(horizontal))
        heights = _in_unit(vertical[0] if vertical else heights_above(None), crs.vertical)
        components = [part.to_json_dict() for part in (horizontal, heights)]
        for part, component in zip((horizontal, heights), components, strict=True):
            # GDAL stores a unit by its code, which PROJ's JSON leaves out.
            metres = part.axis_info[0].unit_conversion_factor
            if any(same_size(metres, size) for size in _UNITS):
                _set_unit(component, metres)
        name = f"{horizontal.name} + {heights.name}"
        return replace(crs, definition=wkt_of(_built(type="CompoundCRS", name=name, components=components)))
    except (UrbanlasError, RuntimeError):  # PROJ cannot read it, or it has no horizontal part.
        return crs


def vertical_datum_code(system: Any) -> int | None:
    """Return the EPSG code of a vertical system's datum, found by its name, if it has one."""
    from pyproj.crs import Datum
    from pyproj.exceptions import CRSError

    with suppress(CRSError, KeyError):
        if system.datum and not _UNNAMED.match(name := system.datum.name):
            found = Datum.from_name(name, "EPSG", "VERTICAL_REFERENCE_FRAME")  # type: ignore[call-arg]
            return int(found.to_json_dict()["id"]["code"]) if found.name == name else None
    return None


def heights_above(datum_code: int | None) -> Any:
    """Return a vertical system in metres, on the datum with this EPSG code or on an unknown one."""
    from pyproj.crs import Datum
    from pyproj.exceptions import CRSError

    # GDAL would match the name "unknown" with one of EPSG's datums.
    datum = {"type": "VerticalReferenceFrame", "name": "unnamed"}
    with suppress(CRSError):
        known = Datum.from_epsg(datum_code).to_json_dict() if datum_code else datum
        datum = known if known["type"] == datum["type"] else datum
    axis = {"name": "Gravity-related height", "abbreviation": "H", "direction": "up", "unit": "metre"}
    axes = {"subtype": "vertical", "axis": [axis]}
    return _built(type="VerticalCRS", name=datum["name"], datum=datum, coordinate_system=axes)


def _built(**description: Any) -> Any:
    import pyproj

    return pyproj.CRS.from_json_dict(description)


def _set_unit(description: dict[str, Any], metres: float) -> str:
    """Give the axes in a system's PROJJSON this unit. Return how EPSG would end the system's name."""
    name, code, suffix = next(
        (entry for size, entry in _UNITS.items() if same_size(size, metres)), ("unknown", 0, "")
    )
    unit = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    for axis in description.get("source_crs", description)["coordinate_system"]["axis"]:
        axis["unit"] = unit | ({"authority": "EPSG", "code": code} if code else {})
    return suffix


def _in_unit(system: Any, metres: float) -> Any:
    """Return the system with its axes in another unit. Its origin stays where it is on the earth."""
    if same_size(system.axis_info[0].unit_conversion_factor, metres):
        return system
    whole = system.to_json_dict()
    inner = whole.get("source_crs", whole)
    suffix = _set_unit(whole, metres)
    for holder in (inner, inner["coordinate_system"]):
        holder.pop("id", None)
        holder.pop("ids", None)
    if system.is_vertical and "datum" in inner and (code := vertical_datum_code(system)):
        inner["datum"]["id"] = {"authority": "EPSG", "code": code}
    if not _UNNAMED.match(inner["name"]):
        inner["name"] = re.sub(r" \((ft|ftUS|m)\)$", "", inner["name"]) + suffix
    changed = _built(**whole)
    code = epsg_code(changed) if changed.is_vertical else None
    return lookup(f"EPSG:{code}") if code else changed
