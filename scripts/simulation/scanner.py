"""A scanner of random make flown over some bodies."""

import numpy as np
from numpy.random import Generator

from simulation.solids import Ellipsoid, Polyhedron
from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import GROUND
from urbanlas.core.scene import Scene

Bodies = list[Polyhedron | Ellipsoid]


def scan(bodies: Bodies, size: float, density: float, random: Generator) -> tuple[Scene, Array]:
    """Return a survey of the square of `size` around the origin at `density` pulses/m², and its classes."""
    strips = random.integers(1, 3) + (density > 20)
    # Old scanners are blind for metres after an echo, and record few.
    blind, most = np.exp(random.uniform(np.log(0.4), np.log(3.5))), random.choice([2, 3, 4, 5, 7, 7])
    noise, footprint = random.uniform(0.008, 0.045), random.uniform(0.05, 0.5)
    parts = []
    for _ in range(strips):
        tilt, azimuth = np.radians(random.uniform(1, 28)), random.uniform(0, 2 * np.pi)
        up = np.array([np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)])
        origins, steps = _pulses(size, density / strips, random)
        pulse, reach, codes, stops = _echoes(bodies, origins, steps, up, footprint, random)
        kept, number, total = _recorded(pulse, reach, stops, blind, most)
        places = origins.reshape(-1, 3)[pulse[kept]] + reach[kept, None] * up
        places += random.normal(0, noise, places.shape) + random.normal(
            0, [0.07, 0.07, 0.025]
        ) * random.uniform(0.3, 2)
        parts.append((*places.T, number, total, codes[kept]))
    x, y, z, number, total, codes = (np.concatenate(column) for column in zip(*parts, strict=True))
    z += random.normal(0, 0.02) * x + random.uniform(0, 1) * np.sin(x / 31 + 1) * np.sin(y / 23)
    scene = Scene({"X": x, "Y": y, "Z": z, "ReturnNumber": number, "NumberOfReturns": total})
    inside = np.maximum(np.abs(x), np.abs(y)) < size / 2
    return scene.select(inside), codes[inside].astype(np.uint8)


def _pulses(size: float, density: float, random: Generator) -> tuple[Floats, Floats]:
    """Return where the pulses would meet the ground, in scan lines, and their spacing along x and y."""
    steps = np.exp(random.uniform(-0.6, 0.6) * np.array([1, -1])) / np.sqrt(density)
    x, y = np.meshgrid(*(np.arange(-size / 2, size / 2, step) for step in steps), indexing="ij")
    origins = np.stack([x, y + random.uniform(0, steps[1], (len(x), 1)), np.zeros_like(x)], axis=-1)
    origins[..., :2] += random.normal(0, random.uniform(0.03, 0.35), (*x.shape, 2)) * steps
    return origins, steps


def _echoes(
    bodies: Bodies, origins: Floats, steps: Floats, up: Floats, footprint: float, random: Generator
) -> tuple[Array, ...]:
    """Return every possible echo: its pulse, its distance from the ground, its class, and if it is final."""
    numbers = np.arange(origins[..., 0].size).reshape(origins.shape[:2])
    count, corner = numbers.size, origins[0, 0, :2]
    echoes = [(numbers.ravel(), np.zeros(count), np.full(count, GROUND), np.ones(count, bool))]
    for body in bodies:
        shadows = np.outer([body.low[2], body.high[2]], -up[:2] / up[2])
        first = np.maximum((body.low[:2] + shadows.min(axis=0) - corner) / steps - 2, 0).astype(int)
        last = np.maximum((body.high[:2] + shadows.max(axis=0) - corner) / steps + 3, 0).astype(int)
        pulses = numbers[first[0] : last[0], first[1] : last[1]].ravel()
        if not len(pulses):
            continue
        matter = body.matter
        reach, leaves = body.span(origins.reshape(-1, 3)[pulses], up)
        hit = (reach > leaves) & (random.random(len(pulses)) < matter.seen)
        pulses, reach, leaves = pulses[hit], reach[hit], leaves[hit]
        grazing = (reach - leaves < footprint) & (random.random(len(pulses)) < 0.6)
        for _ in range(4 if matter.depth else 1):
            reach = reach - random.exponential(matter.depth, len(reach))
            inside = reach > leaves
            pulses, reach, leaves, grazing = pulses[inside], reach[inside], leaves[inside], grazing[inside]
            stops = (random.random(len(pulses)) < matter.stops) & ~grazing
            blurred = reach + random.normal(0, matter.roughness, len(reach))
            echoes.append((pulses, blurred, np.full(len(pulses), matter.code), stops))
    pulse, reach, codes, stops = (np.concatenate(column) for column in zip(*echoes, strict=True))
    order = np.argsort(pulse * 1000.0 - reach)
    return pulse[order], reach[order], codes[order], stops[order]


def _recorded(pulse: Array, reach: Floats, stops: Array, blind: float, most: int) -> tuple[Array, ...]:
    """Return which of the sorted echoes are recorded, their return numbers and their pulses' totals."""
    current = np.flatnonzero(np.diff(pulse, prepend=-1))
    number, total = np.zeros(len(pulse), np.uint8), np.zeros(pulse[-1] + 1, np.uint8)
    previous = np.full(len(total), np.inf)
    while len(current):  # Each pulse ends at the ground, if not before.
        heard = current[(previous[pulse[current]] - reach[current] > blind) & (total[pulse[current]] < most)]
        total[pulse[heard]] += 1
        number[heard], previous[pulse[heard]] = total[pulse[heard]], reach[heard]
        current = current[~stops[current]] + 1
    kept = number > 0
    return kept, number[kept], total[pulse[kept]]
