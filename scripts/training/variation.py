"""Augmentation: a labelled survey as another sensor might have seen it, on other land."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from training.labelled import Labelled
from urbanlas.core import classes
from urbanlas.core.arrays import Array, Floats

_LEVEL = (classes.BUILDING, classes.WATER, classes.BRIDGE_DECK)


def varied(
    points: Labelled, random: Generator, thinned: bool, relief: bool = False, ornate: bool = False
) -> Labelled:
    """Return a survey turned, mirrored and stretched; perhaps thinned, cut, and laid over hills."""
    density = len(points.x) / (25 * len(np.unique(points.x // 5 + 1j * (points.y // 5))))
    width = np.sqrt(400_000 / density)
    if np.ptp(points.x) > 1.5 * width or np.ptp(points.x) > 500:
        width = min(width, 400)
    elif thinned and random.random() < 0.4:
        width = random.uniform(35, 110)
    else:
        width = np.inf
    centre = random.integers(len(points.x))
    kept = np.maximum(np.abs(points.x - points.x[centre]), np.abs(points.y - points.y[centre])) < width / 2
    if thinned and density > 0.3:
        share = max(np.exp(random.uniform(np.log(0.04), 0)), min(0.2 / density, 1), min(1500 / kept.sum(), 1))
        kept &= random.random(len(kept)) < share
        density *= share
    points = points.select(kept)
    if thinned and random.random() < 0.25:
        if random.random() < 0.5 and (points.number >= points.total).mean() > 0.3:
            points = points.select((points.number >= points.total) | (points.number == 1))
        points = points._replace(number=np.zeros_like(points.number), total=np.zeros_like(points.total))
    sparse = density < 3
    for change, chance in ((_mown, 0.35), (_earthworks, 0.45), (_twinned, 0.25 * sparse), (_misaligned, 0.2)):
        if thinned and random.random() < chance:
            points = change(points, random)
    if thinned and random.random() < 0.3 and np.mean(points.classes == classes.BUILDING) > 0.25:
        points = _enlarged(points, min(random.uniform(1.3, 2.5), max(np.sqrt(density / 0.2), 1)))
    if ornate:
        points = _ornate(points, random)
    turn = random.uniform(0.88, 1.15) * np.exp(2j * np.pi * random.random() * (random.random() < 0.7))
    plane = (points.x + 1j * random.choice([-1, 1]) * points.y) * turn + complex(*random.uniform(0, 16, 2))
    stretch = random.uniform(0.85, 1.2)
    z = points.z * stretch
    if relief:
        steepest = (
            0.15
            if (points.classes == classes.BUILDING).any()
            else 0.02
            if (points.classes == 9).any()
            else 0.7
        )
        z = z + _hills(plane, random.uniform(0.2, 1) * steepest, random)
    x, y = np.ascontiguousarray(plane.real), np.ascontiguousarray(plane.imag)
    return points._replace(x=x, y=y, z=z, heights=points.heights * stretch)


def _hills(plane: Array, slope: float, random: Generator) -> Floats:
    heights = np.zeros(len(plane))
    for length, share in ((2000, 1), (random.uniform(60, 160), 0.6), (random.uniform(25, 60), 0.25)):
        along = (plane * np.exp(2j * np.pi * random.random())).real
        heights += (
            slope * share * length / (2 * np.pi) * np.sin(2 * np.pi * (along / length + random.random()))
        )
    return heights


def _enlarged(points: Labelled, scale: float) -> Labelled:
    """Make a town larger, so that its blocks become vast buildings. The ground grows no rougher."""
    more = (scale**0.5 - 1) * np.where(points.heights > 2, points.heights, 0)
    return points._replace(
        x=scale * points.x, y=scale * points.y, z=points.z + more, heights=points.heights + more
    )


def _ornate(points: Labelled, random: Generator) -> Labelled:
    """Make roofs as rough as rock, and let more pulses strike the walls."""
    places = np.array([values - values.min() for values in (points.x, points.y)])
    cells = tuple((places // 1.5).astype(int))
    shape, rise = [cell.max() + 1 for cell in cells], np.zeros(len(points.x))
    for order in (0, 1, 3):
        scale = 2.5 * 6 ** random.random()
        field = random.normal(
            0, 0.25 * scale * random.random() ** 3, (np.multiply(shape, 1.5) // scale + 2).astype(int)
        )
        rise += np.abs(ndimage.map_coordinates(field, places / scale, order=order, mode="nearest"))
    rise += random.exponential(3, len(rise)) * (random.random(len(rise)) < random.uniform(-0.1, 0.2))
    roof = (points.classes == classes.BUILDING) & (points.heights > 4)
    heights = points.heights + roof * rise
    lowest = np.full(shape, np.inf)
    np.minimum.at(lowest, cells, heights)
    drop = heights - np.maximum(ndimage.minimum_filter(lowest, 3)[cells], 1)
    on_wall = roof & (drop > 3) & (random.random(len(drop)) < random.uniform(-0.1, 0.5))
    heights -= np.where(on_wall, drop * random.random(len(drop)), 0)
    return points._replace(z=points.z + np.where(roof, heights - points.heights, 0), heights=heights)


def _mown(points: Labelled, random: Generator) -> Labelled:
    """Put the returns from low growth on the ground."""
    low = np.isin(points.classes, (3, 4, 5)) & (points.heights < random.uniform(0.8, 2.5))
    low &= (points.number >= points.total) & np.isfinite(points.heights)
    drop = np.where(low, points.heights * random.uniform(0.9, 1), 0)
    labels = np.where(low, np.uint8(classes.GROUND), points.classes)
    return points._replace(z=points.z - drop, heights=points.heights - drop, classes=labels)


def _earthworks(points: Labelled, random: Generator) -> Labelled:
    """Add heaps, banks and pits away from what must stay level."""
    places = np.array([values - values.min() for values in (points.x, points.y)])
    cells = tuple(np.rint(places).astype(int))
    free = np.ones([cell.max() + 1 for cell in cells], bool)
    level = np.isin(points.classes, _LEVEL)
    free[cells[0][level], cells[1][level]] = False
    plane, rise = np.add.outer(np.arange(free.shape[0]), 1j * np.arange(free.shape[1])), np.zeros(free.shape)
    for _ in range(min(int(free.size / random.uniform(400, 3000)) + 1, 40)):
        height, turned = 0.7 * 8 ** random.random(), plane - random.choice(plane.ravel())
        turned *= np.exp(2j * np.pi * random.random())
        away = np.hypot(np.maximum(np.abs(turned.real) - 60 * random.random() ** 3, 0), turned.imag)
        slope = random.uniform(0.35, 1.1)
        rise += random.choice([1, 1, -1]) * np.clip(1.15 * height - slope * away, 0, height)
    if level.any():
        most = 0.7 * np.maximum(ndimage.distance_transform_edt(free) - 3, 0)
        rise = np.clip(rise, -most, most)
    return points._replace(z=points.z + ndimage.map_coordinates(rise, places, order=1, mode="nearest"))


def _twinned(points: Labelled, random: Generator) -> Labelled:
    """Record some single returns twice, as first and as last, the way older scanners did."""
    twins = points.select((points.total <= 1) & (random.random(len(points.x)) < random.uniform(0.1, 1)))
    x, y, z = random.normal(0, [[0.02], [0.02], [random.uniform(0.02, 0.08)]], (3, len(twins.x)))
    twins = twins._replace(x=twins.x + x, y=twins.y + y, z=twins.z + z)
    return Labelled(*(np.concatenate(pair) for pair in zip(points, twins, strict=True)))


def _misaligned(points: Labelled, random: Generator) -> Labelled:
    """Raise some of the scan lines on one side of a line, as a second strip that is too high."""
    turned = (points.x + 1j * points.y) * np.exp(2j * np.pi * random.random())
    raised = (turned.real / random.uniform(0.7, 5) % 1 < 0.5) & (
        turned.imag > random.choice(turned.imag) - 30
    )
    return points._replace(z=points.z + raised * random.uniform(0.08, 0.45))
