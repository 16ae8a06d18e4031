"""How far the water reaches: over its voids, under trees and bridges, and around its boats."""

import numpy as np

from urbanlas.core.arrays import Bools, Ints
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import closing, components, dilate
from urbanlas.kernels.windows import sum_around
from urbanlas.water.cells import ON_DECK, ON_ROOF, USABLE
from urbanlas.water.evidence import NEAR, Places

BUFFER = 100.0
"""How far a tile looks past its edge to map the water, in metres."""
_UNDER_COVER = 8
"""Water is taken to go on this many metres under what hides it, unless land is nearer."""
_WIDEST_DECK = 61
_LARGEST_BOAT, _WIDEST_BOAT = 3000, 26
_AWASH, _FREEBOARD, _HIGHEST_DECK = 100, 400, 8000
_EVEN = 60
"""Areas in m², widths in metres, and heights and roughness in millimetres."""


def water_extent(places: Places, wet: Bools, returns: Bools) -> Bools:
    """Return the cells of water within `NEAR` of a point, from the `wet` voids and the `returns`."""
    cells, void = places.cells, places.void
    votes = sum_around(places.raster(np.where(wet, 1, -1) * void, 0), 3).take(places.blocks)
    water, dry = returns.copy(), (cells.earth > 0) & ~returns | cells.holding(ON_ROOF) & ~returns
    # A narrow void says nothing: it may be a gap among the returns of water, or of land in a sparse survey.
    between = places.distance[places.rows, places.columns] < 2.5
    water[places.rows[void], places.columns[void]] = (votes > 0)[void] & ~between[void]
    dry[places.rows[void], places.columns[void]] = (votes <= 0)[void] & ~between[void]
    nearest = nearest_cell(water | dry, _UNDER_COVER)[0]
    water = water.take(nearest) & (nearest >= 0)
    water |= ~cells.holding(USABLE) & (nearest_cell(water, 2.5)[0] >= 0)
    if (deck := cells.holding(ON_DECK) & ~dry).any():
        water |= closing(water, _WIDEST_DECK) & dilate(deck, 3)
    near = places.distance <= NEAR
    rest, count = components(~water & near, diagonal=False)

    def total(mask: Bools) -> Ints:
        return np.bincount(rest[mask], minlength=count + 1)

    has_land = total((cells.earth > 0) & ~returns | cells.holding(ON_ROOF)) > 0
    shores = total(dilate(water, 3)) > total(dilate(~near, 3))
    return np.asarray((water | (shores & ~has_land)[rest]) & near)


def afloat(places: Places, water: Bools, levels: Ints) -> Bools:
    """Return the cells of boats: narrow, even and sheer-sided, with `water` of these `levels` all round."""
    cells, earth = places.cells, places.cells.earth > 0
    over_water = cells.heights - levels
    # Between a hull and a quay the water is narrow, and some of it is still classed as ground.
    water = water | (dilate(water, 9) & np.where(earth, over_water < _AWASH, ~cells.holding(USABLE)))
    islands, count = components(~water & (places.distance <= NEAR))

    def total(mask: Bools) -> Ints:
        return np.bincount(islands[mask], minlength=count + 1)

    rim = np.ones(water.shape, bool)
    rim[1:-1, 1:-1] = dilate(places.distance > NEAR, 3)[1:-1, 1:-1]
    inland = nearest_cell(water, _WIDEST_BOAT / 2)[0] < 0
    odd = earth & ((over_water < _FREEBOARD) | (over_water > _HIGHEST_DECK))
    floats = (
        (total(~water) <= _LARGEST_BOAT) & (total(rim | inland) == 0) & (total(odd) <= 0.1 * total(earth))
    )
    floats &= total(earth & (places.roughness < _EVEN)) >= 0.3 * total(earth)
    return np.asarray(floats[islands] & (islands > 0))
