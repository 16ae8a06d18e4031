"""Trees to be scored, from a table, a vector file or labelled points."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import GROUND
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.proj import crs_from_text
from urbanlas.core.scene import Scene
from urbanlas.formats.tables.headings import (
    METRES,
    X_SPELLINGS,
    Y_SPELLINGS,
    ColumnNames,
    length_factor,
    unit_of,
)
from urbanlas.formats.tables.numbers import is_missing
from urbanlas.formats.tables.table import TABLE_ENDINGS, read_table
from urbanlas.formats.vectors import read_features
from urbanlas.io.readers_las import LasReader
from urbanlas.kernels.tin import Tin
from urbanlas.trees.groups import group_mean, group_top
from urbanlas.trees.inventory import outlines

_SIZES = {
    "height": "tree_height total_height top_height ht hauteur höhe altura",
    "crown_radius": "canopy_radius",
    "crown_diameter": "crown_diam crown_width crown_spread canopy_diameter",
}
_STEM = {"x": f"{X_SPELLINGS} stem_x lon long longitude", "y": f"{Y_SPELLINGS} stem_y lat latitude"}
_CROWN = {"crown_x": "", "crown_y": ""}


class TreeList(NamedTuple):
    """Places in the unit of `crs`, and sizes in metres; NaN where a size is unknown."""

    places: Floats
    height: Floats
    radius: Floats
    crs: Crs
    unit: str = ""
    """The unit of the places, if a table's headings name one. It then counts in place of the CRS's."""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""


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
    trees = _read_table(path, is_reference) if suffix in TABLE_ENDINGS else _read_layer(path, is_reference)
    if not (count := int(((trees.height < 0) | (trees.radius < 0)).sum())):
        return trees
    height, radius = (np.where(size < 0, np.nan, size) for size in (trees.height, trees.radius))
    note = f"{path}: sizes below 0 are taken as unknown, in {count:,} of the trees."
    return trees._replace(height=height, radius=radius, notes=(*trees.notes, note))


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


def _read_table(path: Path, is_reference: bool) -> TreeList:
    pairs = [tuple(_STEM)] if is_reference else [tuple(_STEM), tuple(_CROWN)]
    table = read_table(str(path), _STEM | _CROWN | _SIZES, pairs)
    pair = next(pair for pair in reversed(pairs) if table.has(*pair))
    unit = next((table.unit(name) for name in pair if table.unit(name) in METRES), "")
    places = table.lengths(*pair, metres=METRES.get(unit, 1.0))

    def size(name: str) -> Floats | None:
        return table.lengths(name, gaps=True)[:, 0] if table.has(name) else None

    height, radius = _sizes(size, len(table))
    return TreeList(places, height, radius, Crs(), unit, tuple(table.notes()))


def _sizes(size: Callable[[str], Floats | None], count: int) -> tuple[Floats, Floats]:
    """Return heights and crown radii from those columns that `size` has."""
    unknown = np.full(count, np.nan)
    height, radius = size("height"), size("crown_radius")
    if radius is None:
        diameter = size("crown_diameter")
        radius = unknown if diameter is None else diameter / 2
    return unknown if height is None else height, radius


def _read_layer(path: Path, is_reference: bool) -> TreeList:
    import shapely

    layers = read_features(path)
    if not layers:
        raise UrbanlasError(f"{path}: no layer has shapes. Name a file of points or crowns.")
    layer = next((layer for layer in layers if layer.name.lower() == "trees"), layers[0])
    bounds = shapely.bounds(shapely.centroid(layer.geometries))
    crs = crs_from_text(layer.crs) if layer.crs else Crs()
    if crs.geographic and (np.abs(bounds) > 360).any():  # GeoJSON that has no CRS
        crs = Crs()
    headings = list(layer.fields)
    fields = {
        name: headings[at] for name, at in ColumnNames(_CROWN | _SIZES).places(headings, str(path)).items()
    }

    def numbers(name: str) -> Floats:
        return _numbers(path, name, layer.fields[fields[name]])

    def size(name: str) -> Floats | None:
        return numbers(name) * length_factor(unit_of(fields[name]), 1.0) if name in fields else None

    has_centres = not is_reference and _CROWN.keys() <= fields.keys()
    places = np.column_stack([numbers(name) for name in _CROWN]) if has_centres else bounds[:, :2]
    if not np.isfinite(places).all():
        raise UrbanlasError(f"{path}: tree {np.isfinite(places).all(1).argmin() + 1} has no position.")
    return TreeList(places, *_sizes(size, len(places)), crs)


def _numbers(path: Path, name: str, values: Array) -> Floats:
    numbers = np.full(len(values), np.nan)
    for row, value in enumerate(values.tolist()):
        text = str(value).strip().replace(",", ".")
        if not is_missing(text):
            try:
                numbers[row] = float(text)
            except ValueError:
                raise UrbanlasError(
                    f'{path}: {name} of tree {row + 1} is "{text[:40]}", no number.'
                ) from None
    return np.where(np.abs(numbers) < 1e12, numbers, np.nan)
