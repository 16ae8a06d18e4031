"""The stage `filters.wires`."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.classes import (
    BUILDING,
    FOUND_NOISE,
    HIGH_NOISE,
    HIGH_VEGETATION,
    LOW_NOISE,
    LOW_VEGETATION,
    PYLON,
    UNCLASSIFIED,
    WIRE,
    WIRES,
    usable,
)
from urbanlas.core.confidence import CalibratedClassifier
from urbanlas.core.elementwise import elementwise
from urbanlas.core.examples import LABELLED
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.gridding import look_up
from urbanlas.kernels.morphology import dilate
from urbanlas.kernels.patches import by_patch, reduction
from urbanlas.structures import pylons
from urbanlas.structures.catenary import Catenary
from urbanlas.structures.occupancy import Occupancy
from urbanlas.structures.tracing import SortedPoints
from urbanlas.structures.wires import LOWEST, TUBE, find_spans

BUFFER = 80.0
_ABSENT, _FIXED, _BUILT, _BARE, _LEAFY = range(5)
_SWAY = 1.3, 0.8
"""A lone point this far beside and above a span, in metres, is its wire in the wind of another flight."""
_LONE, _CROWDED = 5, 12
"""Numbers of occupied voxels among the 27 around a point."""
_WIRE_PERCENT, _PYLON_PERCENT = np.uint8(97), np.uint8(80)


class Wires(CalibratedClassifier):
    """Label overhead wires as class 14, and their pylons and poles as class 15, with no training or tuning.

    1. Points that hang free, 3 m or more over the ground, are candidates.
    2. From a few in a line, a catenary is fitted and extended, across gaps of up to 40 m, for as long as one
       curve fits. So a span is whole, also where it gave few returns or runs through a crown.
    3. A span counts if it is 12 m long, lets pulses by, and has far more points than chance would put there.
    4. Where spans end, the slender thing among them is the head of a support. Its body is followed down to
       1.2 m over the ground, or to the crowns that it stands in.

    Earth wires get 14 too. It is best run after `filters.landcover`, whose vegetation it then corrects. It
    also takes back wire points that `filters.noise` labelled in the same run, but not inside PDAL, where they
    cannot be told from noise that came with the file.

    A wire needs a return about every 5 m. A pylon is found only with its wires, and a pole often gives too
    few returns. Long, thin things that hang as wires do, such as stays and cableways, are taken for them.
    """

    name = "filters.wires"
    reads = (*CalibratedClassifier.reads, "HeightAboveGround")
    example = (*LABELLED, {"type": "filters.wires"}, "output.laz")
    shares_buffer = True

    def buffer(self) -> float:
        return BUFFER

    def _free(self, scene: Scene) -> Bools:
        return super()._free(scene) | _found_noise(scene)

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        x, y, z = scene.xyz()
        if reduction(x, y, scene.bounds()) > 1:
            return np.zeros(len(scene), np.uint8), {}
        table = np.full(256, _FIXED, np.uint8)
        table[: UNCLASSIFIED + 1], table[LOW_VEGETATION : HIGH_VEGETATION + 1] = _BARE, _LEAFY
        table[[*WIRES, PYLON]], table[BUILDING] = _BARE, _BUILT
        kinds = look_up(table, scene.get("Classification"))
        kinds *= usable(scene)
        kinds[_found_noise(scene)] = _LEAFY
        classes = by_patch(_label, BUFFER, x, y, z, scene.heights(), kinds, box=scene.bounds())
        for code in self.keep:
            classes[classes == code] = 0
        percent = elementwise(lambda found: np.where(found == WIRE, _WIRE_PERCENT, _PYLON_PERCENT), classes)
        self.record(scene, percent, classes > 0)
        return classes, {}


def _found_noise(scene: Scene) -> Bools:
    found = scene.get(FOUND_NOISE) > 0
    found[found] = np.isin(scene["Classification"][found], (LOW_NOISE, HIGH_NOISE)) & (
        scene.get("Withheld")[found] == 0
    )
    return found


def _label(x: Floats, y: Floats, z: Floats, heights: Floats, kinds: Ints) -> Ints:
    classes, present = np.zeros(len(x), np.uint8), kinds != _ABSENT
    aloft = (kinds >= _BARE) & (heights >= LOWEST)
    if not aloft.any():
        return classes
    voxels = Occupancy(x, y, z, present)
    if spans := find_spans((x, y, z), voxels, aloft):
        near = np.flatnonzero(
            look_up(_corridor(spans, voxels), voxels.cells) & (kinds >= _BUILT) & (heights > 0.5)
        )
        points = np.column_stack([x[near], y[near], z[near]])
        classes[near] = _along(spans, points, heights[near], kinds[near], voxels.around(near, 1, 1))
    return classes


def _corridor(spans: list[Catenary], voxels: Occupancy) -> Bools:
    """Return the cells in which the wires or their pylons may have points."""
    under = np.zeros(voxels.grid.shape, bool)
    x, y, _ = np.concatenate([span.sampled(4) for span in spans]).T
    under[voxels.grid.locate(x, y)] = True
    return dilate(under, 2 * int(pylons.REACH) + 1)


def _along(spans: list[Catenary], points: Floats, heights: Floats, kinds: Ints, around: Ints) -> Ints:
    """Return the class, or 0, of the points near some spans, which have so many voxels `around` them."""
    index, classes, on_wire = (
        SortedPoints(points),
        np.zeros(len(points), np.uint8),
        np.zeros(len(points), bool),
    )
    for span in spans:
        on_wire[index.near(span._replace(start=span.start + 1, end=span.end - 1), *TUBE)] = True
    corridor = pylons.Corridor(points, heights, kinds == _BARE, around > _CROWDED, on_wire, index)
    found = list(pylons.find_pylons(spans, corridor))
    for pylon in found:
        classes[pylon.members] = PYLON
    lone, supports = (around <= _LONE) & (classes == 0), np.array([each[:4] for each in found]).reshape(-1, 4)
    for span in spans:
        whole = pylons.reaching(span, supports)
        on_curve, swaying = index.near(whole, *TUBE), index.near(whole, *_SWAY)
        classes[on_curve[kinds[on_curve] != _BUILT]] = classes[swaying[lone[swaying]]] = WIRE
    wire = np.flatnonzero(classes == WIRE)
    for pylon in found:
        steel = points[pylon.members[classes[pylon.members] == PYLON]]
        classes[wire[pylons.in_arms(pylon, points[wire], steel)]] = PYLON
    return classes
