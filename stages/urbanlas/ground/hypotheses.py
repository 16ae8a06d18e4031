"""Cheap guesses at the terrain, from cautious to bold. They are evidence for the model, not verdicts."""

from functools import partial

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import side_by_side
from urbanlas.ground import openings, walls
from urbanlas.ground.surface import Surface, Z
from urbanlas.kernels.columns import NOT_LAST, PLANE, PROFILE, Columns
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import closing, dilate, erode
from urbanlas.kernels.quantise import lengths, shares

OPENING_RADII = (1, 2, 4, 8, 16)
MEAN_RADII = (1, 4, 12)
DETRENDED_RADII = (2, 5)
FURTHEST_SEED = 30

EVIDENCE = (
    *PROFILE,
    "lowest not last",
    *(f"lowest {name}" for name in PLANE),
    "top over mean 1",
    *(f"over opening {radius}" for radius in OPENING_RADII),
    "under closing 2",
    *(f"over mean {radius}" for radius in MEAN_RADII),
    *(f"over detrended minimum {radius}" for radius in DETRENDED_RADII),
    *("on outer walls", "on inner walls", "to seed", "over seed"),
)
"""The features of a column. A number is a radius in metres."""


def evidence(columns: Columns) -> dict[str, Ints]:
    """Return `EVIDENCE`, a byte a column."""
    jobs = _over_seeds, _over_filtered_surfaces, _among_neighbours
    seeds, surfaces, neighbours = side_by_side(*(partial(job, columns) for job in jobs))
    table = seeds | surfaces | neighbours
    return {name: table[name] for name in EVIDENCE}


def _among_neighbours(columns: Columns) -> dict[str, Ints]:
    return {
        **columns.profile(),
        "lowest not last": shares(columns.flags[columns.lowest] & NOT_LAST > 0),
        **columns.planes(columns.lowest, "lowest"),
        "top over mean 1": lengths(columns.top - columns.mean_around(columns.top, 1)),
    }


def _over_filtered_surfaces(columns: Columns) -> dict[str, Ints]:
    """Measure each lowest point against openings and means of the surface through all of them."""
    bottom, found = columns.bottom, {}
    surface = columns.surface(bottom)
    for radius in OPENING_RADII:
        eroded = np.where(columns.covered, erode(surface, 2 * radius + 1), np.float32(np.nan))
        found[f"over opening {radius}"] = bottom - columns.at(dilate(eroded, 2 * radius + 1)).astype(np.int32)
    found["under closing 2"] = columns.at(closing(surface, 5)) - bottom
    for radius in MEAN_RADII:
        found[f"over mean {radius}"] = bottom - columns.mean_around(bottom, radius)
    # On a steep slope the lowest point nearby is merely downhill, unless the slope is taken out first.
    detrended = bottom - columns.mean_around(bottom - found["over opening 2"], 5)
    surface = columns.surface(detrended)
    for radius in DETRENDED_RADII:
        found[f"over detrended minimum {radius}"] = detrended - columns.at(erode(surface, 2 * radius + 1))
    return {name: lengths(values) for name, values in found.items()}


def _over_seeds(columns: Columns) -> dict[str, Ints]:
    """Strip small objects and whatever stands on walls; measure each lowest point against the rest."""
    candidates, occupied = columns.lowest_places, columns.occupied
    kept = np.ones(len(columns), bool)
    _drop(kept, np.flatnonzero(columns.flags[columns.lowest] & NOT_LAST))
    heights: Floats = np.full(occupied.shape, np.nan, np.float32)
    heights[occupied] = np.where(kept, candidates[:, Z], np.nan)
    _drop(kept, np.flatnonzero(openings.small_objects(heights)[occupied]))
    raised = []
    for scrutiny in (walls.OUTER, walls.INNER):
        surface = Surface(candidates, kept)
        raised.append(_drop(kept, surface.members[walls.raised(surface, scrutiny)]))
        del surface

    seeds = np.zeros_like(occupied)
    seeds[occupied] = kept
    nearest, distance = (columns.at(raster) for raster in nearest_cell(seeds))
    return {
        "on outer walls": shares(raised[0]),
        "on inner walls": shares(raised[1]),
        "to seed": lengths(30 * np.minimum(distance, FURTHEST_SEED)),
        "over seed": lengths(columns.bottom - columns.bottom[columns.numbers.take(nearest)]),
    }


def _drop(kept: Bools, doubted: Ints) -> Bools:
    """Clear the `doubted` candidates, unless none would be left, and return those that were cleared."""
    before = kept.copy()
    if kept[doubted].sum() < kept.sum():
        kept[doubted] = False
    return before & ~kept
