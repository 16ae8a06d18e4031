"""The three bands that the method works on, and the spectral features drawn from them."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.grid import Grid
from urbanlas.core.scene import Scene
from urbanlas.formats.bands import RGB
from urbanlas.ortho.point_colour import scene_bands
from urbanlas.spectral import indices

INFRARED = ("nir", "red", "green")
SPECTRAL = (
    *("band1", "band2", "band3", "hue", "saturation", "brightness", "shadow", "excess_green"),
    *("ndvi", "sr", "enriched_ndvi", "enriched_sr"),
)
_VISIBLE_GAIN = 2.5  # Puts the line between paving and leaves where NDVI has it, near 0.15.


def known_bands(scene: Scene, grid: Grid) -> dict[str, Floats]:
    """Return the bands of the scene's image, or else of its points, that have any value on `grid`."""
    return {name: band for name, band in scene_bands(scene, grid).items() if not np.isnan(band).all()}


def best_three(names: Iterable[str]) -> tuple[str, ...]:
    """Return colour infrared if it is among the bands, else RGB, else nothing."""
    present = set(names)
    return next((three for three in (INFRARED, RGB) if present.issuperset(three)), ())


def vegetation_index(bands: Mapping[str, Floats], grid: Grid) -> Floats:
    """Return the enriched NDVI, or its visible stand-in; NaN where there is no colour."""
    three = best_three(bands)
    if not three:
        return np.full(grid.shape, np.nan, np.float32)
    return spectral("enriched_ndvi", {name: bands[name] for name in three})


def spectral(name: str, bands: Mapping[str, Floats]) -> Floats:
    """Return one of `SPECTRAL` from the bands `INFRARED` or `RGB`, in that order."""
    first, second, third = bands.values()
    red, green = bands["red"], bands["green"]
    if name.startswith("band"):
        return (first, second, third)[int(name[-1]) - 1]
    if name == "hue":
        return np.arctan2(3**0.5 * (second - third), 2 * first - second - third) / (2 * np.pi) % 1
    if name == "saturation":
        darkest = np.minimum(np.minimum(first, second), third)
        return 1 - 3 * (darkest + 1e-3) / (first + second + third + 3e-3)
    if name == "brightness":
        return (first + second + third) / 3
    if name == "shadow":
        return indices.shadow_index(red, green)
    if "nir" in bands:
        if name == "excess_green":
            return indices.excess_green(red, green, red)
        return indices.index(cast(indices.IndexName, name), bands)
    excess = indices.excess_green(red, green, bands["blue"])
    if name == "excess_green":
        return excess
    # Excess green is a share of the brightness, so shade does not weaken it and there is nothing to enrich.
    index = np.clip(_VISIBLE_GAIN * excess, -0.9, 0.9)
    return index if name.endswith("ndvi") else (1 + index) / (1 - index)
