"""Training labels for an image, from a mask raster or from polygons: 1 yes, 0 no, 255 ignore."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.image_file import Image
from urbanlas.formats.raster_file import aligned, open_raster
from urbanlas.formats.vectors import read_features, reprojected
from urbanlas.spectral.detector import IGNORE

LabelReader = Callable[[range, range], Array]
"""Gives the labels in some rows and columns of the image."""

_VECTOR_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".sqlite", ".fgb", ".gml", ".kml", ".wkt")
_FIELD = "class"


def read_labels(path: str, image: Image) -> LabelReader:
    """Return the labels for an image."""
    if Path(path).suffix.lower() in _VECTOR_SUFFIXES:
        return _polygon_labels(path, image)

    def labels(rows: range, columns: range) -> Array:
        with open_raster(path) as given, aligned(given, image.dataset, is_mask=True) as mask:
            values = mask.read(1, window=((rows.start, rows.stop), (columns.start, columns.stop)))
            unknown = np.isnan(values) | (values == (mask.nodata or IGNORE)) | (values == IGNORE)
        return _checked(np.where(unknown, np.uint8(IGNORE), values), path)

    return labels


def _checked(values: Array, path: str) -> Array:
    wrong = (values != 0) & (values != 1) & (values != IGNORE)
    if wrong.any():
        raise UrbanlasError(
            f"{path} holds the mark {values[wrong][0]}. Use 1 for yes, 0 for no, 255 to ignore."
        )
    return values.astype(np.uint8)


def _polygon_labels(path: str, image: Image) -> LabelReader:
    """Polygons mean yes, or what their field "class" says. Whatever lies outside them is ignored."""
    import shapely
    from rasterio.features import rasterize

    crs = image.place.crs.definition
    shapes: list[tuple[Any, int]] = []
    for layer in read_features(path):
        field = next((values for name, values in layer.fields.items() if name.lower() == _FIELD), None)
        areas = shapely.area(layer.geometries) > 0
        try:
            values = np.ones(len(areas)) if field is None else field.astype(float)
        except (TypeError, ValueError):
            raise UrbanlasError(f'{path}: the field "{_FIELD}" must be 1 for yes or 0 for no.') from None
        shapes += zip(
            reprojected(layer, crs, path)[areas], _checked(values[areas], path).tolist(), strict=True
        )
    if not shapes:
        raise UrbanlasError(f"{path} holds no polygon. Name a file of areas, not of points or lines.")
    transform = image.place.transform
    if not image.georeferenced and shapely.total_bounds([shape for shape, _ in shapes])[1::2].sum() < 0:
        transform = Affine.scale(1, -1)  # QGIS hangs a plain image below the origin.

    def labels(rows: range, columns: range) -> Array:
        corner = transform @ Affine.translation(columns.start, rows.start)
        burnt: Array = rasterize(shapes, (len(rows), len(columns)), IGNORE, transform=corner, dtype="uint8")
        return burnt

    return labels
