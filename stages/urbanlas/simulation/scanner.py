"""An airborne scanner flown over a world."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import GROUND, HIGH_VEGETATION, WATER, vegetation_class
from urbanlas.core.scene import Scene
from urbanlas.simulation.faults import NOISES, surveyed
from urbanlas.simulation.matching import match_images
from urbanlas.simulation.rays import Strip
from urbanlas.simulation.returns import Returns, trace
from urbanlas.simulation.solids import World
from urbanlas.simulation.terrain import Terrain

GRASS = 0.15
"""Plants lower than this count as ground."""


class Survey(NamedTuple):
    """A simulated scene, the true class of each point, and the true terrain."""

    scene: Scene
    classes: Array
    terrain: Terrain


@dataclass(frozen=True)
class Sensor:
    """A scanner and how it is flown. Lengths are in metres and angles in degrees."""

    strips: int = 2
    scan_angle: float = 15.0
    """The greatest angle from nadir."""
    line_ratio: float = 1.0
    """The spacing of scan lines over that of the pulses in a line."""
    jitter: float = 0.25
    """The scatter of pulses, in spacings."""
    unevenness: float = 0.0
    """From 0 to 1: how much scan lines bunch and zigzag, and how often a strip ends within the scene."""
    range_noise: float = 0.02
    footprint: float = 0.2
    dead_zone: float = 1.0
    most_returns: int = 5
    records: Literal["all", "first and last", "last"] = "all"
    numbered: bool = True
    """If not, every point is return 1 of 1."""
    water_returns: float = 0.5
    """The share of the pulses on water that come back."""
    glint_angle: float = 0.0
    """Within about this angle of nadir, they all do."""

    @classmethod
    def draw(cls, random: Generator, density: float) -> "Sensor":
        """Return a random sensor of those that survey at `density` pulses/m²."""
        old, between = density < 1.5, random.uniform
        records = random.choice(3, p=[0.45, 0.35, 0.2] if old else [0.92, 0.06, 0.02])
        return cls(
            strips=int(random.integers(1, 3 if density < 4 else 5)),
            scan_angle=between(8, 30),
            line_ratio=math.exp(random.normal(0, 0.55)),
            jitter=between(0.03, 0.35) if random.random() < 0.75 else between(0.5, 1.5),
            unevenness=between(0, 1),
            range_noise=between(0.03, 0.15) if old else 0.01 * 7 ** between(0, 1) ** 1.5,
            footprint=between(0.2, 0.8) if old else between(0.08, 0.5),
            dead_zone=between(1.5, 4.5) if old else 0.4 * 8 ** between(0, 1),
            most_returns=int(random.choice([1, 2, 3, 4, 4, 5, 5, 5, 7, 7, 7, 7])),
            records=("all", "first and last", "last")[records],
            numbered=random.random() > (0.45 if old else 0.12),
            water_returns=float(random.choice([0, 0, between(0, 0.05), between(0.05, 0.5), between(0.5, 1)])),
            glint_angle=float(random.choice([0, between(2, 10)])),
        )


def scan(
    world: World,
    density: float,
    seed: int = 0,
    sensor: Sensor | None = None,
    *,
    noise: Collection[str] = (),
    strip_offset: float = 0.0,
    matching: bool = False,
    gaps: bool = False,
    whole_pulses: bool = False,
) -> Survey:
    """Return a survey of a world at `density` pulses/m².

    `noise` names kinds in `faults.NOISES`. Every other strip lies `strip_offset` metres higher. With
    `matching` the points come from image matching, not from a laser. `gaps` leaves parts unsurveyed.
    The edge of the survey parts the returns of slanting pulses, as a tile's does, unless `whole_pulses`.
    If any body has an owner, the points carry it as `ReferenceTree`.
    """
    random, terrain, sensor = np.random.default_rng(seed), world.terrain, sensor or Sensor()
    if matching:
        returns = match_images(world, density, random)
    else:
        returns = _fly(world, density, sensor, strip_offset, random)
    returns = _recorded(returns, sensor)
    for kind in noise:
        returns = NOISES[kind](returns, terrain, random)
    if noise:
        returns = returns.select(np.argsort(returns.pulse, kind="stable"))
    number, total = _numbers(returns.pulse if sensor.numbered and not matching else np.arange(len(returns.x)))
    kept = np.maximum(np.abs(returns.x), np.abs(returns.y)) < world.size / 2
    if gaps:
        kept &= surveyed(returns.x, returns.y, terrain, random)
    if whole_pulses:
        kept &= ~np.isin(returns.pulse, returns.pulse[~kept])
    x, y, z, classes, brightness, _, strip, owner = returns.select(kept)
    brightness *= 1 + random.uniform(0.05, 0.25) * random.standard_normal(len(x), np.float32)
    points = {"X": x, "Y": y, "Z": z, "ReturnNumber": number[kept], "NumberOfReturns": total[kept]}
    points |= {
        "Intensity": np.clip(brightness * 2 ** random.uniform(7, 15), 0, 65535),
        "PointSourceId": strip,
    }
    if owner.any():
        points["ReferenceTree"] = owner
    return Survey(
        Scene(points), _graded(classes, x, y, z - strip_offset * _side(strip, sensor), terrain), terrain
    )


def _side(strip: Array, sensor: Sensor) -> Floats:
    """Return the share of the strip offset by which each strip lies too high."""
    return np.where(strip % 2, -0.5, 0.5) * (sensor.strips > 1)


def _graded(classes: Array, x: Floats, y: Floats, z: Floats, terrain: Terrain) -> Array:
    """Return the classes, with vegetation divided by its height."""
    plants = np.flatnonzero(classes == HIGH_VEGETATION)
    heights = z[plants] - terrain.sample(terrain.heights, x[plants], y[plants])
    classes[plants] = np.where(heights < GRASS, GROUND, vegetation_class(heights))
    return classes


def _fly(world: World, density: float, sensor: Sensor, strip_offset: float, random: Generator) -> Returns:
    terrain, solids, parts = world.terrain, world.pack(), []
    low, high = float(terrain.heights.min()), float(terrain.heights.max())
    heading, widest, sent = random.uniform(0, 2 * np.pi), math.tan(math.radians(sensor.scan_angle)), 0
    # The first strip covers the whole scene; the edge of another may cross it.
    shares = [1.0] + [
        random.uniform(0.25, 0.9) if random.random() < sensor.unevenness else 1.0
        for _ in range(1, sensor.strips)
    ]
    for number, share in enumerate(shares, 1):
        heading += random.choice([np.pi, np.pi, np.pi, np.pi / 2]) + random.normal(0, 0.03)
        cosine, sine = math.cos(heading), math.sin(heading)
        half = world.size / 2 * (abs(cosine) + abs(sine))
        altitude = max(random.uniform(500, 1800), half / max(widest, 1e-3)) + high - low
        track = random.uniform(-1, 1) * max(widest * altitude - half, 0)
        pitch = widest * random.choice([0, 0, 0.5]) * random.uniform(-1, 1)
        strip = Strip(cosine, sine, float(track), altitude, float(pitch), (low + high) / 2)
        extent = half + widest * ((high - low) / 2 + 40) + 2
        along, across = scan_pattern(extent, density / sum(shares), sensor, random)
        if share < 1:
            swath = across + 2 * np.sin(along / 37) < (2 * share - 1) * world.size / 2
            along, across = along[swath], across[swath]
        seed = int(random.integers(2**31))
        part = trace(terrain, solids, strip, (along, across), sensor.footprint, sensor.dead_zone, seed)
        water = np.flatnonzero(part.code == WATER)
        if len(water):
            x, y = part.x[water], part.y[water]
            angle = np.degrees(np.hypot((across[part.pulse[water]] - track) / altitude, pitch))
            glint = np.exp(-((angle / (sensor.glint_angle + 1e-6)) ** 2))
            ripples = np.exp(0.6 * terrain.sample(terrain.field(random, 30), x, y))
            part.brightness[water] = 0.06 + glint * random.exponential(0.6, len(water))
            part.z[water] += random.uniform(0, 0.3) ** 2 * np.sin(x / 1.3 + 2 * np.sin(y / 5))
            heard = np.ones(len(part.x), bool)
            heard[water] = random.random(len(water)) < glint + sensor.water_returns ** (1 / ripples)
            part = part.select(heard)
        for places, scatter in ((part.x, 1.5), (part.y, 1.5), (part.z, 1.0)):
            places += scatter * sensor.range_noise * random.standard_normal(len(places), np.float32)
        part.strip[:] = number
        part.z[:] += strip_offset * _side(np.array(number), sensor)
        part.pulse[:] += sent
        sent += len(along)
        parts.append(part)
    return Returns.join(parts)


def scan_pattern(extent: float, density: float, sensor: Sensor, random: Generator) -> tuple[Floats, Floats]:
    """Return where pulses cross the datum, along and across the strip, scan line by scan line."""
    gap, step = math.sqrt(sensor.line_ratio / density), math.sqrt(1 / sensor.line_ratio / density)
    lines, places = np.arange(-extent, extent, gap)[:, None], np.arange(-extent, extent, step)
    wave, bunching, zigzag = random.uniform(3, 15), *(sensor.unevenness * random.random(2))
    lines = lines + 0.6 * bunching * wave * np.sin(lines / wave)
    sweep = np.where(np.arange(len(lines)) % 2, 0.5, -0.5)[:, None]
    along = lines + sweep * gap * zigzag * np.sin(places / extent + random.uniform(0, 6))
    across = places + random.uniform(0, step, lines.shape)
    for values in (along, across):
        values += sensor.jitter * min(gap, step) * 3.5 * (random.random(values.shape, np.float32) - 0.5)
    return along.ravel(), across.ravel()


def _numbers(pulse: Array) -> tuple[Array, Array]:
    """Return the return number and the number of returns, for returns grouped by pulse."""
    firsts = np.flatnonzero(np.diff(pulse, prepend=-1))
    counts = np.diff(firsts, append=len(pulse))
    return np.arange(1, len(pulse) + 1) - np.repeat(firsts, counts), np.repeat(counts, counts)


def _recorded(returns: Returns, sensor: Sensor) -> Returns:
    """Return those that the sensor has room for: the earliest, and the last. One alone is the first."""
    number, total = _numbers(returns.pulse)
    if sensor.records == "last":
        return returns.select(number == total)
    most = 2 if sensor.records == "first and last" else sensor.most_returns
    return returns.select(number == 1 if most == 1 else (number < most) | (number == total))
