"""Whole landscapes, drawn at random from recipes that share their ingredients."""

import math
import zlib
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools
from urbanlas.simulation import back_streets as back
from urbanlas.simulation import districts as d
from urbanlas.simulation import landforms as f
from urbanlas.simulation import lowlands as low
from urbanlas.simulation import plants as p
from urbanlas.simulation import ways as w
from urbanlas.simulation.maker import Maker
from urbanlas.simulation.scanner import Sensor, Survey, scan
from urbanlas.simulation.solids import World
from urbanlas.simulation.terrain import FREE, PAVED, RESERVED, TENDED

Feature = Callable[[Maker, World], None]
Features = Mapping[Feature, float]
Uses = Mapping[d.LandUse, float]
Flora = Mapping[Callable[[Maker, World, Bools], None], float]

_GREEN: Flora = {p.grassland: 4, p.forest: 3, p.scrub: 1.5, p.closed_forest: 1, p.thicket: 0.5}
_DRY: Flora = {p.grassland: 6, p.scrub: 4, p.forest: 1.5, p.closed_forest: 0.5, p.thicket: 1}


class Recipe(NamedTuple):
    """A kind of landscape. The values in the mappings are weights, but for `features` probabilities."""

    relief: Features
    uses: Uses
    settled: tuple[float, float]
    """The least and the greatest share of the lots that are put to a use."""
    features: Features = MappingProxyType({})
    lot: tuple[float, float] = (50, 100)
    """The range of the longest side of a lot, in metres."""
    street: tuple[float, float] = (7, 15)
    flora: Flora = _GREEN
    rocky: float = 0.05
    works: Features = MappingProxyType({})
    """What is dug into the finished relief, before the ways are laid."""


_LEVEL: Features = {f.plain: 3, f.rolling: 1}
_GENTLE: Features = {f.plain: 3, f.rolling: 3, f.hillside: 1}
_ANY: Features = {f.plain: 2, f.rolling: 3, f.hillside: 2, f.mountain: 2}
_STEEP: Features = {f.hillside: 1, f.mountain: 3}

_SUBURB: Uses = {
    d.houses: 12,
    d.towers: 1,
    d.gardens: 1,
    d.works: 1,
    d.car_park: 0.5,
    d.plaza: 0.5,
    d.old_town: 1,
}
_OLD: Uses = {d.old_town: 14, d.perimeter_block: 2, d.church: 1, d.landmark: 1.5, d.plaza: 1, d.gardens: 0.5}
_CITY: Uses = {
    d.perimeter_block: 5,
    d.towers: 5,
    d.campus: 5,
    d.old_town: 2,
    d.plaza: 2,
    d.works: 1,
    d.car_park: 1,
    d.gardens: 1.5,
    d.church: 0.5,
    d.landmark: 4,
}
_WORKS: Uses = {
    d.works: 8,
    d.campus: 2,
    d.landmark: 2,
    d.depot: 2,
    d.tank_farm: 1,
    d.car_park: 1.5,
    d.plaza: 1,
    d.towers: 0.5,
    d.solar_farm: 0.3,
}
_RURAL: Uses = {d.field: 8, d.orchard: 2, d.farm: 3, d.houses: 0.5, d.greenhouses: 0.3, d.solar_farm: 0.3}
_REMOTE: Uses = {d.farm: 5, d.houses: 1, d.works: 0.7, d.field: 1}
_MIXED: Uses = {**_RURAL, **_WORKS, **_CITY, d.houses: 12, d.works: 4}

# Features are made in this order, and any may turn up in any landscape with this probability.
_LANDFORMS: Features = {
    f.valley: 0.02, f.terraces: 0.05, f.cliff: 0.05, f.quarry: 0.01, f.gullies: 0.12, f.heaps: 0.05,
}  # fmt: skip
_WATERS: Features = {f.sea_cliff: 0, f.harbour: 0, f.sea: 0.015, f.river: 0.05, f.lake: 0.04}
_WAYS: Features = {
    w.rail_yard: 0, w.viaduct: 0, w.railway: 0.05, w.road: 0.15, w.dike: 0.03, w.bridge: 0.05,
}  # fmt: skip

_HILL_TOWN: Uses = {d.houses: 9, d.old_town: 2, d.towers: 1, d.gardens: 1, d.plaza: 1}
_SOLAR: Uses = {d.solar_farm: 10, d.farm: 1, d.field: 1, d.works: 1}
_TERRACED: Uses = {d.orchard: 4, d.farm: 3, d.houses: 2, d.field: 1}
_CLOSED: Flora = {p.closed_forest: 3, p.thicket: 2.5, p.forest: 1}
_EARTHWORKS: Features = {w.road: 1, w.railway: 0.4, w.dike: 0.3, w.bridge: 0.7}

RECIPES = {
    "suburb": Recipe(_GENTLE, _SUBURB, (0.6, 1.3)),
    "hillside_town": Recipe({f.hillside: 1}, _HILL_TOWN, (0.5, 1.2), {f.terraces: 0.3}, (40, 80), (4, 9)),
    "old_town": Recipe(_GENTLE, _OLD, (0.9, 2), {f.river: 0.1, w.bridge: 0.1}, (35, 80), (3, 8)),
    "city": Recipe(_GENTLE, _CITY, (0.9, 2), {w.road: 0.35, w.bridge: 0.25}, (60, 150), (9, 24)),
    "industry": Recipe(_GENTLE, _WORKS, (0.7, 1.5), {f.heaps: 0.2, f.mesas: 0.08}, (80, 240)),
    "greenhouses": Recipe(_LEVEL, {**_RURAL, d.greenhouses: 20, d.works: 1}, (0.6, 1.2), lot=(45, 150)),
    "solar_farm": Recipe(_GENTLE, _SOLAR, (0.5, 1.2), lot=(60, 180), flora=_DRY),
    "railway": Recipe(_LEVEL, _MIXED, (0.1, 1.2), {w.rail_yard: 0.6, w.railway: 1, w.bridge: 0.4}),
    "harbour": Recipe({f.plain: 1}, {**_WORKS, d.old_town: 3, d.houses: 3}, (0.4, 1.5), {f.harbour: 1}),
    "farmland": Recipe(_GENTLE, _RURAL, (0.6, 1.3), {w.dike: 0.12}, (45, 170), (3, 7)),
    "forest": Recipe(_ANY, _REMOTE, (-0.1, 0.2), flora={p.forest: 3, p.closed_forest: 1}),
    "steep_forest": Recipe(_STEEP, _REMOTE, (-0.2, 0.1), {f.cliff: 0.2}, flora=_CLOSED, rocky=0.25),
    "rainforest": Recipe({**_ANY, f.mountain: 7}, _REMOTE, (-0.2, 0.08), flora={p.rainforest: 1}),
    "mountain": Recipe(
        _STEEP, _REMOTE, (-0.1, 0.15), {f.cliff: 0.2, f.outcrops: 0.4}, flora=_DRY, rocky=0.75
    ),
    "cliffs": Recipe(_ANY, _REMOTE, (-0.15, 0.35), {f.cliff: 1}, flora=_DRY, rocky=0.6),
    "mesas": Recipe(_GENTLE, {**_REMOTE, d.works: 3}, (-0.15, 0.4), {f.mesas: 1}, flora=_DRY, rocky=0.5),
    "sea_cliffs": Recipe(
        _ANY, _REMOTE, (-0.2, 0.25), {f.sea_cliff: 1, f.outcrops: 0.7}, flora=_DRY, rocky=0.8
    ),
    "quarry": Recipe(_ANY, {**_REMOTE, d.works: 3}, (-0.05, 0.15), {f.quarry: 1}, (40, 70), rocky=0.3),
    "terraces": Recipe({**_ANY, f.hillside: 14}, _TERRACED, (0, 0.6), {f.terraces: 1}),
    "embankments": Recipe(_GENTLE, _MIXED, (0, 0.9), _EARTHWORKS),
    "river": Recipe(_GENTLE, {**_MIXED, d.old_town: 6}, (0, 1.4), {f.river: 1, w.bridge: 1, w.road: 0.3}),
    "lake": Recipe(_ANY, {**_RURAL, d.houses: 5}, (0, 0.7), {f.sea: 0.35, f.lake: 1, f.outcrops: 0.3}),
    "viaduct": Recipe(_LEVEL, _MIXED, (-0.1, 0.6), {f.valley: 1, w.viaduct: 1, w.road: 0.1}),
    "power_line": Recipe(_ANY, {**_RURAL, d.houses: 3}, (0, 0.8), {w.power_line: 1}),
}
_FLAT: Features = {low.flat: 1}
LOWLANDS = {
    "polder": Recipe(_FLAT, _RURAL, (0, 0.7), flora=_DRY, works={low.pools: 0.6, low.ditches: 0.8}),
    "canal_town": Recipe(_FLAT, {**_OLD, **_SUBURB}, (0.2, 1.6), lot=(35, 80), works={low.canals: 1}),
    "sports_ground": Recipe({**_FLAT, f.plain: 0.5}, _MIXED, (0, 1), flora=_DRY, works={low.pitches: 1}),
}
RECIPES |= LOWLANDS
KINDS = tuple(RECIPES)
BACK_STREETS = "back_streets"
"""A further kind, whose detail only a dense survey shows."""
_CROWDED: Uses = {back.row_houses: 7, back.flats: 4, d.houses: 1.5, d.car_park: 0.4, d.gardens: 0.4}
RECIPES[BACK_STREETS] = Recipe(_GENTLE, _CROWDED, (0.9, 2), lot=(60, 110), street=(5, 11))
_NOISES = {"low_points": 0.55, "birds": 0.35, "haze": 0.15, "cloud": 0.2, "photons": 0.25, "blobs": 0.08}


def simulate(
    kind: str,
    seed: int,
    density: float,
    size: float,
    *,
    sensor: Sensor | None = None,
    noise: Collection[str] | None = None,
    strip_offset: float | None = None,
    matching: bool | None = None,
    gaps: bool | None = None,
) -> Survey:
    """Return a survey at `density` pulses/m² of a new landscape, a square of `size` metres around the origin.

    The keywords are those of `scanner.scan`. Those not given are drawn at random, and fixing one changes
    neither the others nor the landscape.
    """
    world, make = landscape(kind, seed, density, size), Maker(_seed(kind + " survey", seed))
    drawn, matched = Sensor.draw(make.random, density), make.chance(0.13 if density > 1 else 0.03)
    faults = [fault for fault, share in _NOISES.items() if make.chance(share)] or ["low_points"]
    noisy, blobs, gapped = make.chance(0.33), make.chance(0.6), make.chance(0.2)
    offset = make.pick([-1, 1]) * (make.scale(0.1, 0.6) if make.chance(0.12) else make.between(0, 0.05))
    matched = matched if matching is None else matching
    if noise is None:
        noise = ["blobs"] * blobs + ["low_points"] * noisy if matched else faults * noisy
    return scan(
        world,
        density,
        make.whole(0, 2**31),
        sensor or drawn,
        noise=noise,
        strip_offset=offset if strip_offset is None else strip_offset,
        matching=matched,
        gaps=gapped if gaps is None else gaps,
    )


def _seed(name: str, seed: int) -> int:
    return zlib.crc32(name.encode()) + (int(seed) << 32)


def is_even(seed: int) -> bool:
    """Return whether a seed's land has no micro-relief, and mostly no wild growth."""
    return Maker(_seed("even", seed)).chance(0.15)


def landscape(kind: str, seed: int, density: float, size: float) -> World:
    """Return a new landscape of a kind in `RECIPES`, with as much detail as `density` pulses/m² can show."""
    recipe, make, world = RECIPES[kind], Maker(_seed(kind, seed), density), World(size)
    terrain = world.terrain

    def drawn(features: Features) -> list[Feature]:
        return [
            feature for feature, rare in features.items() if make.chance(recipe.features.get(feature, rare))
        ]

    landforms = [
        make.weighted(recipe.relief),
        *drawn(_LANDFORMS),
        *drawn(_WATERS)[:1],
        *drawn({f.mesas: 0.02, f.outcrops: 0.02}),
    ]
    even = is_even(seed)
    for feature in [landforms[0], *[f.plane] * even, *landforms[1:]]:
        feature(make, world)
    if not even and landforms[0] is not low.flat:
        f.roughen(make, world, make.chance(recipe.rocky))
    for feature, share in recipe.works.items():
        if make.chance(share):
            feature(make, world)
    terrain.brightness += 0.08 * terrain.field(make.random, make.between(5, 40))
    for feature in drawn(_WAYS):
        feature(make, world)
    _settle(make, world, recipe)
    if make.chance(1 if f.harbour in landforms else 0.35):
        d.moorings(make, world.site(), int(size**2 / (700 if f.harbour in landforms else 6000)) + 3)
    for feature in drawn({w.power_line: 0.1}) + drawn({w.power_line: 0.02})[: make.whole(0, 1)]:
        feature(make, world)
    if {f.cliff, f.mesas, f.sea_cliff} & set(landforms):
        for feature in drawn({f.overhangs: 0.4, f.undercut: 0.6}):
            feature(make, world)

    terrain.cover *= 1 + make.between(0.01, 0.08) * terrain.field(make.random, make.between(4, 25))
    terrain.cover[(terrain.use >= PAVED) | (terrain.slopes() > 1.5)] = 0
    wild = (terrain.use == FREE) & np.isinf(terrain.overhangs)
    first = terrain.field(make.random, make.between(50, 200)) < (
        9 if make.chance(0.55 if recipe.flora in (_GREEN, _DRY) else 0.8) else make.between(0, 1.2)
    )
    for flora, where in ((recipe.flora, wild & first), (make.pick([_GREEN, _DRY]), wild & ~first)):
        if where.any() and not (even and make.chance(0.65)) and not (flora is _DRY and make.chance(0.25)):
            make.weighted(flora)(make, world, where)
    return world


def _settle(make: Maker, world: World, recipe: Recipe) -> None:
    """Divide the land into lots, and put those of one part of it to use, with streets between them."""
    terrain, street, side = world.terrain, make.between(*recipe.street), 1.45 * world.size + 60
    share, longest = make.between(*recipe.settled), min(make.between(*recipe.lot), 0.9 * world.size)
    lots = list(d.lots(make, make.somewhere(world.site(), 30, 30, True), side, side, longest))
    x, y = np.array([(site.x, site.y) for site, _, _ in lots]).T
    outside = np.maximum(np.abs(x), np.abs(y)) / world.size > 0.5
    order = np.argsort(terrain.nearest(terrain.field(make.random, 150), x, y) + 0.7 * outside)
    chosen = [
        (*lots[i], make.weighted(recipe.uses))
        for i in map(int, order[: max(math.ceil(share * len(lots)), 0)])
    ]
    overgrown = make.pick([0, 0, 0.3, 0.8])
    for site, length, width, use in chosen:
        if use in (d.houses, d.gardens, d.towers) and make.chance(overgrown):
            for _ in range(make.count(length * width / 500)):
                lawn = make.somewhere(site, length, width).area(make.between(8, 25), make.between(8, 25))
                terrain.paint(terrain.use, lawn, TENDED)
        elif use is not d.farm:
            terrain.paint(terrain.use, site.area(length, width), TENDED)
        if use not in (d.farm, d.field, d.orchard, d.solar_farm) or make.chance(0.2):
            for edge, span in ((site.at(0, width / 2), length), (site.at(length / 2, 0, math.pi / 2), width)):
                w.street(make, edge, span, street)
                if street > 7 and make.chance(0.3):
                    d.avenue(make, edge.at(0, 1 - street / 2), span)
    for site, length, width, use in chosen:
        lot = site.at(0, 0, make.between(-0.4, 0.4) * street / length), length - street, width - street
        low, high, last = terrain.inspect(site.area(*lot[1:]))
        # One large building would not fit on a lot that is steep, or that a way or a shore crosses.
        awkward = use in (d.towers, d.works, d.greenhouses) and (last >= RESERVED or high - low > 20)
        for part in d.lots(make, *lot, 50) if awkward else [lot]:
            if part[2] > 8:
                use(make, *part)
