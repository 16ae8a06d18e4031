"""Small things that are not ground: pits under it, and bumps and spikes on it."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.surface import EAST, NORTH, Surface, X, Y, Z, above_tangent, length
from urbanlas.kernels.filling import fill_nearest
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate, find_root, opening

LONGEST_LINK = 10.0
"""Points further apart than this, in metres, say nothing of each other's small faults."""

SHEET_STEP, SHEET_SLOPE = 0.4, 0.3
"""Neighbours lie on one sheet if they differ by less than this height and slope together."""
LARGEST_PIT = 60
"""In vertices."""
PIT_RIM = 0.4
"""The share of a pit's rim that leads up to a large sheet. Ground under a canopy has none over it."""

BUMP_RADII = (1, 2, 3, 4)
BUMP_HEIGHT, BUMP_SLOPE = 0.3, 0.2
MOUND_RADII = (2, 4, 6, 9, 13, 18, 24)
MOUND_SLOPE = 0.15
MOUND_SKIRT = 1
"""The cells around a mound that go with it, since they are the foot of its blurred wall."""
TIE = 4e-4
"""Stored heights are round numbers, and would often meet a round limit exactly."""

SPIKE_HEIGHT, SPIKE_SLOPE = 0.15, 0.1
SPIKE_ROUNDS = 3


def pits(surface: Surface) -> Bools:
    """Return which vertices form small sheets sunk into a large one, as false echoes under a street do."""
    sheets = np.arange(len(surface.places), dtype=np.int32)
    starts, ends, _ = surface.edges
    _join_sheets(starts, ends, surface.places, sheets)
    rim, rising = np.zeros((2, len(sheets)))
    _walk_rims(starts, ends, surface.places, sheets, np.bincount(sheets), rim, rising)
    return (rising > PIT_RIM * rim)[sheets]


def small_objects(heights: Floats) -> Bools:
    """Return which cells of 1 m an opening lowers sharply: cars, hedges and most of a tree. NaN is a gap."""
    surface, found = fill_nearest(heights), np.zeros(heights.shape, bool)
    for radius in BUMP_RADII:
        opened = opening(surface, 2 * radius + 1)
        found |= surface - opened > BUMP_HEIGHT + BUMP_SLOPE * radius - TIE
        surface = opened
    return found


def mounds(heights: Floats) -> Bools:
    """Return which cells of 1 m stand high for the width of what they are on, however soft its sides."""
    surface, found = fill_nearest(heights), np.zeros(heights.shape, bool)
    for radius in MOUND_RADII:
        found |= surface - opening(surface, 2 * radius + 1) > BUMP_HEIGHT + MOUND_SLOPE * radius - TIE
    return dilate(found, 2 * MOUND_SKIRT + 1)


def without_spikes(surface: Surface, kept: Bools) -> Bools:
    """Return the `kept` vertices less those that stand above the planes of most of their kept neighbours."""
    starts, ends, _ = surface.edges
    for _round in range(SPIKE_ROUNDS):
        before, kept = kept, kept.copy()
        in_parallel(_drop_spikes, len(kept), starts, ends, surface.vertices, before, kept, least=10_000)
    return kept


@kernel
def _join_sheets(starts: Ints, ends: Ints, places: Floats, sheets: Ints) -> None:
    for point in range(len(places)):
        for link in range(starts[point], starts[point + 1]):
            other = wide(ends[link])
            if other < point:
                run = length(places[other, X] - places[point, X], places[other, Y] - places[point, Y])
                rise = abs(places[other, Z] - places[point, Z])
                if run < LONGEST_LINK and rise < SHEET_STEP + SHEET_SLOPE * run:
                    sheets[find_root(sheets, point)] = find_root(sheets, other)
    for point in range(len(places)):
        sheets[point] = find_root(sheets, point)


@kernel
def _walk_rims(
    starts: Ints, ends: Ints, places: Floats, sheets: Ints, sizes: Ints, rim: Floats, rising: Floats
) -> None:
    """Count the links that leave each small sheet, and those that rise to a large one. None may fall."""
    for point in range(len(places)):
        sheet = sheets[point]
        if sizes[sheet] > LARGEST_PIT:
            continue
        for link in range(starts[point], starts[point + 1]):
            other = ends[link]
            if sheets[other] != sheet:
                rim[sheet] += 1
                if sizes[sheets[other]] > max(LARGEST_PIT, 3 * sizes[sheet]):
                    rising[sheet] += 1.0 if places[other, Z] > places[point, Z] else -np.inf


@kernel
def _drop_spikes(
    start: int, stop: int, starts: Ints, ends: Ints, vertices: Floats, before: Bools, kept: Bools
) -> None:
    for point in range(start, stop):
        if not before[point]:
            continue
        x, y, z = vertices[point, X], vertices[point, Y], vertices[point, Z]
        neighbours = lower = 0
        for link in range(starts[point], starts[point + 1]):
            other = wide(ends[link])
            run = length(vertices[other, X] - x, vertices[other, Y] - y)
            if before[other] and run < LONGEST_LINK:
                tilt = length(1.0, length(vertices[other, EAST], vertices[other, NORTH]))
                neighbours += 1
                lower += above_tangent(vertices, other, x, y, z) > (SPIKE_HEIGHT + SPIKE_SLOPE * run) * tilt
        kept[point] = 2 * lower <= neighbours
