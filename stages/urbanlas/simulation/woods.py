"""Woods, parks, streets and orchards of random make, in which every return's tree is known.

A crown is a shell of leaf clusters on a lobed envelope, from a cone to a flat dome. Neighbours compete, so
that crowns in a closed stand are lopsided and meet with little overlap.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from urbanlas.core.arrays import Floats
from urbanlas.core.classes import HIGH_VEGETATION
from urbanlas.simulation.scanner import Sensor, Survey, scan
from urbanlas.simulation.solids import Matter, World

_RIM = 4.0
"""Trees stand this far beyond the survey, so that its edge cuts crowns."""


class _Species(NamedTuple):
    """The habit of a crown."""

    bluntness: float
    """The exponent of the profile: 1 is a cone, 2 an ellipsoid, and 3 has a flat top."""
    depth: float
    """From the top down to the widest place, as a share of the radius."""
    cluster: float
    """The radius of a cluster of leaves, in metres. It must not betray the size of the tree."""
    boughs: float
    """How far the boughs of a large crown bulge, as a share of their width."""
    ragged: float
    """The scatter of the clusters' heights, in metres."""
    fill: float
    """How many times the clusters cover the crown."""
    path: float
    """The mean path of a pulse between returns, in metres."""
    stops: float
    limbs: float = 0.0
    """The mean number of limbs that stand out from the rim of a crown."""


def survey_of_trees(seed: int, size: float) -> Survey:
    """Return a survey of a random stand, `size` metres square. Shrubs and hedges have no `ReferenceTree`."""
    random, world = np.random.default_rng(seed), World(size)
    if random.random() < 0.35:
        world.terrain.heights += random.uniform(0, 0.8) * random.random() * world.terrain.x
    layout = (*[_closed, _clumps] * 3, *[_uneven, _savanna, _rows] * 2)
    trees, species = layout[seed % len(layout)](random, world)
    for number in range(len(trees)):
        _grow(random, world, trees, number, species[number])
    if random.random() < 0.5:
        _undergrowth(random, world)
    density = _scale(random, 2.5, 28)
    sensor = replace(Sensor.draw(random, density), scan_angle=random.uniform(5, 20), records="all")
    return scan(world, density, seed, sensor)


def _scale(random: Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _broadleaf(random: Generator, leaf_off: bool = False, depth: float = 0.9) -> _Species:
    between = random.uniform
    path, stops = (_scale(random, 1, 7), between(0.05, 0.4)) if leaf_off else _foliage(random)
    shape = between(1.7, 3), depth * between(0.7, 1.4), between(0.4, 1), between(0.1, 1), between(0.05, 0.5)
    return _Species(*shape, between(1.8, 3.5), path, stops)


def _conifer(random: Generator) -> _Species:
    between = random.uniform
    shape = between(0.95, 1.6), between(2, 5.5), between(0.4, 0.9), 0.0, between(0.1, 0.7)
    return _Species(*shape, between(1.8, 4), *_foliage(random))


def _pine(random: Generator) -> _Species:
    between = random.uniform
    shape = between(1.3, 2.4), between(0.8, 2.2), between(0.4, 0.9), between(0, 1), between(0.2, 0.9)
    return _Species(*shape, between(1.2, 2.8), *_foliage(random), between(0, 2))


def _foliage(random: Generator) -> tuple[float, float]:
    return _scale(random, 0.2, 1.3), random.uniform(0.25, 0.85)


def _spaced(candidates: Floats, spacing: float) -> Floats:
    """Return the rows of x, y, height and radius that are `spacing` times both radii from all before them."""
    kept, free = [], np.ones(len(candidates), bool)
    for number, (x, y, _, radius) in enumerate(candidates):
        if free[number]:
            kept.append(number)
            apart = np.hypot(candidates[:, 0] - x, candidates[:, 1] - y)
            larger = np.maximum(radius, candidates[:, 3])
            free &= apart > np.maximum(spacing * (radius + candidates[:, 3]), 1.6 * spacing * larger)
    return candidates[kept]


def _places(random: Generator, world: World, density: float, clumping: float = 0.0) -> Floats:
    """Return random places, up to `density` a square metre, with more gaps the more `clumping`."""
    half = world.size / 2 + _RIM
    places = random.uniform(-half, half, (int(density * 4 * half**2) + 3, 2))
    vigour = _field(random, world, places)
    return places[vigour >= np.quantile(vigour, clumping)]


def _field(random: Generator, world: World, places: Floats) -> Floats:
    """Return a smooth random field at some places."""
    return world.terrain.nearest(world.terrain.field(random, random.uniform(6, 20)), *places.T)


def _mixed(random: Generator, count: int, *choices: _Species) -> list[_Species]:
    return [choices[k] for k in random.choice(len(choices), count, p=random.dirichlet([1] * len(choices)))]


def _closed(random: Generator, world: World) -> tuple[Floats, list[_Species]]:
    """A closed stand of one storey, mostly of broadleaves."""
    height, leaf_off = random.uniform(7, 32), random.random() < 0.2
    radius, depth = (1.3 + 0.055 * height) * _scale(random, 0.75, 1.25), _scale(random, 0.15, 0.9)
    places = _places(random, world, 5 / radius**2, random.choice([0, 0, random.uniform(0, 0.3)]))
    sizes = np.exp(random.normal(0, random.uniform(0.15, 0.35), len(places)))
    heights = height * sizes ** _scale(random, 0.04, 0.3)
    heights *= np.exp(random.normal(0, _scale(random, 0.015, 0.12), len(places)))
    # Neighbours are alike in height, so a mound of the canopy is often several trees.
    heights *= np.exp(random.uniform(0.02, 0.13) * _field(random, world, places).clip(-3, 2))
    trees = _spaced(np.column_stack([places, heights, radius * sizes]), random.uniform(0.6, 0.8))
    trees[:, 3] *= random.uniform(1, 1.3)
    others = [_conifer(random), _pine(random)] if random.random() < 0.25 else []
    broadleaves = [_broadleaf(random, leaf_off, depth) for _ in range(3)]
    return trees, _mixed(random, len(trees), *broadleaves, *others)


def _uneven(random: Generator, world: World) -> tuple[Floats, list[_Species]]:
    """Conifers, of one age or of all ages."""
    tallest, places = random.uniform(12, 50), _places(random, world, _scale(random, 0.03, 0.35), 0.3)
    least = random.choice([3, 3, random.uniform(0.3, 0.8) * tallest])
    heights = least * (tallest / least) ** random.random(len(places)) ** random.uniform(0.7, 1.5)
    radii = (0.8 + heights * random.uniform(0.04, 0.11)) * np.exp(random.normal(0, 0.15, len(places)))
    trees = _spaced(np.column_stack([places, heights, radii]), random.uniform(0.45, 0.8))
    other = _broadleaf(random) if random.random() < 0.3 else _conifer(random)
    return trees, _mixed(random, len(trees), _conifer(random), _conifer(random), other)


def _savanna(random: Generator, world: World) -> tuple[Floats, list[_Species]]:
    """Open pine woodland with some oaks."""
    places = _places(random, world, _scale(random, 0.02, 0.12), random.uniform(0, 0.5))
    heights = random.uniform(12, 28) * random.uniform(random.uniform(0.2, 0.7), 1, len(places))
    radii = (0.4 + heights * random.uniform(0.08, 0.16)) * np.exp(random.normal(0, 0.28, len(places)))
    trees = _spaced(np.column_stack([places, heights, radii]), random.uniform(0.5, 0.8))
    oak = _broadleaf(random, random.random() < 0.4)._replace(limbs=2)
    return trees, _mixed(random, len(trees), _pine(random), _pine(random), oak)


def _clumps(random: Generator, world: World) -> tuple[Floats, list[_Species]]:
    """Trees that grew in the open and spread wide, alone or in clumps: a park, or scrub."""
    height, spread = _scale(random, 4, 26), random.uniform(0.32, 0.62)
    spread *= (12 / height) ** 0.45
    places = _places(random, world, _scale(random, 0.2, 1.5) / (height * spread) ** 2, random.uniform(0, 0.7))
    heights = np.maximum(height * np.exp(random.normal(-0.1, random.uniform(0.12, 0.3), len(places))), 2.8)
    radii = np.minimum(heights * spread * np.exp(random.normal(0, 0.2, len(places))), 13)
    trees = _spaced(np.column_stack([places, np.minimum(heights, 38), radii]), random.uniform(0.5, 0.8))
    leaf_off = random.random() < 0.55
    _hedges(random, world, int(random.random() < 0.25))
    habits = [_broadleaf(random, leaf_off)._replace(limbs=random.uniform(0, 5)) for _ in range(3)]
    return trees, _mixed(random, len(trees), *habits)


def _rows(random: Generator, world: World) -> tuple[Floats, list[_Species]]:
    """Street trees, an orchard or a windbreak, with hedges."""
    trees: list[tuple[float, ...]] = []
    species, half = [], 0.7 * world.size
    heading, across, orchard = random.uniform(0, math.pi), -half, random.random() < 0.35
    while across < half:
        if not (orchard and trees):
            height = _scale(random, 3, 8 if orchard else 22)
            radius, habit = height * random.uniform(0.25, 0.5), _broadleaf(random, random.random() < 0.45)
            if random.random() < 0.12:
                radius, habit = 0.6 + 0.4 * radius, _conifer(random)
            step, gap = radius * _scale(random, 1.4, 2.4 if orchard else 3.5), random.uniform(2.1, 3.5)
        for along in np.arange(-half, half, step) + random.uniform(0, step):
            place = complex(along + random.normal(0, 0.04 * step), across) * np.exp(1j * heading)
            size = math.exp(random.normal(0, 0.1)) if random.random() < 0.9 else random.uniform(0.4, 0.8)
            if max(abs(place.real), abs(place.imag)) < world.size / 2 + _RIM:
                trees.append((place.real, place.imag, max(height * size, 2.6), max(radius * size, 0.7)))
                species.append(habit)
        across += gap * radius + (0 if orchard else random.uniform(4, 14))
    _hedges(random, world, 0 if orchard else int(random.integers(4)))
    return np.array(trees).reshape(-1, 4), species


def _grow(random: Generator, world: World, trees: Floats, number: int, species: _Species) -> None:
    """Add a trunk, the core of a crown, and the clusters of leaves that no neighbour crowds out."""
    x, y, height, radius = trees[number]
    site, between = world.site(x, y), random.uniform
    depth = min(species.depth * radius * between(0.8, 1.25), 0.7 * height)
    cluster = min(max(species.cluster, radius / 8), 0.5 * radius)
    count = int(species.fill * (radius / cluster) ** 2) + 2
    out, bearing = np.sqrt(random.random(count)), between(0, 2 * math.pi, count)
    out[0] = 0
    lobes = sum(between(0, 0.35 / k**0.7) * np.cos(k * bearing + between(0, 7)) for k in (1, 2, 3, 5))
    place = out * (radius - 0.6 * cluster) * (1 + lobes) * np.exp(1j * bearing)
    drop = depth * (1 - (1 - (0.97 * out) ** species.bluntness) ** (1 / species.bluntness))
    drop += species.ragged * np.abs(random.normal(0, 1, count)) * (1 + depth / radius * out)
    if species.boughs:
        # Each bough has a dome of its own, like a small tree's, and some leave gaps between them.
        width = between(1.2, 2.6)
        boughs = 0.85 * place[1 : 2 + int(1.1 * (radius / width) ** 2)]
        away = np.abs(place[:, None] - boughs) / width
        drop += species.boughs * width * (np.minimum(away, 1.5) ** 2 + between(0, 0.6, len(boughs))).min(1)
        drop[away.min(1) > between(1, 2.5)] = np.inf
    drop[0] = min(drop[0], depth)
    top = height - drop + drop.min()
    for _ in range(random.poisson(species.limbs * min(radius / 4, 1))):
        girth, parts = between(0.2, 0.42) * radius, 3 + int(0.12 * count)
        spread = np.sqrt(random.random(parts)) * np.exp(1j * between(0, 2 * math.pi, parts))
        limb = between(0.6, 0.95) * radius * np.exp(1j * between(0, 2 * math.pi)) + 0.8 * girth * spread
        dome = between(0.5, 0.97) * height - girth * np.abs(spread) ** 2 * between(0.3, 1.2)
        place, top = np.r_[place, limb], np.r_[top, dome - species.ragged * random.random(parts)]

    # A cluster gives way where it is deeper within a neighbour that is no lower there.
    near = np.delete(trees, number, axis=0)
    near = near[np.hypot(near[:, 0] - x, near[:, 1] - y) < radius + near[:, 3]]
    within = np.abs(place[:, None] + complex(x, y) - near[:, 0] - 1j * near[:, 1]) / near[:, 3]
    lost = (within < np.abs(place)[:, None] / radius - 0.08) & (near[:, 2] > top[:, None] - 1)
    leaves = Matter(HIGH_VEGETATION, species.path, species.stops, owner=number + 1)
    thickness = cluster * between(1.2, 2.2) * max(1, 0.4 * depth / radius)
    for k in np.flatnonzero(~lost.any(axis=1) & (top > 0.8)).tolist():
        girth = (
            cluster * between(0.7, 1.25) * min(0.6 + abs(place[k]) / radius + (species.bluntness > 1.6), 1)
        )
        site.at(place[k].real, place[k].imag).ball(leaves, girth, top[k], max(top[k] - thickness, 0.2))
    base = max(height - depth * between(1.2, 2) - thickness, between(0.05, 0.3) * height)
    inner = leaves._replace(depth=species.path * between(1.5, 5))
    core = site.cone if species.bluntness < 1.6 and depth > 2 * radius else site.ball
    core(inner, 0.7 * radius, max(height - 0.3 * depth - cluster - species.boughs, base + 0.5), base)
    site.cylinder(Matter(HIGH_VEGETATION, stops=0.5, owner=number + 1), 0.04 + height / 90, 0.65 * height)


def _hedges(random: Generator, world: World, count: int) -> None:
    """Add hedges, clipped or ragged, that may turn a corner."""
    between = random.uniform
    for _ in range(count):
        x, y = between(-0.4, 0.4, 2) * world.size
        site = world.site(x, y, between(0, 2 * math.pi))
        height, width, ragged = between(2, 4.5), between(0.8, 2.4), between(0, 0.4)
        leaves = Matter(HIGH_VEGETATION, _scale(random, 0.1, 1.2), between(0.3, 0.9))
        for _ in range(random.integers(1, 3)):
            steps = int(between(8, 35) / 0.6)
            for _ in range(steps):
                site = site.at(0.6, 0).grounded()
                site.box(leaves, 0.6, width, height - ragged, 0.2)
                top = height + random.normal(0, ragged)
                site.at(0, random.normal(0, 0.6 * ragged)).ball(leaves, width / 2, top, 0.5)
            site = site.at(0, 0, between(1, 2))


def _undergrowth(random: Generator, world: World) -> None:
    """Add bushes, which barely reach the lowest crowns."""
    leaves = Matter(HIGH_VEGETATION, *_foliage(random))
    for x, y in _places(random, world, _scale(random, 0.005, 0.12), 0.5):
        world.site(x, y).ball(leaves, random.uniform(0.5, 1.8), random.uniform(0.6, 2.4), -0.5)
