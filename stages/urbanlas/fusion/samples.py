"""Automatic selection of training samples, by rule."""

from collections.abc import Mapping

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.grid import Grid
from urbanlas.fusion.cell_labels import cell_hashes
from urbanlas.fusion.rules import GREEN, HIGH, ROAD
from urbanlas.kernels.morphology import closing, dilate, erode, window_cells
from urbanlas.spectral.cover import BUILDING, GRASS, OTHER, TREE

_BARE = 0.12
_THINNING = {BUILDING: (1.75, 2), TREE: (1.75, 2), OTHER: (1.75, 2), ROAD: (1.25, 1), GRASS: (1.25, 1)}
"""For each class, the side of a window in metres and the samples that it keeps."""


def by_laplacian(ndsm: Floats, laplacian: Floats, green: Floats, smooth: float, rough: float) -> Array:
    """Return the class of each cell that the paper's rules are sure of; 0 elsewhere."""
    classes = _low_classes(ndsm, green)
    classes[(ndsm > HIGH) & (laplacian > rough)] = TREE
    classes[(ndsm > HIGH) & (laplacian < smooth)] = BUILDING
    return classes


def by_surfaces(ndsm: Floats, surface: Mapping[str, Floats], green: Floats, cell: float) -> Array:
    """Return the class of each cell that the layers of `raster.surfaces` make sure of; 0 elsewhere."""

    def side(metres: float) -> int:
        return window_cells(metres, cell)

    classes = _low_classes(ndsm, green)
    area = np.exp2(surface["surface_patch"]) - 1
    high, leafy = ndsm > HIGH, green > GREEN
    large = high & (area >= 8) & (surface["surface_smooth"] > 0.5) & ~(leafy & (area < 30))
    roof = large & (ndsm > 2.2)
    # Rims, chimneys and dormers are rough. Were they no samples, they would all be taken for trees.
    level = np.where(roof, ndsm, np.nan)
    alongside = (ndsm < dilate(level, side(2.25)) + 1.5) & (ndsm > erode(level, side(2.25)) - 0.5)
    trim = (closing(roof, side(2.25)) | dilate(roof, side(0.75))) & alongside & high & ~leafy

    crown = high & (surface["surface_raised"] > 0.4)
    far = ~dilate(roof, side(3.25)) & (surface["surface_smooth_wide"] < 0.3)
    classes[crown & far & (surface["surface_smooth"] < 0.3)] = TREE
    classes[crown & leafy & ~dilate(roof, side(1.25)) & (surface["surface_echoes"] > 0.5)] = TREE
    classes[(ndsm > 1) & (ndsm < 2) & (area >= 1) & (surface["surface_echoes"] < 0.3) & ~leafy] = OTHER
    classes[roof | trim] = BUILDING
    classes[crown & leafy & (area < 30) & ~dilate(roof, side(2.25))] = TREE
    return classes


def _low_classes(ndsm: Floats, green: Floats) -> Array:
    classes = np.zeros(ndsm.shape, np.uint8)
    classes[(ndsm < 1) & ~(green >= _BARE)] = ROAD  # With no colour, all that is low is road.
    classes[(ndsm < 0.5) & (green > GREEN)] = GRASS
    return classes


def thinned(classes: Array, grid: Grid, seed: int) -> Array:
    """Return the samples that are left when each window keeps a few of each class, drawn at random."""
    kept = np.zeros_like(classes)
    for code, (window, number) in _THINNING.items():
        kept[_drawn(classes == code, grid, max(round(window / grid.cell), 1), number, seed)] = code
    return kept


def _drawn(mask: Bools, grid: Grid, side: int, number: int, seed: int) -> Bools:
    cells = np.flatnonzero(mask)
    row, column = np.divmod(cells, grid.columns)
    row, column = (row + grid.first_row % side) // side, (column + grid.first_column % side) // side
    window = row * (grid.columns // side + 2) + column
    draws = cell_hashes(grid, cells, seed) >> np.uint64(1)
    drawn = np.zeros(mask.shape, bool)
    spent = np.uint64(1 << 63)
    for _ in range(number):
        least = np.full(window.max(initial=0) + 1, spent)
        np.minimum.at(least, window, draws)
        won = draws == least[window]
        drawn.ravel()[cells[won]] = True
        draws[won] = spent
    return drawn
