"""Level land and what is easily confused on it: ditches, pools, canals, pitches, culverts and low bridges."""

import math
from collections.abc import Callable

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import BRIDGE_DECK
from urbanlas.simulation import things
from urbanlas.simulation.maker import Maker, spaced
from urbanlas.simulation.solids import Matter, Site, World
from urbanlas.simulation.terrain import PAVED, RESERVED, TENDED, WET, Terrain

_STEP = 0.5


def flat(make: Maker, world: World) -> None:
    """Make land that is level to a decimetre or two, or exactly."""
    terrain, relief = world.terrain, make.scale(0.025, 0.2) * make.chance(0.85)
    for scale, share in ((make.between(40, 150), 1), (make.between(8, 20), 0.4), (2.5, 0.2)):
        terrain.heights += relief * share * terrain.field(make.random, scale)


def _from_lines(make: Maker, terrain: Terrain, heading: float, spacing: float, wander: float) -> Array:
    """Return the distance to the nearest of some parallel lines."""
    across = terrain.x * math.cos(heading) + terrain.y * math.sin(heading) + make.between(0, spacing)
    across = across + wander * terrain.field(make.random, 90)
    return np.asarray(np.abs(across % spacing - spacing / 2))


def _dig(terrain: Terrain, inland: Array, level: float, slope: float, wet: bool = True) -> None:
    """Bring the land down to `level` where `inland` is negative, with banks of `slope`."""
    free = terrain.use < WET
    bank = level + np.where(inland < 0, 0, 0.02 + inland * slope)
    terrain.heights[free] = np.where(inland < 0, level, np.minimum(terrain.heights, bank))[free]
    terrain.use[free & (inland < 0)] = WET if wet else TENDED


def _below_land(terrain: Terrain, depth: float) -> float:
    return float(np.quantile(terrain.heights, 0.1)) - depth


def ditches(make: Maker, world: World) -> None:
    """Drain the land by parallel ditches, wet or dry, which tracks cross on culverts."""
    terrain, heading = world.terrain, make.heading()
    level, slope = _below_land(terrain, make.scale(0.12, 1.5)), make.scale(0.2, 1.5)
    tracks = _from_lines(make, terrain, heading + math.pi / 2, make.between(50, 200), 0) - make.between(2, 8)
    for turn, spacing, widest in ((0, make.between(25, 120), 3), (math.pi / 2, make.between(150, 500), 10)):
        inland = _from_lines(make, terrain, heading + turn, spacing, make.pick([0, 3]))
        inland = inland - make.scale(0.7, widest)
        _dig(terrain, inland if turn else np.maximum(inland, -tracks), level, slope, make.chance(0.75))


def pools(make: Maker, world: World) -> None:
    """Flood part of the land, leaving low banks, spits and islets."""
    terrain, scale = world.terrain, make.between(25, 140)
    field = terrain.field(make.random, scale) + 0.25 * terrain.field(make.random, scale / 4)
    inland = (field + make.between(-0.6, 1.2)) * scale / 3
    if make.chance(0.4):
        spits = _from_lines(make, terrain, make.heading(), make.between(20, 60), 2)
        inland = np.maximum(inland, make.between(1.5, 6) - spits)
    _dig(terrain, inland, _below_land(terrain, make.scale(0.03, 0.6)), make.scale(0.02, 0.6))


def pitches(make: Maker, world: World) -> None:
    """Level some sports fields and yards, on the land or sunk into it, with little fall or none."""
    terrain = world.terrain
    for _ in range(make.whole(1, 4)):
        site = make.somewhere(world.site(), 0.8 * world.size, 0.8 * world.size, True)
        area = site.area(length := make.between(25, 120), make.between(18, 75))
        level = site.ground() - make.pick([0, make.scale(0.15, 3)])
        fall = length / 2 * make.pick([0, make.between(0, 0.01)])
        if terrain.inspect(area)[2] < RESERVED:
            terrain.grade(area, [level - fall, level + fall], make.pick([0.3, 0.6, 20]), 12)
            terrain.paint(terrain.use, area, RESERVED)
            terrain.paint(terrain.brightness, area, make.scale(0.05, 0.6))


def canals(make: Maker, world: World) -> None:
    """Dig canals or sunken roads, between quays or banks, and bridge them at street level."""
    terrain, heading, wet = world.terrain, make.heading(), make.chance(0.7)
    depth = make.scale(0.7, 9) if wet else make.between(2.5, 8)
    level, slope = _below_land(terrain, depth), make.pick([30, 30, make.between(0.4, 1.5)])
    half, spacing = make.scale(2.5, min(40, world.size / 6)), make.between(0.6, 1.5) * world.size
    before = terrain.heights.copy()
    _dig(terrain, _from_lines(make, terrain, heading, spacing, make.pick([0, 6])) - half, level, slope, wet)
    dug = terrain.heights < before - 0.05
    terrain.use[dug & (terrain.heights <= level)] = WET if wet else RESERVED
    terrain.use[dug & (terrain.use < TENDED) & make.chance(0.5)] = TENDED
    bed = np.argwhere(terrain.heights <= level)
    taken: list[Site] = []
    for i, j in bed[make.random.integers(len(bed), size=make.whole(2, 5))] if len(bed) else ():
        site = world.site(float(terrain.x[i, 0]), float(terrain.y[0, j]), heading + make.between(-0.4, 0.4))
        if all(math.hypot(site.x - other.x, site.y - other.y) > 2 * half + 35 for other in taken):
            taken.append(site)
            _span(make, site, dug)


def _span(make: Maker, site: Site, dug: Array) -> None:
    """Bridge the hollow that `site` lies in, along its heading, or fill it with a causeway."""
    terrain, steps = site.world.terrain, np.arange(0, 90, _STEP)
    back, ahead = (
        float(steps[terrain.nearest(dug, site.x + u * site.cosine, site.y + u * site.sine).argmin()])
        for u in (-steps, steps)
    )
    if not back or not ahead:
        return
    site, length, width = site.at((ahead - back) / 2, 0), ahead + back + 1, make.scale(2, 45)
    ends = [site.at(side * (length / 2 + 1), 0).ground() for side in (-1, 1)]
    if make.chance(0.15):
        uses, before = terrain.use.copy(), terrain.heights.copy()
        terrain.use[:] = TENDED  # Water cannot be graded.
        terrain.grade(site.area(length, width), ends, make.between(0.6, 1.2), 10)
        terrain.use[:] = np.where(terrain.heights > before, TENDED, uses)
        return
    deck, arch = Matter(BRIDGE_DECK, brightness=make.between(0.1, 0.5)), make.pick([0, make.between(0, 0.06)])
    rails = make.pick([deck, things.MESH, things.MESH])
    places = spaced(length, 1.5)
    fittings = _fittings(make, deck, width)
    for number, u in enumerate(places):
        along, slope = u / length + 0.5, (ends[1] - ends[0]) / length - 8 * arch * u / length
        top = ends[0] + (ends[1] - ends[0]) * along + 4 * arch * length * along * (1 - along)
        part = site.at(u, 0).fixed(top).tilted(slope)
        part.box(deck, length / len(places) + 0.2, width, 0, -0.5)
        for side in (-1, 1):
            part.at(0, side * (width / 2 - 0.1)).box(rails, length / len(places), 0.2, 1)
        fittings(part, length / len(places) + 0.2, number)
        if width > 5 and make.chance(0.04):
            things.vehicle(make, part.at(0, make.between(-0.3, 0.3) * width), 0.15)
    for side in (-1, 1):
        approach = site.at(side * (length / 2 + 8), 0)
        terrain.paint(terrain.use, approach.area(16, width), make.pick([PAVED, RESERVED]))


def _fittings(make: Maker, deck: Matter, width: float) -> Callable[[Site, float, int], None]:
    """Return what adds a raised path, barriers, trusses, towers and piers to each length of one bridge."""
    path, raised = make.between(0.15, 0.4) * width * make.chance(0.3), make.between(0.2, 1.8)
    barriers = [make.between(-0.35, 0.35) * width for _ in range(make.count(width / 12))]
    frames = [side * make.between(0.1, 0.5) * width for side in (-1, 1)] * make.chance(0.35)
    pitch, tall, stout = make.whole(3, 12), make.between(3, 10), make.scale(0.3, 5) * min(width / 20, 1)
    girder, jutting = make.chance(0.6), make.between(0, 8) * make.chance(0.4)

    def add(part: Site, length: float, number: int) -> None:
        if path:
            part.at(0, (width - path) / 2).box(deck, length, path, raised)
        for v in barriers:
            part.at(0, v).box(things.METAL, length, 0.5, 0.8)
        for v in frames:
            if girder:
                part.at(0, v).box(things.METAL, length, stout / 2, tall / 2, tall / 2 - 0.5)
            if number % pitch == 0:
                part.at(0, v).box(things.METAL, stout, stout, tall)
        if jutting and number % (2 * pitch) == 0:
            part.box(things.METAL, 2.5, width + jutting, -1.5, -10)

    return add
