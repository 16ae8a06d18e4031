"""Post-processing of the SVMs' classes: morphology, correction rules and decision fusion."""

from typing import Literal

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.fusion.cell_labels import means, relabel
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.morphology import closing, dilate, erode, opening
from urbanlas.spectral.cover import BARE, BUILDING, GRASS, OTHER, TREE

Rules = Literal["tuned", "paper"]

ROAD = BARE
CLASSES = {"other": OTHER, "road": ROAD, "grass": GRASS, "tree": TREE, "building": BUILDING}
HIGH = 1.5
"""The height, in metres, over which a cell stands above the ground."""
GREEN = 0.15
"""The enriched NDVI over which a cell is vegetation."""
ON_ROOF = 0.35
"""How near a planar patch, in metres, a point is part of it."""
_LOW = 1.0


def clean(
    classes: Array, ndsm: Floats, tall: float, low_window: int, tall_window: int, rules: Rules = "tuned"
) -> Array:
    """Close and open the buildings: those under `tall` metres with one window, the rest with another."""
    built = classes == BUILDING
    smoothed = _smoothed(built, ndsm, low_window, rules) & (ndsm < tall)
    smoothed |= _smoothed(built, ndsm, tall_window, rules) & (ndsm >= tall)
    return _with_buildings(classes, smoothed, ndsm)


def _smoothed(mask: Bools, ndsm: Floats, window: int, rules: Rules) -> Bools:
    if rules == "paper":
        return opening(closing(mask, window), window)
    # Closing must not build over the ground, nor opening cut the corners of a house that lies askew.
    closed = mask | (closing(mask, window) & (ndsm > HIGH))
    return closed & dilate(opening(closed, window), window)


def _with_buildings(classes: Array, buildings: Bools, ndsm: Floats) -> Array:
    """Return `classes` with just these buildings. A cell that is one no longer follows its neighbours."""
    result = np.where(buildings, np.uint8(BUILDING), classes)
    lost = (classes == BUILDING) & ~buildings
    beside_tree = dilate(classes == TREE, 5)[lost]
    result[lost] = np.where(ndsm[lost] < _LOW, ROAD, np.where(beside_tree, TREE, OTHER))
    return result


def correct(
    classes: Array, segments: Ints, ndsm: Floats, green: Floats, smooth: Floats, enclosed: float
) -> Array:
    """Apply the five correction rules to each segment, in order. `smooth` is NaN if it is not known."""
    labels, count = relabel(segments)
    code = majority(labels, count, classes)[0]
    height = means(labels, count, ndsm)
    smooth = means(labels, count, smooth)
    leafy = (means(labels, count, green) > GREEN) & ~(smooth > 0.5)
    code[(code == BUILDING) & (height > HIGH) & leafy] = TREE
    code[(code == BUILDING) & (height < _LOW)] = ROAD
    code[(code == GRASS) & (height > _LOW)] = TREE
    raised = (code == ROAD) & (height > _LOW)
    code[raised] = np.where(smooth[raised] < 0.5, OTHER, BUILDING)
    code[0] = 0
    code[(code == TREE) & (_boundary_share(labels, count, code == BUILDING) > enclosed)] = BUILDING
    return code[labels]


def _boundary_share(labels: Ints, count: int, marked: Bools) -> Floats:
    """Return the share of each segment's boundary that it has in common with the `marked` segments."""
    whole, shared = np.zeros(count + 1), np.zeros(count + 1)
    padded = np.pad(labels, 1)
    for one, other in ((padded[:, :-1], padded[:, 1:]), (padded[:-1], padded[1:])):
        differ = one != other
        sides = one[differ], other[differ]
        for this, that in (sides, sides[::-1]):
            whole += np.bincount(this, minlength=count + 1)
            shared += np.bincount(this, marked[that], count + 1)
    return shared / np.maximum(whole, 1)


def majority(labels: Ints, count: int, classes: Array) -> tuple[Array, Floats]:
    """Return the commonest class other than 0 under each label, or 0, and its share of the votes."""
    codes = np.union1d(np.flatnonzero(np.bincount(classes.ravel())), [0]).astype(np.uint8)
    votes = np.array([np.bincount(labels[classes == code], minlength=count + 1) for code in codes])
    votes[0] = 0
    return codes[votes.argmax(axis=0)], votes.max(axis=0) / np.maximum(votes.sum(axis=0), 1)


def fuse(
    pixels: Array,
    objects: Array,
    segments: Ints,
    ndsm: Floats,
    window: int,
    reach: float,
    rules: Rules = "tuned",
) -> Array:
    """Return the land cover on which the two levels agree. `window` and `reach` are in cells."""
    labels, count = relabel(segments)
    by_pixels = means(labels, count, pixels == BUILDING) > 0.5
    by_objects = means(labels, count, objects == BUILDING) > 0.5
    chosen = by_pixels & (by_objects | (means(labels, count, ndsm) > HIGH))
    chosen[0] = False
    built = chosen[labels] if rules == "paper" else chosen[labels] & (ndsm > _LOW)
    buildings = _smoothed(built, ndsm, window, rules)

    high = ndsm > HIGH
    trees = (pixels == TREE) & ((objects == TREE) | ((objects == GRASS) & high))
    cover = np.where(pixels == TREE, np.where(high, OTHER, GRASS), pixels).astype(np.uint8)
    cover[cover == BUILDING] = OTHER
    cover[trees] = TREE
    cover[buildings] = BUILDING
    if rules == "tuned":
        # Gutters and balconies are rough. A thin strip of tree along a wall is more likely one of those.
        crowns = dilate(opening(closing(cover == TREE, window), 2 * window + 1), 3 * window)
        cover[(cover == TREE) & ~crowns & dilate(buildings, 3 * window)] = OTHER

    disputed = high & (cover == OTHER) & ((pixels >= TREE) | (objects >= TREE))
    source, distance = nearest_cell((cover == TREE) | (cover == BUILDING))
    return np.where(disputed & (distance <= reach), cover.ravel()[source], cover)


def with_outlines(cover: Array, pixels: Array, ndsm: Floats, roof: Floats, window: int) -> Array:
    """Let the pixel level draw the buildings' outlines, within half a `window` of where they are.

    A cell whose top lies on a planar patch, of the height `roof`, stays a building.
    """
    built = cover == BUILDING
    drawn = erode(built, window) | (dilate(built, window) & (pixels == BUILDING))
    drawn |= built & (np.abs(ndsm - roof) < ON_ROOF)
    outside = np.where(ndsm > HIGH, np.uint8(OTHER), pixels)
    return np.where(drawn, np.uint8(BUILDING), np.where(built, outside, cover))


def describe(classes: Array) -> dict[str, int]:
    """Return the number of cells in each class that has any, by name."""
    names = {code: name for name, code in CLASSES.items()}
    counts = enumerate(np.bincount(classes.ravel()))
    return {names.get(code, str(code)): int(count) for code, count in counts if code and count}
