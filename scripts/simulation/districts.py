"""Towns laid out at random, lot by lot."""

from collections.abc import Iterator

import numpy as np

from simulation.scanner import Bodies, scan
from simulation.solids import Site
from simulation.things import METAL, Maker
from urbanlas.core.arrays import Array
from urbanlas.core.classes import GROUND
from urbanlas.core.scene import Scene

_STREET = 11.0


def simulate(seed: int, density: float, size: float) -> tuple[Scene, Array]:
    """Return a survey of a new town at `density` pulses/m², and the true class of each point."""
    make, bodies = Maker(np.random.default_rng(seed)), Bodies()
    town = Site(bodies, 0, 0, make.between(0, 7))
    uses = [_houses, _houses, _houses, _old_town, _old_town, _flats, _flats, _works, _wood, _car_park]
    for site, length, width in _lots(make, town, 1.25 * size, 1.25 * size):
        use = make.random.choice([_works, _works, _wood]) if width > 70 else make.random.choice(uses)
        use(make, site, length - _STREET, width - _STREET)
        _street(make, site.at(0, width / 2), length)
    if make.chance(0.4):
        make.line(make.somewhere(town, size / 3, size / 2, True), size * 0.8, make.between(18, 45))
    if make.chance(0.3):
        make.crane(make.somewhere(town, size / 2, size / 2, True))
    return scan(bodies, size, density, make.random)


def simulate_wood(seed: int, density: float, size: float) -> tuple[Scene, Array]:
    """As `simulate`, for a wood on a steep hill, or for crowns cut out of one and set over level ground."""
    make, bodies = Maker(np.random.default_rng(seed)), Bodies()
    site = Site(bodies, 0, 0, 0)
    if seed % 2:
        _wood(make, site, size, size, huts=0)
        scene, classes = scan(bodies, size, density, make.random)
        x, y, z = scene.xyz()
        scene["Z"] = z + make.between(0.2, 0.8) * x + 3 * np.sin(y / 14)
        return scene, classes
    for _ in range(int(size**2 / 400)):
        make.tree(make.somewhere(site, size, size), make.between(10, 38))
    scene, classes = scan(bodies, size, density, make.random)
    x, _, z = scene.xyz()
    kept = (classes != GROUND) & (z > 10 + 8 * np.sin(x / 15))
    floor, level = scan([], size, make.between(1, 16), make.random)
    return Scene.join([scene.select(kept), floor]), np.concatenate([classes[kept], level])


def simulate_corridor(seed: int, density: float, size: float) -> tuple[Scene, Array]:
    """As `simulate`, for power lines and masts over fields with a few trees."""
    make, bodies = Maker(np.random.default_rng(seed)), Bodies()
    site = Site(bodies, 0, 0, make.between(0, 7))
    for v in (-size / 3, 0, size / 3):
        make.line(site.at(0, v), size * make.between(0.6, 1.4), make.between(7, 35))
        make.pole(make.somewhere(site, size, size), make.between(8, 45))
    _plant(make, site, size, size, 0.0007, 18)
    return scan(bodies, size, density, make.random)


def _lots(make: Maker, site: Site, length: float, width: float) -> Iterator[tuple[Site, float, float]]:
    if width > length:
        site, length, width = site.at(0, 0, np.pi / 2), width, length
    if length < 70 or (length < 160 and make.chance(0.06)):
        yield site, length, width
        return
    part = length * make.between(0.4, 0.6)
    yield from _lots(make, site.at((part - length) / 2, 0), part, width)
    yield from _lots(make, site.at(part / 2, 0), length - part, width)


def _street(make: Maker, site: Site, length: float) -> None:
    parked, planted, height = make.between(0, 0.8), make.chance(0.5), make.between(5, 20)
    for u in np.arange(-length / 2, length / 2, 6):
        if make.chance(parked):
            make.vehicle(site.at(u, make.random.choice([-2.5, 2.5])))
        if planted and make.chance(0.5):
            make.tree(site.at(u, -4), height * make.between(0.8, 1.2), 0)
        if make.chance(0.2):
            make.pole(site.at(u, 4, -np.pi / 2), make.between(3, 11))
        if make.chance(0.2):
            site.at(u, -4.5).box(METAL, *make.between(0.4, 1.6, 3))
    if make.chance(0.3):
        make.line(site.at(0, 4.5), length, make.between(6, 12))


def _plant(make: Maker, site: Site, length: float, width: float, trees: float, tallest: float) -> None:
    for _ in range(make.random.poisson(trees * length * width)):
        make.tree(make.somewhere(site, length, width), make.between(3, tallest))
    for _ in range(make.random.poisson(1.5 * trees * length * width)):
        make.shrub(make.somewhere(site, length, width))
        make.clutter(make.somewhere(site, length, width, True))


def _plots(site: Site, length: float, width: float, front: float) -> Iterator[tuple[Site, float, float]]:
    """Yield the plots of a lot, each with its street towards -v."""
    count, rows = max(int(length / front), 1), 1 + (width > 34)
    for row in range(rows):
        for u in ((np.arange(count) + 0.5) / count - 0.5) * length:
            yield site.at(0, 0, row * np.pi).at(u, (1 - rows) * width / 4), length / count, width / rows


def _houses(make: Maker, site: Site, length: float, width: float) -> None:
    green = make.between(0.001, 0.01)
    for plot, front, depth in _plots(site, length, width, make.between(12, 22)):
        long, wide, eaves = front * make.between(0.5, 0.85), make.between(6, 11), make.between(2.4, 6.5)
        house = plot.at(0, wide / 2 + 2 - depth / 2)
        (make.pitched if make.chance(0.8) else make.flat)(house, long, wide, eaves)
        if make.chance(0.5):
            wing = house.at(long * make.between(-0.3, 0.3), wide / 2, np.pi / 2)
            (make.pitched if make.chance(0.5) else make.flat)(wing, wide, long / 2, make.between(2.4, eaves))
        for _ in range(make.random.poisson(1.1)):
            make.shed(make.somewhere(plot.at(0, depth / 2 - 3), front - 2, 4))
        if make.chance(0.5):
            make.vehicle(plot.at(front / 2 - 1.5, 3 - depth / 2, np.pi / 2), 0)
        for side, span in ((plot.at(front / 2, 0, np.pi / 2), depth), (plot.at(0, -depth / 2), front)):
            if make.chance(0.7):
                make.border(side, span)
        _plant(make, plot.at(0, wide / 2 + 1), front, max(depth - wide - 2, 1), 2 * green, 17)
        _plant(make, plot.at(0, -depth / 2), front, 3, 2 * green, 7)


def _old_town(make: Maker, site: Site, length: float, width: float) -> None:
    eaves, pitched = make.between(5, 20), make.between(0, 1.5)
    for plot, front, depth in _plots(site, length, width, make.between(5, 14)):
        wide, build = depth * make.between(0.45, 0.9), make.pitched if make.chance(pitched) else make.flat
        build(plot.at(0, (wide - depth) / 2), front, wide, eaves * make.between(0.7, 1.3))
        if make.chance(0.7):
            top = make.between(2.6, 4 if make.chance(0.6) else eaves)
            make.flat(plot.at(front / 4, wide / 2), front / 2, depth - wide, top)
        if make.chance(0.4):
            make.shed(plot.at(-front / 4, depth / 2 - 1))
        if make.chance(0.3):
            make.tree(plot.at(0, depth / 2), make.between(5, 16))
        make.border(plot.at(-front / 2, wide / 2, np.pi / 2), depth - wide)
        _plant(make, plot.at(0, wide / 2), front, depth - wide, 0.008, 6)
    if make.chance(0.4):
        make.tower(make.somewhere(site, length, width))


def _flats(make: Maker, site: Site, length: float, width: float) -> None:
    long, wide = length * make.between(0.4, 0.9), min(make.between(11, 30), width)
    top = make.between(35, 130) if make.chance(0.3) else make.between(9, 30)
    make.flat(site, long, wide, top)
    if make.chance(0.6):
        make.flat(make.somewhere(site, long / 2, wide), long / 2, wide, top * make.between(0.2, 1.2))
    for side in (-1, 1):
        _plant(make, site.at(0, side * (width + wide + 4) / 4), length, (width - wide) / 2, 0.008, 24)


def _works(make: Maker, site: Site, length: float, width: float) -> None:
    yard = min(make.between(4, 22), width / 2)
    make.hall(site.at(0, yard / 2), length * make.between(0.7, 1), width - yard)
    for u in np.arange(-length / 2, length / 2, 4.5):
        if yard > 14 and make.chance(0.3):
            make.vehicle(site.at(u, (yard - width) / 2 - 2, np.pi / 2), 0.6)
    make.border(site.at(0, -width / 2 - 1), length)


def _wood(make: Maker, site: Site, length: float, width: float, huts: float = 1.5) -> None:
    height, conifers = make.between(8, 36), make.random.choice([0, 0.3, 1])
    for _ in range(int(length * width * make.between(0.2, 1.4) / (12 + 2.5 * height))):
        make.tree(make.somewhere(site, length, width), height * make.between(0.6, 1.1), conifers)
    _plant(make, site, length, width, make.between(0, 0.006), 7)
    for _ in range(make.random.poisson(huts)):
        make.pitched(make.somewhere(site, length, width, True), *make.between([7, 5, 2.4], [14, 9, 5]))


def _car_park(make: Maker, site: Site, length: float, width: float) -> None:
    full = make.between(0.2, 0.95)
    for v in np.arange(3 - width / 2, width / 2, 8.5):
        for u in np.arange(-length / 2, length / 2, 2.6):
            if make.chance(full):
                make.vehicle(site.at(u, v, make.random.choice([-1, 1]) * np.pi / 2), 0)
    make.pole(make.somewhere(site, length, width), make.between(10, 40))
    _plant(make, site, length, width, 0.001, 12)
