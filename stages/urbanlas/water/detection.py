"""Deciding which places are water, and what its level is."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import components, dilate
from urbanlas.kernels.named_trees import TwoRounds
from urbanlas.water import rays
from urbanlas.water.cells import BLOCK
from urbanlas.water.evidence import FEATURES, Places

SHIPPED, KIND = Path(__file__).with_name("default.model"), "urbanlas water"

LEAST_AREA = 40
"""In m². Less is a puddle, or a fluke."""
_SURE, _SURE_SHARE, _CERTAIN = 0.9, 0.3, 0.98
_MIRROR_SHARE = 0.1
_SHORE = 2.5
"""The water goes on this many metres past the places that are judged wet, where its level does."""
_CALM, _CREST = 30, 100
"""The least tolerance in millimetres, and how much more waves get away from the shore."""


@cache
def shipped() -> TwoRounds:
    """Return the built-in model."""
    return TwoRounds.load(SHIPPED, KIND, FEATURES)


def wet_places(places: Places, probability: Floats) -> Bools:
    """Return the likely places that make up bodies of water.

    A body must be sure in part, and show somewhere that it is a mirror. A level cutting that returns every
    pulse as its banks do is shaped just like a canal.
    """
    likely = probability > 0.5
    # The strip of land along a shore is nearly level with the water, and is often in doubt.
    inshore = dilate(places.raster(~likely & ~places.void, False), 3).take(places.blocks)
    likely &= places.void | ~inshore | (probability > _CERTAIN)
    bodies = components(dilate(places.raster(likely, False), 2))[0].take(places.blocks)
    size, sure, mirror = (
        np.bincount(bodies, likely & among)[bodies] for among in (True, probability > _SURE, places.mirrors)
    )
    counts = (sure * BLOCK**2 >= LEAST_AREA) & (sure > _SURE_SHARE * size) & (mirror > _MIRROR_SHARE * size)
    return np.asarray(likely & counts)


class WaterLevels(NamedTuple):
    """Rasters of 1 m near the returns from water. Heights are in millimetres."""

    levels: Ints
    tolerances: Ints
    """How far above the level a return from the water may lie."""
    percent: Ints
    """The probability of the nearest wet place; 0 where none is near."""


def water_levels(places: Places, wet: Bools, probability: Floats) -> WaterLevels:
    """Return the level of the returns at the `wet` places, carried on to the shore."""
    cells, chosen = places.cells, wet & ~places.void
    measured = places.raster(np.where(chosen, places.levels, rays.EMPTY), rays.EMPTY)
    ranges = places.raster(cells.ranges[places.rows, places.columns], 0)
    levels, tolerances = places.levels[chosen], np.zeros(chosen.sum(), np.int32)
    in_parallel(_settle, len(levels), places.blocks[chosen], measured, ranges, levels, tolerances, least=2000)
    offshore = ~dilate(places.raster(~wet & ~places.void, False), 3).take(places.blocks[chosen])
    tolerances[offshore] = 2 * tolerances[offshore] + _CREST

    owner = np.full(cells.grid.shape, -1, np.int32)
    owner[places.rows[chosen], places.columns[chosen]] = np.arange(len(levels))
    nearest, distance = nearest_cell(owner >= 0)
    owner = np.where(distance <= _SHORE, owner.take(nearest), -1)
    found = levels, tolerances, np.rint(100 * probability[chosen])
    return WaterLevels(*(np.append(values, 0).astype(np.int32)[owner] for values in found))


@kernel
def _settle(
    start: int, stop: int, blocks: Ints, measured: Ints, ranges: Ints, levels: Ints, tolerances: Ints
) -> None:
    """Give each wet place the median level of the returns around it, and a tolerance from their scatter."""
    rows, columns = measured.shape
    heights, spreads = np.empty(49), np.empty(49)
    for place in range(start, stop):
        row, column, count = blocks[place] // columns, blocks[place] % columns, 0
        for r in range(max(row - 3, 0), min(row + 4, rows)):
            for c in range(max(column - 3, 0), min(column + 4, columns)):
                if abs(measured[r, c] - levels[place]) < 600:
                    rays.insert(heights, count, float(measured[r, c]))
                    rays.insert(spreads, count, float(ranges[r, c]))
                    count += 1
        scatter = heights[3 * count // 4] - heights[count // 4]
        levels[place] = heights[count // 2]
        tolerances[place] = _CALM + min(1.5 * scatter + 0.4 * spreads[count // 2], 400)
