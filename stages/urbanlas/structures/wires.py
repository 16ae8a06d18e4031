"""Finding wires: points that hang free, on catenaries that chance does not explain."""

import math
from itertools import compress

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.structures.catenary import Catenary
from urbanlas.structures.occupancy import Occupancy
from urbanlas.structures.tracing import SortedPoints, thinned, trace

LOWEST = 3.0
"""No wire hangs lower over the ground, in metres."""
WIDEST_GAP = 40.0
TUBE = 0.55, 0.45
"""The points of a wire lie this far beside and above its curve."""
_PASSES = ((9.0, 10), (30.0, 3))
"""The reach of a seed in metres, and the most voxels of the 3 × 3 × 5 around a candidate that hold points.
The second pass is for thin wires, which give a return every few metres."""
SHORTEST = 12.0
_BENDS = (-0.0004, 0.02)
_SECTION = 0.6
"""The section in m² within which a trace takes points."""
_EVIDENCE = 18.0
"""The least negative logarithm of the chance of so many points in a tube."""


def find_spans(points: tuple[Floats, Floats, Floats], voxels: Occupancy, aloft: Bools) -> list[Catenary]:
    """Return the catenaries through the points `aloft`. Their voxels are emptied."""
    spans: list[Catenary] = []
    candidates = np.flatnonzero(aloft)
    for reach, most in _PASSES:
        around = voxels.around(candidates, 1, 2)
        candidates, free = candidates[around <= _PASSES[0][1]], candidates[around <= most]
        places = np.column_stack([values[free] for values in points])
        kept = thinned(places)
        traced = [
            (curve, free[kept[members]])
            for curve, members in trace(places[kept], reach, WIDEST_GAP)
            if _hangs(curve) and _lets_pulses_by(curve, voxels, free[kept[members]])
        ]
        if not traced:
            continue
        # Parallel wires must not count as each other's surroundings.
        tubes = _tubes([curve for curve, _ in traced], points, candidates)
        voxels.mark(np.concatenate(tubes), False)
        real = [_stands_out(curve, voxels, members) for curve, members in traced]
        spans += [curve for curve, _ in compress(traced, real)]
        taken = np.concatenate([candidates[:0], *compress(tubes, real)])
        voxels.mark(np.concatenate(tubes), True)
        voxels.mark(taken, False)
        candidates = candidates[~np.isin(candidates, taken)]
    return spans


def _tubes(curves: list[Catenary], points: tuple[Floats, Floats, Floats], among: Ints) -> list[Ints]:
    index = SortedPoints(np.column_stack([values[among] for values in points]))
    return [among[index.near(curve, *TUBE)] for curve in curves]


def _hangs(curve: Catenary) -> bool:
    return curve.end - curve.start >= SHORTEST and _BENDS[0] < curve.bend < _BENDS[1]


def _lets_pulses_by(curve: Catenary, voxels: Occupancy, members: Ints) -> bool:
    """Return whether a curve is no scan line on a roof. A long span may cross water that returns nothing."""
    sag = curve.bend * (curve.end - curve.start) ** 2 / 4
    return sag > 1.5 or bool(voxels.clear_beneath(members, LOWEST - 0.5).mean() > 0.3)


def _stands_out(curve: Catenary, voxels: Occupancy, members: Ints) -> bool:
    """Return whether a curve runs free for the most part, with far more points than its surroundings give."""
    if np.mean(voxels.around(members, 1, 1) <= 1) < 0.5:
        return False
    density = (np.median(voxels.around(members, 3, 3)) + 0.5) / 7**3
    expected, spare = density * _SECTION * (curve.end - curve.start), len(members) - 4
    return bool(spare * math.log(spare / expected) - spare > _EVIDENCE)
