"""Trees, shrubs and hedges of random shape, and the woods and scrub that they make."""

import math

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.classes import HIGH_VEGETATION
from urbanlas.simulation.maker import Maker, spaced
from urbanlas.simulation.solids import Matter, Site, World

_WOOD = Matter(HIGH_VEGETATION, stops=0.5, brightness=0.3)


def foliage(make: Maker, depth: float) -> Matter:
    """Return leaves in which pulses go `depth` metres between returns."""
    stops = min(make.opaque * make.between(0.7, 1.3), 0.95)
    return Matter(HIGH_VEGETATION, depth, stops, 1.0, 0.08, make.between(0.35, 0.6))


def evergreen(make: Maker) -> Matter:
    """Return dense foliage."""
    return Matter(HIGH_VEGETATION, make.scale(0.04, 0.6), make.between(make.opaque, 1), 1.0, 0.06, 0.5)


def tree(make: Maker, site: Site, height: float, conifers: float = 0.2, radius: float = 0.0) -> None:
    """Add a conifer, a palm, or a broadleaf tree, leaf-on or leaf-off."""
    if not site.in_view(-8):
        return
    site, between = site.grounded(2.5), make.between
    radius, base = radius or min(height * between(0.2, 0.5), between(6, 10)), height * between(0.12, 0.55)
    if make.chance(make.detail):
        site.box(_WOOD, 0.1 + height / 60, 0.1 + height / 60, 0.7 * height, -1)
    if make.chance(conifers):
        needles = foliage(make, between(0.3, 2.2))
        site.cone(needles, radius * 0.7, height * 1.03, base * 0.7)
        for _ in range(int(8 * make.detail * between(0, 1))):
            rise = between(0, 0.8)
            bough = site.at(0, 0, make.heading(), base + rise * (height - base)).at(
                0.5 * radius * (1 - rise), 0
            )
            bough.ball(needles, radius * 0.35 * (1.1 - rise), 0.5, -0.5)
    elif make.chance(make.palms):
        fronds, radius = foliage(make, between(0.2, 0.7)), between(2, 4)
        site.ball(fronds, radius / 2, height, height - 2)
        for _ in range(int(3 + 7 * make.detail)):
            site.at(0, 0, make.heading()).rod(fronds, radius, height - 0.5, height - between(0, 2.5), 0.8)
    elif make.chance(make.leaf_off):
        for _ in range(int(5 * make.detail)):
            limb = site.at(0, 0, make.heading())
            limb.rod(_WOOD, radius * between(0.4, 0.9), base, height * between(0.6, 0.95), 0.1)
        twigs = Matter(HIGH_VEGETATION, between(2.5, 14), between(0.05, 0.3), brightness=0.25)
        _lobes(make, site, twigs, radius, height, base)
    elif make.chance(0.35 * make.detail):
        _sprays(
            make,
            site,
            evergreen(make) if make.chance(0.45) else foliage(make, make.scale(0.1, 1.2)),
            radius,
            height,
            base,
        )
    else:
        _lobes(make, site, foliage(make, make.scale(0.25, 2.5)), radius, height, base)


def _lobes(make: Maker, site: Site, leaves: Matter, radius: float, top: float, base: float) -> None:
    """Add a crown with a core and lobes on it."""
    core = make.between(0.65, 0.95)
    site.ball(leaves, radius * core, top, base)
    for _ in range(int(make.between(2, 4 + 1.3 * radius) * make.detail + 0.5)):
        lobe, rise = radius * make.between(0.22, 0.5), make.between(-0.3, 0.95)
        middle = (top + base + rise * (top - base - lobe)) / 2
        spot = site.at(0, 0, make.heading()).at((radius - 0.7 * lobe) * math.sqrt(1 - rise**2), 0)
        spot.ball(leaves, lobe, middle + lobe, middle - lobe)


def _sprays(make: Maker, site: Site, leaves: Matter, radius: float, top: float, base: float) -> None:
    """Add a crown of sprays with gaps between them. Those of cedars and pines are flat and opaque."""
    thickness = make.between(0.4, 1.5)
    for _ in range(int(10 + 4 * radius)):
        spray, rise = (0.25 + radius / 5) * make.between(0.6, 1.4), make.between(-0.6, 1)
        out, middle = (
            radius * math.sqrt((1 - rise**2) * make.between(0.2, 1)),
            (top + base + rise * (top - base)) / 2,
        )
        site.at(0, 0, make.heading()).at(out, 0).ball(leaves, spray, middle, middle - spray * thickness)


def shrub(make: Maker, site: Site, size: float = 0.0) -> None:
    """Add a bush."""
    size, site = size or make.between(0.7, 4.5), site.grounded(3)
    leaves = foliage(make, make.scale(0.4, 4)) if make.chance(0.2 + 0.7 * make.leaf_off) else evergreen(make)
    for _ in range(int(1 + make.between(0, 5) * make.detail)):
        top = size * make.between(0.6, 1)
        make.somewhere(site, size, size).ball(leaves, top * make.between(0.35, 0.8), top, -top / 2)


def hedge(make: Maker, site: Site, length: float, width: float, top: float) -> None:
    """Add a clipped hedge or a row of vines."""
    leaves, lumps = evergreen(make), make.between(0, 0.5) * make.detail
    shoulders = tuple((0, side, 1, top + width * make.between(0.2, 0.5)) for side in (-1, 1))
    for u in (parts := spaced(length, 5)):
        part = site.at(u, 0).grounded(1.0, draped=True)
        part.box(leaves, length / len(parts), width, top + make.between(-0.1, 0.1), -0.5, shoulders)
        for _ in range(int(lumps * length / len(parts) + make.between(0, 1))):
            make.somewhere(part, 5, width / 2).ball(leaves, width / 2, top + make.between(0, 0.4), top / 3)


def _stems(make: Maker, world: World, where: Bools, spacing: float) -> list[Site]:
    """Return sites on a jittered grid, within a mask of the terrain."""
    terrain, site = world.terrain, world.site()
    axis = np.arange(-terrain.reach, terrain.reach, spacing)
    x, y = np.stack(np.meshgrid(axis, axis)).reshape(2, -1) + make.random.normal(
        0, 0.33 * spacing, (2, len(axis) ** 2)
    )
    inside = terrain.nearest(where, x, y)
    return [site.at(u, v) for u, v in zip(x[inside].tolist(), y[inside].tolist(), strict=True)]


def _at(world: World, raster: Array, sites: list[Site]) -> list[float]:
    return world.terrain.nearest(raster, [site.x for site in sites], [site.y for site in sites]).tolist()


def _cover(make: Maker, world: World, where: Bools, heights: Array, passing: float) -> None:
    """Put patchy low plants in a mask. About the share `passing` of pulses gets through them."""
    terrain = world.terrain
    lumps = 1 + make.between(0.12, 0.35) / (1 + heights.mean() / 8) * terrain.field(
        make.random, make.between(1.5, 5)
    )
    lumps += (
        make.between(0.03, 0.15)
        / (1 + heights.mean() / 2)
        * make.random.standard_normal(lumps.shape, np.float32)
    )
    where = where & (terrain.slopes() < make.between(1.3, 3))
    cover = np.maximum(heights * lumps, 0)
    patches = np.exp(make.between(0.15, 0.6) * terrain.field(make.random, make.between(8, 40)))
    np.copyto(terrain.cover, cover, where=where)
    np.copyto(terrain.cover_depth, (0.05 + 0.85 * cover / -math.log(passing)) * patches, where=where)


def forest(make: Maker, world: World, where: Bools, closed: bool = False) -> None:
    """Plant an open or a closed forest in a mask of the terrain, with or without an understorey."""
    terrain, height, conifers = world.terrain, make.between(6, 38), make.pick([0, 0, 0.3, 1])
    radius, vigour = (1 + height * make.between(0.09, 0.2)), terrain.field(make.random, make.between(25, 90))
    spacing = radius * (make.between(1.1, 1.5) if closed or make.chance(0.5) else make.between(1.5, 3.5))
    uneven, stands = make.between(0.05, 0.45), make.between(0, 0.25)
    stems = _stems(make, world, where & (vigour > make.between(-3.5, -1.3)), max(spacing, world.size / 80))
    for site, more in zip(stems, _at(world, vigour, stems), strict=True):
        size = max(1 + stands * more, 0.4) * make.between(1 - uneven, 1.1)
        tree(make, site, height * size, conifers, radius * math.sqrt(size) * make.between(0.85, 1.25))
    for site in _stems(make, world, where, make.between(7, 30)):
        if make.chance(0.5):
            shrub(make, site)
        else:
            tree(make, site, height * make.between(0.2, 0.55), conifers)
    if closed or make.chance(0.6):
        heights = make.scale(1.2 if closed else 0.6, 5) * np.exp(
            0.45 * terrain.field(make.random, make.between(5, 20))
        )
        _cover(make, world, where, heights, make.scale(0.01, 0.3) if closed else make.scale(0.15, 0.85))


def closed_forest(make: Maker, world: World, where: Bools) -> None:
    """Plant a leaf-on forest with a closed canopy and a dense understorey."""
    make.leaf_off, make.opaque = 0.0, max(make.opaque, 0.55)
    forest(make, world, where, closed=True)


def rainforest(make: Maker, world: World, where: Bools) -> None:
    """Plant a closed forest in several storeys, with emergent trees, palms and ferns."""
    make.leaf_off, make.opaque, make.palms = 0.0, make.between(0.55, 0.95), make.between(0, 0.15)
    height, terrain = make.between(12, 36), world.terrain
    radius = 1.5 + height * make.between(0.1, 0.18)
    for site in _stems(make, world, where, max(radius * make.between(1.2, 1.6), world.size / 70)):
        top = height * make.between(0.6, 1.1)
        if make.chance(0.04):
            top, leaves = height * make.between(1.2, 1.45), foliage(make, make.between(0.4, 1.5))
            _lobes(make, site.grounded(2.5), leaves, radius * make.between(1.4, 2.2), top, 0.7 * top)
        else:
            tree(make, site, top, 0, radius * make.between(0.8, 1.3))
    heights = height * make.between(0.08, 0.35) * (1 + 0.35 * terrain.field(make.random, make.between(4, 10)))
    _cover(make, world, where, heights, make.scale(0.003, 0.15))


def thicket(make: Maker, world: World, where: Bools) -> None:
    """Plant a low, closed, evergreen wood, whose canopy follows the land like a second terrain."""
    terrain, height, make.leaf_off = world.terrain, make.between(3, 11), 0.0
    heights = height * np.maximum(
        1 + make.between(0.1, 0.4) * terrain.field(make.random, make.between(15, 70)), 0.1
    )
    _cover(make, world, where, 0.85 * heights, make.scale(0.005, 0.15))
    radius = 0.8 + height * make.between(0.1, 0.25)
    stems = _stems(make, world, where, max(radius * make.between(1.3, 3), world.size / 130))
    for site, level in zip(stems, _at(world, heights, stems), strict=True):
        top, leaves = level * make.between(0.85, 1.2), foliage(make, make.scale(0.1, 0.8))
        site.grounded(2.5).ball(leaves, radius * make.between(0.8, 1.4), top, max(top - 1.5 * radius, 0))


def scrub(make: Maker, world: World, where: Bools) -> None:
    """Plant maquis that hugs the ground, in clumps or as a blanket."""
    terrain, height = world.terrain, make.scale(0.6, 4)
    clumps = terrain.field(make.random, make.between(2, 8)) + terrain.field(make.random, make.between(15, 60))
    _cover(
        make,
        world,
        where,
        height * np.clip(clumps + make.between(-0.5, 2.5), 0, 1) ** 0.5,
        make.scale(0.01, 0.5),
    )
    for site in _stems(make, world, where, make.between(6, 25)):
        if make.chance(0.85):
            shrub(make, site, height * make.between(0.7, 1.8))
        else:
            tree(make, site, make.between(3, 10))


def grassland(make: Maker, world: World, where: Bools) -> None:
    """Plant a few trees and bushes, and sometimes patches of tall grass or reeds."""
    if make.chance(0.5):
        patches = world.terrain.field(make.random, make.between(8, 60)) + make.between(-1.2, 1)
        _cover(make, world, where, make.scale(0.3, 2.5) * np.clip(3 * patches, 0, 1), make.scale(0.05, 0.7))
    for site in _stems(make, world, where, make.scale(15, 90)):
        if make.chance(0.5):
            shrub(make, site)
        else:
            tree(make, site, make.between(4, 25))
