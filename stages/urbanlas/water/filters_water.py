"""The stage `filters.water`."""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import UNCLASSIFIED, WATER
from urbanlas.core.confidence import CalibratedClassifier
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.core.threads import thread_map
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.named_trees import sigmoid
from urbanlas.kernels.patches import by_patch, reduction
from urbanlas.water import detection
from urbanlas.water.cells import ON_EARTH, WaterCells, point_flags
from urbanlas.water.evidence import Places
from urbanlas.water.extent import afloat, water_extent

BUFFER = 150.0
_BOAT = 80
"""The percent for a verdict that no model gave."""
_UNDER = 200
"""Returns from water scatter further down than up, by this many millimetres and more."""
_COLOUR_ODDS = 2.0
_BLOCK = 1 << 18
_BANDS = ("Green", "Infrared")


class Water(CalibratedClassifier):
    """Label the returns from seas, lakes, rivers and canals as class 9, with no training or tuning.

    It runs after a ground filter, which takes water for ground. Every 2 m, rays are cast for up to 64 m over
    the level surface or the void that the place lies in. Boosted trees judge how far they run, how many
    pulses are lost along them, how bright and how rough the surface is against its banks, and whether they
    end at banks, at drops or at buildings. A second round compares each place with the surest water around.
    One place in five is judged first, and the others only near one that may be water.

    The ground points at the water's level there become water, up to the shore. That level is local, so
    waves, a river's fall and a tide between strips are allowed for. Boats and barges that were taken for
    ground become class 1, unless they touch the quay.

    | evidence | without it |
    |---|---|
    | voids and lost pulses | dim returns or glint must show the mirror, or the surface stays ground |
    | `Intensity`, in any unit | geometry decides |
    | `Infrared` and `Green` on the points: water is dark in the first | the rest decides |

    So a car park, a pitch or a level cutting stays ground. Without intensity, so does a pond under duckweed
    that returns every pulse, unless it lies at the level of other water nearby. Ditches under about 5 m wide
    are mostly missed. Water that returns nothing has no points to label: `writers.water` maps it.
    """

    name = "filters.water"
    example = ("input.laz", {"type": "filters.ground"}, {"type": "filters.water"}, "output.laz")
    shares_buffer = True

    def buffer(self) -> float:
        return 0.0 if WATER in self.keep else BUFFER

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        flags, (x, y, z) = point_flags(scene), scene.xyz()
        if WATER in self.keep or reduction(x, y, scene.bounds()) > 1:
            return np.zeros(len(scene), np.uint8), {}
        colour = map(scene.read_once, _BANDS if all(name in scene for name in _BANDS) else ())
        intensity = scene.read_once("Intensity") if "Intensity" in scene else scene.get("Intensity")
        classes, percent = by_patch(_label, BUFFER, x, y, z, flags, intensity, *colour, box=scene.bounds()).T
        self.record(scene, percent, classes > 0)
        return classes, {}


def _label(x: Floats, y: Floats, z: Floats, flags: Ints, intensity: Ints, *colour: Ints) -> Ints:
    classes, percent = found = np.zeros((2, len(x)), np.uint8)
    if not (flags & ON_EARTH).any():
        return found.T
    cells = WaterCells.of(x, y, z, flags, intensity)
    places = Places(cells)
    probability = detection.water_probability(places)
    if colour and colour[1].any():
        probability = _with_colour(places, probability, flags, *colour)
    wet = detection.wet_places(places, probability)
    if not wet.any():
        return found.T

    water = detection.water_levels(places, wet, probability)
    returns = 2 * _label_level(cells, water, z, flags, classes, percent) > cells.earth
    extent = water_extent(places, wet, returns)
    known = water.percent > 0
    if known.any():
        boats = gridding.look_up(
            afloat(places, extent, water.levels.take(nearest_cell(known)[0])), cells.cells
        )
        boats &= (flags & ON_EARTH > 0) & (classes == 0)
        classes[boats], percent[boats] = UNCLASSIFIED, _BOAT
    return found.T


def _label_level(
    cells: WaterCells, water: detection.WaterLevels, z: Floats, flags: Ints, classes: Ints, percent: Ints
) -> Ints:
    """Label the points on the earth that lie at the water's level. Return their number in each cell."""
    is_near = gridding.look_up(water.percent > 0, cells.cells) & (flags & ON_EARTH > 0)

    def label(start: int) -> Ints:
        near = start + np.flatnonzero(is_near[start : start + _BLOCK])
        own = cells.cells[near]
        rise, tolerance = np.rint(1000 * z[near]) - water.levels.take(own), water.tolerances.take(own)
        level = (rise <= tolerance) & (rise >= -2 * tolerance - _UNDER)
        classes[near[level]], percent[near[level]] = WATER, water.percent.take(own[level])
        return own[level]

    return gridding.count(cells.grid, np.concatenate(thread_map(label, range(0, len(z), _BLOCK))))


def _with_colour(places: Places, probability: Floats, flags: Ints, green: Ints, infrared: Ints) -> Floats:
    """Shift the odds by the normalised difference water index (McFeeters, 1996), where there is colour."""
    cells = places.cells
    seen = (flags & ON_EARTH > 0) & (infrared > 0)
    sums = (np.bincount(cells.cells[seen], band[seen], cells.kinds.size) for band in (green, infrared))
    green_sum, infrared_sum = (total.reshape(cells.grid.shape)[places.rows, places.columns] for total in sums)
    index = (green_sum - infrared_sum) / np.maximum(green_sum + infrared_sum, 1)
    # Paving lies near 0 and says nothing.
    shift = np.interp(index, (-0.45, -0.2, 0.2, 0.45), (-_COLOUR_ODDS, 0, 0, _COLOUR_ODDS))
    kept = probability.clip(1e-6, 1 - 1e-6)
    return sigmoid(np.log(kept / (1 - kept)) + shift)
