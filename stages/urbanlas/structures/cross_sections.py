"""Cross-sections of raised surfaces: the shortest way across each cell from one drop to another."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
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


def cross_sections(surface: HardSurface, chosen: Bools) -> tuple[Ints, Ints]:
    """Return those of the `chosen` cells that lie between two drops or voids, and a row of measures for each.

    The measures are `SECTION`, then `SIDE` for each side, in centimetres or percent; widths in decimetres.
    """
    # In a sparse survey most cells are copies of the nearest that holds a point, and so are their sections.
    cells, measured = np.flatnonzero(chosen), np.zeros(chosen.shape, bool)
    measured.reshape(-1)[surface.nearest.take(cells)] = True
    rows, columns = (np.add(places, _PADDING) for places in np.nonzero(measured))
    heights, bottom = (np.pad(v, _PADDING, constant_values=VOID) for v in (surface.heights, surface.bottom))
    steps = (_STEPS @ (heights.shape[1], 1)).astype(np.int64)
    found = np.zeros((len(rows), len(SECTION) + 2 * len(SIDE)), np.int16)
    rasters = heights.ravel(), bottom.ravel(), np.pad(surface.kinds, _PADDING).ravel()
    in_parallel(_measure, len(rows), rows * heights.shape[1] + columns, *rasters, steps, found, least=2000)
    places = measured.cumsum()[surface.nearest.take(cells)] - 1
    raised = found[places, 0] > 0
    return cells[raised], found[places[raised]]


@kernel
def _to_edge(heights: Ints, cell: int, steps: Ints, way: int, most: int) -> tuple[int, int, int]:
    """Return the distance to a drop or a void, or 0 if over `most`; the level there; and the obstacles."""
    level, obstacles, in_a_row = heights[cell], 0, 0
    for step in range(1, most + 1):
        stride = 1 if step <= _FINE else 2
        distance = step if step <= _FINE else 2 * step - _FINE
        if distance > most:
            break
        rise = heights[cell + way * steps[distance]] - level
        if rise < -DROP:
            passed = stride > 1 and heights[cell + way * steps[distance - 1]] - level < -DROP
            return distance - passed, level, obstacles
        if rise > _OBSTACLE:
            obstacles, in_a_row = obstacles + stride, in_a_row + stride
            if in_a_row > _WIDEST_OBSTACLE:
                break
        else:
            level, in_a_row = level + min(max(rise, -stride * _CROSSFALL), stride * _CROSSFALL), 0
    return 0, level, obstacles


@kernel
def _measure(
    start: int, stop: int, cells: Ints, heights: Ints, bottom: Ints, kinds: Ints, steps: Ints, found: Floats
) -> None:
    for k in range(start, stop):
        cell, narrowest, best, axes = cells[k], WIDEST + 1, -1, 0
        for axis in range(len(steps)):
            # An axis much wider than the best tells nothing, so it is not followed to its end.
            most = min(WIDEST, 2 * narrowest)
            one = _to_edge(heights, cell, steps[axis], 1, most - 1)[0]
            two = _to_edge(heights, cell, steps[axis], -1, most - one)[0] if one else 0
            if two and one + two < narrowest:
                narrowest, best = one + two, axis
        if best < 0:
            continue
        for axis in range(0, len(steps), 2):
            most = min(WIDEST, 3 * narrowest)
            one = _to_edge(heights, cell, steps[axis], 1, most - 1)[0]
            axes += one > 0 and _to_edge(heights, cell, steps[axis], -1, most - one)[0] > 0
        out, first_level = found[k], 0
        out[0], out[3] = 10 * (narrowest - 1), 16 * axes
        for side, way in enumerate((1, -1)):
            distance, level, obstacles = _to_edge(heights, cell, steps[best], way, WIDEST)
            out[1] += 100 * obstacles // narrowest
            out[2], first_level = min(abs(level - first_level), 3000), level
            line = cell + way * steps[best, distance - 1 : distance + _PAST]
            _measure_side(heights, bottom, kinds, line, level, out[len(SECTION) + side * len(SIDE) :])


@kernel
def _measure_side(heights: Ints, bottom: Ints, kinds: Ints, line: Ints, level: int, out: Ints) -> None:
    """`line` starts at the last cell before the drop."""
    deepest = 0
    for past in range(1, _PAST + 1):
        cell = line[past]
        void = heights[cell] == VOID
        deepest = max(deepest, _DEEP if void else min(level - bottom[cell], 4000))
        out[0] += 33 * (void and past <= 3)
        out[1] += 25 * (void and past > 3)
        out[6] += 14 * (kinds[cell] & ON_EARTH > 0)
        out[7] += 14 * (kinds[cell] & ON_WATER > 0)
        if past in (1, 3, _PAST):
            out[3 + (past > 1) + (past > 3)] = deepest
    out[2] = max(min(level - heights[line[0]], 100), 0)
    out[8] = min(max(heights[line[0]] - level, 0), 2000)
