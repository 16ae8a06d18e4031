"""Objects that stand on walls, of any size, by a minimum cut on the TIN: buildings, bridges, thickets.

Each metre of wall votes that its top is an object and that its foot is ground. Each square
metre of surface votes faintly for ground. Neighbours that join smoothly are bonded, and the labelling that
overrules the fewest votes and bonds wins. A roof has walls all round and no bond. A bridge has long walls and
two short bonds, which break. A terrace has a bond as long as its wall, which holds.

Votes and bonds are measured in metres of a wall as high as `LOW_WALL`.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.ground.cut import minimum_cut
from urbanlas.ground.surface import EAST, NORTH, SPACING, Surface, X, Y, Z, length
from urbanlas.kernels.jit import kernel

LOW_WALL = 1.5
"""The height, in metres, of a wall with one vote. A higher wall's vote grows as the root of its height."""
TALLEST = 3.0
"""The greatest vote of a metre of wall."""
SHEER = 3.0
"""The slope that a step needs for each vote. It is what tells a wall from a quarry's face."""
BOND = 2.5
"""The bond along a metre of smooth surface."""
SMOOTH_STEP, SMOOTH_SLOPE = 0.2, 0.05
"""A step of this height and slope together halves a bond."""
HIDDEN_SLOPE = 0.15
"""How much the ground may rise, unseen, between two points."""
NEAR = 5.0
"""The metres over which a vertex's slope holds, and beyond which a bond fades."""
HILLSIDE = 0.06, 0.35
"""A square metre's further vote for ground, by its slope and the square of it: large roofs slope little."""
UNIT = 1000
"""Votes are rounded to whole numbers of this many to the metre."""


class Scrutiny(NamedTuple):
    """How walls are looked for."""

    reach: float
    """The metres between a wall's top and its foot beyond which its vote fades."""
    least_step: float
    """The metres of a step that do not count."""
    area_vote: float
    """A level square metre's vote for ground."""
    foot: float
    """The greatest vote of a wall's foot, which may be the next terrace down or a lower roof."""


OUTER = Scrutiny(reach=5.0, least_step=0.0, area_vote=0.016, foot=1.0)
"""For the surface as it was scanned."""
INNER = Scrutiny(reach=30.0, least_step=1.0, area_vote=0.04, foot=0.8)
"""For what is then left: a low roof among higher ones now faces the street, across their gap."""


def raised(surface: Surface, scrutiny: Scrutiny) -> Bools:
    """Return which vertices belong to objects."""
    starts, ends, _ = surface.edges
    votes, bonds = np.empty(len(surface.places), np.int64), np.empty(len(ends), np.int32)
    in_parallel(_weigh, len(votes), starts, ends, surface.vertices, *scrutiny, votes, bonds, least=10_000)
    return minimum_cut(surface.edges, votes, bonds)


@kernel
def _weigh(
    start: int,
    stop: int,
    starts: Ints,
    ends: Ints,
    vertices: Floats,
    reach: float,
    least_step: float,
    area_vote: float,
    foot: float,
    votes: Ints,
    bonds: Ints,
) -> None:
    for point in range(start, stop):
        east, north, spacing = vertices[point, EAST], vertices[point, NORTH], vertices[point, SPACING]
        slope = min(length(east, north), 0.5)
        vote = -(area_vote + HILLSIDE[0] * slope + HILLSIDE[1] * slope**2) * spacing**2
        for edge in range(starts[point], starts[point + 1]):
            other = ends[edge]
            dx, dy = vertices[other, X] - vertices[point, X], vertices[other, Y] - vertices[point, Y]
            run, rise = length(dx, dy), vertices[other, Z] - vertices[point, Z]
            near = min(NEAR / run, 1.0)

            # The step is the part of the rise that neither end's slope explains.
            here = near * (east * dx + north * dy)
            there = near * (vertices[other, EAST] * dx + vertices[other, NORTH] * dy)
            step = rise - min(max(rise, min(here, there, 0.0)), max(here, there, 0.0))
            smooth = 1 / (1 + (step / (SMOOTH_STEP + SMOOTH_SLOPE * run)) ** 4)

            wider = max(spacing, vertices[other, SPACING])
            wall = max(abs(step) - HIDDEN_SLOPE * run - least_step, 0.0) / LOW_WALL * (1 - smooth)
            wall = min(wall, np.sqrt(wall), TALLEST)
            if run < 2 * wider:  # Across a gap there is no telling how sheer a step is.
                wall = min(wall, abs(step) / run / SHEER * (1 - smooth))

            width = min(spacing, vertices[other, SPACING]) / 2  # Two edges cross each spacing of a line.
            shadow = abs(step)  # A tall wall hides the ground at its foot from a slanting beam.
            vote += (wall if step < 0 else -min(wall, foot)) * width * min(max(reach, shadow) / run, 1.0)
            bonds[edge] = int(UNIT * BOND * smooth * near * width * min(3 * wider / run, 1.0))
        votes[point] = int(np.rint(UNIT * vote))
