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
_SURE, _CERTAIN = 0.9, 0.98
_DARK_POOL, _FLOODED = 0.95, 0.7
"""The least probabilities of what a rule makes water."""
_SOME, _MUCH = 0.1, 0.3
"""Shares of a body."""
_BANKED_AREA = 200
_POSSIBLE, _SAME_LEVEL, _FLOOD = 0.05, 35, 40
"""Sure water floods the calm places of this probability, within so many millimetres and blocks of it."""
_SHORE = 2.5
"""The water goes on this many metres past the places that are judged wet, where its level does."""
_CALM, _CREST = 30, 100
"""The least tolerance in millimetres, and how much more waves get away from the shore."""


@cache
def shipped() -> TwoRounds:
    """Return the built-in model."""
    return TwoRounds.load(SHIPPED, KIND, FEATURES)


def water_probability(places: Places) -> Floats:
    """Return the probability that each place is water."""
    probability = shipped().probability(places)
    return np.where(places.dark_pools, np.maximum(probability, _DARK_POOL), probability)


def wet_places(places: Places, probability: Floats) -> Bools:
    """Return the likely places that make up bodies of water.

    A body must be sure in part. A sunken pitch is shaped just like a pond, so it must also show that it is a
    mirror, the more so if it has no banks, or lie at the very level of a body nearby that does.
    """
    earth, levels = ~places.void, places.raster(places.levels, 0)
    likely = places.raster(probability > 0.5, False)
    still = places.raster(earth & places.calm & (probability > _POSSIBLE), False)
    _flood(likely, places.raster(earth & (probability > _SURE), False), still, levels)
    likely = likely.take(places.blocks)
    # The strip of land along a shore is nearly level with the water, and is often in doubt.
    inshore = dilate(places.raster(~likely & ~places.void, False), 3).take(places.blocks)
    likely &= places.void | ~inshore | (probability > _CERTAIN)
    bodies = components(dilate(places.raster(likely, False), 2))[0].take(places.blocks)

    def count(among: Bools) -> Floats:
        return np.bincount(bodies, likely & among)[bodies]

    judged, sure, measured = count(probability > 0.5), count(probability > _SURE), count(earth)
    mirror, banked = count(places.mirrors & earth), count(places.banked & earth)
    has_banks = banked >= np.minimum(_SOME * measured, _BANKED_AREA / BLOCK**2)
    shown = (mirror >= _MUCH * measured) | (count(places.void) > 3 * measured)
    shown |= has_banks & (mirror >= _SOME * measured)
    likely &= (sure * BLOCK**2 >= LEAST_AREA) & (sure > _MUCH * judged)
    if (likely & ~shown).any():
        nearest, distance = nearest_cell(places.raster(likely & shown & earth, False))
        step = np.abs(places.levels - levels.take(nearest.take(places.blocks)))
        shown |= count((distance.take(places.blocks) <= _FLOOD) & (step <= _SAME_LEVEL)) > _MUCH * measured
    return np.asarray(likely & shown)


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
    found = levels, tolerances, np.rint(100 * np.maximum(probability[chosen], _FLOODED))
    return WaterLevels(*(np.append(values, 0).astype(np.int32)[owner] for values in found))


@kernel
def _flood(wet: Bools, sure: Bools, still: Bools, levels: Ints) -> None:
    """Extend `wet` from the `sure` blocks over the `still` ones that lie at their level."""
    rows, columns = wet.shape
    front, reached, source = np.flatnonzero(sure), np.empty(wet.size, np.int64), levels.copy()
    for _ in range(_FLOOD):
        count = 0
        for block in front:
            row, column = divmod(block, columns)
            for r, c in ((row - 1, column), (row, column - 1), (row, column + 1), (row + 1, column)):
                open_to_it = 0 <= r < rows and 0 <= c < columns and still[r, c] and not sure[r, c]
                if open_to_it and abs(levels[r, c] - source[row, column]) <= _SAME_LEVEL:
                    wet[r, c] = sure[r, c] = True
                    source[r, c], reached[count], count = source[row, column], r * columns + c, count + 1
        front = reached[:count].copy()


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
