"""Cast shadows from a DSM, and estimating the sun's position from an image."""

import math
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.layer import Layer
from urbanlas.kernels.morphology import dilate, erode
from urbanlas.ortho.visibility import blocked

LONGEST_SHADOW = 200.0
LEAST_AGREEMENT = 0.25
"""Under this correlation of cast shadows with darkness, the image shows no sun."""

_PROBES = 6000


class Sun(NamedTuple):
    """The sun's position in degrees."""

    azimuth: float
    """Clockwise from the grid's north."""
    elevation: float

    def ray(self) -> Floats:
        """Return the vector (3 × 1) from a place towards the sun."""
        azimuth, elevation = math.radians(self.azimuth), math.radians(self.elevation)
        return LONGEST_SHADOW * np.array([[math.sin(azimuth)], [math.cos(azimuth)], [math.tan(elevation)]])


def cast_shadows(surface: Layer, sun: Sun) -> Bools:
    """Return the cells from which the surface hides the sun."""
    x, y = surface.grid.centres()
    top = float(np.fmax.reduce(surface.values, axis=None))
    shadows = np.empty(surface.grid.shape, bool)
    for first in range(0, len(y), 256):
        rows = slice(first, first + 256)
        places = np.stack(np.broadcast_arrays(x, y[rows, None], surface.values[rows]))
        shadows[rows] = blocked(surface, top, places.reshape(3, -1), sun.ray()).reshape(places.shape[1:])
    return shadows


def smooth_cells(surface: Layer) -> Bools:
    """Return the cells on ground and roofs. Crowns are dark and shade themselves, wherever the sun is."""
    return np.asarray(dilate(surface.values, 3) - erode(surface.values, 3) < 0.2 + 2.5 * surface.grid.cell)


def estimate_sun(surface: Layer, brightness: Floats) -> tuple[Sun, float]:
    """Return the position whose shadows best match the dark parts of an image, and their correlation."""
    cells = np.flatnonzero(smooth_cells(surface) & ~np.isnan(surface.values + brightness))
    if len(cells) < 100:
        return Sun(180.0, 45.0), 0.0
    cells = np.sort(np.random.default_rng(0).choice(cells, min(len(cells), _PROBES), replace=False))
    row, column = np.unravel_index(cells, surface.grid.shape)
    x, y = surface.grid.centres()
    places = np.stack([x[column], y[row], surface.values[row, column]])
    darkness = -np.log(brightness[row, column].astype(np.float64) + 0.02)
    darkness -= darkness.mean()
    top = float(np.nanmax(surface.values))

    def agreement(sun: Sun) -> float:
        shaded = blocked(surface, top, places, sun.ray())
        spread = shaded.std() * darkness.std()
        return float((darkness * shaded).mean() / spread) if spread > 1e-9 else 0.0

    best = max((Sun(a, e) for a in range(0, 360, 20) for e in (25, 40, 55, 70)), key=agreement)
    for step in (8, 4, 2, 1):
        near = [(best.azimuth + a, best.elevation + e) for a in (0, -step, step) for e in (0, -step, step)]
        best = max((Sun(float(a % 360), float(e)) for a, e in near), key=agreement)
    return best, agreement(best)
