"""Cross-sections of raised surfaces: the shortest way across each cell from one drop to another."""

import numpy as np

from urbanlas.core.arrays import Bools, Ints
from urbanlas.core.threads import thread_map
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel
from urbanlas.structures.hard_surface import VOID, HardSurface
from urbanlas.water.cells import ON_EARTH, ON_WATER

WIDEST = 56
"""The widest deck, in metres."""
DROP = 70
"""The least fall from a deck's edge, in centimetres."""
_AXES = 12
_ANGLES = np.arange(_AXES) * np.pi / _AXES
_PAST, _FINE = 7, 6
"""A section is measured this many metres past an edge. It takes steps of 2 m after the first few."""
_STEPS = np.rint(
    np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], 1)[:, None] * np.arange(WIDEST + _PAST + 1)[:, None]
)
_DISTANCES = np.array([*range(1, _FINE), *range(_FINE, WIDEST + 1, 2)], np.int32)
_UNSEEN = WIDEST + 2
_PADDING = WIDEST + _PAST + 1
_CROSSFALL, _OBSTACLE, _WIDEST_OBSTACLE = 6, 40, 14
"""A deck slopes up to 6 % across. What stands 40 cm over it, as a lorry or a parapet, is passed over."""

SIDE = (
    "void",
    "wide void",
    "brink",
    "drop",
    "drop at 2 m",
    "drop at 6 m",
    "earth below",
    "water below",
    "parapet",
)
SECTION = ("width", "obstacles", "crossfall", "axes")
_DEEP = 500
"""What a void counts as, in centimetres."""
_BATCH, _RUN = 8192, 128
"""Sections are followed from a run of cells at once, since the same steps serve all and vectorise."""


def cross_sections(surface: HardSurface, chosen: Bools) -> tuple[Ints, Ints]:
    """Return those of the `chosen` cells that lie between two drops or voids, and their measures, a row each.

    The measures are `SECTION`, then `SIDE` for each side, in centimetres or percent; widths in decimetres.
    """
    # In a sparse survey most cells are copies of the nearest that holds a point, and so are their sections.
    cells, measured = np.flatnonzero(chosen), np.zeros(chosen.shape, bool)
    measured.reshape(-1)[surface.nearest.take(cells)] = True
    rows, columns = (np.add(places, _PADDING) for places in np.nonzero(measured))
    heights, bottom = (np.pad(v, _PADDING, constant_values=VOID) for v in (surface.heights, surface.bottom))
    ahead = (_STEPS @ (heights.shape[1], 1)).astype(np.int64)
    steps, starts = np.concatenate([ahead, -ahead]), rows * heights.shape[1] + columns
    kinds = np.pad(surface.kinds.astype(np.uint8), _PADDING)

    def measure(start: int) -> tuple[Ints, Ints]:
        batch = starts[start : start + _BATCH]
        edges = np.empty((4, len(steps), len(batch)), np.int32)
        _find_edges(heights.ravel(), steps, batch, np.empty(4 * _RUN, np.int32), edges)
        widths = _widths(edges, np.full(len(batch), WIDEST))
        raised = np.flatnonzero(widths.min(axis=0) <= WIDEST)
        sections = batch[raised], widths.take(raised, axis=1), edges.take(raised, axis=2)
        return start + raised, _measures(heights, bottom, kinds, steps, *sections)

    batches = thread_map(measure, range(0, max(len(starts), 1), _BATCH))
    raised, found = (np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True))
    places = np.full(chosen.size, -1, np.int32)
    places[np.flatnonzero(measured)[raised]] = np.arange(len(raised))
    places = places[surface.nearest.take(cells)]
    return cells[places >= 0], found.take(places[places >= 0], axis=1)


def _widths(edges: Ints, most: Ints) -> Ints:
    """Return the width along each axis; more than any where its edges are not seen within `most` metres."""
    (one, two), (seen_one, seen_two) = np.split(edges[0], 2), np.split(edges[3], 2)
    return np.where((seen_one < most) & (one + seen_two <= most), one + two, np.int32(WIDEST + 1))


def _measures(
    heights: Ints, bottom: Ints, kinds: Ints, steps: Ints, cells: Ints, widths: Ints, edges: Ints
) -> Ints:
    """Return the measures of each cell's narrowest section, a row each."""
    width, axis = np.divmod((widths * _AXES + np.arange(_AXES, dtype=np.int32)[:, None]).min(axis=0), _AXES)
    ways = np.stack([axis, axis + _AXES])
    distances, levels, obstacles = edges[:3, ways, np.arange(len(cells))]
    axes = (_widths(edges[:, ::2], np.minimum(3 * width, WIDEST)) <= WIDEST).sum(axis=0)
    crossfall = np.minimum(np.abs(levels[0] - levels[1]), 3000)
    found = [10 * (width - 1), (100 * obstacles // width).sum(axis=0), crossfall, 16 * axes]
    for way, distance, level in zip(ways, distances, levels, strict=True):
        # It starts at the last cell before the drop.
        line = cells + steps.take(way * steps.shape[1] + distance + np.arange(-1, _PAST)[:, None])
        brink = level - heights.take(line[0])
        void, below = heights.take(line[1:]) == VOID, kinds.take(line[1:])
        drops = np.where(void, _DEEP, (level - bottom.take(line[1:])).clip(0, 4000))
        found += [33 * void[:3].sum(axis=0), 25 * void[3:].sum(axis=0), brink.clip(0, 100)]
        found += [drops[:past].max(axis=0) for past in (1, 3, _PAST)]
        found += [14 * (below & kind > 0).sum(axis=0) for kind in (ON_EARTH, ON_WATER)]
        found.append((-brink).clip(0, 2000))
    return np.array(found, np.int16)


@kernel
def _find_edges(heights: Ints, steps: Ints, cells: Ints, state: Ints, edges: Ints) -> None:
    """Follow each way from each cell to a drop or a void.

    Set the distance to it, the level there, the obstacles passed, and the distance of the step that met it.
    The distances are over `WIDEST` if there is none.
    """
    first = last = 0
    while first < len(cells):
        origin = cells[first]
        while last < len(cells) and cells[last] < origin + _RUN:
            last += 1
        for way in range(len(steps)):
            for i in range(_RUN):
                state[i], state[_RUN + i], state[2 * _RUN + i], state[3 * _RUN + i] = (
                    heights[unsigned(origin) + i],
                    0,
                    0,
                    0,
                )
            for distance in _DISTANCES:
                _advance(heights, unsigned(origin + steps[way, distance]), distance, state)
            for k in range(first, last):
                i = unsigned(cells[k] - origin)
                level, seen = state[i], min(state[3 * _RUN + i] or _UNSEEN, _UNSEEN)
                before = heights[unsigned(cells[k] + steps[way, unsigned(seen - 1)])]
                edges[0, way, k] = seen - ((seen > _FINE) & (before - level < -DROP))
                edges[1, way, k], edges[2, way, k], edges[3, way, k] = level, state[_RUN + i], seen
        first = last


@kernel
def _advance(heights: Ints, there: int, distance: int, state: Ints) -> None:
    """Take a step. `state` has a run each of levels, obstacles, those in a row, and where the way ended."""
    stride = np.int32(1 + (distance > _FINE))
    most = np.int32(stride * _CROSSFALL)
    for i in range(_RUN):
        level, ended = state[i], state[3 * _RUN + i]
        rise = np.int32(heights[there + i] - level)
        falls, blocked = rise < -DROP, (rise > _OBSTACLE) & (ended == 0)
        in_a_row = np.int32(np.int32(state[2 * _RUN + i] + stride) * blocked)
        state[i] = level + min(max(rise, np.int32(-most)), most) * ((ended == 0) & ~falls & ~blocked)
        state[_RUN + i] += stride * blocked
        state[2 * _RUN + i] = in_a_row
        state[3 * _RUN + i] = (
            ended + distance * (falls & (ended == 0)) + _UNSEEN * (in_a_row > _WIDEST_OBSTACLE)
        )
