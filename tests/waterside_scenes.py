"""Small scenes of water, bridges and wires, of plain points that owe nothing to the simulator."""

import numpy as np

from urbanlas.core.classes import BRIDGE_DECK, BUILDING, GROUND, HIGH_VEGETATION, PYLON, WATER, WIRE
from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.pipeline.registry import stage_class
from urbanlas.simulation.town import SOUTH, WEST


def pulses(width, height, density=5, seed=0):
    """Return the places of a jittered scan of a rectangle from the origin, and its random numbers."""
    random, step = np.random.default_rng(seed), density**-0.5
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(0, width, step), np.arange(0, height, step)))
    return x + random.uniform(0, step, len(x)), y + random.uniform(0, step, len(y)), random


def made(x, y, z, truth, random, kept=None, **more):
    """Return a raw scene on the demo town's corner, with 2 cm of range noise, and its true classes."""
    kept = np.ones(len(x), bool) if kept is None else kept
    points = {"X": x + WEST, "Y": y + SOUTH, "Z": z + random.normal(0, 0.02, len(z)), **more}
    points = {name: np.round(values[kept], 2) for name, values in points.items()}
    return Scene(points, Crs("EPSG:32631")), np.broadcast_to(truth, len(x))[kept]


def local(scene):
    return scene["X"] - WEST, scene["Y"] - SOUTH


def run(scene, *names, **options):
    """Run filters by their short names, the last with `options`, and return the classes."""
    for name in names:
        stage_class(f"filters.{name}")(**(options if name == names[-1] else {})).run(scene)
    return scene["Classification"]


def iou(classes, truth, code):
    return np.sum((classes == code) & (truth == code)) / np.sum((classes == code) | (truth == code))


def meadow(x, y):
    return 0.25 * np.sin(x / 9) * np.cos(y / 13) + 0.08 * np.sin(x / 2.1 + y / 3.3)


def lake(share, radius=28, size=100, density=5, waves=0.0, **more):
    """A round lake at 50 m in a meadow, which returns a `share` of the pulses."""
    x, y, random = pulses(size, size, density)
    inland = np.hypot(x - size / 2, y - size / 2) - radius
    land = np.minimum(0.2 * inland, 2) + meadow(x, y) * np.clip(inland / 10, 0, 1)
    z = 50 + np.where(inland < 0, waves * np.sin(x / 1.5 + np.sin(y / 4)), land)
    kept = (inland > 0) | (random.random(len(x)) < share)
    more = {
        name: np.where(inland < 0, *pair) * random.uniform(0.7, 1.3, len(x)) for name, pair in more.items()
    }
    return made(x, y, z, np.where(inland < 0, WATER, GROUND), random, kept, **more)


def river(share=0.3, bridge=True, width=150, height=90, density=5, fall=0.0):
    """A river of 24 m, at 50 m, along y = 45 between steep banks, with a bridge 10 m wide at x = 70."""
    x, y, random = pulses(width, height, density)
    inland = np.abs(y - 45) - 12
    land = np.clip(inland, 0, 3.5) + meadow(x, y) * np.clip((np.abs(x - 70) - 6) / 10, 0, 1) * (inland > 0)
    deck = bridge & (np.abs(x - 70) < 5) & (inland < 3.5)
    truth = np.select([deck, inland < 0], [BRIDGE_DECK, WATER], GROUND)
    z = 50 + np.where(deck, 3.5, land) - fall * x
    return made(x, y, z, truth, random, (truth != WATER) | (random.random(len(x)) < share))


def valley(filled):
    """A road 11 m wide across a dry valley 12 m deep: on a viaduct, or `filled` by an embankment."""
    x, y, random = pulses(140, 80)
    floor = 100 + np.clip((np.abs(x - 70) - 20) * 0.5, 0, 12)
    beside = np.abs(y - 40) - 5.5
    if filled:
        return made(x, y, np.maximum(floor, 112 - 0.67 * np.maximum(beside, 0)), GROUND, random)
    deck = (beside < 0) & (floor < 112)
    return made(x, y, np.where(deck, 112, floor), np.where(deck, BRIDGE_DECK, GROUND), random)


PYLONS, ATTACHED, PARAMETER = (20.0, 180.0), 25.0, 800.0
SAG = PARAMETER * (np.cosh(80 / PARAMETER) - 1)
TREE_TOP = 100.0, 30.0, 14.0
"""Under the middle of the middle wire."""


def wire_height(x):
    """The height over the level ground of wires on supports every 160 m."""
    return ATTACHED - SAG + PARAMETER * (np.cosh(((x - PYLONS[0]) % 160 - 80) / PARAMETER) - 1)


def power_line(per_metre=2.0, gap=(0, 0)):
    """Three wires along y = 25, 30 and 35, with no returns in `gap`; two pylons, a tree and a shed."""
    x, y, random = pulses(200, 60, 4)
    shed = (np.abs(x - 60) < 8) & (np.abs(y - 10) < 5)
    parts = [(x, y, 5.0 * shed, np.where(shed, BUILDING, GROUND))]
    for side in (25, 30, 35):
        along = random.uniform(0, 200, int(200 * per_metre))
        along = along[(along < gap[0]) | (along > gap[1])]
        parts.append((along, side + random.normal(0, 0.03, len(along)), wire_height(along), WIRE))
    for place in PYLONS:
        up, (one, other) = random.uniform(0, 31, 350), random.uniform(-1, 1, (2, 350))
        half, face = 0.4 + (31 - up) * 0.08, random.random(350) < 0.5
        u, v = np.where(face, np.sign(one), one) * half, np.where(face, other, np.sign(other)) * half
        parts.append((place + u, 30 + v, up, PYLON))
        parts.append((place + random.uniform(-0.5, 0.5, 120), random.uniform(24, 36, 120), 27.5, PYLON))
    way = random.normal(size=(3, 900))
    way *= random.uniform(2.5, 4, 900) / np.linalg.norm(way, axis=0)
    way[:, 0] = 0, 0, 4
    parts.append((*(way + np.subtract(TREE_TOP, (0, 0, 4))[:, None]), HIGH_VEGETATION))
    x, y, z, truth = (
        np.concatenate(values) for values in zip(*(np.broadcast_arrays(*p) for p in parts), strict=True)
    )
    return made(x, y, z + 20, truth, random)
