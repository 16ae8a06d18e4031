"""Buildings of random shape. Each takes the site of its floor, which `found` gives."""

import math

from urbanlas.core.classes import BUILDING
from urbanlas.simulation.maker import Maker, spaced
from urbanlas.simulation.plants import shrub, tree
from urbanlas.simulation.solids import BALL, BOX, CYLINDER, Cuts, Matter, Site
from urbanlas.simulation.terrain import BUILT, PAVED, RESERVED

MASONRY = Matter(BUILDING)
RAILING = Matter(BUILDING, stops=0.3, seen=0.6)
GLASS = Matter(BUILDING, stops=0.4, seen=0.7, brightness=0.15)
_FOOTING = -16.0
"""Walls go this far below the floor, to meet ground that falls away."""


def found(
    make: Maker, site: Site, length: float, width: float, eaves: float, apron: float = 0.0
) -> Site | None:
    """Dig a building into the land, on a pad `apron` metres wider all round, and return its floor.

    Without an apron the slope behind may reach the eaves. Return None where nothing can be built.
    """
    terrain, longest = site.world.terrain, max(length, width)
    if not site.in_view(longest / 2 - 10):
        return None
    low, high, _ = terrain.inspect(site.area(length, width))
    if high - low > 13 + longest / 15 or terrain.inspect(site.area(length - 1.5, width - 1.5))[2] >= RESERVED:
        return None
    level = low + (high - low) * make.between(0.1, 0.8)
    if apron or high - low > 13:
        pad = site.area(length + 2 * apron, width + 2 * apron)
        terrain.grade(
            pad, level, make.pick([0.6, 1, 30]) if longest > 30 else make.pick([1, 30, 30]), 3 + high - low
        )
        terrain.paint(terrain.use, pad, PAVED)
    elif high - low > 2:
        level = high - eaves + (make.between(-0.3, 0.8) if make.chance(0.45) else make.between(0.8, eaves))
        level = max(level, low - 0.5)
    return site.pad(length, width, level)


def _roofing(make: Maker) -> Matter:
    seen = 0.4 if make.chance(0.02) else 1.0
    return Matter(BUILDING, 0, 1, seen, make.between(0, 0.035), make.between(0.1, 0.8))


def _walls(make: Maker, site: Site, length: float, width: float, top: float, cuts: Cuts = ()) -> None:
    """Add a block with sills, gutters and awnings, and now and then a bush or a tree against it."""
    roofing = _roofing(make)
    site.box(roofing._replace(seen=1.0), length, width, top, _FOOTING, cuts)
    site.world.terrain.paint(site.world.terrain.use, site.area(length, width), BUILT)
    if top > 3.5 and make.chance(make.cluttered * make.detail):
        wider = make.between(0.3, 1.3)
        relief = Matter(BUILDING, make.between(1, 6), make.between(0.1, 0.7))
        site.box(
            relief,
            length + wider,
            width + wider,
            top - 0.3,
            1.5,
            tuple((*cut[:3], cut[3] - 0.4) for cut in cuts),
        )
    for side in (-1, 1):
        wall = make.somewhere(site.at(0, side * (width / 2 + 0.8)), length, 0)
        if make.chance(0.15):
            shrub(make, wall)
        elif make.chance(0.15):
            level = make.between(2.3, max(top - 1, 3.2))
            wall.box(MASONRY if make.chance(0.6) else GLASS, make.between(2, 5), 2.5, level, level - 0.4)
        elif make.chance(0.2 if top < 11 else 0.05):
            tree(make, wall.at(0, side * make.between(0, 3)), make.between(4, 16))


def pitched(make: Maker, site: Site, length: float, width: float, eaves: float, slope: float = 0.0) -> None:
    """Add a building with a gabled, hipped, mansard or single-pitch roof, dormers and chimneys."""
    slope = slope or min(make.between(0.2, 1.3), 14 / width)
    ridge, overhang, tiles = eaves + slope * width / 2, make.between(0, 1.4), _roofing(make)
    cuts: Cuts = (0, slope, 1, ridge), (0, -slope, 1, ridge)
    if make.chance(0.4):
        cuts += tuple((side * slope, 0, 1, eaves + slope * length / 2) for side in (1, -1))
    elif make.chance(0.12):
        cuts = ((0, make.pick([-slope, slope]) / 2, 1, (ridge + eaves) / 2),)
    top = eaves + (ridge - eaves) * (make.between(0.4, 0.8) if make.chance(0.15) else 1)
    _walls(make, site, length, width, eaves)
    site.box(tiles, length + overhang, width + overhang, top, eaves - slope * overhang / 2, cuts)
    for _ in range(make.count(length / 10 * make.detail)):
        make.somewhere(site, length - 1, width / 2).box(
            MASONRY, 0.6, make.between(0.5, 1.4), top + 0.7, eaves
        )
    for _ in range(make.count(length / 10) if slope > 0.6 else 0):
        dormer = make.somewhere(site, max(length - 3, 0), 0).at(0, make.pick([-1, 1]) * width / 4)
        dormer.box(tiles, make.between(1.2, 3), width / 3, eaves + 0.65 * (top - eaves), eaves)


def flat(make: Maker, site: Site, length: float, width: float, top: float) -> None:
    """Add a flat-roofed building, which may have a parapet, machinery, panels and balconies."""
    _walls(make, site, length, width, top)
    if make.chance(0.25):
        return
    parapet, balconies = make.between(-0.6, 1.2), top > 8 and make.chance(0.5 * make.detail)
    for turn, along, across in zip(range(4), (length, width) * 2, (width, length) * 2, strict=True):
        wall = site.at(0, 0, turn * math.pi / 2).at(0, across / 2)
        if parapet > 0:
            wall.at(0, -0.15).box(
                MASONRY if make.chance(0.7) else RAILING, along, 0.3, top + parapet, top - 1
            )
        if balconies and make.chance(0.5):
            span, depth = along * make.between(0.2, 1), make.between(1, 2.2)
            if make.chance(0.5):
                belongings = Matter(BUILDING, make.between(1.5, 6), 0.4)
                wall.at(0, depth / 2).box(belongings, span, depth, top - 1.5, 2.5)
            for floor in spaced(top - 3, max(3, top / 12)):
                balcony = wall.at(0, depth / 2, 0, floor + top / 2)
                balcony.box(MASONRY, span, depth, 0, -0.25)
                balcony.at(0, depth / 2).box(RAILING, span, 0.12, 1)
    for _ in range(min(make.count(length * width * make.between(0, 0.025)), 50)):
        long, wide = (min(make.scale(0.8, 6), length / 2, width / 2) for _ in range(2))
        matter = Matter(BUILDING, 0.6, 0.6) if make.chance(0.15) else MASONRY
        make.somewhere(site, length - long, width - wide).box(
            matter, long, wide, top + make.between(0.3, 3), top - 1
        )
    if top < 22 and length < 25 and make.chance(0.25):
        terrace = Matter(BUILDING, make.between(0.8, 3), make.between(0.1, 0.6))
        site.box(terrace, length * make.between(0.4, 1), width, top + make.between(0.8, 2.4), top)
    if width > 7 and make.chance(0.15):
        for v in spaced(width - 4, make.between(2, 4)):
            site.at(0, v, 0, top + 0.5).tilted(0, 0.4).box(MASONRY, 0.8 * length, 1.4, 0, -0.1)


def stepped(make: Maker, site: Site, length: float, width: float, top: float) -> None:
    """Add a building whose flat roofs rise in steps, to one side or to the middle."""
    steps, shift, narrow = make.whole(2, 6), make.pick([0, 1, -1]), make.between(0, 0.7)
    for step in range(steps):
        less = step / steps
        part = site.at(shift * length * less / 2, 0)
        flat(make, part, length * (1 - less), width * (1 - narrow * less), max(top / steps, 2.8) * (step + 1))


def hall(make: Maker, site: Site, length: float, width: float, eaves: float) -> None:
    """Add a warehouse or a factory with a flat, gabled, sawtooth or vaulted roof."""
    if make.chance(0.5):
        flat(make, site, length, width, eaves)
        if make.chance(0.4):
            flat(
                make,
                make.somewhere(site, length / 2, width / 2),
                length / 2,
                width / 2,
                eaves + make.between(1, 8),
            )
        return
    bays = spaced(width, make.scale(5, 80))
    bay, matter = width / len(bays), _roofing(make)._replace(seen=1.0)
    slope = min(make.between(0.04, 0.45), 14 / bay)
    top = eaves + slope * bay / 2
    roofs: list[Cuts] = [
        ((0, slope, 1, top), (0, -slope, 1, top)),
        ((0, slope / 2, 1, (top + eaves) / 2),),
        tuple((0, 2 * slope * k, 1, top + slope * bay / 2 * k * k) for k in spaced(2.2, 0.19)),
    ]
    cuts = make.pick([roofs[0], *roofs])
    for v in bays:
        site.at(0, v).box(matter, length, bay + 0.01, top, _FOOTING, cuts)


def greenhouse(make: Maker, site: Site, length: float, width: float, eaves: float) -> None:
    """Add bays of glass or plastic, through which many pulses reach the floor."""
    glass = GLASS._replace(seen=make.between(0.35, 1), stops=make.between(0.05, 0.8))
    bays = spaced(width, make.between(3.2, 10))
    bay, slope = width / len(bays), make.between(0.3, 0.55)
    top = eaves + slope * bay / 2
    for v in bays:
        site.at(0, v).box(glass, length, bay, top, 0, ((0, slope, 1, top), (0, -slope, 1, top)))
        site.at(0, v + bay / 2).box(MASONRY, length, 0.15, eaves + 0.05, eaves - 0.1)


def tower(make: Maker, site: Site, side: float, top: float) -> None:
    """Add a tower with a spire, a dome or a flat top."""
    site.box(MASONRY, side, side, top, _FOOTING)
    if make.chance(0.55):
        site.cone(MASONRY, side * 0.55, top + side * make.between(0.5, 3), top)
    elif make.chance(0.6):
        site.ball(MASONRY, side / 2, top + side * 0.6, top - side * 0.6)


def cathedral(make: Maker, site: Site, length: float, width: float, eaves: float) -> None:
    """Add a nave with aisles, buttresses, a transept and towers."""
    nave = width * 0.36
    pitched(make, site, length, nave, eaves, make.between(0.8, 1.6))
    pitched(make, site, length * 0.9, width * 0.75, eaves * 0.45, 0.35)
    pitched(make, site.at(length * 0.15, 0, math.pi / 2), width, nave, eaves, 1.2)
    for u in spaced(length * 0.85, 6):
        site.at(u, 0).box(
            MASONRY, 1, width * 0.85, eaves, _FOOTING, ((0, 1, 1, eaves * 1.3), (0, -1, 1, eaves * 1.3))
        )
    for u, v in make.pick([[(-0.42, 0.0)], [(-0.42, 0.25), (-0.42, -0.25)], [(0.15, 0.0)]]):
        tower(make, site.at(u * length, v * width), nave * 0.9, eaves * make.between(1.5, 2.4))


def monument(make: Maker, site: Site, length: float, width: float, top: float) -> None:
    """Add a palace, a station or an arena: a mass of wings, vaults, domes, ribs and pinnacles."""
    stone = _roofing(make)._replace(seen=1.0, roughness=make.scale(0.01, 0.15))
    site.box(stone, 0.85 * length, 0.85 * width, top, _FOOTING, shape=make.pick([BOX, BOX, CYLINDER]))
    for _ in range(make.whole(4, 18)):
        long, wide = length * make.scale(0.12, 0.8), width * make.scale(0.12, 0.6)
        part = make.somewhere(site, length - long, width - wide, make.chance(0.15))
        eaves, style, rise = top * make.scale(0.5, 2.3), make.whole(0, 4), wide * make.between(0.1, 0.5)
        if style == 0:
            part.box(stone, long, wide, eaves, _FOOTING, shape=CYLINDER)
            part.box(stone, long, wide, eaves + rise, eaves - rise, (), BALL)
        elif style == 1:
            make.pick([pitched, hall])(make, part, long, wide, eaves)
        else:
            part.box(stone, long, wide, eaves, _FOOTING)
        bay = make.between(5, 14)
        for u in spaced(long, bay) if style > 2 else ():
            if style == 3:
                part.at(u, 0).box(stone, 1.3 * bay, 1.1 * wide, eaves + bay / 5, eaves - bay / 5, (), BALL)
            else:
                part.at(u, 0).box(stone, 1.2, wide + 6, eaves + 0.2 * rise, _FOOTING)
                for side in (-1, 1):
                    part.at(u, side * wide / 2).cone(stone, 1.2, eaves + bay, 0)
    for _ in range(make.count(1.2)):
        tower(make, make.somewhere(site, length, width), make.between(6, 14), top * make.between(2, 4))


def tank(make: Maker, site: Site, radius: float, top: float) -> None:
    """Add a storage tank or a silo."""
    matter = _roofing(make)
    site.cylinder(matter._replace(seen=1.0), radius, top, _FOOTING)
    site.cone(matter, radius, top + radius * make.between(0.02, 0.4), top)


def shed(make: Maker, site: Site) -> None:
    """Add a shed, a garage or a roof on posts, if there is room."""
    length, width, top = make.between(2.5, 7), make.between(2.2, 5), make.between(2.1, 2.9)
    if floor := found(make, site, length, width, top):
        slope = make.between(0, 0.4)
        cuts = (
            ((0, slope / 2, 1, top),)
            if make.chance(0.6)
            else ((0, slope, 1, top + 0.3), (0, -slope, 1, top + 0.3))
        )
        floor.box(_roofing(make), length, width, top + 1, top - 0.7 if make.chance(0.25) else _FOOTING, cuts)


def house(
    make: Maker, site: Site, length: float, width: float, eaves: float, flat_roofs: float = 0.2
) -> None:
    """Dig in and add a house, perhaps with a wing, if there is room."""
    floor = found(make, site, length, width, eaves, make.pick([0, 0, make.between(0.8, 4)]))
    if floor is None:
        return
    (flat if make.chance(flat_roofs) else pitched)(make, floor, length, width, eaves)
    wing = floor.at(length * make.between(-0.3, 0.3), width / 2, math.pi / 2)
    if make.chance(0.45) and wing.world.terrain.inspect(wing.area(width, length / 2))[2] == BUILT:
        wing = wing.pad(width, length / 2, floor.z)
        (pitched if make.chance(0.5) else flat)(make, wing, width, length / 2, make.between(2.4, eaves))
