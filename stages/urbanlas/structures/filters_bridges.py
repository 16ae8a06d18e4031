"""The stage `filters.bridges`."""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import BRIDGE_DECK
from urbanlas.core.confidence import CalibratedClassifier
from urbanlas.core.examples import WITH_WATER
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.patches import by_patch, reduction
from urbanlas.structures import decks
from urbanlas.structures.deck_points import deck_cells, deck_classes
from urbanlas.structures.hard_surface import HardSurface
from urbanlas.water.cells import LAST, ON_EARTH, point_flags

BUFFER = 150.0
_SPREAD = 0.7
"""The probability of a cell that is deck only because it continues one."""


class Bridges(CalibratedClassifier):
    """Label bridge decks as class 17, with no training or tuning.

    A deck carries a way over water, a road or a valley. The stage runs after a ground filter, best after
    `filters.water` too, and before `filters.height`, so that the terrain runs beneath the deck.

    1. Each cell of 1 m gets its highest hard surface, seen through foliage.
    2. Cross-sections in twelve directions find the shortest way, up to 56 m, between two drops or voids.
    3. Boosted trees judge each section: how sheer and deep its sides are, what lies below, and whether the
       smooth strip that it is part of joins the ground at its ends. A roof does not, and an embankment's
       sides are not sheer.
    4. A deck goes on for some metres over whatever is level with it and is not ground.

    Two rules bind the trees. An even, sheer-sided strip from ground to ground, 1.5 m over water or 4 m over
    land, is a deck. One that carries no way, since it stops short at an end or leads to no land, is not.

    Solid parapets, girders and the heads of piers are labelled with the deck. Railings, vehicles and towers
    are not, and `filters.landcover` takes none of them for a building.

    Embankments, causeways and culverts stay ground, unless they run between sheer walls. Raised walkways may
    be taken for decks. Low bridges over canals that return nothing are often missed, and below about
    1 point/m² so are most short ones.
    """

    name = "filters.bridges"
    example = (*WITH_WATER, {"type": "filters.bridges"}, "output.laz")
    shares_buffer = True

    def buffer(self) -> float:
        return 0.0 if BRIDGE_DECK in self.keep else BUFFER

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        x, y, z = scene.xyz()
        if BRIDGE_DECK in self.keep or reduction(x, y, scene.bounds()) > 1:
            return np.zeros(len(scene), np.uint8), {}
        classes, percent = by_patch(_label, BUFFER, x, y, z, point_flags(scene), box=scene.bounds()).T
        self.record(scene, percent, classes > 0)
        return classes, {}


def _label(x: Floats, y: Floats, z: Floats, flags: Ints) -> Ints:
    classes, percent = found = np.zeros((2, len(x)), np.uint8)
    if (flags & (ON_EARTH | LAST) == ON_EARTH | LAST).any():
        surface = HardSurface.of(x, y, z, flags)
        probability = decks.deck_probability(decks.Raised(surface))
        if (deck := deck_cells(surface, probability)).any():
            points, labels, cells = deck_classes(surface, deck, z, flags)
            classes[points] = labels
            percent[points] = 100 * np.where(probability > 0.5, probability, _SPREAD).take(cells)
    return found.T
