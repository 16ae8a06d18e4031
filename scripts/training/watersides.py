"""The simulated surveys that the models of water and bridges learn from, with their ground filtered."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from scoring import run
from training.corpus import CACHE
from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import BUILDING, GROUND, WATER
from urbanlas.core.scene import Scene
from urbanlas.simulation.faults import surveyed
from urbanlas.simulation.landscapes import KINDS, simulate
from urbanlas.simulation.scanner import Sensor, Survey
from urbanlas.simulation.terrain import PAVED, WET, Terrain

MIX = (
    *KINDS,
    *("polder", "canal_town", "river", "viaduct", "lake") * 3,
    *("polder", "canal_town", "sports_ground", "embankments", "harbour", "city", "sea_cliffs") * 2,
)
SMALL = 20_000
"""From this seed on the surveys are small and have bridges. Each deck is in effect one sample."""
_CROSSINGS = (*["canal_town"] * 6, "river", "river", "embankments", "viaduct", "harbour")
DRY, FLOODED, UNSURVEYED = range(3)
_DIMENSIONS = ("X", "Y", "Z", "Intensity", "ReturnNumber", "NumberOfReturns", "Classification")


class Waterside(NamedTuple):
    """A scene as `filters.ground` leaves it, and the truth about it."""

    scene: Scene
    classes: Array
    cover: Array
    """`DRY`, `FLOODED` or, for water that was not flown over, `UNSURVEYED`, every metre around the origin."""

    def cover_at(self, x: Floats, y: Floats) -> Array:
        """Return `cover` at some places."""
        half = len(self.cover) // 2
        return self.cover[tuple(np.clip(np.rint(v).astype(int) + half, 0, 2 * half) for v in (x, y))]


def waterside(seed: int) -> Waterside:
    """Return a survey of any kind and density. It is kept on disk."""
    path = CACHE / "watersides" / f"{seed}.npz"
    if not path.exists():
        scene, classes, cover = _made(seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part.npz")
        np.savez(draft, classes=classes, cover=cover, **{name: scene[name] for name in _DIMENSIONS})
        draft.replace(path)
    with np.load(path) as stored:
        return Waterside(
            Scene({name: stored[name] for name in _DIMENSIONS}), stored["classes"], stored["cover"]
        )


def _made(seed: int) -> Waterside:
    random, mix = np.random.default_rng(seed), MIX if seed < SMALL else _CROSSINGS
    kind = mix[seed % len(mix)]
    density = 0.25 * 120 ** random.random() ** 0.8
    size = float(np.clip(np.sqrt(130_000 / density), 90, 280))
    if seed >= SMALL:
        density = 0.7 * 20 ** random.random()
        size = float(np.clip(np.sqrt(40_000 / density), 80, 140))
    sensor = Sensor.draw(random, density)
    if random.random() < (
        0.6 if kind == "polder" else 0.15
    ):  # Duckweed, silt and ripples return every pulse.
        sensor = replace(sensor, water_returns=1.0, range_noise=sensor.range_noise * random.uniform(0.5, 1))
    survey = simulate(
        kind, seed, density, size, sensor=sensor, gaps=False, matching=False if seed % 5 else None
    )
    scene, classes, terrain = survey
    x, y, _ = scene.xyz()
    scene["Z"] = np.round(scene["Z"] + _unrest(survey, kind, random), 2)
    kept = ~_absorbed(survey, random)
    if random.random() < 0.3:
        scene["Intensity"] = np.zeros(len(scene))
    elif random.random() < 0.5:  # Some scanners record amplitudes, or decibels.
        scene["Intensity"] = 30 * scene["Intensity"] ** random.uniform(0.3, 0.7)

    half = int(size / 2) + 2
    east, north = np.mgrid[-half : half + 1, -half : half + 1].astype(float)
    cover = (terrain.nearest(terrain.use, east, north) == WET).astype(np.uint8)
    if random.random() < 0.35:
        flown = surveyed(np.append(x, east), np.append(y, north), terrain, random)
        kept &= flown[: len(x)]
        cover[(cover == FLOODED) & ~flown[len(x) :].reshape(cover.shape)] = UNSURVEYED
    scene = scene.select(kept)
    run(scene, "filters.noise")
    run(scene, "filters.ground")
    return Waterside(scene, classes[kept], cover)


def _unrest(survey: Survey, kind: str, random: Generator) -> Floats:
    """Return how much higher each point lies for tussocks, a river's fall, a swell, or the tide."""
    (x, y, _), wet = survey.scene.xyz(), survey.classes == WATER
    heading = random.uniform(0, 2 * np.pi)
    along = x * np.cos(heading) + y * np.sin(heading)
    if kind == "river" and random.random() < 0.5:
        return np.asarray(along * 0.0003 * 20 ** random.random())
    if kind in ("polder", "sports_ground") and random.random() < 0.7:  # Tussocks.
        grass = (
            0.01 * 8 ** random.random() * (_field(survey.terrain, 1.5, x, y, random) + random.random(len(x)))
        )
        return np.asarray(grass * (survey.terrain.nearest(survey.terrain.use, x, y) < PAVED))
    if kind not in ("lake", "sea_cliffs", "harbour") or random.random() < 0.4:
        return np.zeros(len(x))
    height, length, strip = 0.02 * 15 ** random.random(), random.uniform(3, 25), survey.scene["PointSourceId"]
    bend, chop = (_field(survey.terrain, scale, x, y, random) for scale in (3 * length, 2.5))
    swell = np.sin(2 * np.pi * along / length + 2 * bend + 2.0 * strip) + 0.5 * chop
    return np.asarray(
        wet * (height * swell - (random.random() < 0.25) * random.uniform(0, 0.3) * (strip % 2))
    )


def _absorbed(survey: Survey, random: Generator) -> Bools:
    """Return which returns are lost on dark roofs, on fresh asphalt or wet paving, and on calm water."""
    (x, y, _), terrain = survey.scene.xyz(), survey.terrain
    lost = np.zeros(len(x), bool)
    for code, dark in ((BUILDING, True), (GROUND, terrain.nearest(terrain.brightness, x, y) < 0.25)):
        if random.random() < 0.3:
            patches = _field(terrain, random.uniform(10, 50), x, y, random) > random.uniform(0, 1.5)
            share = min(random.uniform(0.2, 1.4), 1) if code == BUILDING else random.uniform(0.1, 0.8)
            lost |= (survey.classes == code) & dark & patches & (random.random(len(x)) < share)
    calm = _field(terrain, random.uniform(10, 70), x, y, random) + 0.3 * _field(terrain, 5, x, y, random)
    mirror = (calm - random.uniform(-0.5, 1.5)) / random.uniform(0.1, 1) > random.random(len(x))
    return lost | ((survey.classes == WATER) & mirror)


def _field(terrain: Terrain, scale: float, x: Floats, y: Floats, random: Generator) -> Floats:
    return terrain.sample(terrain.field(random, scale), x, y)
