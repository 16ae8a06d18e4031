"""A user's breaklines: the outlines of water, and lines with heights."""

import glob
import re
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.vectors import read_features, reprojected

NOT_WATER = re.compile(r"\bbridge|building|\bdams?\b|cent(er|re).?line|waterfall|culvert|wall")
"""Words by which producers name the breaklines that outline no water."""

_POLYGON = 3


class Breaklines(NamedTuple):
    """Shapely geometries in metres. One whose file gives it no heights has none."""

    water: list[Any]
    """Polygons. One that lay within another has become a hole in it: an island."""
    lines: list[Any]
    """The other lines that have heights."""
    unused: int
    """The points, and the open lines with no heights."""

    def vertices(self, step: float) -> Floats:
        """Return x, y and z at most `step` apart along all that has heights, a row each."""
        import shapely

        shapes = [shape for shape in (*self.water, *self.lines) if shape.has_z]
        return np.asarray(shapely.get_coordinates(shapely.segmentize(shapes, step), include_z=True))


def read_breaklines(path: str, crs: str, units: Units) -> Breaklines:
    """Read all layers of a vector file into the points' `crs`. Heights are taken in the points' unit of Z.

    Several stages of each tile ask, so the last result is kept until the file changes. Do not alter it.
    """
    file = Path(path).absolute()
    try:
        # A shapefile is several files, and a geodatabase a folder of them.
        parts = [
            file,
            *(file.iterdir() if file.is_dir() else file.parent.glob(glob.escape(file.stem) + ".*")),
        ]
        state = frozenset((part, (found := part.stat()).st_mtime_ns, found.st_size) for part in parts)
    except OSError:
        return _read.__wrapped__(path, crs, units, frozenset())  # It says what is wrong.
    return _read(path, crs, units, state)


@lru_cache(maxsize=1)
def _read(path: str, crs: str, units: Units, _state: frozenset[object]) -> Breaklines:
    import shapely

    shapes: list[Any] = []
    edges: list[Any] = []
    layers = read_features(path, heights=True)
    for layer in layers:
        parts = shapely.get_parts(shapely.get_parts(layer.geometries))
        parts = parts[~shapely.is_empty(parts)]
        heights = np.nan_to_num(shapely.get_coordinates(parts, include_z=True)[:, 2])
        flat = reprojected(layer._replace(geometries=shapely.force_2d(parts)), crs, path)
        places = np.column_stack([shapely.get_coordinates(flat), heights]) * units
        # A file of the type "Z" that was never given heights has zeros.
        placed = shapely.set_coordinates(shapely.force_3d(flat), places)
        placed = placed if heights.any() else shapely.force_2d(placed)
        # A lone layer is what the user means, whatever its name: "Cambridge lakes", say.
        if len(layers) > 1 and NOT_WATER.search(layer.name.lower().replace("_", " ")):
            edges += [shape.boundary if shape.area else shape for shape in placed]
        else:
            shapes += list(placed)
    closed = [
        shape if shapely.get_type_id(shape) == _POLYGON else shapely.Polygon(shape.coords)
        for shape in shapes
        if shapely.get_type_id(shape) == _POLYGON or (shape.is_closed and len(shape.coords) > 3)
    ]
    lines = [shape for shape in shapes if shapely.get_dimensions(shape) == 1 and not shape.is_closed]
    water, raised = _with_islands(closed), [line for line in lines + edges if line.has_z and line.length]
    if not water and not raised:
        raise UrbanlasError(f"{path} holds no polygon, closed line or line with heights, so no breakline.")
    return Breaklines(water, raised, len(shapes) + len(edges) - len(closed) - len(raised))


def _with_islands(polygons: list[Any]) -> list[Any]:
    import shapely

    valid: Array = shapely.get_parts(shapely.make_valid(polygons, method="structure", keep_collapsed=False))
    valid = valid[shapely.area(valid) > 0]
    inner, outer = shapely.STRtree(valid).query(valid, "within")
    smaller = shapely.area(valid[inner]) < shapely.area(valid[outer])
    inner, outer = inner[smaller], outer[smaller]
    depth = np.bincount(inner, minlength=len(valid))
    water = []
    for number in np.flatnonzero(depth % 2 == 0):
        islands = valid[inner[(outer == number) & (depth[inner] == depth[number] + 1)]]
        shape = valid[number].difference(shapely.union_all(islands)) if len(islands) else valid[number]
        water += list(shapely.get_parts(shape if valid[number].has_z else shapely.force_2d(shape)))
    return water
