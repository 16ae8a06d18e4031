"""ASPRS classes, and the rule on which points a stage may relabel."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.core.elementwise import elementwise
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
KEY_POINT = 8
WATER = 9
RAIL = 10
ROAD = 11
OVERLAP = 12
WIRE = 14
PYLON = 15
BRIDGE_DECK = 17
HIGH_NOISE = 18
IGNORED_GROUND = 20
EARTH = (GROUND, WATER)
"""The classes that make the terrain, as `classes_of` gives them."""
GROUND_LIKE = (KEY_POINT, RAIL, ROAD)
"""Delivered classes that are ground, except where they lie on a bridge or the like."""
CONDUCTORS = (13, WIRE)
"""Earth wires and conductors."""
WIRES = (*CONDUCTORS, 16)
"""Those, and their insulators. They hang over the land and are no part of its surface."""

FOUND_NOISE = "_FoundNoise"
"""Marks the noise that this run found, which a later stage may take back. A file's own noise stays."""

_INFERRED = "_InferredClass"
"""What a point of overlap, key points, rail or road was found to be. It keeps its code all the same."""
_ASSUMED = np.arange(256, dtype=np.uint8)
_ASSUMED[list(GROUND_LIKE)] = GROUND
_BEHIND_GROUND = np.full(256, UNCLASSIFIED, np.uint8)
"""What a key point, a rail or a road may be found to be: never a roof, a plant or water."""
_BEHIND_GROUND[[GROUND, WATER, BRIDGE_DECK, LOW_NOISE, HIGH_NOISE]] = (
    GROUND,
    GROUND,
    BRIDGE_DECK,
    LOW_NOISE,
    HIGH_NOISE,
)

_FEW_CLASSES = 20
"""Up to this code, counting each class apart is quicker than `np.bincount`."""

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
    KEY_POINT: "model key point",
    WATER: "water",
    RAIL: "rail",
    ROAD: "road surface",
    OVERLAP: "overlap",
    13: "wire guard",
    14: "wire conductor",
    15: "transmission tower",
    16: "wire connector",
    17: "bridge deck",
    HIGH_NOISE: "high noise",
    IGNORED_GROUND: "ignored ground",
}


def class_name(code: int) -> str:
    """Return the ASPRS meaning of a class."""
    return NAMES.get(code, f"class {code}")


def classes_of(scene: Scene) -> Array:
    """Return what each point counts as in the products: its class, or what lies behind a delivered code.

    Key points, rail and road count as ground until a classifier finds otherwise. Do not write to it.
    """
    stored = scene.get("Classification")
    if not _has_coded(stored):
        return stored
    coded, inferred = _is_coded(stored), scene.get(_INFERRED)
    return np.where(coded & (inferred > 0), inferred, _ASSUMED.take(stored))


def is_inferred(scene: Scene) -> Bools:
    """Return which points keep a delivered code, behind which a classifier has looked."""
    return scene.get(_INFERRED) > 0


def _is_coded(classes: Array) -> Bools:
    return (classes >= KEY_POINT) & (classes <= OVERLAP) & (classes != WATER)


def _has_coded(classes: Array) -> bool:
    return bool(classes.max(initial=0) >= KEY_POINT and elementwise(_is_coded, classes).any())


def usable(scene: Scene) -> Bools:
    """Return which points may shape a surface: those neither noise nor withheld."""
    classes = classes_of(scene) if _INFERRED in scene else scene.get("Classification")
    return elementwise(
        lambda own, withheld: (own != LOW_NOISE) & (own != HIGH_NOISE) & (withheld == 0),
        classes,
        scene.get("Withheld"),
    )


def relabelled(scene: Scene, keep: Sequence[int]) -> Bools:
    """Return which points a classifier may relabel: classes 0 to 6, unless kept or withheld."""

    def is_free(classes: Array, withheld: Array) -> Bools:
        free: Bools = (withheld == 0) & (classes <= BUILDING)
        for code in keep:
            free &= classes != code
        return free

    return elementwise(is_free, scene.get("Classification"), scene.get("Withheld"))


def vegetation_class(heights: Array) -> Array:
    """Return the class of vegetation that stands `heights` metres above the ground."""
    tall = (heights >= LOW_VEGETATION_TOP).astype(np.uint8) + (heights > MEDIUM_VEGETATION_TOP)
    return tall + np.uint8(LOW_VEGETATION)


def count_classes(classes: Array) -> dict[str, int]:
    """Return the number of points in each class that has any."""

    def counted(block: Array) -> Ints:
        top = int(block.max(initial=0))
        if top > _FEW_CLASSES:
            return np.bincount(block, minlength=256)
        found = np.zeros(256, np.intp)
        found[: top + 1] = [np.count_nonzero(block == code) for code in range(top + 1)]
        return found

    counts = np.sum(thread_map(counted, np.array_split(classes, len(classes) // (1 << 19) + 1)), axis=0)
    return {str(code): int(count) for code, count in enumerate(counts) if count}


def _infer(scene: Scene, points: Ints, classes: Array) -> None:
    inferred = scene.get(_INFERRED).copy()
    inferred[points] = classes
    scene[_INFERRED] = inferred


class Classifier(Stage):
    """A stage that sets `Classification`. It proposes classes; this base decides which points take them."""

    reads: ClassVar[tuple[str, ...]] = ("X", "Y", "Z")
    writes: ClassVar[tuple[str, ...]] = ("Classification",)

    infers: ClassVar[bool] = False
    """It also finds what overlap, key points, rail and road are. To `label` they have that class."""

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
        coded = np.flatnonzero(_is_coded(classes) if self.infers and _has_coded(classes) else [])
        coded = coded[
            (scene.get("Withheld")[coded] == 0) & (~kept[classes[coded]] | (classes[coded] == OVERLAP))
        ]
        scene["Classification"], delivered = classes, classes[coded]
        if len(coded):
            known = classes_of(scene)[coded]
            classes[coded] = np.where(known == OVERLAP, UNCLASSIFIED, known)
            _infer(scene, coded, classes[coded])
            scene["Classification"] = classes
        free = self._free(scene)
        proposed, summary = self.label(scene)

        def take_proposal(start: int, stop: int) -> None:
            """Choose by arithmetic on bytes, which is far quicker than `np.where` or a table."""
            old, new = classes[start:stop], proposed[start:stop].astype(np.uint8, copy=False)
            new = np.maximum(new + old * (new == 0), np.uint8(UNCLASSIFIED))
            for code in self.keep:
                new[new == code] = UNCLASSIFIED
            old += (new - old) * free[start:stop]

        in_parallel(take_proposal, len(classes), least=100_000)
        if len(coded):
            found = np.where(delivered == OVERLAP, classes[coded], _BEHIND_GROUND.take(classes[coded]))
            _infer(scene, coded, found)
            classes[coded] = delivered
        scene["Classification"] = classes
        return {**summary, "classes": count_classes(classes[scene.own()] if scene.tile else classes)}
