"""PDAL's ways to write a box, a point and a polygon."""

import json
import re
import sys
from typing import Any

import numpy as np

from urbanlas.standard.expressions import MAX_NESTING
from urbanlas.standard.values import NUMBER, quoted

_SIGNED = rf"[-+]?{NUMBER}"
_INTERVAL = rf"\[{_SIGNED},{_SIGNED}\]"
_BOX = re.compile(rf"\({_INTERVAL}(,{_INTERVAL}){{1,2}}\)")
_CENTRE = re.compile(rf"(?i)(POINT ?(Z ?)?)?\( ?{_SIGNED}(( ?, ?| ){_SIGNED}){{1,2}} ?\)")


def regions(given: Any) -> tuple[Any, ...]:
    """Return each region of an option that holds one or a list. A list of numbers is one box."""
    is_list = isinstance(given, list | tuple) and not _are_numbers(given)
    return tuple(given) if is_list else (given,)


def states_crs(box: Any) -> bool:
    """Return whether a box names a coordinate system of its own."""
    box = _decoded(box)
    if isinstance(box, dict):
        return "crs" in box or "srs" in box
    return isinstance(box, str) and bool(re.search(r"\)\s*/", box))


def parse_box(given: Any) -> list[tuple[float, float]]:
    """Return the least and greatest value on two or three axes, or raise `ValueError`."""
    box = _decoded(given)
    if isinstance(box, str) and _BOX.fullmatch(packed := "".join(box.split())):
        numbers = _numbers(packed)
        return list(zip(numbers[::2], numbers[1::2], strict=True))
    if isinstance(box, dict) and not states_crs(box):
        axes = "xyz" if box.keys() & {"minz", "maxz"} else "xy"
        box = [box.get(end + axis) for end in ("min", "max") for axis in axes]
    if _are_numbers(box) and len(box) in (4, 6):
        return list(zip(map(float, box), map(float, box[len(box) // 2 :]), strict=False))
    raise ValueError(
        f"{quoted(_text(given))} is not a box. Write one as ([xmin, xmax], [ymin, ymax]), as "
        '[xmin, ymin, xmax, ymax], or with the keys "minx", "miny", "maxx" and "maxy"'
    )


def parse_centre(given: Any) -> list[float]:
    """Return the two or three coordinates of a point in WKT or GeoJSON, or raise `ValueError`."""
    point = _decoded(given)
    if isinstance(point, str) and _CENTRE.fullmatch(" ".join(point.split())):
        return _numbers(point)
    if isinstance(point, dict) and point.get("type") == "Point":
        place: Any = point.get("coordinates")
        if _are_numbers(place) and len(place) in (2, 3):
            return list(map(float, place))
    raise ValueError(f"{quoted(_text(given))} is not a point. Write one as POINT(x y) or POINT(x y z)")


def parse_polygon(given: Any) -> Any:
    """Return the Shapely shape of WKT or GeoJSON, or raise `ValueError`."""
    import shapely

    text = _text(given)
    # GEOS reads nested shapes by recursion, and would overflow the stack.
    letters = np.frombuffer(text.encode(errors="replace"), np.uint8)
    nesting = np.cumsum(np.isin(letters, list(b"([{")).astype(int) - np.isin(letters, list(b")]}")))
    if nesting.max(initial=0) > MAX_NESTING:
        raise ValueError(f"the polygon is nested more deeply than the limit of {MAX_NESTING}")
    try:
        with np.errstate(all="ignore"):
            shape = (shapely.from_geojson if text.lstrip().startswith("{") else shapely.from_wkt)(text)
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise ValueError(f"{quoted(text)} is not WKT or GeoJSON: {error}") from None
    if shape.geom_type not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"{quoted(text)} is not a polygon")
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise ValueError(f"{quoted(text)} has a coordinate that is not a number")
    return shape


def _text(given: Any) -> str:
    return given if isinstance(given, str) else json.dumps(given)


def _decoded(given: Any) -> Any:
    """Return JSON that is written as text, as on the command line, as its value."""
    try:
        return json.loads(given) if isinstance(given, str) else given
    except (ValueError, RecursionError):
        return given


def _are_numbers(items: Any) -> bool:
    return (
        isinstance(items, list | tuple)
        and len(items) > 0
        and all(type(item) in (int, float) and abs(item) <= sys.float_info.max for item in items)
    )


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.findall(_SIGNED, text)]
