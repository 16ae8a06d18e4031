"""Roads, railways, dikes and power lines that cross a landscape, with their earthworks and bridges."""

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, gaussian_filter1d, label

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.classes import BRIDGE_DECK, PYLON, WIRE
from urbanlas.simulation import things
from urbanlas.simulation.buildings import MASONRY
from urbanlas.simulation.maker import Maker, spaced
from urbanlas.simulation.solids import Cuts, Matter, Site, World
from urbanlas.simulation.terrain import PAVED, RESERVED, TENDED, WET

_STEP = 5.0


def _route(make: Maker, world: World, crossing: bool) -> list[Site]:
    """Return stations along an arc through the scene. If `crossing`, it runs across water or a hollow."""
    terrain, routes = world.terrain, []
    for _ in range(8 if crossing else 1):
        middle = make.somewhere(world.site(), 0.5 * world.size, 0.5 * world.size, True)
        bend, count = make.pick([0, _STEP * make.between(-1, 1) / 300]), int(1.35 * terrain.reach / _STEP)
        route = [middle]
        for _ in range(count):
            route = [
                route[0].at(-_STEP, bend * _STEP / 2, -bend),
                *route,
                route[-1].at(_STEP, bend * _STEP / 2, bend),
            ]
        route = [site for site in route if site.in_view(5)]
        x, y = np.array([(site.x, site.y) for site in route]).T
        z, wet = terrain(x, y), terrain.nearest(terrain.use, x, y) >= RESERVED
        hollow = min(z[0], z[-1]) - z.min() - abs(z[0] - z[-1])
        routes.append(
            (hollow + 100 * (0 < wet.mean() < 0.45 and not wet[0] and not wet[-1]) - 30 * wet.mean(), route)
        )
    return max(routes, key=lambda scored: scored[0])[1]


def _profile(make: Maker, world: World, route: list[Site], width: float, lift: float) -> tuple[Floats, Bools]:
    """Return the height of a way at its stations, and which of them are on a bridge."""
    terrain = world.terrain
    found = np.array([terrain.inspect(site.area(_STEP, width)) for site in route])
    land, barred = np.array([site.ground() for site in route]), found[:, 2] >= RESERVED
    along = np.arange(len(route)) * _STEP
    trend = np.linspace(land[0], land[-1], len(land))
    level = trend + gaussian_filter1d(land - trend, make.scale(3, 15), mode="nearest") + lift
    if lift > 6:  # A viaduct runs straight from one side to the other.
        level = np.maximum(trend + make.between(0, 2), level - lift)
    if barred.any():
        clear = land + np.where(found[:, 2] == WET, make.between(1.8, 8), make.between(5.5, 7.5))
        ramps = clear[barred] - make.between(0.04, 0.1) * np.abs(along[:, None] - along[barred])
        level = gaussian_filter1d(np.maximum(level, ramps.max(axis=1)), 1.5, mode="nearest")
    spans, count = label(level - land > 3)
    highest = make.between(4, 7) if lift > 6 else make.between(9, 14)
    tall = [span for span in range(1, count + 1) if (level - land)[spans == span].max() > highest]
    bridged = np.isin(spans, tall) & (level - land > min(highest, make.between(3, 8))) | barred
    if make.chance(0.5):
        bridged = binary_dilation(bridged) & (level - land > 1.5) | bridged
    return level, bridged | binary_closing(bridged, iterations=2)


def _way(
    make: Maker, world: World, width: float, lift: float, crossing: bool = False
) -> list[tuple[Site, bool]]:
    """Build a way about `lift` above the land, and return its sloping stations and which are on a bridge."""
    terrain = world.terrain
    for _ in range(5):
        route = _route(make, world, crossing)
        level, bridged = _profile(make, world, route, width, lift)
        x, y = np.array([(site.x, site.y) for site in route]).T
        # A deck that only skirts a shore or another way would lie on the ground.
        skirts = bridged & (level - terrain(x, y) < 4) & (terrain.nearest(terrain.use, x, y) < RESERVED)
        if (
            bridged.mean() < 0.75
            and skirts.sum() <= min(8, 0.8 * bridged.sum())
            and np.abs(np.diff(level)).max() < 0.3 * _STEP
        ):
            break
    else:
        return []
    batter, brightness = make.pick([0.5, 0.67, 0.67, 1, 20]), make.between(0.1, 0.4)
    slopes = np.gradient(level, _STEP).tolist()
    stations = [
        site.fixed(z).tilted(slope) for site, z, slope in zip(route, level.tolist(), slopes, strict=True)
    ]
    before, spill = terrain.heights.copy(), make.chance(0.5)
    for site, slope, aloft in zip(stations, slopes, bridged, strict=True):
        if not aloft:
            low, high, _ = terrain.inspect(site.area(_STEP, width))
            reach = min(3 + 2.2 * max(site.z - low, high - site.z) / batter, 40)
            ends = [site.z - slope * (_STEP + 1) / 2, site.z + slope * (_STEP + 1) / 2]
            terrain.grade(site.area(_STEP + 1, width), ends, batter, reach)
    deck = Matter(BRIDGE_DECK, brightness=brightness)
    parapet = deck if make.chance(0.5) else deck._replace(stops=0.3, seen=0.6)
    thickness, piers, rail = make.between(0.5, 2), make.whole(3, 8), make.between(0.8, 1.3)
    for number, (site, aloft) in enumerate(zip(stations, bridged, strict=True)):
        if aloft:
            ground = site.z - thickness - 0.5 if spill else float(terrain.sample(before, site.x, site.y))
            terrain.grade(
                site.area(_STEP, width), min(ground, site.z - 1.5), 1 if spill else 20, 1, fill=False
            )
            site.box(deck, _STEP + 0.6, width, 0, -thickness)
            for side in (-1, 1):
                site.at(0, side * (width / 2 - 0.15)).box(parapet, _STEP + 0.3, 0.2, rail)
            if number % piers == 0:
                site.box(things.METAL, 1.5, 0.6 * width, -thickness, site.ground() - site.z - 3)
    for site, aloft in zip(stations, bridged, strict=True):
        terrain.paint(terrain.use, site.area(_STEP + 1, width), RESERVED)
        terrain.paint(terrain.use, site.area(_STEP + 1, width + 3), TENDED)
        if not aloft:
            terrain.paint(terrain.brightness, site.area(_STEP + 1, width), brightness)
    return list(zip(stations, bridged.tolist(), strict=True))


def _lift(make: Maker) -> float:
    return make.pick([0.2, make.between(1, 6), make.between(1, 6), -make.between(2, 9)])


def road(make: Maker, world: World, lift: float | None = None, crossing: bool = False) -> None:
    """Add a road on an embankment, in a cutting or on the level, which bridges what is in its way."""
    width, traffic, guarded = make.scale(5, 26), make.between(0, 0.15), make.chance(0.4)
    for site, aloft in _way(make, world, width, _lift(make) if lift is None else lift, crossing):
        for v in spaced(width - 2, 3.5):
            if make.chance(traffic):
                things.vehicle(make, site.at(0, v), 0.15)
        if guarded and not aloft:
            for side in (-1, 1):
                site.at(0, side * (width / 2 - 0.3)).box(things.MESH, _STEP, 0.1, 0.8, 0.4)
        if guarded and make.chance(0.12):
            things.pole(make, site.at(0, width / 2 - 0.5, -math.pi / 2), 9)


def bridge(make: Maker, world: World) -> None:
    """Add a road or a footpath across the water, or over another way."""
    if make.chance(0.25):
        _way(make, world, make.between(2, 4), 0.1, crossing=True)
    else:
        road(make, world, make.between(0, 1.5), crossing=True)


def viaduct(make: Maker, world: World) -> None:
    """Add a road or a railway high across a valley."""
    if make.chance(0.7):
        road(make, world, 10, crossing=True)
    else:
        _tracks(make, world, make.whole(1, 2), 10, crossing=True)


def dike(make: Maker, world: World) -> None:
    """Add a bank with a path on it."""
    _way(make, world, make.between(2, 5), make.between(1.5, 5))


def railway(make: Maker, world: World) -> None:
    """Add a railway line, perhaps with a train."""
    _tracks(make, world, make.whole(1, 3), _lift(make))


def rail_yard(make: Maker, world: World) -> None:
    """Add many tracks with trains on them."""
    _tracks(make, world, make.whole(3, 12), make.between(-1, 1))


def _tracks(make: Maker, world: World, count: int, lift: float, crossing: bool = False) -> None:
    stations, electric = _way(make, world, 4.5 * count + 2, lift, crossing), make.chance(0.4)
    for v in spaced(4.5 * count, 4.49) if stations else ():
        if count > 3 and make.chance(0.15):
            _platform(make, [site.at(0, v) for site, aloft in stations if not aloft])
        elif make.chance(0.6):
            pitch, style, first = make.whole(3, 5), make.whole(0, 3), make.whole(0, len(stations) // 2)
            for site, _ in stations[first : first + pitch * make.whole(1, 14) : pitch]:
                things.wagon(
                    make, site.at(0, v), pitch * _STEP - 0.8, style if make.chance(0.8) else make.whole(0, 3)
                )
        for site, _ in stations if electric else ():
            site.at(0, v).box(Matter(WIRE, stops=0.02, seen=0.5, brightness=0.1), _STEP, 0.02, 5.8, 5.75)
    for site, _ in stations[::10] if electric else ():
        site.box(things.MESH, 0.3, 4.5 * count + 1, 7.4, 7)
        for side in (-1, 1):
            site.at(0, side * (2.25 * count + 0.5)).box(things.METAL, 0.25, 0.25, 7.4)


def _platform(make: Maker, stations: list[Site]) -> None:
    """Add a platform along some stations of a track, perhaps under a roof."""
    first, roofed, eaves = make.whole(0, len(stations) // 2), make.chance(0.5), make.between(4.5, 6)
    for site in stations[first : first + make.whole(10, 40)]:
        terrain = site.world.terrain
        terrain.paint(terrain.heights, site.area(_STEP + 0.5, 4), site.z + 0.8)
        if roofed:
            site.box(MASONRY, _STEP + 0.3, 5.5, eaves, eaves - 0.3)


def street(make: Maker, site: Site, length: float, width: float) -> None:
    """Add a street that follows the land, with kerbs, cars, trees and lamps, where that is not too steep."""
    terrain, places = site.world.terrain, np.linspace(-length / 2, length / 2, int(length / 3) + 2)
    land = terrain.sample(terrain.heights, site.x + places * site.cosine, site.y + places * site.sine)
    level = gaussian_filter1d(land, 2, mode="nearest")
    if np.abs(level - land).max() > 2.5 or terrain.inspect(site.area(length, width))[2] == WET:
        return
    terrain.grade(site.area(length, width), level, make.pick([0.8, 1.5, 30]), 4)
    terrain.grade(site.area(length, max(width - 3, 2)), level - make.between(0, 0.15), 30, 0.5)
    terrain.paint(terrain.use, site.area(length, width), PAVED)
    terrain.paint(terrain.brightness, site.area(length, width), make.between(0.1, 0.35))
    parked = make.between(0, 0.8) if width > 5 else 0.05
    for u in spaced(length, 6):
        if make.chance(parked):
            things.park(make, site.at(u, make.pick([-1, 1]) * max(width / 2 - 2.5, 0)))
        if make.chance(0.15):
            things.pole(make, site.at(u, width / 2 - 0.5, -math.pi / 2).grounded(1), make.between(3, 11))
        if make.chance(0.15):
            things.clutter(make, site.at(u, 0.7 - width / 2))


def wire(matter: Matter, start: Site, end: Site, sag: float) -> None:
    """Hang a catenary between two fixed sites, `sag` metres below their chord at mid-span."""
    span = math.hypot(end.x - start.x, end.y - start.y)
    line = Site(start.world, start.x, start.y, math.atan2(end.y - start.y, end.x - start.x))
    parameter, count = span**2 / (8 * sag), int(span / 8) + 4
    marks = [span * i / count for i in range(count + 1)]
    droop = [
        parameter * (math.cosh((u - span / 2) / parameter) - math.cosh(span / 2 / parameter)) for u in marks
    ]
    heights = [start.z + (end.z - start.z) * u / span + down for u, down in zip(marks, droop, strict=True)]
    for u, (near, far) in zip(marks, pairwise(heights), strict=False):
        if (part := line.at(u, 0)).in_view():
            part.rod(matter, span / count, near, far, 0.04)


def lattice_pylon(site: Site, top: float, arms: list[tuple[float, float]], lattice: Matter) -> None:
    """Add a lattice pylon with a cross-arm at each (height, half span)."""
    steel, foot = Matter(PYLON, stops=0.3, seen=0.8), top / 9
    taper = (foot - 0.3) / top
    cuts: Cuts = (1, 0, taper, foot), (-1, 0, taper, foot), (0, 1, taper, foot), (0, -1, taper, foot)
    site.box(lattice, 2 * foot, 2 * foot, top, 0, cuts)
    for corner in range(4):
        leg = site.at(0, 0, (corner + 0.5) * math.pi / 2).at(-1.41 * foot, 0)
        leg.rod(steel, 1.41 * (foot - 0.3), -1, top, 0.15)
    for height, half in arms:
        cuts = (0, 1.6 / half, 1, height + 3.4), (0, -1.6 / half, 1, height + 3.4)
        site.box(lattice._replace(depth=lattice.depth / 4), 1.2, 2 * half, height + 3.4, height + 1.4, cuts)


def power_line(make: Maker, world: World, high: bool | None = None) -> None:
    """Add conductors on lattice pylons, if `high`, or on poles, and clear the wild plants beneath them."""
    terrain, high = world.terrain, make.chance(0.6) if high is None else high
    top, span = (
        (make.between(22, 55), make.between(120, 350))
        if high
        else (make.between(7, 14), make.between(30, 80))
    )
    half, levels = (
        top * make.between(0.13, 0.25) if high else make.between(0.4, 1.3),
        make.whole(1, 3) if high else 1,
    )
    arms = [(top * (0.8 - 0.13 * level), half * make.between(0.8, 1.2)) for level in range(levels)]
    arms = arms if high else [(top - 0.2, half)]
    shares = make.pick([(-1, 1), (-1, -0.5, 0.5, 1)] if levels > 1 else [(-1, 0, 1), (-1, -0.4, 0.4, 1)])
    hangers = [(share * reach, height) for height, reach in arms for share in shares] + [(0.0, top)] * high
    metal = Matter(WIRE, stops=0.02, seen=make.between(0.4, 1), brightness=0.1)
    lattice, sag = Matter(PYLON, make.between(3, 9), 0.15, brightness=0.25), make.between(0.012, 0.035) * span
    middle = make.somewhere(world.site(), 0.6 * world.size, 0.6 * world.size, True)
    count, bundled = int(1.5 * terrain.reach / span) + 1, high and make.chance(0.3)
    places = [middle.at((i + make.between(-0.1, 0.1)) * span, 0) for i in range(-count, count + 1)]
    supports = [
        site.fixed(site.ground())
        for site in places
        if not site.in_view() or terrain.inspect(site.area(2, 2))[2] < RESERVED
    ]
    for site in supports:
        if high:
            lattice_pylon(site, top, arms, lattice)
        else:
            site.box(Matter(PYLON, stops=0.6), 0.3, 0.3, top, -1)
            site.box(Matter(PYLON, stops=0.4), 0.15, 2 * half + 0.3, top - 0.2, top - 0.35)
    cleared = make.chance(0.8)
    for near, far in pairwise(supports):
        length, shares_along = math.hypot(far.x - near.x, far.y - near.y), np.linspace(0, 1, 30)
        land = terrain(near.x + (far.x - near.x) * shares_along, near.y + (far.y - near.y) * shares_along)
        room = near.z + (far.z - near.z) * shares_along + arms[-1][0] - land
        if room.min() < 4:
            continue
        for v, height in hangers:
            for twin in (-0.2, 0.2) if bundled else (0,):
                droop = min(sag, room.min() - 3) * (0.7 if height == top else 1)
                wire(metal, near.at(0, v + twin, 0, height), far.at(0, v + twin, 0, height), droop)
        if cleared:
            terrain.paint(
                terrain.use, near.at(length / 2, 0).area(length, 2 * half + make.between(6, 20)), TENDED
            )
