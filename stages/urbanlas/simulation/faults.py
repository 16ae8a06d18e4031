"""False returns and gaps in a survey. Each kind of noise takes returns and gives them back with more."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import HIGH_NOISE, LOW_NOISE
from urbanlas.simulation.returns import Returns
from urbanlas.simulation.terrain import Terrain

_CLEARANCE = 0.7
"""A false return nearer to the ground than this could not be told from it, and is not made."""


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return low * (high / low) ** random.random()


def _some(returns: Returns, count: float, random: Generator) -> Returns:
    """Return copies of some returns."""
    return returns.select(random.integers(max(len(returns.x), 1), size=int(count) if len(returns.x) else 0))


def _added(returns: Returns, false: Returns, terrain: Terrain, random: Generator) -> Returns:
    """Return the returns with false ones, which come first or last in their pulses, or alone."""
    ground = terrain.sample(terrain.heights, false.x, false.y)
    low = false.z < ground
    false.code[:] = np.where(low, LOW_NOISE, HIGH_NOISE)
    false.brightness[:], false.owner[:] = random.exponential(0.06, len(low)), 0
    # A pulse takes one false return at most, and none that would come out of order.
    size = max(returns.pulse.max(initial=0), false.pulse.max(initial=0)) + 1
    top, bottom = np.full(size, -np.inf), np.full(size, np.inf)
    np.maximum.at(top, returns.pulse, returns.z)
    np.minimum.at(bottom, returns.pulse, returns.z)
    shared = np.zeros(len(low), bool)
    shared[np.unique(false.pulse, return_index=True)[1]] = True
    shared &= np.where(low, false.z < bottom[false.pulse], false.z > top[false.pulse])
    shared &= (np.bincount(returns.pulse, minlength=size)[false.pulse] < 7) & (random.random() < 0.7)
    false.pulse[~shared] = size + np.arange((~shared).sum())
    clear = np.abs(false.z - ground) > _CLEARANCE
    return Returns.join([false.select(clear & ~low), returns, false.select(clear & low)])


def _clusters(returns: Returns, count: int, most: int, random: Generator) -> tuple[Returns, Array]:
    """Return clusters of up to `most` coincident returns, and the cluster of each."""
    centres = _some(returns, count, random)
    cluster = np.repeat(
        np.arange(len(centres.x)), ((most + 1) ** random.random(len(centres.x)) ** 2).astype(int)
    )
    return centres.select(cluster), cluster


def _spacing(returns: Returns, terrain: Terrain) -> float:
    return terrain.size / np.sqrt(len(returns.x) + 1)


def low_points(returns: Returns, terrain: Terrain, random: Generator) -> Returns:
    """Add lone points and small clusters, 1 to 30 m under the ground, as multipath gives."""
    count = int(min(_log_uniform(random, 3, 150), 3 + len(returns.x) / 1000))
    false, cluster = _clusters(returns, count, random.choice([1, 6, 30]), random)
    for places in (false.x, false.y):
        places += random.normal(0, 1.5 * _spacing(returns, terrain), len(places))
    depths = (30 ** random.random(count))[cluster] + random.exponential(random.uniform(0.05, 1), len(cluster))
    false.z[:] = terrain.sample(terrain.heights, false.x, false.y) - depths
    return _added(returns, false, terrain, random)


def birds(returns: Returns, terrain: Terrain, random: Generator) -> Returns:
    """Add lone points and flocks in the air."""
    count = int(_log_uniform(random, 2, 40))
    false, cluster = _clusters(returns, count, random.choice([1, 4, 40]), random)
    false.z[:] += (15 * 20 ** random.random(count))[cluster]
    for places in (false.x, false.y, false.z):
        places += random.normal(0, random.uniform(0.3, 3), len(places))
    return _added(returns, false, terrain, random)


def haze(returns: Returns, terrain: Terrain, random: Generator) -> Returns:
    """Add a thin layer of scattered points above everything."""
    false = _some(returns, len(returns.x) * _log_uniform(random, 0.001, 0.04), random)
    base = np.quantile(false.z, 0.98) + _log_uniform(random, 10, 200) if len(false.z) else 0
    false.z[:] = base + random.gamma(2, _log_uniform(random, 2, 30), len(false.z))
    return _added(returns, false, terrain, random)


def cloud(returns: Returns, terrain: Terrain, random: Generator) -> Returns:
    """Add a dense cloud, 30 to 400 m up, that hides part of what is beneath."""
    scale, last = random.uniform(25, 120), np.diff(returns.pulse, append=-1) != 0
    field = terrain.field(random, scale) + 0.3 * terrain.field(random, scale / 4)
    thickness = terrain.sample(field, returns.x, returns.y)
    thickness -= np.quantile(thickness, random.uniform(0.4, 0.93)) if len(thickness) else 0
    struck = last & (
        random.random(len(last)) < np.clip(thickness * random.uniform(1, 8), 0, random.uniform(0.3, 1))
    )
    false = returns.select(struck)
    if not len(false.z):
        return returns
    billows = terrain.sample(terrain.field(random, random.uniform(6, 30)), false.x, false.y)
    rise = random.uniform(0, 12) * np.sqrt(thickness[struck]) + random.uniform(0, 4) * billows
    rise -= random.gamma(2, _log_uniform(random, 0.3, 6), len(rise))
    base = max(np.median(false.z) + _log_uniform(random, 30, 400), np.quantile(false.z, 0.999) + 15)
    false.z[:] = base + np.maximum(rise - np.quantile(rise, 0.01), -random.uniform(0, 5, len(rise)))
    hidden = false.pulse[random.random(len(rise)) < random.uniform(0.1, 1.1)]
    return _added(returns.select(~np.isin(returns.pulse, hidden)), false, terrain, random)


def photons(returns: Returns, terrain: Terrain, random: Generator) -> Returns:
    """Add 0.5 to 10 % of stray points, evenly through a band above and below the ground."""
    false = _some(returns, len(returns.x) * _log_uniform(random, 0.005, 0.1), random)
    for places in (false.x, false.y):
        places[:] = random.uniform(-0.5, 0.5, len(places)) * terrain.size
    above = _log_uniform(random, 10, 150)
    below = above if random.random() < 0.5 else _log_uniform(random, 10, 150)
    ground = terrain.sample(terrain.heights, false.x, false.y)
    if len(ground) and random.random() < 0.4:  # A range gate that does not follow the terrain.
        false.z[:] = random.uniform(ground.min() - below, ground.max() + above, len(ground))
    else:
        false.z[:] = ground + random.uniform(-below, above, len(ground))
    return _added(returns, false, terrain, random)


def blobs(returns: Returns, terrain: Terrain, random: Generator) -> Returns:
    """Add dense patches of false points under the ground, as mismatched images give."""
    centres, parts = _some(returns, _log_uniform(random, 2, 30), random), []
    kept, replaces = np.ones(len(returns.x), bool), random.random() < 0.5
    for x, y in zip(centres.x, centres.y, strict=True):
        radius, depth = (
            _log_uniform(random, 0.6, 4) + _spacing(returns, terrain) / 2,
            _log_uniform(random, 1.5, 20),
        )
        near = np.flatnonzero(np.abs(returns.x - x) < radius)
        near = near[np.hypot(returns.x[near] - x, returns.y[near] - y) < radius]
        blob = returns.select(near)
        blob.z[:] = terrain.sample(terrain.heights, blob.x, blob.y) - depth
        blob.z[:] += random.normal(0, _log_uniform(random, 0.05, 0.8), len(near))
        for places in (blob.x, blob.y):
            places += random.normal(0, radius / 5, len(near))
        kept[near] = not replaces
        parts.append(blob)
    return _added(returns.select(kept), Returns.join(parts), terrain, random) if parts else returns


NOISES: dict[str, Callable[[Returns, Terrain, Generator], Returns]] = {
    kind.__name__: kind for kind in (low_points, birds, haze, cloud, photons, blobs)
}


def surveyed(x: Floats, y: Floats, terrain: Terrain, random: Generator) -> Bools:
    """Return which places a survey covers that has a gap, holes, or an irregular outline."""
    heading, size = random.uniform(0, 2 * np.pi), terrain.size
    across = x * np.cos(heading) + y * np.sin(heading)
    wobble = terrain.sample(terrain.field(random, size * random.uniform(0.1, 0.5)), x, y)
    style = random.integers(5)
    if style == 0:
        return np.abs(across + wobble - size * random.uniform(-0.3, 0.3)) > size * random.uniform(0.01, 0.06)
    if style == 1:
        return wobble < random.uniform(1.2, 2)
    if style == 2:
        return across + wobble * size * random.choice([0, 0.06]) < size * random.uniform(0.05, 0.4)
    if style == 3:
        return np.abs(across) < size * random.uniform(0.15, 0.4)
    return np.hypot(x, y) + wobble * size * random.choice([0, 0.05]) < size * random.uniform(0.4, 0.55)
