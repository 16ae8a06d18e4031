"""Returns on their way from the ray caster to a scene."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.classes import GROUND, WATER
from urbanlas.simulation.rays import BLOCK, Land, Strip, bin_bodies, cast
from urbanlas.simulation.terrain import WET, Terrain


class Returns(NamedTuple):
    """Columns of returns. Those of one pulse are in the order of their arrival."""

    x: Floats
    y: Floats
    z: Floats
    code: Array
    brightness: Floats
    pulse: Array
    strip: Array
    owner: Array

    def select(self, which: Array) -> "Returns":
        """Return those of a mask or of some indices."""
        return Returns(*(column[which] for column in self))

    @staticmethod
    def join(parts: Sequence["Returns"]) -> "Returns":
        """Return the parts, one after the other."""
        return Returns(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def trace(
    terrain: Terrain,
    solids: tuple[Floats, Floats],
    strip: Strip,
    pulses: tuple[Floats, Floats],
    footprint: float,
    dead_zone: float,
    seed: int,
) -> Returns:
    """Return the exact returns of pulses, given along and across a strip, from `World.pack()`'s solids."""
    edges = np.arange(0, len(terrain.heights), BLOCK)
    ceilings = maximum_filter(np.maximum.reduceat(np.maximum.reduceat(terrain.heights, edges), edges, 1), 3)
    plants = terrain.cover, terrain.cover_depth
    land = Land(terrain.heights, ceilings, *plants, terrain.brightness, terrain.lips, terrain.caves)
    reach = float(max(np.abs(places).max(initial=1) for places in pulses))
    cell = float(np.clip(6 * reach / np.sqrt(len(pulses[0]) + 1), 1.5, 6))
    bins = (*bin_bodies(solids[0], strip, reach, cell), reach, cell)
    beam = float(footprint), float(dead_zone), terrain.size / 2 + 1.0
    out = np.empty((7, 3 * len(pulses[0])))
    while (count := cast(*pulses, strip, land, *solids, bins, beam, seed, out)) > out.shape[1]:
        out = np.empty((7, count))
    x, y, z, code, brightness, pulse, owner = out[:, :count]
    if terrain.use.max() == WET:
        wet = terrain.sample((terrain.use == WET).astype(np.float32), x, y) > 0.97
        surface = terrain.sample(terrain.heights, x, y)
        wet |= (z < surface - 1) & (np.abs(z - terrain.heights[terrain.use == WET].max()) < 0.02)  # In caves.
        code[wet & (code == GROUND) & (z < surface + 0.1)] = WATER
    ones = np.ones(count, np.uint16)
    return Returns(
        x, y, z, code.astype(np.uint8), brightness, pulse.astype(int), ones, owner.astype(np.uint32)
    )
