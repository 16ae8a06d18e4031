"""Augmentation: faults and rare things added to a labelled survey, real or simulated."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from training.labelled import NOISE, Labelled
from urbanlas.core import classes
from urbanlas.core.arrays import Array, Floats


def with_faults(points: Labelled, random: Generator) -> Labelled:
    """Return a survey with a random few of the faults below."""
    for fault, share in ((_closed_canopy, 0.5), (_masts, 0.4), (_strays, 0.4), (_blobs, 0.3), (_cloud, 0.15)):
        if random.random() < share and (points.classes == classes.GROUND).sum() > 10:
            points = fault(points, random)
    return points


def _scale(random: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def _on_ground(points: Labelled, count: int, random: Generator) -> Labelled:
    return points.select(random.choice(np.flatnonzero(points.classes == classes.GROUND), count))


def _added(points: Labelled, bases: Labelled, shift: Array, heights: Floats, code: int = 0) -> Labelled:
    """Add points at these `heights` over the ground, beside some `bases`: noise, or of the class `code`."""
    codes = np.full(len(heights), code) if code else np.where(heights < 0, *NOISE)
    z, codes = bases.z - bases.heights + heights, codes.astype(np.uint8)
    extra = bases._replace(x=bases.x + shift[0], y=bases.y + shift[1], z=z, heights=heights, classes=codes)
    extra = extra.select(np.abs(heights) > 0.5)
    return Labelled(*(np.concatenate(pair) for pair in zip(points, extra, strict=True)))


def _closed_canopy(points: Labelled, random: Generator) -> Labelled:
    """Let next to no pulses through the tall crowns."""
    tall = (points.classes == classes.HIGH_VEGETATION) & (points.heights > 10)
    cells = tuple(((values - values.min()) // 2).astype(int) for values in (points.x, points.y))
    tops = np.zeros([cell.max() + 1 for cell in cells])
    np.maximum.at(tops, tuple(cell[tall] for cell in cells), points.heights[tall])
    shaded = (points.heights < random.uniform(0.3, 0.6) * ndimage.grey_closing(tops, 3)[cells] - 0.5) & (
        points.classes < 6
    )
    ground = shaded & (points.classes == classes.GROUND)
    share = _scale(random, 0.006, 0.15) * 4 * np.count_nonzero(tops) / max(ground.sum(), 1)
    return points.select(
        ~shaded | (random.random(len(tall)) < np.where(ground, share, share * random.choice([0, 0, 0.3])))
    )


def _masts(points: Labelled, random: Generator) -> Labelled:
    """Add thin masts, which give a few returns each."""
    count = int(random.integers(1, 6))
    mast = np.repeat(np.arange(count), random.integers(6, 25, count))
    heights = random.uniform(8, 65, count)[mast] * random.random(len(mast))
    shift = random.normal(0, random.uniform(0, 0.3), (2, len(mast)))
    return _added(
        points, _on_ground(points, count, random).select(mast), shift, heights, classes.UNCLASSIFIED
    )


def _strays(points: Labelled, random: Generator) -> Labelled:
    """Add a few lone points, most of them low, or up to 10 % of stray ones above and below."""
    few = random.random() < 0.5
    count = int(_scale(random, 5, 80) if few else len(points.x) * _scale(random, 0.003, 0.1))
    heights = random.uniform(-_scale(random, 8, 120), _scale(random, 8, 120), count)
    if few:
        heights = np.where(
            random.random(count) < 0.8,
            -1.5 * 300 ** random.random(count) ** 2,
            20 * 25 ** random.random(count),
        )
    bases = points.select(random.choice(np.flatnonzero(~np.isin(points.classes, NOISE)), count))
    return _added(points, bases, random.normal(0, 0.3, (2, count)), heights)


def _blobs(points: Labelled, random: Generator) -> Labelled:
    """Add clusters of false points under the ground, from a few to a few hundred each."""
    count = int(_scale(random, 3, 30))
    most = _scale(random, 3, max(min(len(points.x) / 300, 400), 4))
    blob = np.repeat(np.arange(count), (most * random.uniform(0.3, 1, count) + 1).astype(int))
    depths = (_scale(random, 1, 8) * random.uniform(0.7, 2.5, count))[blob]
    heights = np.minimum(random.normal(-depths, _scale(random, 0.05, 0.7)), 0)
    shift = random.normal(0, _scale(random, 0.2, 1.8), (2, len(blob)))
    return _added(points, _on_ground(points, count, random).select(blob), shift, heights)


def _cloud(points: Labelled, random: Generator) -> Labelled:
    """Add a cloud whose middle may hide all beneath it."""
    centre, radius = _on_ground(points, 1, random), _scale(random, 10, 50)
    out = np.hypot(points.x - centre.x, (points.y - centre.y) * random.uniform(0.7, 1.4)) / radius
    struck = random.random(len(out)) < np.minimum(
        (1 - out) * random.uniform(1, 8), random.choice([0.3, 0.7, 1, 1])
    )
    bases = points.select(struck & (points.number <= 1))
    top = (
        max(_scale(random, 40, 500), np.quantile(points.heights, 0.99) + 25)
        + centre.z
        - bases.z
        + bases.heights
    )
    top += random.uniform(0, 12) * (1 - out[struck & (points.number <= 1)] ** 2)
    heights = top - random.gamma(random.uniform(1, 3), _scale(random, 0.7, 5), len(top))
    return _added(points.select(~struck | (random.random() < 0.3)), bases, np.zeros((2, len(top))), heights)
