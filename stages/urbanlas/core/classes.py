"""ASPRS classes, and the rule on which points a stage may relabel."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.options import Classes, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.core.threads import in_parallel, thread_map

UNCLASSIFIED = 1
OTHER = UNCLASSIFIED  # Its older name, which plugins may import.
GROUND = 2
LOW_VEGETATION = 3
MEDIUM_VEGETATION = 4
HIGH_VEGETATION = 5
BUILDING = 6
LOW_NOISE = 7
WATER = 9
WIRE = 14
PYLON = 15
BRIDGE_DECK = 17
HIGH_NOISE = 18
EARTH = (GROUND, 8, WATER)
"""The classes that make the terrain: ground, model key points and water."""
CONDUCTORS = (13, WIRE)
"""Earth wires and conductors."""
WIRES = (*CONDUCTORS, 16)
"""Those, and their insulators. They hang over the land and are no part of its surface."""

FOUND_NOISE = "_FoundNoise"
"""Marks the noise that this run found, which a later stage may take back. A file's own noise stays."""

LOW_VEGETATION_TOP = 0.5
MEDIUM_VEGETATION_TOP = 1.5

NAMES = {
    0: "never classified",
    UNCLASSIFIED: "unclassified",
    GROUND: "ground",
    LOW_VEGETATION: "low vegetation",
    MEDIUM_VEGETATION: "medium vegetation",
    HIGH_VEGETATION: "high vegetation",
    BUILDING: "building",
    LOW_NOISE: "noise",
    8: "model key point",
    WATER: "water",
    10: "rail",
    11: "road surface",
    12: "overlap",
    13: "wire guard",
    14: "wire conductor",
    15: "transmission tower",
    16: "wire connector",
    17: "bridge deck",
    HIGH_NOISE: "high noise",
}


def class_name(code: int) -> str:
    """Return the ASPRS meaning of a class."""
    return NAMES.get(code, f"class {code}")


def usable(scene: Scene) -> Bools:
    """Return which points may shape a surface: those neither noise nor withheld."""
    classes = scene.get("Classification")
    return (classes != LOW_NOISE) & (classes != HIGH_NOISE) & (scene.get("Withheld") == 0)


def relabelled(scene: Scene, keep: Sequence[int]) -> Bools:
    """Return which points a classifier may relabel: classes 0 to 6, unless kept or withheld."""
    classes = scene.get("Classification")
    free = (scene.get("Withheld") == 0) & (classes <= BUILDING)
    for code in keep:
        free &= classes != code
    return free


def vegetation_class(heights: Array) -> Array:
    """Return the class of vegetation that stands `heights` metres above the ground."""
    tall = (heights >= LOW_VEGETATION_TOP).astype(np.uint8) + (heights > MEDIUM_VEGETATION_TOP)
    return tall + np.uint8(LOW_VEGETATION)


def count_classes(classes: Array) -> dict[str, int]:
    """Return the number of points in each class that has any."""
    blocks = np.array_split(classes, len(classes) // (1 << 18) + 1)  # bincount widens its input eightfold
    counts = np.sum(thread_map(lambda block: np.bincount(block, minlength=256), blocks), axis=0)
    return {str(code): int(count) for code, count in enumerate(counts) if count}


class Classifier(Stage):
    """A stage that sets `Classification`. It proposes classes; this base decides which points take them."""

    reads: ClassVar[tuple[str, ...]] = ("X", "Y", "Z")
    writes: ClassVar[tuple[str, ...]] = ("Classification",)

    keep: Classes = option((), "classes to trust as given: no point leaves them and none joins them")
    reset: bool = option(False, "recompute the classes above 6 too, which otherwise stay")

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        """Return a proposed class (uint8) for every point, 0 for "as it is", and a summary."""
        raise NotImplementedError

    def _free(self, scene: Scene) -> Bools:
        """Return which points may take a proposed class."""
        return relabelled(scene, self.keep)

    def run(self, scene: Scene) -> Summary:
        kept = np.zeros(256, bool)
        kept[list(self.keep)] = True
        classes = scene.get("Classification").copy()
        if kept[GROUND] and len(classes) and GROUND not in classes:
            scene.warn(
                "class 2 is to be kept as given, but no point has it, so there is no ground and the other "
                'classes cannot be trusted. Leave 2 out of "keep".'
            )
        if self.reset:
            classes[(scene.get("Withheld") == 0) & ~kept[classes] & (classes > BUILDING)] = UNCLASSIFIED
        scene["Classification"] = classes
        free = self._free(scene)
        proposed, summary = self.label(scene)
        allowed = np.where(kept | (np.arange(256) == 0), UNCLASSIFIED, np.arange(256)).astype(np.uint8)

        def take_proposal(start: int, stop: int) -> None:
            old, new = classes[start:stop], proposed[start:stop]
            np.copyto(old, allowed.take(np.where(new == 0, old, new)), where=free[start:stop])

        in_parallel(take_proposal, len(classes), least=100_000)
        scene["Classification"] = classes
        return {**summary, "classes": count_classes(classes[scene.own()] if scene.tile else classes)}
