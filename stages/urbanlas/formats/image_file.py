"""Windowed reading of any raster that GDAL opens, as named bands."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.formats import bands as naming
from urbanlas.formats.bands import ALPHA, COLOURS, RGB, SKIP

NO_SYSTEM = 'LOCAL_CS["unknown",UNIT["metre",1]]'
"""Stands in where there is no CRS, since GDAL warps nothing without one."""

_BORDER = 5  # A black patch narrower than this many pixels is a shadow, not a border.
_FRINGE = 4  # Lossy compression smears a border over this many pixels.
_HALO = _BORDER + _FRINGE
_SAMPLE_SIDE, _SAMPLES_ALONG = 128, 6


@contextmanager
def open_raster(path: str | Path) -> Iterator[Any]:
    """Open a file with rasterio. A failure, then or while the block reads it, names the file."""
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioIOError

    if not Path(path).exists():
        raise UrbanlasError(f"{path}: cannot read: there is no such file.")
    try:
        # Without this setting GDAL fills the rest of a JPEG that is cut short with grey.
        with rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True, GDAL_PNG_WHOLE_IMAGE_OPTIM=False):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = rasterio.open(Path(path))
            with dataset:
                if dataset.count == 0 or "complex" in dataset.dtypes[0]:
                    raise UrbanlasError(f"{path}: it has no bands of plain numbers. Convert it to a GeoTIFF.")
                yield dataset
    except RasterioIOError as error:
        cause = error.__cause__ or error
        raise UrbanlasError(f"{path}: not an image that GDAL reads, or a damaged one ({cause}).") from error


@contextmanager
def open_image(path: str | Path, bands: str | None = None) -> Iterator["Image"]:
    """Open an image whose bands are as in the list `bands`, or else as the file says."""
    with open_raster(path) as dataset:
        yield Image(dataset, str(path), bands)


class Image:
    """An open raster. Colours come out from 0 to 1, other bands as stored, and unknown pixels as NaN."""

    def __init__(self, dataset: Any, path: str, bands: str | None) -> None:
        self.dataset = dataset
        self.path = path
        self._tags = [tag.name for tag in dataset.colorinterp]
        names = self._stated() if bands is None else self._given(bands)
        self._alpha = names.index(ALPHA) + 1 if ALPHA in names else None
        self._numbers = {name: names.index(name) + 1 for name in naming.layer_names(names)}
        self.names = tuple(self._numbers)
        self.bands = ",".join(names)
        self._colours = [place for place, name in enumerate(self.names) if name in COLOURS]
        if bands is None and set(self.names) == set(RGB) and not self._described():
            self._refuse_false_colour()

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.dataset.height, self.dataset.width

    @property
    def georeferenced(self) -> bool:
        """Whether the file says where it lies."""
        return not self.dataset.transform.is_identity

    def read(self, rows: range | None = None, columns: range | None = None) -> Floats:
        """Return a window, by default all, as float32 of shape (bands, rows, columns)."""
        height, width = self.shape
        rows, columns = range(height) if rows is None else rows, range(width) if columns is None else columns
        top, left = max(rows.start - _HALO, 0), max(columns.start - _HALO, 0)
        window = (top, min(rows.stop + _HALO, height)), (left, min(columns.stop + _HALO, width))
        stored = self.dataset.read(list(self._numbers.values()), window=window)
        values = stored.astype(np.float32)
        for place, number in enumerate(self._numbers.values()):
            if place in self._colours:
                values[place] /= self._white
            else:
                values[place] *= self.dataset.scales[number - 1]
                values[place] += self.dataset.offsets[number - 1]
                values[place][self._is_nodata(stored[place], number) | np.isinf(values[place])] = np.nan
        unknown = self._masked(window)
        if self._colours:
            unknown |= self._blank(stored[self._colours], values[self._colours])
            for place in self._colours:
                np.clip(values[place], 0, 1, out=values[place])
        values[:, unknown] = np.nan
        return values[:, rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]

    def _is_nodata(self, stored: Array, number: int) -> Bools:
        nodata = self.dataset.nodatavals[number - 1]
        return np.zeros(stored.shape, bool) if nodata is None else stored == nodata

    def _masked(self, window: Any) -> Bools:
        """Return the pixels that an alpha band or the file's own mask hides."""
        from rasterio.enums import MaskFlags

        if self._alpha is not None:
            return np.asarray(self.dataset.read(self._alpha, window=window) == 0)
        if self.dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            return np.asarray(self.dataset.read_masks(1, window=window) == 0)
        return np.zeros([stop - start for start, stop in window], bool)

    def _blank(self, stored: Array, colours: Floats) -> Bools:
        """Return the pixels that are nodata in every colour, since one alone may be saturated, or border."""
        number = self._numbers[self.names[self._colours[0]]]
        blank = self._is_nodata(stored, number).all(axis=0) | ~np.isfinite(colours).all(axis=0)
        brightest = colours.max(axis=0)
        black = brightest <= 0
        if black.any():
            from scipy import ndimage

            core = ndimage.minimum_filter(black, _BORDER, mode="nearest")
            if core.any():
                blank |= ndimage.maximum_filter(core, _BORDER + 2 * _FRINGE) & (brightest < 0.05)
        return np.asarray(blank)

    @cached_property
    def _sample(self) -> Array:
        """Stored pixels (bands × n) from all over the file, so that every tile judges it alike."""
        height, width = self.shape

        def spans(length: int) -> list[tuple[int, int]]:
            if length <= 2 * _SAMPLE_SIDE * _SAMPLES_ALONG:
                return [(0, length)]
            starts = np.linspace(0, length - _SAMPLE_SIDE, _SAMPLES_ALONG + 2)[1:-1].astype(int)
            return [(start, start + _SAMPLE_SIDE) for start in starts]

        def filled(pixels: Array) -> Array:
            pixels = pixels.reshape(len(pixels), -1)
            blank = self._is_nodata(pixels, 1).all(axis=0) | (pixels[:3] == 0).all(axis=0)
            return pixels[:, ~blank & np.isfinite(pixels).all(axis=0)]

        windows = [(rows, columns) for rows in spans(height) for columns in spans(width)]
        sample = np.concatenate([filled(self.dataset.read(window=window)) for window in windows], axis=1)
        if sample.size == 0:  # A mosaic that is mostly gaps.
            sample = filled(self.dataset.read(out_shape=(min(height, 512), min(width, 512))))
        return sample

    @cached_property
    def _white(self) -> float:
        dtype = np.dtype(self.dataset.dtypes[0])
        bits = self.dataset.tags(1, "IMAGE_STRUCTURE").get("NBITS", "")
        if bits.isdecimal() and dtype.kind == "u":
            return 2.0 ** int(bits) - 1
        if dtype == np.uint8:
            return 255.0
        colours = self._sample[[self._numbers[self.names[place]] - 1 for place in self._colours]]
        colours = colours[~self._is_nodata(colours, 1)]
        # A high quantile, so that a few hot pixels do not darken the whole image.
        brightest = float(np.quantile(colours, 0.9999)) if colours.size else 0.0
        return naming.full_scale(brightest, dtype.kind != "f")

    def _given(self, bands: str) -> tuple[str, ...]:
        try:
            names = naming.band_names(bands)
        except ValueError as error:
            raise UsageError(f"bands: {error}") from None
        if len(names) > self.dataset.count:
            raise UsageError(
                f'{self.path} has {self.dataset.count} band(s), but "{bands}" names {len(names)}.'
            )
        if self._tags[0] == "palette" and names[0] in COLOURS:
            raise self._unnamed("it has a palette, not colour bands. Expand it to RGB first")
        rest = range(len(names), self.dataset.count)
        return (*names, *(ALPHA if self._is_alpha(place) else SKIP for place in rest))

    def _described(self) -> tuple[str, ...]:
        """Return the bands that the descriptions name, if each is one that we know."""
        names = tuple(naming.standard_name(text or "") for text in self.dataset.descriptions)
        known = all(name in (*COLOURS, ALPHA) or naming.kind_of(name) != "value" for name in names)
        return names if known and len(set(names)) == len(names) and names != (ALPHA,) else ()

    def _stated(self) -> tuple[str, ...]:
        if described := self._described():
            return described
        names = tuple(self._tags)
        if not set(RGB) <= set(names) <= {*COLOURS, ALPHA} or len(set(names)) < len(names):
            raise self._unnamed(f"it does not say what its {len(names)} band(s) are")
        if ALPHA in names and not self._is_alpha(names.index(ALPHA)):
            raise self._unnamed("the band that it calls alpha holds a picture, perhaps infrared")
        return names

    def _is_alpha(self, place: int) -> bool:
        """Return whether a band is transparency. Many writers give that tag to any fourth band."""
        if self._tags[place] != ALPHA:
            return False
        values = self._sample[place]
        return bool(np.count_nonzero((values != 0) & (values != values.max(initial=0))) <= 0.2 * len(values))

    def _refuse_false_colour(self) -> None:
        """Colour tags say how to show a band, so colour-infrared files are tagged as RGB too."""
        pixels = self._sample[[self._numbers[name] - 1 for name in RGB], ::7] / self._white
        if naming.looks_false_colour(pixels):
            raise self._unnamed("its bands are tagged red, green and blue, but it looks like colour infrared")

    def _unnamed(self, cause: str) -> UsageError:
        count = self.dataset.count
        usual = {1: ["dsm"], 3: ["nir,red,green", "red,green,blue"]}.get(count, ["red,green,blue,nir"])
        ways = " or ".join(f"--bands {bands}" for bands in usual)
        return UsageError(f'{self.path}: {cause}. Name the bands in order: {ways} (in a pipeline, "bands").')


@contextmanager
def aligned(given: Any, wanted: Any) -> Iterator[Any]:
    """Give an open raster of one band on the grid of another, NaN where it has nothing."""
    from rasterio.vrt import WarpedVRT

    if given.count != 1:
        raise UrbanlasError(f"{given.name} has {given.count} bands. Give a raster of one band.")
    placed = not (given.transform.is_identity or wanted.transform.is_identity)
    same_crs = not (given.crs and wanted.crs) or given.crs == wanted.crs
    same_place = same_crs and np.allclose(given.bounds, wanted.bounds, rtol=0, atol=wanted.res[0] / 100)
    if given.shape == wanted.shape and (same_place or not placed):
        yield given
        return
    if not placed:
        raise UrbanlasError(
            f"{given.name} has {given.width} × {given.height} cells and {wanted.name} has {wanted.width} × "
            f"{wanted.height}. Without a georeference in both, they must be of one size."
        )
    source, target = (NO_SYSTEM, NO_SYSTEM) if same_crs else (given.crs, wanted.crs)
    grid = {"transform": wanted.transform, "width": wanted.width, "height": wanted.height}
    # In a mask 0 means no, even where it is declared as nodata so that it shows as clear.
    nodata = given.nodata or None
    with WarpedVRT(
        given, source, target, src_nodata=nodata, nodata=np.nan, dtype="float32", **grid
    ) as warped:
        yield warped


def pixel_size(dataset: Any) -> float | None:
    """Return the side of an open raster's pixels in metres, or None if it has no georeference."""
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        return None
    crs = dataset.crs
    horizontal = crs.linear_units_factor[1] if crs and crs.is_projected else 1.0
    units = Crs("", horizontal, geographic=bool(crs and crs.is_geographic)).units(dataset.transform.f)
    return math.sqrt(abs(dataset.transform.determinant) * units.x * units.y)
