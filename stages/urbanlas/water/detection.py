"""Deciding which places are water, and what its level is."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import thread_map
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import components, dilate
from urbanlas.kernels.named_trees import TwoRounds
from urbanlas.water import rays
from urbanlas.water.cells import BLOCK
from urbanlas.water.evidence import FEATURES, SUSPECT, Places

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
_WAVES = 3
"""Places are chosen for the first round so many times."""
_BATCH = 4096


@cache
def shipped() -> TwoRounds:
    """Return the built-in model."""
    return TwoRounds.load(SHIPPED, KIND, FEATURES)


def water_probability(places: Places) -> Floats:
    """Return the probability that each place is water.

    One place in five is judged first, on a slanting lattice that no ditch runs along, and then only those
    near a suspect one. The others get 0.
    """
    model, probability, grid = shipped(), np.zeros(len(places), np.float32), places.cells.grid
    rows, columns = (grid.first_row + places.rows) // BLOCK, (grid.first_column + places.columns) // BLOCK
    chosen = (2 * rows + columns) % 5 == 0

    def near(among: Bools, blocks: int) -> Bools:
        return dilate(places.raster(among, False), 2 * blocks + 1).take(places.blocks)

    for _ in range(_WAVES):
        new, table = np.flatnonzero(chosen & ~places.judged), places.first(chosen)
        probability[new] = model.first.probability({name: values[new] for name, values in table.items()})
        faint = (probability > SUSPECT / 3) & near(probability > _SURE, _FLOOD // 4)
        chosen = near((probability > SUSPECT) | faint | places.dark_pools(), 2)
    again, table = places.second(table, probability)
    probability[again] = model.second.probability(table)
    return np.where(places.dark_pools(), np.maximum(probability, _DARK_POOL), probability)


def wet_places(places: Places, probability: Floats) -> Bools:
    """Return the likely places that make up bodies of water.

    A body must be sure in part. A sunken pitch is shaped just like a pond, so it must also show that it is a
    mirror, the more so if it has no banks, or lie at the very level of a body nearby that does.
    """
    if not (probability > _SURE).any():
        return np.zeros(len(places), bool)
    earth, levels = ~places.void, places.raster(places.levels, 0)
    likely = places.raster(probability > 0.5, False)
    still = places.raster(earth & places.calm() & (probability > _POSSIBLE), False)
    likely |= _flood(places.raster(earth & (probability > _SURE), False), still, levels)
    likely = likely.take(places.blocks)
    # The strip of land along a shore is nearly level with the water, and is often in doubt.
    inshore = dilate(places.raster(~likely & ~places.void, False), 3).take(places.blocks)
    likely &= places.void | ~inshore | (probability > _CERTAIN)
    bodies = components(dilate(places.raster(likely, False), 2))[0].take(places.blocks)

    def count(among: Bools) -> Floats:
        return np.bincount(bodies, likely & among)[bodies]

    judged, sure, measured = count(probability > 0.5), count(probability > _SURE), count(earth)
    mirror, banked = count(places.mirrors() & earth), count(places.banked() & earth)
    has_banks = banked >= np.minimum(_SOME * measured, _BANKED_AREA / BLOCK**2)
    shown = (mirror >= _MUCH * measured) | (count(places.void) > 3 * measured)
    shown |= has_banks & (mirror >= _SOME * measured)
    likely &= (sure * BLOCK**2 >= LEAST_AREA) & (sure > _MUCH * judged)
    if (likely & ~shown).any():
        nearest, distance = nearest_cell(places.raster(likely & shown & earth, False), _FLOOD)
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
    levels, tolerances = _settle(places.blocks[chosen], measured, ranges)
    offshore = ~dilate(places.raster(~wet & ~places.void, False), 3).take(places.blocks[chosen])
    tolerances[offshore] = 2 * tolerances[offshore] + _CREST

    owner = np.full(cells.grid.shape, -1, np.int32)
    owner[places.rows[chosen], places.columns[chosen]] = np.arange(len(levels))
    nearest = nearest_cell(owner >= 0, _SHORE)[0]
    owner = np.where(nearest >= 0, owner.take(nearest), -1)
    found = levels, tolerances, np.rint(100 * np.maximum(probability[chosen], _FLOODED))
    return WaterLevels(*(np.append(values, 0).astype(np.int32)[owner] for values in found))


def _flood(sure: Bools, still: Bools, levels: Ints) -> Bools:
    """Return the `still` blocks that are reached from the `sure` ones, over others at their level."""
    width, free, heights = sure.shape[1] + 2, np.pad(still & ~sure, 1), np.pad(levels, 1).ravel()
    front = np.flatnonzero(np.pad(sure, 1))
    source = heights[front]
    for _ in range(_FLOOD):
        reached, source = (front[:, None] + (-width, -1, 1, width)).ravel(), source.repeat(4)
        level = np.flatnonzero(free.take(reached) & (np.abs(heights[reached] - source) <= _SAME_LEVEL))
        first = level[np.sort(np.unique(reached[level], return_index=True)[1])]
        front, source = reached[first], source[first]
        if not len(front):
            break
        free.flat[front] = False
    return np.asarray(still & ~sure & ~free[1:-1, 1:-1])


def _settle(blocks: Ints, measured: Ints, ranges: Ints) -> tuple[Ints, Ints]:
    """Return the median level of the returns around each wet block, and a tolerance from their scatter."""
    padded = np.pad(measured, 3, constant_values=rays.EMPTY), np.pad(ranges, 3)
    windows = [sliding_window_view(raster, (7, 7)) for raster in padded]
    levels, tolerances = np.empty((2, len(blocks)), np.int32)

    def settle(start: int) -> None:
        batch = slice(start, start + _BATCH)
        at = np.divmod(blocks[batch], measured.shape[1])
        heights, spreads = (window[at].reshape(-1, 49) for window in windows)
        alike = np.abs(heights - measured[at][:, None]) < 600
        count = alike.sum(axis=1)
        low, levels[batch], high = rays.ranked(
            np.where(alike, heights, -rays.EMPTY), count // 4, count // 2, 3 * count // 4
        )
        spread = rays.ranked(np.where(alike, spreads, -rays.EMPTY), count // 2)[0]
        tolerances[batch] = _CALM + np.minimum(1.5 * (high - low) + 0.4 * spread, 400)

    thread_map(settle, range(0, len(blocks), _BATCH))
    return levels, tolerances
