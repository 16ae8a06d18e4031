"""The outlines of water that come with a delivery."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from urbanlas.acceptance.frame import MapFrame
from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.formats.breaklines import NOT_WATER

_FLOWING = re.compile(r"river|stream|canal|ocean|tidal|\bsea\b")
"""Tidal water is among them because it may lie at several levels."""
_STILL = re.compile(r"lake|pond|water.?bod")


class WaterOutline(NamedTuple):
    """A body of water."""

    polygon: Any
    """In metres."""
    kind: str
    """Either "lake" or "river"; empty if nothing tells."""


def read_breaklines(paths: Sequence[str], frame: MapFrame) -> list[WaterOutline]:
    """Return the polygons and closed lines of these files, without islands and what is not water."""
    if not paths:
        return []
    import shapely

    from urbanlas.formats.vectors import read_features, reprojected

    bodies: list[WaterOutline] = []
    islands: list[WaterOutline] = []
    for path in paths:
        for layer in read_features(path):
            present = np.flatnonzero(~shapely.is_missing(layer.geometries))
            if not len(present):
                continue
            placed = reprojected(
                layer._replace(geometries=layer.geometries[present]), frame.crs.definition, path
            )
            in_metres = shapely.transform(placed, lambda xy: xy * frame.units[:2])
            rings: list[WaterOutline] = []
            for row, geometry in zip(present, in_metres, strict=True):
                # A name, such as "Mill Stream Pond", does not tell the kind.
                values = (column[row] for name, column in layer.fields.items() if "name" not in name.lower())
                words = " ".join(value for value in values if isinstance(value, str))
                words = f"{words} {layer.name}".lower().replace("_", " ")
                flows, is_still = bool(_FLOWING.search(words)), bool(_STILL.search(words))
                kind = "" if flows == is_still else "river" if flows else "lake"
                if NOT_WATER.search(words) and not (flows != is_still and shapely.area(geometry)):
                    continue
                for part in shapely.get_parts(geometry):
                    is_ring = part.geom_type == "LineString" and part.is_closed and len(part.coords) > 3
                    if is_ring or part.geom_type == "Polygon":
                        shape = shapely.Polygon(part.coords) if is_ring else part
                        shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
                        is_island = "island" in words and not (flows or is_still)
                        (islands if is_island else rings if is_ring else bodies).append(
                            WaterOutline(shape, kind)
                        )
            # A closed line within another is an island's shore.
            tree = shapely.STRtree([ring.polygon for ring in rings])
            for ring in rings:
                (bodies if len(tree.query(ring.polygon, "within")) % 2 else islands).append(ring)
    tree = shapely.STRtree([island.polygon for island in islands])
    cut = [
        body._replace(
            polygon=body.polygon - shapely.union_all(tree.geometries[tree.query(body.polygon, "contains")])
        )
        for body in bodies
    ]
    return [body for body in cut if not body.polygon.is_empty]


def cells_within(polygons: Array, x: Floats, y: Floats) -> Bools:
    """Return which cells, with these centres along the columns and the rows, lie in any of the polygons."""
    within = np.zeros((len(y), len(x)), bool)
    if not len(polygons):
        return within
    import shapely

    west, south, east, north = shapely.bounds(polygons).T
    for i in np.flatnonzero((west <= x[-1]) & (east >= x[0]) & (south <= y[0]) & (north >= y[-1])):
        # A clipped copy is quicker, and may be prepared while other threads use the whole.
        part = shapely.clip_by_rect(polygons[i], x[0] - 1, y[-1] - 1, x[-1] + 1, y[0] + 1)
        shapely.prepare(part)
        rows, columns = (y >= south[i]) & (y <= north[i]), (x >= west[i]) & (x <= east[i])
        within[np.ix_(rows, columns)] |= shapely.contains_xy(part, x[columns], y[rows, None])
    return within
