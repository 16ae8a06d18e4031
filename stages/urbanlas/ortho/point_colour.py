"""The colour and infrared stored on points, as an image."""

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.classes import usable
from urbanlas.core.grid import Grid
from urbanlas.core.scene import Scene
from urbanlas.formats.bands import COLOURS, RGB, full_scale
from urbanlas.kernels.extent import cells_within
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import highest

DIMENSIONS = dict(zip(COLOURS, ("Red", "Green", "Blue", "Infrared"), strict=True))
REACH = 1.5
"""How far, in metres, a point's colour spreads over cells that have no point."""
_TOP = 0.5  # Points this near to a cell's highest are those that a camera would see.


def stored_bands(scene: Scene) -> dict[str, Ints]:
    """Return the bands that the points carry. Fields that are all 0 or all white are placeholders."""
    fields = {band: scene.read_once(name) for band, name in DIMENSIONS.items() if name in scene}

    def filled(band: str) -> bool:
        if band not in fields:
            return False
        values = fields[band]
        top = values.max(initial=0)
        return bool(top) and not (top in (255, 0xFF00, 0xFFFF) and ((values == top) | (values == 0)).all())

    coloured = all(band in fields for band in RGB) and any(map(filled, RGB))
    bands = *(RGB if coloured else ()), *(("nir",) if filled("nir") else ())
    return {band: fields[band] for band in bands}


def point_bands(scene: Scene, grid: Grid) -> dict[str, Floats]:
    """Return each band that the points carry on `grid`, from 0 to 1, as seen from above; NaN if unknown."""
    stored = stored_bands(scene)
    if not stored:
        return {}
    x, y, z = scene.xyz()
    # Colouring leaves the points outside its image black.
    chosen = usable(scene) & np.logical_or.reduce([values > 0 for values in stored.values()])
    cells = cells_within(grid, x, y, chosen)
    chosen = (cells >= 0) & (z >= (highest(grid, cells, z) - _TOP).ravel()[cells])
    cells = cells[chosen]
    size = grid.rows * grid.columns
    counts = np.bincount(cells, minlength=size).reshape(grid.shape)
    nearest, distance = nearest_cell(counts > 0)
    too_far = distance > REACH / grid.cell
    brightest = {band: int(values.max()) for band, values in stored.items()}
    bands = {}
    for band, values in stored.items():
        # Infrared is often added by another program, so one of the two may be in bytes and the other not.
        in_bytes = max(brightest[other] for other in (RGB if band in RGB else (band,))) <= 255
        white = 255 if in_bytes else full_scale(max(brightest.values()))
        means = np.bincount(cells, values[chosen], size).reshape(grid.shape) / np.maximum(counts, 1)
        bands[band] = np.where(too_far, np.nan, means.ravel()[nearest] / white).astype(np.float32)
    return bands


def scene_bands(scene: Scene, grid: Grid) -> dict[str, Floats]:
    """Return the scene's image on `grid`: its layers if it has any, else the points' colour, else {}."""
    layers = {band: scene.layers[band].on(grid) for band in COLOURS if band in scene.layers}
    return {band: values for band, values in layers.items() if not np.isnan(values).all()} or point_bands(
        scene, grid
    )
