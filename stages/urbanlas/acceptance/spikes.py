"""Spikes and pits in a terrain model."""

from functools import partial

import numpy as np

from urbanlas.acceptance.findings import LISTED
from urbanlas.acceptance.terrain_files import TerrainMosaic
from urbanlas.core.arrays import Floats
from urbanlas.core.threads import thread_map
from urbanlas.terrain.denoising import beyond_ring


def find_spikes(terrain: TerrainMosaic, height: float) -> tuple[int, Floats]:
    """Return how many spikes and pits exceed `height`, and the greatest as rows of X, Y and height."""
    found = thread_map(partial(_in_window, terrain, height), terrain.squares())
    return sum(count for count, _ in found), _greatest(np.concatenate([rows for _, rows in found]))


def _in_window(
    terrain: TerrainMosaic, height: float, square: tuple[int, int, int, int]
) -> tuple[int, Floats]:
    heights, x, y = terrain.window(*square, buffer=2)
    rows, columns, levels = beyond_ring(heights, height)  # One bad point of a TIN lifts its neighbours too.
    own = heights[2:-2, 2:-2]
    rise = own[rows, columns] - levels
    # Only the tip counts; of equal cells, the first.
    is_tip = np.ones(len(rows), bool)
    for step in np.ndindex(3, 3):
        beyond = (heights[rows + step[0] + 1, columns + step[1] + 1] - own[rows, columns]) * np.sign(rise)
        is_tip &= ~(beyond >= 0 if step < (1, 1) else beyond > 0)
    tips = np.column_stack([x[columns + 2], y[rows + 2], rise])[is_tip]
    return len(tips), _greatest(tips)


def _greatest(spikes: Floats) -> Floats:
    return spikes[np.argsort(-np.abs(spikes[:, 2]), kind="stable")[:LISTED]]
