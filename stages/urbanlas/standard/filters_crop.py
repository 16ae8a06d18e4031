"""`filters.crop`."""

import json
import re
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from urbanlas.core.arrays import Bools
from urbanlas.core.options import NonNegative, option
from urbanlas.core.scene import Scene
from urbanlas.standard.expressions import MAX_NESTING
from urbanlas.standard.selection import Selection
from urbanlas.standard.values import NUMBER, quoted

_SIGNED = rf"[-+]?{NUMBER}"
_INTERVAL = rf"\[{_SIGNED},{_SIGNED}\]"
_BOX = re.compile(rf"\({_INTERVAL}(,{_INTERVAL}){{1,2}}\)")
_CENTRE = re.compile(rf"(?i)(POINT ?(Z ?)?)?\( ?{_SIGNED}(( ?, ?| ){_SIGNED}){{1,2}} ?\)")


def _each(given: Any) -> tuple[Any, ...]:
    return given if isinstance(given, tuple) else (given,)


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.findall(_SIGNED, text)]


def _box(text: str) -> list[tuple[float, float]]:
    if not _BOX.fullmatch("".join(text.split())):
        raise ValueError(f"{quoted(text)} is not a box. Write one as ([xmin, xmax], [ymin, ymax])")
    numbers = _numbers("".join(text.split()))
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _centre(text: str) -> list[float]:
    if not _CENTRE.fullmatch(" ".join(text.split())):
        raise ValueError(f"{quoted(text)} is not a point. Write one as POINT(x y) or POINT(x y z)")
    return _numbers(text)


def _polygon(given: str | dict[str, Any]) -> Any:
    import shapely

    text = given if isinstance(given, str) else json.dumps(given)
    # GEOS reads nested shapes by recursion, and would overflow the stack.
    letters = np.frombuffer(text.encode(errors="replace"), np.uint8)
    nesting = np.cumsum(np.isin(letters, list(b"([{")).astype(int) - np.isin(letters, list(b")]}")))
    if nesting.max(initial=0) > MAX_NESTING:
        raise ValueError(f"the polygon is nested more deeply than the limit of {MAX_NESTING}")
    try:
        shape = (shapely.from_geojson if text.lstrip().startswith("{") else shapely.from_wkt)(text)
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise ValueError(f"{quoted(text)} is not WKT or GeoJSON: {error}") from None
    if shape.geom_type not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"{quoted(text)} is not a polygon")
    return shape


class Crop(Selection):
    """Keep the points inside or outside boxes, polygons, circles or spheres, as PDAL does.

    Coordinates and `distance` are in the file's own units. The edge of a box or a polygon is inside it; that
    of a circle is not. Each region gives a scene of its own, so a point in two regions comes out twice. A
    multipolygon is one region. With `a_srs` or `ogr`, the stage is handed to PDAL.
    """

    name = "filters.crop"
    reads = ("X", "Y", "Z")
    gdal = True  # Shapely's GEOS would bind to PDAL's.
    example = ("input.laz", {"type": "filters.crop", "bounds": "([0, 1e7], [0, 1e7], [0, 60])"}, "out.laz")

    bounds: str | tuple[str, ...] = option(
        (), "boxes: ([xmin, xmax], [ymin, ymax]), with [zmin, zmax] if need be"
    )
    polygon: str | dict[str, Any] | tuple[str | dict[str, Any], ...] = option(
        (), "polygons, as WKT or GeoJSON"
    )
    point: str | tuple[str, ...] = option((), "centres of circles, POINT(x y), or of spheres, POINT(x y z)")
    distance: NonNegative = option(0, "the radius around each point")
    outside: bool = option(False, "keep the points outside the region instead")

    @model_validator(mode="after")
    def _parsed(self) -> Self:
        regions = [*map(_polygon, _each(self.polygon)), *map(_box, _each(self.bounds))]
        centres = [*map(_centre, _each(self.point))]
        if not regions and not centres:
            raise ValueError('give a region: "bounds", "polygon", or "point" and "distance"')
        if centres and not self.distance:
            raise ValueError('"point" needs a "distance"')
        return self

    def masks(self, scene: Scene) -> Iterator[Bools]:
        return (inside != self.outside for inside in self._regions(scene))

    def _regions(self, scene: Scene) -> Iterator[Bools]:
        axes = scene["X"], scene["Y"], scene["Z"]
        for shape in map(_polygon, _each(self.polygon)):
            import shapely

            shapely.prepare(shape)
            yield shapely.intersects_xy(shape, *axes[:2])
        for box in map(_box, _each(self.bounds)):
            spans = zip(axes, box, strict=False)
            yield np.logical_and.reduce([(axis >= low) & (axis <= high) for axis, (low, high) in spans])
        for centre in map(_centre, _each(self.point)):
            squares = sum((axis - middle) ** 2 for axis, middle in zip(axes, centre, strict=False))
            yield np.less(squares, self.distance * self.distance)
