"""Trees to be scored, from a table, a vector file or labelled points."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import GROUND
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.proj import crs_from_text
from urbanlas.core.scene import Scene
from urbanlas.formats.tables import read_csv
from urbanlas.formats.vectors import read_features
from urbanlas.io.readers_las import LasReader
from urbanlas.kernels.tin import Tin
from urbanlas.trees.groups import group_mean, group_top
from urbanlas.trees.inventory import outlines

_PLACE_COLUMNS = (("x", "y"), ("easting", "northing"), ("lon", "lat"), ("longitude", "latitude"))


class TreeList(NamedTuple):
    """Places in the unit of `crs`, and sizes in metres; NaN where a size is unknown."""

    places: Floats
    height: Floats
    radius: Floats
    crs: Crs


def read_trees(path: Path, is_reference: bool) -> TreeList:
    """Return the trees of a file. A detected tree stands at the mean of its points, if that is known."""
    suffix = path.suffix.lower()
    if suffix in (".las", ".laz"):
        scene = LasReader(filename=str(path)).read()[0]
        names = [name for name in ("ReferenceTree", "TreeID")[not is_reference :] if name in scene]
        if not names:
            way_out = "Name a list of trees" if is_reference else "Make it with classify --trees"
            raise UrbanlasError(f"{path}: the points have no tree labels (TreeID). {way_out}.")
        return trees_of_points(scene, names[0], is_reference)

    places, crs = None, Crs()
    if suffix in (".csv", ".txt"):
        columns = read_csv(str(path))
    else:
        places, columns, crs = _read_layer(path)

    def numbers(name: str) -> Floats:
        return _numbers(path, name, columns[name])

    pairs = [] if is_reference else [("crown_x", "crown_y")]
    if places is None:
        pairs += _PLACE_COLUMNS
    pair = next((pair for pair in pairs if set(pair) <= columns.keys()), None)
    if pair is not None:
        places = np.column_stack([numbers(name) for name in pair])
    if places is None:
        raise UrbanlasError(f'{path}: no columns "x" and "y". Name the columns in the first line.')
    if not np.isfinite(places).all():
        raise UrbanlasError(f"{path}: tree {np.isfinite(places).all(1).argmin() + 1} has no position.")
    unknown = np.full(len(places), np.nan)
    radius = numbers("crown_diameter") / 2 if "crown_diameter" in columns else unknown
    radius = numbers("crown_radius") if "crown_radius" in columns else radius
    return TreeList(places, numbers("height") if "height" in columns else unknown, radius, crs)


def trees_of_points(scene: Scene, dimension: str = "TreeID", is_reference: bool = False) -> TreeList:
    """Return the trees that a dimension labels. A reference tree is its convex hull."""
    import shapely

    labelled = scene[dimension] > 0
    labels, trees = np.unique(scene[dimension][labelled], return_inverse=True)
    x, y, z = scene.xyz(labelled)
    top, ground = group_top(trees, x, y, z), scene.get("Classification") == GROUND
    height = radius = np.full(len(labels), np.nan)
    if "HeightAboveGround" in scene:
        height = scene.heights(labelled)[top]
    elif ground.any() and len(labels):
        height = z[top] - Tin(*scene.xyz(ground)).at(x[top], y[top])
    if is_reference:
        hulls = outlines(trees, x, y)
        places = shapely.get_coordinates(shapely.centroid(hulls))
        radius = np.sqrt(shapely.area(hulls) / np.pi)
    else:
        places = np.column_stack([group_mean(trees, values, len(labels)) for values in (x, y)])
    return TreeList(places / scene.units[:2], height, radius, scene.crs)


def _read_layer(path: Path) -> tuple[Floats, dict[str, Array], Crs]:
    import shapely

    layers = read_features(path)
    if not layers:
        raise UrbanlasError(f"{path}: no layer has shapes. Name a file of points or crowns.")
    layer = next((layer for layer in layers if layer.name.lower() == "trees"), layers[0])
    bounds = shapely.bounds(shapely.centroid(layer.geometries))
    crs = crs_from_text(layer.crs) if layer.crs else Crs()
    if crs.geographic and (np.abs(bounds) > 360).any():  # GeoJSON that has no CRS
        crs = Crs()
    return bounds[:, :2], {name.lower(): values for name, values in layer.fields.items()}, crs


def _numbers(path: Path, name: str, values: Array) -> Floats:
    numbers = np.full(len(values), np.nan)
    for row, value in enumerate(values.tolist()):
        text = str(value).strip().replace(",", ".")
        if text.lower() not in ("", "none", "na", "null"):
            try:
                numbers[row] = float(text)
            except ValueError:
                raise UrbanlasError(
                    f'{path}: {name} of tree {row + 1} is "{text[:40]}", no number.'
                ) from None
    return np.where(np.abs(numbers) < 1e12, numbers, np.nan)
