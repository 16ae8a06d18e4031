"""Spectral indices. Bands run from 0 to 1; a cell that is NaN in a band is NaN in the index."""

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from urbanlas.core.arrays import Bools, Floats

SHADOW_LIMIT = 0.15
"""The shadow index under which a cell is shaded: that of a grey of 70 in 255."""
WEAK_RATIO = 1.1
"""The simple ratio over which a shaded cell is taken for vegetation that the shade has weakened."""
GAIN = 1.5
"""What the paper multiplies the ratio of such a cell by."""

LEAFY = {"sr": 1.25, "enriched_sr": 1.25, "ndvi": 1 / 9, "enriched_ndvi": 1 / 9, "excess_green": 0.04}
"""The value of each index over which a cell is vegetation."""

_DARKEST = np.float32(1 / 255)  # Keeps a ratio finite where a band is 0.

IndexName = Literal["ndvi", "sr", "shadow", "enriched_ndvi", "enriched_sr", "excess_green"]


def simple_ratio(nir: Floats, red: Floats) -> Floats:
    """Return infrared over red: about 1 on roofs and roads, and 2 or more on sunlit leaves."""
    return np.maximum(nir, _DARKEST) / np.maximum(red, _DARKEST)


def ndvi(nir: Floats, red: Floats) -> Floats:
    """Return the normalised difference vegetation index, from -1 to 1."""
    return _normalised(simple_ratio(nir, red))


def shadow_index(red: Floats, green: Floats) -> Floats:
    """Return (green + red) · green, which is small in shadow (Zarea and Mohammadzadeh, 2019)."""
    return (green + red) * green


def shaded_vegetation(
    nir: Floats, red: Floats, green: Floats, shadow: float = SHADOW_LIMIT, weak: float = WEAK_RATIO
) -> Bools:
    """Return the cells that are dark and yet reflect more infrared than red."""
    return (shadow_index(red, green) < shadow) & (simple_ratio(nir, red) > weak)


def enriched_ratio(
    nir: Floats,
    red: Floats,
    green: Floats,
    shadow: float = SHADOW_LIMIT,
    weak: float = WEAK_RATIO,
    gain: float = GAIN,
) -> Floats:
    """Return the simple ratio, multiplied by `gain` on shaded vegetation."""
    ratio = simple_ratio(nir, red)
    return np.where(shaded_vegetation(nir, red, green, shadow, weak), ratio * gain, ratio)


def enriched_ndvi(nir: Floats, red: Floats, green: Floats, *enrichment: float) -> Floats:
    """Return the NDVI that goes with `enriched_ratio`, which takes the same arguments."""
    return _normalised(enriched_ratio(nir, red, green, *enrichment))


def excess_green(red: Floats, green: Floats, blue: Floats) -> Floats:
    """Return (2·green - red - blue) / (red + green + blue): 0 on any grey, and about 0.1 on leaves."""
    return (2 * green - red - blue) / np.maximum(red + green + blue, 3 * _DARKEST)


def _normalised(ratio: Floats) -> Floats:
    return (ratio - 1) / (ratio + 1)


INDICES: dict[IndexName, tuple[Callable[..., Floats], tuple[str, ...]]] = {
    "ndvi": (ndvi, ("nir", "red")),
    "sr": (simple_ratio, ("nir", "red")),
    "shadow": (shadow_index, ("red", "green")),
    "enriched_ndvi": (enriched_ndvi, ("nir", "red", "green")),
    "enriched_sr": (enriched_ratio, ("nir", "red", "green")),
    "excess_green": (excess_green, ("red", "green", "blue")),
}
"""Each index's function, and the bands that it takes, in order."""


def index(name: IndexName, bands: Mapping[str, Floats], *enrichment: float) -> Floats:
    """Return the index `name`. The enriched ones take the shadow limit, the weak ratio and the gain."""
    function, needed = INDICES[name]
    return function(*(bands[band] for band in needed), *(enrichment if name.startswith("enriched") else ()))


def greenness(bands: Mapping[str, Floats]) -> Floats | None:
    """Return how surely each cell is vegetation: over 0 likely, over 1 surely, and under -1 surely not.

    It goes by NDVI, or without infrared by excess green; None if the bands allow neither. Pixels too dark
    or too bright to have a colour are NaN.
    """
    name: IndexName = "ndvi" if "nir" in bands else "excess_green"
    needed = INDICES[name][1]
    if not set(needed) <= set(bands):
        return None
    evidence = (index(name, bands) - LEAFY[name]) / (0.1 if name == "ndvi" else 0.04)
    used = [bands[band] for band in needed]
    blind = (np.maximum.reduce(used) < 0.04) | (np.minimum.reduce(used) > 0.99)
    return np.where(blind, np.float32(np.nan), evidence)
