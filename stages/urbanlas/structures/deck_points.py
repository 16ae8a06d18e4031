"""From each cell's probability to whole decks, and to the classes of their points."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.classes import BRIDGE_DECK, UNCLASSIFIED
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import closing, components, dilate
from urbanlas.kernels.windows import sum_around
from urbanlas.structures.hard_surface import HardSurface
from urbanlas.water.cells import LAST, ON_EARTH, ON_ROOF, ON_WATER

_SURE, _SURE_AREA, _SURE_SHARE = 0.8, 10, 0.2
"""A deck has so many m², and that share of itself, at this probability."""
_SPREAD, _EDGE = 8, 1.5
"""How far a deck goes on over what is level with it, and how far its points lie from its cells, in metres."""
_STEP, _LAYER, _PARAPET, _VEHICLE, _GIRDER = 12, 25, 135, 450, 500
"""In centimetres from the deck's surface."""
_SOLID = 0.25
"""A parapet or a girder gives this share of the deck's returns in a cell. A railing or a bough gives fewer."""


def deck_cells(surface: HardSurface, probability: Floats) -> Bools:
    """Return the cells of the decks that are sure in part."""
    likely = probability > 0.5
    groups, count = components(dilate(likely, 3))
    size, sure = (np.bincount(groups[among], minlength=count + 1) for among in (likely, probability > _SURE))
    deck = likely & ((sure >= _SURE_AREA) & (sure > _SURE_SHARE * size))[groups]
    if deck.any():
        aloft = (surface.kinds & ON_EARTH == 0) | (surface.heights - surface.bottom > 100)
        _spread(deck.reshape(-1), surface.heights.ravel(), aloft.ravel(), deck.shape[1])
    return np.asarray(deck)


def deck_classes(surface: HardSurface, deck: Bools, z: Floats, flags: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the points at the decks, the class of each or 0, and its nearest deck cell."""
    nearest, distance = nearest_cell(deck)
    covered = (distance <= _EDGE) | closing(deck, 7)
    points = np.flatnonzero(covered.take(surface.cells) & (flags > 0) & (flags & ON_WATER == 0))
    cells, flags = surface.cells[points], flags[points]
    rise, last = 100 * z[points] - surface.heights.take(nearest.take(cells)) + 0.01, flags & LAST > 0

    def per_cell(among: Bools) -> Ints:
        return gridding.count(surface.grid, cells[among])

    on_deck = np.abs(rise) < np.where(last, _LAYER, _LAYER / 3)
    fitting = ~on_deck & last & (flags & ON_EARTH == 0) & (rise < _PARAPET) & (rise > -_GIRDER)
    usual = sum_around(per_cell(on_deck) * deck, 3) / np.maximum(sum_around(deck, 3), 1)
    solid = (per_cell(fitting) >= _SOLID * usual) & (2 * per_cell(~last) <= per_cell(last))
    solid &= 3 * per_cell(last & (rise >= _PARAPET) & (rise < _VEHICLE)) <= per_cell(fitting)
    over = (flags & (ON_EARTH | ON_ROOF) > 0) & (rise > 0)
    classes = np.where(on_deck | (fitting & solid.take(cells)), BRIDGE_DECK, over * UNCLASSIFIED)
    return points, classes, nearest.take(cells)


@kernel
def _spread(deck: Bools, heights: Ints, allowed: Bools, width: int) -> None:
    front, reached = np.flatnonzero(deck), np.empty(len(deck), np.int64)
    for _ in range(_SPREAD):
        count = 0
        for cell in front:
            for other in (cell - 1, cell + 1, cell - width, cell + width):
                free = width <= other < len(deck) - width and allowed[other] and not deck[other]
                if free and abs(heights[other] - heights[cell]) <= _STEP:
                    deck[other], reached[count], count = True, other, count + 1
        front = reached[:count].copy()
