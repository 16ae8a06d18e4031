"""Crowded land uses, where buildings are small or cluttered and plants grow against them."""

import math

from urbanlas.core.classes import BUILDING
from urbanlas.simulation import buildings, things
from urbanlas.simulation.buildings import GLASS, MASONRY, RAILING, flat, found, pitched
from urbanlas.simulation.maker import Maker, spaced
from urbanlas.simulation.plants import hedge, shrub, tree
from urbanlas.simulation.solids import Matter, Site

_QUARTER = math.pi / 2


def row_houses(make: Maker, site: Site, length: float, width: float) -> None:
    """Build rows of narrow houses with steep roofs, dormers and extensions, on small gardens."""
    front, storeys, steep = make.between(4, 9), make.between(3, 10), make.between(0.35, 1.7)
    uneven, gaps, green = make.pick([0, 0.15, 0.4]), make.pick([0.03, 0.03, 0.45]), make.between(0.2, 2.5)
    rows = spaced(width, make.between(15, 22))
    for row, v in enumerate(rows):
        depth, deep, gables = width / len(rows), make.between(5.5, 10), make.between(-0.4, 1.3)
        for u in (places := spaced(length, front)):
            plot, wide = site.at(u, v, math.pi * (row % 2)), length / len(places)
            spot, eaves = plot.at(0, (deep - depth) / 2), storeys * make.between(1 - uneven, 1 + uneven)
            if not make.chance(gaps) and (floor := found(make, spot, wide, deep, eaves)):
                _narrow_house(
                    make, floor, wide, deep, max(eaves, 2.5), steep * make.between(0.85, 1.15), gables
                )
            _garden(make, plot.at(0, deep / 2), wide, depth - deep, green)


def _narrow_house(
    make: Maker, floor: Site, wide: float, deep: float, eaves: float, slope: float, gables: float
) -> None:
    if make.chance(0.12):
        flat(make, floor, wide, deep, eaves)
    elif make.chance(gables):
        pitched(make, floor.at(0, 0, _QUARTER), deep, wide, eaves, slope)
    else:
        slope = min(slope, 10 / deep)
        pitched(make, floor, wide, deep, eaves, slope)
        for side in (-1, 1):
            dormer, top = (
                floor.at(make.between(-1, 1), side * deep / 4),
                eaves + slope * deep * make.between(0.25, 0.45),
            )
            if make.chance(0.35):
                dormer.box(MASONRY, wide * make.between(0.3, 0.8), deep * 0.42, top, eaves)
            elif make.chance(0.25):
                dormer.box(MASONRY, 3, deep / 2, top, eaves, ((1.2, 0, 1, top), (-1.2, 0, 1, top)))
    if make.chance(0.65):
        long, narrow = make.between(2, 6), wide * make.between(0.45, 1)
        rear = floor.at(make.pick([-1, 1]) * (wide - narrow) / 2, (deep + long) / 2, _QUARTER)
        build = pitched if make.chance(0.35) else flat
        build(make, rear.pad(long, narrow, floor.z), long, narrow, make.between(2.4, max(0.8 * eaves, 3)))
    elif make.chance(0.5):
        _awning(make, floor.at(0, deep / 2), wide * make.between(0.5, 1), make.between(2.3, 3))


def _awning(make: Maker, wall: Site, length: float, level: float) -> None:
    """Add a lean-to roof of cloth, glass or tiles, on the side of a wall towards +v."""
    reach, rough = make.between(1.2, 4), Matter(BUILDING, roughness=make.between(0, 0.06))
    roof = wall.at(0, reach / 2, 0, level).tilted(0, -make.between(0, 0.35))
    roof.box(make.pick([rough, rough, GLASS]), length, reach, 0, -0.1)


def _garden(make: Maker, site: Site, wide: float, depth: float, green: float) -> None:
    if make.chance(0.4):
        buildings.shed(make, site.at(0, depth / 2 - 1.5))
    if make.chance(0.7):
        things.border(make, site.at(wide / 2, 0, _QUARTER), depth)
    for _ in range(make.count(green * wide * depth / 60)):
        spot = make.somewhere(site, wide, depth, True)
        if make.chance(0.25):
            tree(make, spot, make.between(3, 13))
        elif make.chance(0.5):
            shrub(make, spot)
        elif make.chance(0.3):
            hedge(make, spot, make.between(2, 9), make.between(1, 3), make.between(0.8, 3))
        else:
            things.clutter(make, spot)


def flats(make: Maker, site: Site, length: float, width: float) -> None:
    """Build slabs with balconies on every storey, among tall trees, hedges and parked cars."""
    deep, top, tiled = make.between(9, 15), make.scale(6, 30), make.chance(0.4)
    for v in (rows := spaced(width, deep + make.between(12, 25))):
        long, plot = length * make.between(0.5, 0.95), site.at(0, v)
        if floor := found(make, plot, long, deep, top, 1):
            (pitched if tiled else flat)(make, floor, long, deep, top)
            for turn in (0, math.pi):
                _balconies(make, floor.at(0, 0, turn).at(0, deep / 2), long, top)
        yard = width / len(rows) - deep
        for u in spaced(length, 2.6) if make.chance(0.7) else ():
            if make.chance(0.6):
                things.park(make, plot.at(u, -deep / 2 - make.between(5, 5.6), _QUARTER), 0)
        for u in spaced(length, 9):
            _garden(make, plot.at(u, deep / 2 + yard / 4), 9, yard / 2, make.between(0, 2.5))
            if make.chance(0.25):
                tree(
                    make,
                    plot.at(u, make.pick([-1, 1]) * (deep / 2 + make.between(2, 7))),
                    make.between(8, 24),
                )


def _balconies(make: Maker, wall: Site, length: float, top: float) -> None:
    reach, bay, share = make.between(0.8, 2.5), make.between(3, 9), make.between(0.4, 1)
    parapet = make.pick([MASONRY, RAILING, RAILING])
    belongings = Matter(BUILDING, make.between(0.7, 4), make.between(0.2, 0.8))
    if make.chance(0.5):
        wall.at(0, reach / 2).box(MASONRY, length, reach + 0.3, top, top - 0.3)
    for u in spaced(length, bay) if make.chance(0.85) else ():
        for storey in range(1, int(top / 2.8)):
            balcony, span = wall.at(u, reach / 2, 0, 2.8 * storey), bay * share
            balcony.box(MASONRY, span, reach, 0, -0.2)
            balcony.at(0, reach / 2).box(parapet, span, 0.12, 1)
            if make.chance(0.6):
                balcony.box(belongings, span, reach + 0.4, make.between(0.8, 1.8))
            if make.chance(0.1):
                _awning(make, wall.at(u, 0), span, 2.8 * storey + 2.1)
