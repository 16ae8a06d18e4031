"""A raster as GDAL sees it: its values, nodata, place and units."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.crs import Crs, Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.map_scale import map_scale
from urbanlas.core.proj import restated
from urbanlas.core.wkt import FOOT, US_FOOT, crs_from_wkt
from urbanlas.formats.gdal import gdal_session

NO_SYSTEM = 'LOCAL_CS["unknown",UNIT["metre",1]]'
"""Stands in where there is no CRS, since GDAL warps nothing without one."""

_LENGTHS = {
    r"m|met(re|er)s?": 1.0,
    r"dm|decimet(re|er)s?": 0.1,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
    r"km|kilomet(re|er)s?": 1000.0,
    r"(international|intl)?(ft|foot|feet)(international|intl)?": FOOT,
    r"(us|ussurvey|survey)(ft|foot|feet)|(ft|foot|feet)us": US_FOOT,
    r"in|inch(es)?": FOOT / 12,
}
_NO_VALUE = 1e30
"""No measurement is this large. It is a float's extreme, as nodata that the file does not declare."""


@contextmanager
def open_raster(path: str | Path) -> Iterator[Any]:
    """Open a file with rasterio. A failure, then or while the block reads it, names the file."""
    if not Path(path).exists():
        raise UrbanlasError(f"{path}: cannot read: there is no such file.")
    # Without these settings GDAL fills the rest of an image that is cut short with grey.
    with gdal_session(GDAL_ERROR_ON_LIBJPEG_WARNING=True, GDAL_PNG_WHOLE_IMAGE_OPTIM=False) as rasterio:
        try:
            # A relative name such as "zip:1/a.tif" would be taken for a URL.
            with rasterio.open(Path(path).absolute() if ":" in str(path) else Path(path)) as dataset:
                if dataset.count == 0 or any("complex" in dtype for dtype in dataset.dtypes):
                    raise UrbanlasError(f"{path}: it has no bands of plain numbers. Convert it to a GeoTIFF.")
                yield dataset
        except rasterio.errors.RasterioIOError as error:
            cause = error.__cause__ or error
            raise UrbanlasError(
                f"{path}: not an image that GDAL reads, or a damaged one ({cause})."
            ) from error


def nodata_in(dataset: Any, number: int, stored: Array, alpha: bool = True, **where: Any) -> Bools:
    """Return which of a band's `stored` values, read at `where`, GDAL masks or are no numbers.

    Without `alpha`, a band that GDAL takes for transparency hides nothing.
    """
    flags = {flag.name for flag in dataset.mask_flag_enums[number - 1]}
    unknown = ~(np.abs(stored) < _NO_VALUE) if stored.dtype.kind == "f" else np.zeros(stored.shape, bool)
    if "all_valid" not in flags and (alpha or "alpha" not in flags):
        unknown |= dataset.read_masks(number, **where) == 0
    if flags == {"per_dataset"} and dataset.nodatavals[number - 1] is not None:  # GDAL heeds only the mask.
        unknown |= stored == dataset.nodatavals[number - 1]
    return unknown


def band_unit(dataset: Any, number: int = 1) -> float | None:
    """Return the metres in the unit that a band of heights names, if it names one."""
    stated = dataset.units[number - 1] or ""
    word = re.sub(r"[^a-z]", "", re.sub(r"\s+(above|a\.?m?\.?s\.?l).*", "", stated.lower()))
    if word in ("", "unknown", "unspecified", "none"):
        return None
    for pattern, metres in _LENGTHS.items():
        if re.fullmatch(pattern, word):
            return metres
    if (crs := RasterPlace.of(dataset).crs).vertical_stated:  # GDAL passes on that system's unit.
        return crs.vertical
    raise UrbanlasError(
        f'{dataset.name}: band {number} is to hold heights, but its unit is "{stated[:40]}". Name the right '
        "band, or set the unit with gdal_edit -units m."
    )


def height_unit(dataset: Any, number: int = 1) -> float | None:
    """Return the metres in a unit of a band's heights: its own, else its CRS's, else None."""
    crs = RasterPlace.of(dataset).crs
    return band_unit(dataset, number) or (crs.vertical if crs.definition else None)


@dataclass(frozen=True)
class RasterPlace:
    """Where a raster lies."""

    transform: Affine
    """From a pixel's corner to map coordinates; the identity if the file does not say."""
    system: Any = None
    """rasterio's CRS, or None."""
    gcps: tuple[Any, ...] = ()
    """The control points, if they alone place it. `transform` is then only their best affine fit."""

    @classmethod
    def of(cls, dataset: Any) -> "RasterPlace":
        """Return what an open raster says, by its geotransform or else by its control points."""
        if not dataset.transform.is_identity:
            return cls(dataset.transform, dataset.crs or None)
        gcps, system = dataset.gcps
        if not gcps:
            return cls(Affine.identity())
        pixels, places = np.array([[(p.col, p.row, 1), (p.x, p.y, 0)] for p in gcps]).swapaxes(0, 1)
        if not np.isfinite([pixels, places]).all() or np.linalg.matrix_rank(pixels) < 3:
            raise UrbanlasError(
                f"{dataset.name}: its control points cannot place it. It needs three, not in line."
            )
        fit = np.linalg.lstsq(pixels, places[:, :2], rcond=None)[0]
        return cls(Affine(*fit.T.ravel().tolist()), system or None, tuple(gcps))

    @property
    def is_known(self) -> bool:
        """Whether the file says where it lies."""
        return not self.transform.is_identity

    @property
    def crs(self) -> Crs:
        """The coordinate system, read as that of points is."""
        with suppress(UrbanlasError):
            return crs_from_wkt(self.system.to_wkt() if self.system else "")
        return Crs()

    def misfit(self) -> float:
        """Return how many pixels the control points lie, at most, from where `transform` has them."""
        found = ((~self.transform @ (point.x, point.y), (point.col, point.row)) for point in self.gcps)
        return max((math.dist(*pair) for pair in found), default=0.0)


def raster_crs(dataset: Any, heights: int | None) -> Crs:
    """Return the coordinate system of points made from a raster, whose band number `heights` is their Z."""
    crs, unit = RasterPlace.of(dataset).crs, heights and band_unit(dataset, heights)
    # No other format has heights in centimetres or the like, so those keep the unit of the system.
    if unit and unit in (1, FOOT, US_FOOT):
        return restated(replace(crs, vertical=unit, vertical_stated=True))
    return crs


def ground_units(dataset: Any) -> Units:
    """Return the ground metres in a unit of an open raster's coordinates, at its centre."""
    place = RasterPlace.of(dataset)
    x, y = place.transform @ (dataset.width / 2, dataset.height / 2)
    return place.crs.units(y, map_scale(place.crs.definition, x, y))


def pixel_size(dataset: Any) -> float | None:
    """Return the side of an open raster's pixels in metres, or None if it has no georeference."""
    place = RasterPlace.of(dataset)
    if not place.is_known or place.transform.is_degenerate:
        return None
    units = ground_units(dataset)
    return math.sqrt(abs(place.transform.determinant) * units.x * units.y)


@contextmanager
def aligned(given: Any, wanted: Any, is_mask: bool) -> Iterator[Any]:
    """Give an open raster of one band on the grid of another, NaN where it has nothing.

    In a mask 0 means no, even where it is declared as nodata so that it shows as clear.
    """
    from rasterio.vrt import WarpedVRT

    if given.count != 1:
        raise UrbanlasError(f"{given.name} has {given.count} bands. Give a raster of one band.")
    source, target = RasterPlace.of(given), RasterPlace.of(wanted)
    placed = source.is_known and target.is_known
    same_crs = not (source.system and target.system) or source.system == target.system
    apart = max(math.dist(source.transform @ at, target.transform @ at) for at in ((0, 0), given.shape[::-1]))
    same_place = same_crs and apart <= math.sqrt(abs(target.transform.determinant)) / 100
    if given.shape == wanted.shape and (same_place or not placed):
        yield given
        return
    if not placed:
        raise UrbanlasError(
            f"{given.name} has {given.width} × {given.height} cells and {wanted.name} has {wanted.width} × "
            f"{wanted.height}. Without a georeference in both, they must be of one size."
        )
    systems = (NO_SYSTEM, NO_SYSTEM) if same_crs else (source.system, target.system)
    grid = {"transform": target.transform, "width": wanted.width, "height": wanted.height}
    nodata = None if is_mask and given.nodata == 0 else given.nodata
    with WarpedVRT(
        given,
        *systems,
        src_transform=source.transform,
        src_nodata=nodata,
        nodata=np.nan,
        dtype="float32",
        **grid,
    ) as warped:
        yield warped
