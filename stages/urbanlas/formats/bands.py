"""The names and value ranges of image bands."""

import re
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from urbanlas.core.arrays import Array
from urbanlas.core.errors import suggest
from urbanlas.core.layer import Kind

RGB = ("red", "green", "blue")
COLOURS = (*RGB, "nir")
ALPHA = "alpha"
SKIP = "-"

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("dsm", "dsm_last", "dtm", "ndsm"), "height"),
    **dict.fromkeys(("vegetation", "shadow"), "mask"),
    "landcover": "class",
}
_SPELLINGS = {
    **{colour[0]: colour for colour in COLOURS},
    **dict.fromkeys(("ir", "infrared", "near infrared", "near-infrared", "nearinfrared"), "nir"),
    "a": ALPHA,
}
_SHORTHANDS = {
    "rgb": "r,g,b",
    "rgba": "r,g,b,a",
    **dict.fromkeys(("rgbn", "rgbi", "rgbnir"), "r,g,b,n"),
    **dict.fromkeys(("cir", "irc"), "n,r,g"),
}


def standard_name(word: str) -> str:
    """Return the layer name for a band as people write it: "IR" is "nir"."""
    word = word.strip().lower()
    return _SPELLINGS.get(word, word)


def band_names(text: str) -> tuple[str, ...]:
    """Return the names in a list such as "nir,red,green". Raise `ValueError` for a faulty list."""
    names = tuple(map(standard_name, _SHORTHANDS.get(text.strip().lower(), text).split(",")))
    for name in names:
        if name != SKIP and not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise ValueError(f'"{name}" is no name for a band. Write, for example, "nir,red,green".')
        if name != SKIP and names.count(name) > 1:
            raise ValueError(f'the band "{name}" is named twice.')
        # A misspelt colour would silently become a layer that no stage looks at.
        if name not in COLOURS and len(name) <= 5 and (near := suggest(name, COLOURS)):
            raise ValueError(f'unknown band "{name}".{near}')
    if not layer_names(names):
        raise ValueError("no band is named.")
    return names


def layer_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return those of the bands that become layers."""
    return tuple(name for name in names if name not in (ALPHA, SKIP))


def layers_of(bands: str | None) -> tuple[str, ...]:
    """Return the layers that the option `bands` promises; if it is not given, every colour."""
    return COLOURS if bands is None else layer_names(band_names(bands))


Bands = Annotated[str, AfterValidator(lambda text: ",".join(band_names(text)))]
"""The type of the option `bands`."""
BANDS_MEANING = 'the file\'s bands in order, such as "nir,red,green"; "-" skips one'


def kind_of(name: str) -> Kind:
    """Return the kind of layer that a band of this name makes."""
    return _KINDS.get(name, "value")


def full_scale(brightest: float, whole_numbers: bool = True) -> float:
    """Return the value of white, given the brightest pixel: 16-bit files often hold 11-bit data."""
    if not whole_numbers and brightest <= 2:
        return 1.0
    return float(next((2**bits - 1 for bits in (8, 10, 11, 12, 14, 16) if brightest < 2**bits), brightest))


def looks_false_colour(pixels: Array) -> bool:
    """Return whether pixels (3 × n, from 0 to 1) may be infrared, red and green, shown as RGB.

    Leaves are then crimson, and sunlit paving is often cyan. True colour has little of either: even red tiles
    have less blue than green, and the odd crimson roof comes with more green leaves.
    """
    first, second, third = pixels
    crimson, cyan, green = (
        np.count_nonzero(hue) / max(len(first), 1)
        for hue in (
            (first > 1.2 * second + 0.03) & (third >= second) & (first > third),
            (second > np.maximum(1.15 * first, 0.4)) & (np.abs(third - second) < 0.08 * second),
            second > 1.1 * np.maximum(first, third),
        )
    )
    return bool(crimson > np.clip(green, 0.02, 0.08) or cyan > 0.2)
