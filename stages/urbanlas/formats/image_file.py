"""Windowed reading of any raster that GDAL opens, as named bands."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.errors import UsageError
from urbanlas.formats import bands as naming
from urbanlas.formats.bands import ALPHA, COLOURS, RGB, SKIP
from urbanlas.formats.raster_file import RasterPlace, height_unit, nodata_in, open_raster

_BORDER = 5  # A black patch narrower than this many pixels is a shadow, not a border.
_FRINGE = 4  # Lossy compression smears a border over this many pixels.
_HALO = _BORDER + _FRINGE
_SAMPLE_SIDE, _SAMPLES_ALONG = 128, 6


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

    @cached_property
    def place(self) -> RasterPlace:
        """Where the file says it lies."""
        return RasterPlace.of(self.dataset)

    @property
    def georeferenced(self) -> bool:
        """Whether the file says where it lies."""
        return self.place.is_known

    def number_of(self, name: str) -> int:
        """Return a band's number in the file, from 1."""
        return self._numbers[name]

    def height_unit(self, name: str, default: float) -> float:
        """Return the metres in a unit of a band's heights, or `default` if the file does not say."""
        return height_unit(self.dataset, self._numbers[name]) or default

    def read(self, rows: range | None = None, columns: range | None = None) -> Floats:
        """Return a window, by default all, as float32 of shape (bands, rows, columns)."""
        height, width = self.shape
        rows, columns = range(height) if rows is None else rows, range(width) if columns is None else columns
        top, left = max(rows.start - _HALO, 0), max(columns.start - _HALO, 0)
        window = (top, min(rows.stop + _HALO, height)), (left, min(columns.stop + _HALO, width))
        values, hidden = self._read(tuple(self._numbers.values()), window=window)
        for place, number in enumerate(self._numbers.values()):
            if place in self._colours:
                values[place] /= self._white
            else:
                values[place][hidden[place]] = np.nan
                values[place] *= self.dataset.scales[number - 1]
                values[place] += self.dataset.offsets[number - 1]
        if self._alpha is not None:
            values[:, self.dataset.read(self._alpha, window=window) == 0] = np.nan
        if self._colours:
            blank = _blank(values[self._colours], hidden[self._colours])
            for place in self._colours:
                np.clip(values[place], 0, 1, out=values[place])
                values[place][blank] = np.nan
        return values[:, rows.start - top : rows.stop - top, columns.start - left : columns.stop - left]

    def _read(self, numbers: tuple[int, ...], **where: Any) -> tuple[Floats, Bools]:
        """Return some bands as float32, and GDAL's masks of them. What it takes for alpha may be infrared."""
        if len({self.dataset.dtypes[number - 1] for number in numbers}) == 1:
            bands = list(self.dataset.read(numbers, **where))
        else:
            bands = [self.dataset.read(number, **where) for number in numbers]
        masks = [
            nodata_in(self.dataset, *pair, alpha=False, **where) for pair in zip(numbers, bands, strict=True)
        ]
        with np.errstate(over="ignore"):
            return np.array(bands, np.float32), np.array(masks)

    @cached_property
    def _sample(self) -> Array:
        """Pixels (bands × n; NaN for nodata) from all over the file, so that every tile judges it alike."""
        height, width = self.shape

        def spans(length: int) -> list[tuple[int, int]]:
            if length <= 2 * _SAMPLE_SIDE * _SAMPLES_ALONG:
                return [(0, length)]
            starts = np.linspace(0, length - _SAMPLE_SIDE, _SAMPLES_ALONG + 2)[1:-1].astype(int)
            return [(start, start + _SAMPLE_SIDE) for start in starts]

        def filled(**where: Any) -> Array:
            pixels, masked = (
                each.reshape(len(each), -1) for each in self._read(self.dataset.indexes, **where)
            )
            blank = masked[:3].all(axis=0) | (pixels[:3] == 0).all(axis=0)
            return np.where(masked, np.nan, pixels)[:, ~blank]

        windows = [(rows, columns) for rows in spans(height) for columns in spans(width)]
        sample = np.concatenate([filled(window=window) for window in windows], axis=1)
        if sample.size == 0:  # A mosaic that is mostly gaps.
            sample = filled(out_shape=(min(height, 512), min(width, 512)))
        return sample

    @cached_property
    def _white(self) -> float:
        first = self._numbers[self.names[self._colours[0]]]
        dtype = np.dtype(self.dataset.dtypes[first - 1])
        bits = self.dataset.tags(first, "IMAGE_STRUCTURE").get("NBITS", "")
        if bits.isdecimal() and dtype.kind == "u":
            return 2.0 ** int(bits) - 1
        if dtype == np.uint8:
            return 255.0
        colours = self._sample[[self._numbers[self.names[place]] - 1 for place in self._colours]]
        colours = colours[np.isfinite(colours)]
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
        values = np.nan_to_num(self._sample[place])
        return bool(np.count_nonzero((values != 0) & (values != values.max(initial=0))) <= 0.2 * len(values))

    def _refuse_false_colour(self) -> None:
        """Colour tags say how to show a band, so colour-infrared files are tagged as RGB too."""
        pixels = self._sample[[self._numbers[name] - 1 for name in RGB], ::7] / self._white
        if naming.looks_false_colour(pixels[:, np.isfinite(pixels).all(axis=0)]):
            raise self._unnamed("its bands are tagged red, green and blue, but it looks like colour infrared")

    def _unnamed(self, cause: str) -> UsageError:
        count = self.dataset.count
        usual = {1: ["dsm"], 3: ["nir,red,green", "red,green,blue"]}.get(count, ["red,green,blue,nir"])
        ways = " or ".join(f"--bands {bands}" for bands in usual)
        return UsageError(f'{self.path}: {cause}. Name the bands in order: {ways} (in a pipeline, "bands").')


def _blank(colours: Floats, masked: Bools) -> Bools:
    """Return the pixels that are nodata in every colour, since one alone may be saturated, or border."""
    blank = masked.all(axis=0) | ~np.isfinite(colours).all(axis=0)
    brightest = colours.max(axis=0)
    black = brightest <= 0
    if black.any():
        from scipy import ndimage

        core = ndimage.minimum_filter(black, _BORDER, mode="nearest")
        if core.any():
            blank |= ndimage.maximum_filter(core, _BORDER + 2 * _FRINGE) & (brightest < 0.05)
    return np.asarray(blank)
