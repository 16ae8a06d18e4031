"""From each cell's probability to whole decks, and to the classes of their points."""

from collections.abc import Iterator

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.classes import BRIDGE_DECK, UNCLASSIFIED
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.graphs import members_of
from urbanlas.kernels.morphology import closing, components, dilate, erode
from urbanlas.kernels.windows import sum_around
from urbanlas.structures.decks import EDGES, edges_of, smooth_groups
from urbanlas.structures.hard_surface import VOID, HardSurface
from urbanlas.water.cells import LAST, ON_EARTH, ON_ROOF, ON_WATER

_SURE, _SURE_AREA, _SURE_SHARE = 0.8, 10, 0.2
"""A deck has so many m², and that share of itself, at this probability."""
_SPREAD, _EDGE = 8, 1.5
"""How far a deck goes on over what is level with it, and how far its points lie from its cells, in metres."""
_STEP, _LAYER, _PARAPET, _VEHICLE, _GIRDER = 12, 25, 135, 450, 500
"""In centimetres from the deck's surface."""
_END, _LAND, _VIADUCT = (0.1, 0.5), 300, 50
"""A way leaves a deck these shares of the way to its sides and its ends. It leads on to so many m² of land,
unless the deck is so many metres long that the land may be out of sight."""
_MEDIAN, _BETWEEN = 21, 200
"""The widest strip between two decks that joins them, in metres, and how level with them, in centimetres."""
_PIER, _ABUTMENT, _BANK = 150, 5, 12
"""An abutment is within so many centimetres of its deck. It, and a bank, go on for so many metres."""
_SOLID = 0.25
"""A parapet or a girder gives this share of the deck's returns in a cell. A railing gives fewer."""


def deck_cells(surface: HardSurface, probability: Floats) -> Bools:
    """Return the cells of the decks that are sure in part, and that carry a way."""
    likely = probability > 0.5
    groups, count = components(dilate(likely, 3))
    size, sure = (np.bincount(groups[among], minlength=count + 1) for among in (likely, probability > _SURE))
    deck = likely & ((sure >= _SURE_AREA) & (sure > _SURE_SHARE * size))[groups]
    if deck.any():
        aloft = (surface.kinds & ON_EARTH == 0) | (surface.heights - surface.bottom > 100)
        # Between two carriageways, towers and barriers hide the drops.
        level = np.abs(surface.heights - surface.heights.take(nearest_cell(deck)[0])) < _BETWEEN
        deck |= closing(deck, _MEDIAN) & aloft & level
        _spread(deck.reshape(-1), surface.heights.ravel(), aloft.ravel(), deck.shape[1])
        groups = components(dilate(deck, 5))[0] * deck
        deck.reshape(-1)[np.concatenate([np.zeros(0, int), *_dead_ends(surface, groups)])] = False
    return np.asarray(deck)


def _dead_ends(surface: HardSurface, groups: Ints) -> Iterator[Ints]:
    """Yield the cells of each group that carries no way: it does not go on, or out of sight, at both ends."""
    cells = np.flatnonzero(groups)
    edges = dict(zip(EDGES, edges_of(surface.heights, surface.kinds, groups, cells) > 0, strict=True))
    goes_on = edges["earth"] | edges["smooth"]
    unseen = edges["void"] & dilate(erode(np.pad(surface.heights == VOID, 8, constant_values=True), 9), 17)[
        8:-8, 8:-8
    ].take(cells)
    ways = smooth_groups(surface.heights, surface.heights > VOID, np.zeros(groups.shape, np.int16))
    land = np.bincount(ways[(surface.kinds & ON_EARTH > 0) & (groups == 0)], minlength=ways.max() + 1)[
        ways.take(cells)
    ]
    for members in members_of(groups.take(cells)):
        places = np.column_stack(np.divmod(cells[members], groups.shape[1]))
        places = places - places[0]
        places = places - places.mean(axis=0)
        places = places @ np.linalg.eigh(places.T @ places)[1]
        ends, least, most = places[(goes_on | unseen)[members]], places.min(axis=0), places.max(axis=0)
        spans = (
            len(ends) and (ends.min(axis=0) < _END * least).all() and (ends.max(axis=0) > _END * most).all()
        )
        if not spans or not (land[members].max() >= _LAND or most[1] - least[1] > _VIADUCT):
            yield cells[members]


def deck_classes(surface: HardSurface, deck: Bools, z: Floats, flags: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the points at the decks, the class of each or 0, and its nearest deck cell."""
    nearest, distance = nearest_cell(deck)
    covered = (distance <= _EDGE) | closing(deck, 7)
    # Land that does not lead away from a deck is its edge or its pier, and would dam the terrain.
    land = (surface.kinds & (ON_EARTH | ON_WATER) == ON_EARTH) & ~deck
    high = land & (surface.top > surface.heights.take(nearest) - _PIER)
    abutments, banks = _leading_away(high, distance, _ABUTMENT), _leading_away(land, distance, _BANK)
    stranded = (high & ~abutments & (distance <= _ABUTMENT)) | (land & ~banks & (distance <= _BANK))
    points = np.flatnonzero(gridding.look_up(covered | stranded, surface.cells))
    points = points[(flags[points] > 0) & (flags[points] & ON_WATER == 0)]
    cells, flags = surface.cells[points], flags[points]
    rise, last = 100 * z[points] - surface.heights.take(nearest.take(cells)) + 0.01, flags & LAST > 0

    def per_cell(among: Bools) -> Ints:
        return gridding.count(surface.grid, cells[among])

    on_deck = np.abs(rise) < np.where(last, _LAYER, _LAYER / 3)
    fitting = ~on_deck & last & (flags & ON_EARTH == 0) & (rise < _PARAPET) & (rise > -_GIRDER)
    usual = sum_around(per_cell(on_deck) * deck, 3) / np.maximum(sum_around(deck, 3), 1)
    solid = (per_cell(fitting) >= _SOLID * usual) & (2 * per_cell(~last) <= per_cell(last))
    solid &= 3 * per_cell(last & (rise >= _PARAPET) & (rise < _VEHICLE)) <= per_cell(fitting)
    wet = dilate((surface.heights == VOID) | (surface.kinds & ON_WATER > 0), 7)
    lowest = np.select([wet & ~dilate(banks, 7), ~dilate(abutments, 5)], [-np.inf, -_PIER], 0).take(cells)
    over = (flags & (ON_EARTH | ON_ROOF) > 0) & (rise > lowest)
    on_deck &= covered.take(cells)
    classes = np.where(on_deck | (fitting & solid.take(cells)), BRIDGE_DECK, over * UNCLASSIFIED)
    return points, classes, nearest.take(cells)


def _leading_away(mask: Bools, distance: Floats, reach: int) -> Bools:
    """Return the patches of a mask, near the decks, that go on to more than `reach` from them."""
    patches, count = components(mask & (distance <= reach + 2))
    return np.asarray(
        (np.bincount(patches[distance > reach], minlength=count + 1) > 0)[patches] & (patches > 0)
    )


def _spread(deck: Bools, heights: Ints, allowed: Bools, width: int) -> None:
    """Extend the flat raster `deck` over the `allowed` cells that are level with it."""
    front = np.flatnonzero(deck)
    for _ in range(_SPREAD):
        beside, level = (front[:, None] + (-1, 1, -width, width)).ravel(), heights[front].repeat(4)
        within = (beside >= width) & (beside < len(deck) - width)
        beside, level = beside[within], level[within]
        front = np.unique(
            beside[allowed[beside] & ~deck[beside] & (np.abs(heights[beside] - level) <= _STEP)]
        )
        deck[front] = True
