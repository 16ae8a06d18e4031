"""`filters.crop`."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from urbanlas.core.arrays import Bools
from urbanlas.core.options import NonNegative, option
from urbanlas.core.scene import Scene
from urbanlas.standard.regions import parse_box, parse_centre, parse_polygon, regions
from urbanlas.standard.selection import Selection

_Shape = str | dict[str, Any]


class Crop(Selection):
    """Keep the points inside or outside boxes, polygons, circles or spheres, as PDAL does.

    Coordinates and `distance` are in the file's own units. The edge of a box or a polygon is inside it; that
    of a circle is not. Each region gives a scene of its own, so a point in two regions comes out twice. A
    multipolygon is one region. With `a_srs`, `ogr` or a box that names a CRS, the stage is handed to PDAL.

    A box is `([xmin, xmax], [ymin, ymax], [zmin, zmax])`, `[xmin, ymin, zmin, xmax, ymax, zmax]`, or an
    object with the keys `minx`, `maxx` and so on. Z may be left out of each.
    """

    name = "filters.crop"
    reads = ("X", "Y", "Z")
    gdal = True  # Shapely's GEOS would bind to PDAL's.
    example = ("input.laz", {"type": "filters.crop", "bounds": "([0, 1e7], [0, 1e7], [0, 60])"}, "out.laz")

    bounds: _Shape | tuple[float, ...] | tuple[_Shape | tuple[float, ...], ...] = option(
        (), "boxes, with or without Z"
    )
    polygon: _Shape | tuple[_Shape, ...] = option((), "polygons, as WKT or GeoJSON")
    point: _Shape | tuple[_Shape, ...] = option((), "centres of circles or spheres, as WKT or GeoJSON")
    distance: NonNegative = option(0, "the radius around each point")
    outside: bool = option(False, "keep the points outside the region instead")

    @model_validator(mode="after")
    def _parsed(self) -> Self:
        areas = [*map(parse_polygon, regions(self.polygon)), *map(parse_box, regions(self.bounds))]
        centres = [*map(parse_centre, regions(self.point))]
        if not areas and not centres:
            raise ValueError('give a region: "bounds", "polygon", or "point" and "distance"')
        if centres and not self.distance:
            raise ValueError('"point" needs a "distance"')
        return self

    def masks(self, scene: Scene) -> Iterator[Bools]:
        return (inside != self.outside for inside in self._regions(scene))

    def _regions(self, scene: Scene) -> Iterator[Bools]:
        axes = scene["X"], scene["Y"], scene["Z"]
        for shape in map(parse_polygon, regions(self.polygon)):
            import shapely

            shapely.prepare(shape)
            yield shapely.intersects_xy(shape, *axes[:2])
        for box in map(parse_box, regions(self.bounds)):
            spans = zip(axes, box, strict=False)
            yield np.logical_and.reduce([(axis >= low) & (axis <= high) for axis, (low, high) in spans])
        for centre in map(parse_centre, regions(self.point)):
            with np.errstate(over="ignore"):
                squares = sum((axis - middle) ** 2 for axis, middle in zip(axes, centre, strict=False))
            yield np.less(squares, self.distance * self.distance)
