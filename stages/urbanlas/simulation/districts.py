"""Land uses, each of which fills a rectangular lot, and the division of land into lots."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from urbanlas.simulation import buildings, things
from urbanlas.simulation.buildings import flat, found, pitched
from urbanlas.simulation.maker import Maker, spaced
from urbanlas.simulation.plants import hedge, shrub, tree
from urbanlas.simulation.solids import Site
from urbanlas.simulation.terrain import BUILT, PAVED, RESERVED, WET

LandUse = Callable[[Maker, Site, float, float], None]
_QUARTER = math.pi / 2


def lots(
    make: Maker, site: Site, length: float, width: float, longest: float
) -> Iterator[tuple[Site, float, float]]:
    """Divide a rectangle into lots, most of them under `longest` metres, and yield those in view."""
    if width > length:
        site, length, width = site.at(0, 0, _QUARTER), width, length
    if not site.in_view(0.6 * length - 15):
        return
    if length < longest or (length < 1.8 * longest and make.chance(0.08)):
        yield site, length, width
        return
    part = length * make.between(0.38, 0.62)
    yield from lots(make, site.at((part - length) / 2, 0), part, width, longest)
    yield from lots(make, site.at(part / 2, 0), length - part, width, longest)


def _plots(site: Site, length: float, width: float, front: float) -> Iterator[tuple[Site, float, float]]:
    """Yield the plots of a lot, each with its street towards -v."""
    places, rows = spaced(length, front), spaced(width, 17)
    for v in rows:
        for u in places:
            if (plot := site.at(u, v, math.pi if v > 0 else 0)).in_view():
                yield plot, length / len(places), width / len(rows)


def _plant(make: Maker, site: Site, length: float, width: float, trees: float, tallest: float) -> None:
    for _ in range(make.count(trees * length * width)):
        tree(make, make.somewhere(site, length, width), make.between(3, tallest))
    for _ in range(make.count(1.5 * trees * length * width)):
        shrub(make, make.somewhere(site, length, width))
        things.clutter(make, make.somewhere(site, length, width, True))


def _level(
    make: Maker, site: Site, length: float, width: float, rise: float = 0.0, walled: float = 0.5
) -> bool:
    """Level a rectangle, `rise` above the land, between banks or retaining walls, unless it is too steep."""
    terrain, area = site.world.terrain, site.area(length, width)
    low, high, _ = terrain.inspect(area)
    if high - low > 12:
        return False
    level, fall = (low + high) / 2 + rise, make.between(-0.008, 0.008) * length
    terrain.grade(
        area,
        [level - fall, level + fall],
        30 if make.chance(walled) else make.between(0.5, 1.2),
        3 + high - low + 2 * abs(rise),
    )
    return True


def _pave(make: Maker, site: Site, length: float, width: float) -> None:
    terrain = site.world.terrain
    terrain.paint(terrain.use, site.area(length, width), PAVED)
    terrain.paint(terrain.brightness, site.area(length, width), make.between(0.08, 0.5))


def _ramp(make: Maker, site: Site, length: float, width: float) -> None:
    """Add a ramp or stairs between the heights of the land at its ends."""
    ends = site.at(-length / 2, 0).ground(), site.at(length / 2, 0).ground()
    if abs(ends[0] - ends[1]) < 0.7 * length:
        site.world.terrain.grade(site.area(length, width), ends, make.pick([0.7, 30, 30]), 5)


def houses(make: Maker, site: Site, length: float, width: float) -> None:
    """Lay out houses in gardens, which on a slope may be terraced."""
    green, terraced, flat_roofs = (
        make.scale(0.001, 0.014),
        make.between(-0.3, 1.2),
        make.pick([0.05, 0.2, 0.8]),
    )
    plots, storeys = list(_plots(site, length, width, make.between(11, 24))), make.between(3.5, 10)
    for plot, front, depth in plots:
        if make.chance(terraced):
            _level(make, plot, front - 0.5, depth * make.between(0.6, 1), walled=0.75)
    for plot, front, depth in plots:
        long, wide = min(front * make.between(0.5, 0.95), 22), make.between(6, 12)
        if make.chance(0.92):
            spot = plot.at(0, wide / 2 + 2 - depth / 2, make.between(-0.08, 0.08))
            buildings.house(make, spot, long, wide, make.between(2.5, storeys), flat_roofs)
        for _ in range(make.count(0.8)):
            buildings.shed(make, make.somewhere(plot.at(0, depth / 2 - 3), front - 2, 4))
        if make.chance(0.5):
            things.park(make, plot.at(front / 2 - 1.5, 3 - depth / 2, _QUARTER), 0)
        for side, span in ((plot.at(front / 2, 0, _QUARTER), depth), (plot.at(0, -depth / 2), front)):
            if make.chance(0.6):
                things.border(make, side, span)
        _plant(make, plot, front, depth, green, 17)


def old_town(make: Maker, site: Site, length: float, width: float) -> None:
    """Fill a lot with contiguous buildings of many heights, and small courtyards."""
    eaves, tiled, courts = make.between(5, 22), make.between(-0.2, 1.6), make.between(0.03, 0.25)
    uneven = make.between(0.1, 0.45)
    for plot, long, wide in lots(make, site, length, width, make.between(9, 22)):
        if make.chance(courts):
            for _ in range(make.count(1.5 * make.detail)):
                buildings.shed(make, make.somewhere(plot, long - 3, wide - 3))
            things.border(make, plot, long)
            _plant(make, plot, long, wide, 0.008, 15)
            continue
        top = eaves * make.between(1 - uneven, 1 + uneven) if make.chance(0.75) else make.between(2.8, 5)
        if make.chance(0.25):
            plot, long = plot.at(make.pick([-1, 1]) * long * 0.12, 0), long * 0.76
        if floor := found(make, plot, long, wide, top):
            (pitched if make.chance(tiled) else flat)(make, floor, long, wide, top)
            if make.chance(0.06):
                buildings.tower(make, floor, make.between(3.5, 7), top + make.between(5, 20))


def campus(make: Maker, site: Site, length: float, width: float) -> None:
    """Build large wings of several heights that join at odd places, around courts, some linked by skyways."""
    eaves, built, halls = make.between(5, 24), make.between(0.55, 0.9), make.chance(0.33)
    courts = []
    for plot, long, wide in lots(make, site, length, width, make.between(20, 50)):
        top = eaves * make.pick([1, 1, make.between(0.5, 1.6)]) if make.chance(0.8) else make.between(3, 6)
        if make.chance(built) and (floor := found(make, plot, long, wide, top)):
            (buildings.hall if halls else flat)(make, floor, long, wide, top)
        else:
            courts.append((plot, long, wide))
    for plot, long, wide in courts:
        ends = [site.world.terrain.inspect(plot.at(u * (long / 2 + 1), 0).area(1, 1))[2] for u in (-1, 1)]
        if ends == [BUILT, BUILT] and make.chance(0.5):
            plot.fixed(plot.ground()).box(buildings.MASONRY, long + 1, make.between(3, 6), 8, 5)
        elif make.chance(0.3):
            _level(make, plot, long, wide, make.between(-4, 2), 1)
        else:
            _plant(make, plot, long, wide, make.between(0, 0.008), 20)


def perimeter_block(make: Maker, site: Site, length: float, width: float) -> None:
    """Build all round a courtyard, which may be raised or sunken."""
    deep, eaves = min(make.between(9, 15), width / 2.5), make.between(9, 25)
    tiled, uneven, front = make.pick([True, False]), make.pick([0, 0.2]), make.between(12, 60)
    if make.chance(0.3):
        _level(make, site, length - 2 * deep, width - 2 * deep, make.between(-3, 2), 1)
    for turn, along, across in zip(
        range(4), (length, width - 2 * deep) * 2, (width, length) * 2, strict=True
    ):
        for u in (parts := spaced(along, front)):
            top, long = eaves * make.between(1 - uneven, 1 + uneven), along / len(parts)
            spot = site.at(0, 0, turn * _QUARTER).at(u, (across - deep) / 2)
            if make.chance(0.95) and (floor := found(make, spot, long, deep, top)):
                (pitched if tiled else flat)(make, floor, long, deep, top)
    for _ in range(make.count(1.5)):
        long, wide = make.between(5, 18), make.between(4, 10)
        buildings.house(
            make, make.somewhere(site, length / 2, width / 3), long, wide, make.between(3, 8), 0.7
        )
    _plant(make, site, length - 2 * deep, width - 2 * deep, make.between(0, 0.008), 20)


def towers(make: Maker, site: Site, length: float, width: float) -> None:
    """Build a slab, towers on a podium, or a stepped complex."""
    long, wide, style = length * make.between(0.5, 0.95), width * make.between(0.5, 0.95), make.whole(0, 2)
    wide, top = min(wide, make.between(11, 22)) if style == 0 else wide, make.scale(10, 110)
    if floor := found(make, site, long, wide, 4, make.between(0, 5)):
        if style == 2:
            buildings.stepped(make, floor, long, wide, min(top, 40))
        else:
            flat(make, floor, long, wide, make.between(3.5, 14) if style else top)
        for _ in range(make.whole(1, 2) if style == 1 else 0):
            side, spot = min(make.between(12, 35), 0.6 * wide), make.somewhere(floor, long / 2, wide / 3)
            if make.chance(0.15):
                buildings.tank(make, spot, side / 2, top + 10)
            else:
                flat(
                    make,
                    spot,
                    min(side * make.between(1, 1.6), long / 2),
                    side,
                    top * make.between(0.6, 1) + 12,
                )
    for _ in range(make.count(5)):
        things.park(make, make.somewhere(site, length, width))
    _plant(make, site, length, width, make.between(0, 0.006), 22)


def church(make: Maker, site: Site, length: float, width: float) -> None:
    """Build a church or a cathedral on a square."""
    long = min(0.85 * length, 110)
    wide = min(0.85 * width, 0.55 * long)
    _pave(make, site, length, width)
    if floor := found(make, site, long, wide, 5, 3):
        buildings.cathedral(make, floor, long, wide, 5 + long * make.between(0.15, 0.25))
    _plant(make, site, length, width, 0.001, 20)


def landmark(make: Maker, site: Site, length: float, width: float) -> None:
    """Fill a square with one large building of irregular shape."""
    _pave(make, site, length, width)
    if floor := found(make, site, 0.75 * length, 0.75 * width, 5, 2):
        buildings.monument(make, floor, 0.95 * length, 0.95 * width, make.between(7, 24))


def plaza(make: Maker, site: Site, length: float, width: float) -> None:
    """Lay out a raised square or a sunken yard, with ramps."""
    long, wide = length * make.between(0.5, 0.95), width * make.between(0.5, 0.95)
    _level(make, site, long, wide, make.pick([-1, 1]) * make.between(0.8, 5), 0.75)
    if make.chance(0.3):
        _level(
            make, make.somewhere(site, long / 3, wide / 3), long / 2, wide / 2, make.between(0.8, 2.5), 0.75
        )
    for _ in range(make.whole(1, 3)):
        turn = make.whole(0, 3)
        edge = site.at(0, 0, turn * _QUARTER).at(
            (wide if turn % 2 else long) / 2, make.between(-0.3, 0.3) * wide
        )
        _ramp(make, edge, make.between(8, 35), make.between(3, 12))
    _pave(make, site, length, width)
    if make.chance(0.4):
        buildings.house(
            make, make.somewhere(site, long / 2, wide / 2), long / 3, wide / 3, make.between(3, 14), 0.6
        )
    for _ in range(make.count(make.pick([0, 15]))):
        things.park(make, make.somewhere(site, long - 4, wide - 4))
    _plant(make, site, length, width, make.between(0, 0.003), 14)


def works(make: Maker, site: Site, length: float, width: float) -> None:
    """Build a hall with a yard, lorries and a loading ramp."""
    yard, eaves = min(make.between(4, 30), width / 2), make.scale(3, 18)
    long, wide = min(length * make.between(0.6, 1), 200), width - yard
    _level(make, site, length, width)
    _pave(make, site, length, width)
    for share in (1, 0.5):
        if floor := found(make, site.at(0, yard / 2), share * long, share * wide, eaves, 1):
            buildings.hall(make, floor, share * long, share * wide, eaves)
            break
    docks, busy = site.at(0, yard - width / 2), make.between(0, 0.7)
    if floor and make.chance(0.4):
        site.world.terrain.grade(docks.at(0, -2).area(long / 2, 4), [floor.z + 1.2] * 3 + [floor.z], 30, 1)
    for u in spaced(length, 4):
        if make.chance(busy):
            things.park(make, docks.at(u, -yard / 2, -_QUARTER), 0.7 if yard > 14 else 0)
    things.border(make, site.at(0, -width / 2), length)
    _plant(make, site, length, width, 0.0006, 12)


def tank_farm(make: Maker, site: Site, length: float, width: float) -> None:
    """Build rows of tanks or silos."""
    side, top = min(make.scale(6, 40), width), make.between(6, 22)
    _level(make, site, length, width, make.between(-1.5, 0))
    for u in spaced(length, 1.3 * side):
        for v in spaced(width, 1.3 * side):
            if make.chance(0.8) and (
                floor := found(make, site.at(u, v), 0.75 * side, 0.75 * side, top, side / 6)
            ):
                buildings.tank(make, floor, side * 0.53, top * make.between(0.8, 1.1))


def depot(make: Maker, site: Site, length: float, width: float) -> None:
    """Lay out a yard of containers or of lorries."""
    _level(make, site, length, width)
    _pave(make, site, length, width)
    if make.chance(0.6):
        things.containers(make, site, length * make.between(0.4, 0.9), width * make.between(0.3, 0.9))
    else:
        for v in spaced(width, 28):
            for u in spaced(length, 3.6):
                if make.chance(0.6):
                    things.park(make, site.at(u, v, _QUARTER), 0.95)
    if make.chance(0.25):
        things.crane(make, make.somewhere(site, length, width, True))


def car_park(make: Maker, site: Site, length: float, width: float) -> None:
    """Lay out a car park, or an empty square or pitch."""
    full = make.between(-0.2, 0.95)
    _level(make, site, length, width)
    _pave(make, site, length, width)
    for v in spaced(width, 8.2):
        for u in spaced(length, 2.6):
            if make.chance(full):
                things.park(make, site.at(u, v, make.pick([-1, 1]) * _QUARTER), 0)
    things.pole(make, make.somewhere(site, length, width).grounded(1), make.between(10, 35))
    _plant(make, site, length, width, 0.001, 12)


def gardens(make: Maker, site: Site, length: float, width: float) -> None:
    """Plant a park."""
    _plant(make, site, length, width, make.scale(0.001, 0.012), make.between(12, 32))


def greenhouses(make: Maker, site: Site, length: float, width: float) -> None:
    """Build one large greenhouse, or a row of narrow ones."""
    parts, eaves = spaced(width, make.pick([width, make.between(8, 25)])), make.between(2, 6)
    long, wide = length * make.between(0.6, 0.95), width / len(parts) - make.between(1.5, 4)
    for v in parts:
        if floor := found(make, site.at(0, v), long, wide, eaves, 1):
            buildings.greenhouse(make, floor, long, wide, eaves)


def solar_farm(make: Maker, site: Site, length: float, width: float) -> None:
    """Lay out solar panels behind a fence."""
    things.solar_panels(make, site, length - 4, width - 6)
    things.border(make, site.at(0, -width / 2), length)


def field(make: Maker, site: Site, length: float, width: float) -> None:
    """Sow a flat-topped crop that hides the soil more or less, or leave a meadow."""
    terrain, area = site.world.terrain, site.area(length * make.between(0.7, 1), width * make.between(0.7, 1))
    terrain.paint(terrain.brightness, area, make.between(0.3, 0.7))
    if make.chance(0.75):
        height = make.between(0.5, 3.5)
        terrain.paint(terrain.cover, area, height)
        terrain.paint(terrain.cover_depth, area, height * make.scale(0.03, 0.5))
        for v in spaced(width, make.between(12, 24)) if make.chance(0.3) else ():
            terrain.paint(terrain.cover, site.at(0, v).area(length, 0.6), 0)
    if make.chance(0.4):
        things.border(make, site.at(0, -width / 2), length)
    if make.chance(0.3):
        _plant(make, site.at(0, width / 2), length, 3, 0.03, 22)
    elif make.chance(0.4):
        ditch = site.at(0, width / 2)
        bed = [ditch.at(u, 0).ground() - 1.2 for u in spaced(length, 5)]
        terrain.grade(ditch.area(length, 0.6), bed, make.between(0.6, 1.5), 3, fill=False)


def orchard(make: Maker, site: Site, length: float, width: float) -> None:
    """Plant rows of small trees or of vines."""
    height = make.between(2.5, 8)
    if make.chance(0.4):
        for v in spaced(width, make.between(2.2, 3.5)):
            hedge(make, site.at(0, v), length, 0.3 + height / 12, 1.2 + height / 6)
        return
    step = max(height * make.between(0.9, 1.6), 4)
    for v in spaced(width, step * make.between(1, 1.4)):
        for u in spaced(length, step):
            tree(make, site.at(u, v), height * make.between(0.8, 1.1), 0, height * 0.42)


def farm(make: Maker, site: Site, length: float, width: float) -> None:
    """Build a lone house, perhaps with barns."""
    yard = make.somewhere(site, length / 2, width / 2, True)
    buildings.house(make, yard, make.between(7, 18), make.between(5.5, 10), make.between(2.5, 6.5))
    for _ in range(make.count(1)):
        spot = yard.at(0, 0, make.whole(0, 3) * _QUARTER).at(make.between(-10, 10), make.between(14, 24))
        buildings.house(make, spot, make.between(8, 40), make.between(6, 16), make.between(2.8, 6), 0.1)
    buildings.shed(make, make.somewhere(yard, 35, 35))
    things.park(make, make.somewhere(yard, 25, 25, True), 0.2)
    _plant(make, yard, 40, 40, make.between(0, 0.005), 20)


def moorings(make: Maker, site: Site, count: int) -> None:
    """Float boats and barges on the water, some side by side, and most in line with the shore."""
    world, terrain = site.world, site.world.terrain
    wet = np.argwhere(terrain.use[::4, ::4] == WET) * 4
    taken: list[tuple[float, float, float]] = []
    for _ in range(count if len(wet) else 0):
        i, j = wet[make.whole(0, len(wet) - 1)]
        length = make.scale(4, 20) if make.chance(0.75) else make.between(26, 90)
        abreast, beam = (
            make.pick([1, 1, 2, 6]) if length < 25 else 1,
            min(1.6 + length * 0.26, 5 + length * 0.1),
        )
        for _ in range(6):
            berth = world.site(float(terrain.x[i, 0]), float(terrain.y[0, j]), make.heading())
            low, high, _ = terrain.inspect(berth.area(length, abreast * beam))
            radius = max(length, abreast * beam) / 2
            if high == low and all(
                math.hypot(berth.x - x, berth.y - y) > 0.8 * (radius + r) for x, y, r in taken
            ):
                taken.append((berth.x, berth.y, radius))
                for v in spaced(abreast * beam, beam - 0.01):
                    things.boat(make, berth.fixed(low).at(0, v), length * make.between(0.8, 1))
                break


def avenue(make: Maker, site: Site, length: float) -> None:
    """Plant a row of street trees."""
    height = make.between(5, 20)
    for u in spaced(length, make.between(7, 14)):
        if make.chance(0.8) and site.world.terrain.inspect(site.at(u, 0).area(1, 1))[2] < RESERVED:
            tree(make, site.at(u, 0), height * make.between(0.8, 1.2), 0)
