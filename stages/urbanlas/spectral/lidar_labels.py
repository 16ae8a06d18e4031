"""Training labels for vegetation and shadow, derived from the LiDAR: 1 yes, 0 no, 255 ignore."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import BUILDING, GROUND, HIGH_VEGETATION, LOW_VEGETATION, MEDIUM_VEGETATION
from urbanlas.core.layer import Layer
from urbanlas.kernels.morphology import erode, window_cells
from urbanlas.spectral.detector import IGNORE
from urbanlas.spectral.indices import excess_green
from urbanlas.spectral.sun import Sun, cast_shadows, smooth_cells

_INSET = 0.75  # Roofs and crowns lean in an orthophoto, so their rims are not to be trusted.
_GREY, _GREEN = 0.015, 0.1


def vegetation_labels(classes: Array, rgb: Floats, cell: float) -> Array:
    """Label crowns as vegetation and roofs as not, from the top class in each cell.

    Lawns and roads are both ground to the LiDAR, so ground counts only where its colour leaves no doubt.
    """
    excess = excess_green(*rgb)
    low = (classes == GROUND) | (classes == LOW_VEGETATION)
    crowns = (classes == MEDIUM_VEGETATION) | (classes == HIGH_VEGETATION)
    lawns = low & (excess > _GREEN) & (rgb[1] > rgb[0])
    return _labels(crowns | lawns, (classes == BUILDING) | (low & (excess < _GREY)), cell)


def shadow_labels(surface: Layer, sun: Sun) -> Array:
    """Label the ground and roofs that the DSM shades as shadow, and those in the sun as not."""
    shaded, smooth = cast_shadows(surface, sun), smooth_cells(surface) & ~np.isnan(surface.values)
    labels = _labels(shaded, ~shaded, surface.grid.cell)
    labels[~smooth] = IGNORE
    return labels


def _labels(yes: Bools, no: Bools, cell: float) -> Array:
    side = window_cells(2 * _INSET, cell)
    return np.select([erode(yes, side), erode(no, side)], [1, 0], IGNORE).astype(np.uint8)
