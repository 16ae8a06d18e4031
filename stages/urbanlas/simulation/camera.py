"""What a camera straight above a world sees, and what the sun does not."""

import math

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.simulation import solids
from urbanlas.simulation.rays import Strip
from urbanlas.simulation.returns import Returns, trace


def _first_hits(world: solids.World, strip: Strip, along: Floats, across: Floats) -> Returns:
    """Return where parallel rays first meet the world, all of it taken as opaque."""
    bodies, cuts = world.pack()
    bodies[:, [solids.DEPTH, solids.ROUGHNESS]], bodies[:, [solids.STOPS, solids.SEEN]] = 0, 1
    return trace(world.terrain, (bodies, cuts), strip, (along, across), 0, 1e4, 0)


def from_above(world: solids.World, x: Floats, y: Floats) -> Returns:
    """Return the top surface at each of some places in the survey."""
    return _first_hits(world, Strip.parallel(0, 0), x, y)


def in_shadow(world: solids.World, surface: Returns, azimuth: float, elevation: float) -> Bools:
    """Return which points the sun does not reach. Angles are degrees, the azimuth clockwise from north."""
    strip = Strip.parallel(math.radians(270 - azimuth), 1 / math.tan(math.radians(elevation)))
    x, y, z = surface.x, surface.y, surface.z + 0.01
    along, across = x * strip.cosine + y * strip.sine, y * strip.cosine - x * strip.sine
    hits, shadow = _first_hits(world, strip, along + strip.pitch * z, across), np.zeros(len(z), bool)
    shadow[hits.pulse] = hits.z > z[hits.pulse]
    return shadow
