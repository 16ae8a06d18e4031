"""Relief, rock and water of random shape, carved into a world's terrain."""

import math

import numpy as np
from scipy.ndimage import maximum_filter

from urbanlas.core.arrays import Array
from urbanlas.core.classes import GROUND
from urbanlas.simulation.maker import Maker
from urbanlas.simulation.solids import BALL, Matter, World
from urbanlas.simulation.terrain import CELL, FREE, PAVED, RESERVED, TENDED, WET, Terrain

_ROCK = Matter(GROUND, roughness=0.06, brightness=0.5)


def _fractal(make: Maker, terrain: Terrain, largest: float, smallest: float, power: float = 1.0) -> Array:
    """Return octaves of random fields. The first has unit variance; the rest fall off as scale to `power`."""
    total, scale = terrain.field(make.random, largest), largest
    while (scale := scale / 2.5) > smallest:
        total += (scale / largest) ** power * terrain.field(make.random, scale)
    return total


def _across(make: Maker, terrain: Terrain, offset: float, wander: float) -> Array:
    """Return the signed distance from a wandering line that passes `offset` from the origin."""
    heading, scale = make.heading(), make.between(50, 200)
    straight = terrain.x * math.cos(heading) + terrain.y * math.sin(heading) - offset
    return straight + wander * scale * _fractal(make, terrain, scale, 8, make.between(1, 1.6))


def _blob(make: Maker, terrain: Terrain, radius: float) -> Array:
    """Return the distance within the outline of a round or angular patch, negative outside it."""
    heading, stretch = make.heading(), make.between(1, 1.5)
    x, y = (axis - terrain.size * make.between(-0.35, 0.35) for axis in (terrain.x, terrain.y))
    u, v = x * math.cos(heading) + y * math.sin(heading), y * math.cos(heading) - x * math.sin(heading)
    if make.chance(0.15):
        inside = np.minimum(radius * stretch - np.abs(u), radius / stretch - np.abs(v))
    else:
        inside = radius - np.sqrt((u / stretch) ** 2 + (v * stretch) ** 2)
    return inside + radius * make.between(0.06, 0.22) * _fractal(make, terrain, max(radius, 4), 3)


def _smoothstep(values: Array) -> Array:
    values = np.clip(values, 0, 1)
    return values * values * (3 - 2 * values)


def _scarp(make: Maker, terrain: Terrain, inside: Array, height: float) -> Array:
    """Return the rise of a sheer, stepped or rough rock face that starts where `inside` is 0."""
    steps, rough, slope = (
        make.pick([1, 1, 1, 2, 3, 5]),
        make.scale(0.1, 2),
        make.pick([make.scale(1.6, 10), 40]),
    )
    steps = min(steps, int(height / 4) + 1)
    inside = inside + rough * _fractal(make, terrain, make.between(5, 12), 1.5, 0.8)
    rise, start = np.zeros_like(inside), 0.0
    for _ in range(steps):
        ledge = inside - start + (rough * terrain.field(make.random, 12) if start else 0)
        rise += np.clip(ledge * slope, 0, height / steps)
        start += height / steps / slope + make.scale(0.5, 5)
    if make.chance(0.4):
        talus = height * make.between(0.1, 0.4) + 0.65 * np.minimum(inside, 0)
        rise = np.maximum(rise, talus)
    return rise


def _tilt(make: Maker, terrain: Terrain, slope: float) -> None:
    heading = make.heading()
    terrain.heights += slope * (terrain.x * math.cos(heading) + terrain.y * math.sin(heading))


def plain(make: Maker, world: World) -> None:
    """Make nearly level land."""
    world.terrain.heights += make.between(0, 0.7) * _fractal(make, world.terrain, 120, 15)
    _tilt(make, world.terrain, make.between(0, 0.15) ** 2)


def rolling(make: Maker, world: World) -> None:
    """Make gentle hills."""
    scale = make.between(70, 250)
    world.terrain.heights += scale * make.between(0.01, 0.05) * _fractal(make, world.terrain, scale, 12, 1.4)
    _tilt(make, world.terrain, make.between(0, 0.1))


def hillside(make: Maker, world: World) -> None:
    """Make a slope of some 10 to 33 degrees."""
    scale = make.between(70, 220)
    world.terrain.heights += scale * make.between(0.015, 0.07) * _fractal(make, world.terrain, scale, 12, 1.4)
    _tilt(make, world.terrain, make.between(0.15, 0.6))


def mountain(make: Maker, world: World) -> None:
    """Make ridges and gullies, with slopes of up to some 60 degrees."""
    terrain, scale, weight = world.terrain, make.between(120, 350), 1.0
    heights, fading, crest = np.zeros_like(terrain.heights), make.between(0.2, 0.42), make.scale(0.0005, 0.05)
    while scale > 7:
        folds = np.sqrt(terrain.field(make.random, scale) ** 2 + crest)
        heights += weight * make.pick([-1, -1, 1]) * folds
        scale, weight = scale / 2.4, weight * fading
    slope = float(np.hypot(*np.gradient(heights[::4, ::4], 4 * CELL)).mean())
    terrain.heights += heights * (make.between(0.35, 0.95) / slope)
    _tilt(make, terrain, make.between(0, 0.5))


def plane(make: Maker, world: World) -> None:
    """Keep the relief's mean slope and little else, so that the land is as even as a roof."""
    terrain = world.terrain
    east, north = (rise.mean() for rise in np.gradient(terrain.heights, CELL))
    even = east * terrain.x + north * terrain.y
    terrain.heights[:] = even + make.pick([0, 0, 0.15]) * (terrain.heights - even)


def roughen(make: Maker, world: World, rocky: bool) -> None:
    """Add micro-relief, and if `rocky` outcrops and boulders, most of all on steep slopes."""
    terrain = world.terrain
    steep = np.minimum(terrain.slopes(), 1.5)
    bumps = _fractal(make, terrain, make.between(5, 12), 1.2, 0.8) * make.scale(0.01, 0.13) * (1 + 2 * steep)
    if rocky:
        crags = np.abs(_fractal(make, terrain, make.between(6, 25), 1.2, 0.9))
        if make.chance(0.5):
            crags = 0.4 * crags + 0.6 * (np.floor(1.5 * crags) + _smoothstep(1.5 * crags % 1 * 4)) / 1.5
        outcrops = _smoothstep(terrain.field(make.random, make.between(20, 70)) + steep - make.between(0, 1))
        bumps += outcrops * (crags - 0.5) * make.scale(0.4, 3)
        if make.chance(0.4):  # Tilted strata weather into ribs.
            beds = (terrain.heights + make.between(0, 1) * _across(make, terrain, 0, 0.03)) / make.scale(1, 6)
            bumps += outcrops * (np.minimum(beds % 1 * 5, 1) - beds % 1) * make.scale(0.2, 1.2)
    terrain.heights += bumps * (terrain.use < RESERVED)
    for _ in range(int(world.size**2 * make.scale(1e-4, 4e-3)) if rocky else 0):
        site, size = make.somewhere(world.site(), world.size, world.size, True), make.scale(0.6, 2.2) ** 2
        top = site.ground() + size * make.between(0.2, 0.7)
        area = site.area(size * make.between(0.3, 1), size * make.between(0.2, 0.7))
        terrain.grade(area, [top, top - size * make.between(0, 0.3)], make.between(1.2, 5), 0.5 + size / 2)


def undercut(make: Maker, world: World) -> None:
    """Hollow out some of the natural faces."""
    terrain = world.terrain
    natural = maximum_filter(terrain.use * (terrain.use < WET), 9) == FREE
    where = natural & (terrain.field(make.random, 50) > make.between(-1.5, 0.3))
    terrain.undercut(where, make.between(2, 10), make.between(0.5, 4))


def overhangs(make: Maker, world: World) -> None:
    """Add rock that bulges out of the natural faces."""
    terrain = world.terrain
    faces = np.argwhere((terrain.slopes() > 3) & (terrain.use == FREE))
    for _ in range(int(min(len(faces) * make.scale(0.001, 0.02), 120))):
        i, j = faces[make.whole(0, len(faces) - 1)].tolist()
        x, y, radius = float(terrain.x[i, 0]), float(terrain.y[0, j]), make.scale(1.2, 7)
        site, span = world.site(x, y, make.heading()), int(2 * radius / CELL) + 1
        low, high, _ = terrain.inspect(site.area(radius, radius))
        if high - low < 2 * radius or FREE < terrain.inspect(site.area(4 * radius, 2 * radius))[2] < WET:
            continue
        half, long = radius * make.between(0.3, 1.1), radius * make.between(1, 2)
        middle = make.between(low + half, high - half * 0.8)
        site.fixed(middle).box(_ROCK, 2 * long, 2 * radius, half, -half, shape=BALL)
        rows, columns = slice(max(i - span, 0), i + span + 1), slice(max(j - span, 0), j + span + 1)
        east, north = terrain.x[rows] - x, terrain.y[:, columns] - y
        u, v = east * site.cosine + north * site.sine, north * site.cosine - east * site.sine
        within = 1 - (u / long) ** 2 - (v / radius) ** 2
        tops = np.where(within > 0, middle + half * np.sqrt(np.abs(within)), -np.inf)
        terrain.overhangs[rows, columns] = np.maximum(terrain.overhangs[rows, columns], tops)


def cliff(make: Maker, world: World) -> None:
    """Raise the land beyond a line, or either side of a gorge."""
    terrain = world.terrain
    inside = _across(make, terrain, world.size * make.between(-0.3, 0.3), make.between(0.02, 0.2))
    if make.chance(0.25):
        inside = np.abs(inside) - make.between(3, 30)
    varying = np.clip(1 + make.between(0, 0.4) * terrain.field(make.random, 130), 0, 2)
    terrain.heights += _scarp(make, terrain, inside, make.scale(5, 80)) * varying


def mesas(make: Maker, world: World) -> None:
    """Raise buttes and mesas with rock faces all round. In water they are stacks."""
    terrain = world.terrain
    for _ in range(make.whole(1, 3)):
        radius = make.between(7, min(65, world.size / 3.5))
        rise = _scarp(make, terrain, _blob(make, terrain, radius), make.scale(6, min(60, 2 * radius)))
        terrain.heights += rise * (1 + make.between(0.005, 0.08) * _fractal(make, terrain, radius, 3))
        terrain.use[rise > 0] = FREE


def outcrops(make: Maker, world: World) -> None:
    """Raise knolls of bare rock, rounded or jagged. In water they are skerries."""
    terrain, scale = world.terrain, make.scale(7, 35)
    mass = np.maximum(_fractal(make, terrain, scale, 2, make.between(0.9, 1.6)) - make.between(0.3, 1.4), 0)
    rise = scale * make.between(0.15, 0.6) * mass ** make.between(0.4, 1)
    terrain.heights += rise
    terrain.use[rise > 0] = make.pick([FREE, PAVED, PAVED])


def quarry(make: Maker, world: World) -> None:
    """Dig a pit with benches and a haul road."""
    terrain, radius = world.terrain, make.between(0.22, 0.45) * min(world.size, 300)
    inside = _blob(make, terrain, radius)
    bench, berm, slope = make.between(4, 16), make.between(4, 14), make.scale(1.5, 10)
    run, within = bench / slope + berm, terrain.heights[inside > 0]
    floor = float(np.quantile(within, 0.2)) - bench * make.between(0.3, 2)
    out = np.maximum(0.45 * radius - inside + make.between(0.1, 0.8) * _fractal(make, terrain, 8, 1.5), 0)
    out *= 1 + 0.08 * terrain.field(make.random, 45)
    pit = (
        floor
        + out // run * bench
        + np.minimum(out % run * slope, bench)
        + np.maximum(-inside - 0.5 * radius, 0) * 2
    )
    dug = pit < terrain.heights
    terrain.heights[dug] = pit[dug]
    terrain.use[dug & (terrain.field(make.random, 25) + inside / radius > make.between(-2, 0))] = TENDED
    i, j = np.unravel_index(inside.argmax(), inside.shape)
    road = world.site(float(terrain.x[i, 0]), float(terrain.y[0, j]), make.heading()).at(0.7 * radius, 0)
    top = min(road.at(radius / 2, 0).ground(), floor + 0.25 * radius)
    terrain.grade(road.area(radius, make.between(6, 14)), [floor, top], make.between(0.8, 2), 20)
    heaps(make, world)


def heaps(make: Maker, world: World) -> None:
    """Pile up spoil heaps, pointed or flat-topped."""
    for _ in range(make.whole(2, 9)):
        site, height = make.somewhere(world.site(), world.size, world.size, True), make.scale(1.5, 14)
        top = site.area(make.scale(0.5, 25), make.scale(0.3, 12))
        world.terrain.grade(top, site.ground() + height, make.between(0.55, 0.8), 2.6 * height)


def terraces(make: Maker, world: World) -> None:
    """Cut the slopes into terraces along their contours, with banks or retaining walls."""
    terrain = world.terrain
    step = float(np.clip(terrain.slopes().mean() * make.between(5, 18), 0.7, 6))
    levels = terrain.heights / step
    riser = np.clip(levels % 1 / make.scale(0.02, 0.35), 0, 1)
    where = _smoothstep(3 * terrain.field(make.random, 150) + make.between(1, 6)) * make.between(0.75, 1)
    terrain.heights += where * (terrain.use < WET) * step * (np.floor(levels) + riser - levels - 0.5)


def gullies(make: Maker, world: World) -> None:
    """Cut ditches or dry stream beds."""
    terrain = world.terrain
    for _ in range(make.whole(1, 3)):
        depth = make.scale(0.6, 7)
        away = np.abs(_across(make, terrain, world.size * make.between(-0.4, 0.4), make.pick([0, 0.1, 0.15])))
        terrain.heights -= np.clip(depth * 1.2 - away * make.between(0.5, 2), 0, depth) * (terrain.use < WET)


def _shore(make: Maker, world: World, inland: Array, bank: Array) -> None:
    """Put water where `inland` is negative, and bring the land down to the top of the `bank` around it."""
    terrain, wet = world.terrain, inland < 0
    if not wet.any():
        return
    level = float(np.quantile(terrain.heights[inland < 5], 0.15))
    above = np.maximum(terrain.heights - level, 0)
    blend = max(2 * float(above[inland < 5].max()), make.between(10, 50))
    terrain.heights[:] = level + np.where(wet, 0, np.maximum(bank, 0) + above * _smoothstep(inland / blend))
    terrain.use[:] = np.where(wet, WET, terrain.use)


def _bank(make: Maker, inland: Array) -> Array:
    """Return the rise of a beach, a bank, a quay or a dike."""
    slope, height = make.pick([make.scale(0.04, 0.3), make.between(0.3, 1.2), 30]), make.scale(0.4, 4)
    bank = np.minimum(inland * slope + 0.03, height)
    if make.chance(0.2):
        crest = make.between(2, 6)
        bank = np.maximum(bank, np.minimum(1.2 * crest - 0.45 * np.abs(inland - 3 * crest - 2), crest))
    return bank


def sea(make: Maker, world: World) -> None:
    """Add a coast."""
    inland = _across(make, world.terrain, world.size * make.between(-0.3, 0.15), make.between(0.02, 0.15))
    _shore(make, world, inland, _bank(make, inland))


def sea_cliff(make: Maker, world: World) -> None:
    """Add a coast of cliffs, perhaps over a beach, with stacks off it."""
    terrain = world.terrain
    inland = _across(make, terrain, world.size * make.between(-0.3, 0.1), make.between(0.05, 0.25))
    face = _scarp(make, terrain, inland - make.pick([0, 0, make.between(3, 20)]), make.scale(8, 90))
    face *= np.clip(1 + make.between(0.05, 0.35) * _fractal(make, terrain, 90, 10), 0.1, 2)
    _shore(make, world, inland, np.minimum(face, 40 * inland) + np.minimum(0.1 * inland, 1.5) + 0.03)
    if make.chance(0.6):
        mesas(make, world)


def harbour(make: Maker, world: World) -> None:
    """Add a straight quay with piers and basins."""
    terrain, heading, period = world.terrain, make.heading(), make.between(60, 200)
    u = terrain.x * math.cos(heading) + terrain.y * math.sin(heading) + world.size * make.between(-0.25, 0.05)
    v = terrain.y * math.cos(heading) - terrain.x * math.sin(heading) + make.between(0, period)
    pier = np.minimum(make.scale(2, 25) - np.abs(v % period - period / 2), u + make.between(20, 120))
    inland = np.maximum(u, pier)
    _shore(make, world, inland, np.minimum(30 * inland, make.between(1, 4)))


def lake(make: Maker, world: World) -> None:
    """Add a pond or a lake."""
    inland = -_blob(make, world.terrain, make.scale(8, 0.4 * world.size))
    _shore(make, world, inland, _bank(make, inland))


def river(make: Maker, world: World) -> None:
    """Add a river, or a straight canal."""
    middle = _across(
        make, world.terrain, world.size * make.between(-0.2, 0.2), make.pick([0, 0.04, 0.08, 0.12])
    )
    inland = np.abs(middle) - make.scale(2.5, min(45, world.size / 5))
    _shore(make, world, inland, _bank(make, inland))


def valley(make: Maker, world: World) -> None:
    """Sink a dry valley through the middle."""
    depth = make.scale(6, 45)
    middle = _across(make, world.terrain, world.size * make.between(-0.1, 0.1), 0.05)
    half = min(depth * make.between(1.5, 4), 0.4 * world.size)
    world.terrain.heights -= depth * _smoothstep(1.15 - np.abs(middle) / half)
