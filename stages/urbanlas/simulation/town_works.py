"""The demo town's canal, its bridges and its power line. Lengths are metres, along the streets."""

import math
from itertools import pairwise

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import BRIDGE_DECK, PYLON, WIRE
from urbanlas.simulation.maker import spaced
from urbanlas.simulation.solids import Matter, Site
from urbanlas.simulation.terrain import WET
from urbanlas.simulation.town_layout import BLOCK, ROAD, Layout, terrain
from urbanlas.simulation.ways import lattice_pylon, wire

_CANAL, _HALF_WIDTH = -BLOCK / 2, 11.0
"""The canal runs along `v`, through a row of blocks, at this `u`."""
_LINE, _SPAN, _FIRST_PYLON = -BLOCK, 120.0, -60.0
"""The power line runs along `u`, over the street at this `v`."""
_ARMS = [(27.0, 5.0), (22.0, 6.0)]
_TOP, _SAG = 33.0, 3.5


def make_room(layout: Layout) -> Layout:
    """Return the layout without what would stand in the canal, on its bridges or under a pylon."""

    def is_clear(u: float, v: float, radius: float) -> bool:
        from_pylon = math.hypot((u - _FIRST_PYLON + _SPAN / 2) % _SPAN - _SPAN / 2, v - _LINE)
        return abs(u - _CANAL) > _HALF_WIDTH + radius + 1 and from_pylon > radius + 5

    return Layout(
        [box for box in layout.boxes if is_clear(box.u, box.v, box.length / 2)],
        [tree for tree in layout.trees if is_clear(tree.u, tree.v, 0)],
        [shrub for shrub in layout.shrubs if is_clear(shrub.u, shrub.v, shrub.radius)],
        [hedge for hedge in layout.hedges if is_clear(hedge.u, hedge.v, hedge.length / 2)],
        has_works=True,
    )


def add_works(centre: Site, u: Array) -> None:
    """Dig the canal, bridge it, and hang the wires. `u` is that of the terrain's nodes."""
    land, reach = centre.world.terrain, centre.world.terrain.reach
    inland = np.abs(u - _CANAL) - _HALF_WIDTH
    level = land.heights[inland < 0].min() - 1.5
    land.heights[:] = np.minimum(land.heights, level + 8 * np.maximum(inland, 0))
    land.use[inland < 0] = WET
    deck = Matter(BRIDGE_DECK, brightness=0.3)
    for v in np.arange(-math.ceil(reach / BLOCK), reach / BLOCK + 1) * BLOCK:
        for along in spaced(2 * _HALF_WIDTH + 2, 1.0):
            part = centre.at(_CANAL + along, v).fixed(terrain(_CANAL + along, v) + 0.03)
            part.box(deck, 1.1, ROAD, 0, -0.8)
            for side in (-1, 1):
                part.at(0, side * (ROAD / 2 - 0.15)).box(deck, 1.1, 0.3, 0.9)

    places = _FIRST_PYLON + np.arange(-math.ceil(reach / _SPAN), reach / _SPAN + 2) * _SPAN
    sites = [centre.at(place, _LINE).fixed(terrain(place, _LINE)) for place in places]
    metal = Matter(WIRE, stops=0.02, brightness=0.1)
    for near, far in pairwise(sites):
        lattice_pylon(near, _TOP, _ARMS, Matter(PYLON, 8, 0.15, brightness=0.25))
        for v, height in [(side * half, height) for height, half in _ARMS for side in (-1, 1)]:
            wire(metal, near.at(0, v, 0, height), far.at(0, v, 0, height), _SAG)
