"""The units of a coordinate system, read from WKT 1 or 2 without PROJ, which crashes PDAL."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError

FOOT = 0.3048
US_FOOT = 1200 / 3937
MAX_LENGTH = 1 << 20
MAX_DEPTH = 32

_TOKEN = re.compile(r'"[^"]*(?:""[^"]*)*"|[\[\]()]|[^\s\[\](),"]+')
_WRAPPERS = {"COMPD_CS", "COMPOUNDCRS", "BOUNDCRS", "SOURCECRS", "COORDINATEMETADATA"}
_GEODETIC = {"GEOGCS", "GEOGCRS", "GEOGRAPHICCRS", "GEODCRS", "GEODETICCRS"}
_PLANE = {"PROJCS", "PROJCRS", "PROJECTEDCRS", "DERIVEDPROJCRS", "LOCAL_CS", "ENGCRS", "ENGINEERINGCRS"}
_HORIZONTAL = _GEODETIC | _PLANE | {"GEOCCS"}
_VERTICAL = {"VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS"}
_UNITS = {"UNIT", "LENGTHUNIT", "ANGLEUNIT"}
_NAMED = {"us survey foot": US_FOOT, "foot_us": US_FOOT, "foot": FOOT}
"""Some writers name a foot and give it the size 1."""


@dataclass
class _Node:
    keyword: str
    values: list[str] = field(default_factory=list)
    children: list["_Node"] = field(default_factory=list)

    def find(self, *keywords: str) -> list["_Node"]:
        return [child for child in self.children if child.keyword in keywords]


def crs_from_wkt(wkt: str) -> Crs:
    """Return the coordinate system that `wkt` defines; of blank text, none.

    Where no vertical unit is stated, Z has the unit of X and Y, or metres if those are degrees.
    """
    wkt = wkt.strip("\0 \t\r\n")
    if not wkt:
        return Crs()
    systems = list(_systems(_parse(wkt)))
    horizontal = next((system for system in systems if system.keyword in _HORIZONTAL), None)
    vertical = _vertical_unit(systems)
    if horizontal is None:
        if vertical is None:
            raise UrbanlasError("the WKT defines no coordinate system.")
        return Crs(wkt, vertical, vertical, vertical_stated=True)
    cartesian = any(node.values[:1] == ["Cartesian"] for node in horizontal.find("CS"))
    if horizontal.keyword in _GEODETIC and not cartesian:
        in_grads = math.isclose(_unit(horizontal) or 0, math.pi / 200, rel_tol=1e-6)
        return Crs(wkt, 0.9 if in_grads else 1.0, vertical or 1.0, True, vertical is not None)
    unit = _unit(horizontal) or 1.0
    return Crs(wkt, unit, vertical or unit, vertical_stated=vertical is not None)


def misleads_proj(wkt: str) -> bool:
    """Return whether `wkt` gives a foot the size 1, or may nest its vertical system where PROJ skips it."""
    return re.search(rf'(?i)VERTCS|"({"|".join(_NAMED)})"\s*,\s*1(\.0*)?\s*[,\])]', wkt) is not None


def vertical_code(wkt: str) -> str | None:
    """Return the vertical system's code, as in "EPSG:5703", if `wkt` gives one."""
    verticals = (system for system in _systems(_parse(wkt)) if system.keyword in _VERTICAL)
    codes = (node.values[:2] for system in verticals for node in system.find("AUTHORITY", "ID"))
    return next((":".join(word.strip('"') for word in code) for code in codes), None)


def is_geocentric(crs: Crs) -> bool:
    """Return whether X, Y and Z count from the centre of the earth, so that Z is no height."""
    return crs.definition == "EPSG:4978" or bool(re.search(r"(?i)^GEOCCS|,\s*geocentricX\b", crs.definition))


def is_in_feet(crs: Crs) -> bool:
    """Return whether X and Y are in either kind of foot."""
    return not crs.geographic and math.isclose(crs.horizontal, FOOT, rel_tol=1e-4)


def crs_name(crs: Crs) -> str:
    """Return a short name for messages."""
    return crs.definition.split('"')[1] if '"' in crs.definition else crs.definition or "no CRS"


def unit_name(metres: float) -> str:
    """Return a unit of length in words, in the plural."""
    names = {"metres": 1.0, "feet": FOOT, "US survey feet": US_FOOT}
    known = (name for name, size in names.items() if math.isclose(size, metres, rel_tol=1e-7))
    return next(known, f"units of {metres:.7g} m")


def _parse(wkt: str) -> _Node:
    if len(wkt) > MAX_LENGTH:
        raise UrbanlasError(f"the WKT is longer than {MAX_LENGTH:,} characters.")
    path = [_Node("")]
    for token in _TOKEN.findall(wkt):
        if token in "[(":
            if not path[-1].values or len(path) > MAX_DEPTH:
                raise UrbanlasError("the WKT has a bracket out of place.")
            node = _Node(path[-1].values.pop().upper())
            path[-1].children.append(node)
            path.append(node)
        elif token in "])":
            if len(path) > 1:  # Some writers close one bracket too many.
                path.pop()
        else:
            path[-1].values.append(token)
    if len(path) > 1:
        raise UrbanlasError("the WKT is cut short.")
    return path[0]


def _systems(node: _Node) -> Iterator[_Node]:
    for child in node.children:
        if child.keyword in _WRAPPERS:
            yield from _systems(child)
        elif child.keyword in _HORIZONTAL | _VERTICAL:
            yield child
            yield from child.find(*_VERTICAL)  # Esri nests the vertical system in the horizontal one.


def _vertical_unit(systems: list[_Node]) -> float | None:
    for system in systems:
        if system.keyword in _VERTICAL:
            return _unit(system)
    for system in systems:
        if len(axes := system.find("AXIS")) > 2:
            return _unit(axes[2])
    return None


def _unit(node: _Node) -> float | None:
    for holder in (node, *node.find("AXIS")):
        for unit in holder.find(*_UNITS):
            try:
                factor = float(unit.values[1])
            except (IndexError, ValueError):
                factor = math.nan
            if not 1e-6 <= factor <= 1e6:
                raise UrbanlasError("the WKT has a unit with no usable size.")
            return _NAMED.get(unit.values[0].strip('"').lower(), 1.0) if factor == 1 else factor
    return None
