"""Multiscale colour and texture features of each pixel, as bytes for boosted trees."""

from collections.abc import Iterator

import numpy as np

from urbanlas.core.arrays import Array, Floats
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate, erode

FEATURES = 107

_TAPS = 3  # An edge-aware mean samples its window at this many steps each way.
_UNLIKE = 24.0  # Pixels whose colours differ by this much, in bytes, do not share in each other's mean.


def reach(radius: int) -> int:
    """Return the radius, in pixels, of the features' support."""
    return 10 * radius + 2


def features_of(rgb: Floats, radius: int) -> Array:
    """Return the features (features × rows × columns) of all pixels but a rim of `reach(radius)`."""
    rim = reach(radius)
    return np.stack([plane[rim:-rim, rim:-rim] for plane in _planes(rgb, radius)])


def _planes(rgb: Floats, radius: int) -> Iterator[Array]:
    fine, middle, wide = max(radius // 2, 1), 2 * radius, 4 * radius
    channels = _channels(rgb)
    guide = np.stack([box_mean(channel, 1) for channel in channels])
    for channel, smooth in zip(channels, guide, strict=True):
        yield from (channel, smooth, *(box_mean(channel, each) for each in (radius, middle, wide)))
        for mean, windows in ((smooth, (fine, middle)), (box_mean(channel, radius), (radius, wide))):
            detail = _bytes(np.abs(channel.astype(np.float32) - mean) / 40)
            yield from (box_mean(detail, each) for each in windows)

    brightness, over_red, over_blue = guide.astype(np.int16)
    leafy, excess = guide[1:].min(axis=0), ((over_red + over_blue) // 2).astype(np.uint8)
    yield from (leafy, box_mean(leafy, radius), excess, box_mean(excess, radius))
    grey = np.abs(over_red - 127) + np.abs(over_blue - 127) < 20
    for mask in (leafy > 140, grey & (brightness > 165), over_red < 100):
        yield from (box_mean(mask * np.uint8(255), each) for each in (radius, middle, wide, 2 * wide))

    light = np.log(rgb.sum(axis=0) + np.float32(0.02))  # Its differences are the same in sun and shade.
    down, across = np.gradient(light)
    slope = np.hypot(down, across)
    around = sum(np.roll(light, step, axis) for step in (-1, 1) for axis in (0, 1))
    steep, curved = _bytes(np.sqrt(2 * slope)), _bytes(np.sqrt(1.5 * np.abs(around - 4 * light)))
    for texture in (steep, curved):
        yield from (box_mean(texture, each) for each in (fine, radius, middle, wide))
    for mask in (slope < 0.015, slope > 0.12):
        yield from (box_mean(mask * np.uint8(255), each) for each in (radius, 3 * radius))

    # Built things have edges that run one way, and leaves do not: that finds even copper beeches.
    weight = 1 / (slope**2 + np.float32(0.001))
    doubled = _bytes(0.5 + 0.5 * (across**2 - down**2) * weight), _bytes(0.5 + across * down * weight)
    alignments = [
        _bytes(np.hypot(*(box_mean(part, each).astype(np.float32) - 127 for part in doubled)) / 100)
        for each in (radius, middle, wide)
    ]
    for alignment in alignments:
        yield from (alignment, box_mean(alignment, middle))

    rough = box_mean(steep, fine)
    for plane in (*guide, rough):
        for side in (middle + 1, 3 * middle + 1):
            least, greatest = erode(plane, side), dilate(plane, side)
            yield from (each.astype(np.uint8) for each in (least, greatest))
            yield from (each.astype(np.uint8) for each in (dilate(least, side), erode(greatest, side)))

    described = np.stack([*guide, rough, box_mean(curved, fine), alignments[0], box_mean(leafy, middle)])
    for step in (fine, middle):
        yield from bilateral_means(described, guide, step).astype(np.uint8)


def _channels(rgb: Floats) -> tuple[Array, Array, Array]:
    """Return brightness, and the green-red and green-blue differences, which change little in shade."""
    red, green, blue = rgb
    total = red + green + blue + np.float32(0.02)
    leads = (_bytes(0.5 + 3 * (green - other) / total) for other in (red, blue))
    return _bytes(np.sqrt(total / 3)), next(leads), next(leads)


def smoothing_reach(radius: int) -> int:
    """Return how many pixels away `smoothed` looks."""
    return _TAPS * (radius + max(radius // 2, 1) + 2 * radius) + 1


def smoothed(scores: Floats, rgb: Floats, radius: int) -> Floats:
    """Return scores after joint bilateral filtering, less a rim of `smoothing_reach(radius)`."""
    guide = np.stack([box_mean(channel, 1) for channel in _channels(rgb)])
    for step in (2 * radius, radius, max(radius // 2, 1)):
        scores = bilateral_means(scores[None], guide, step)[0]
    rim = smoothing_reach(radius)
    return scores[rim:-rim, rim:-rim]


def bilateral_means(planes: Array, guide: Array, step: int) -> Floats:
    """Return a joint bilateral filter of `planes`, guided by colour, with taps `step` pixels apart."""
    sums, weights = np.zeros(planes.shape, np.float32), np.zeros(guide.shape[1:], np.float32)
    _add_alike(planes.astype(np.float32), guide.astype(np.float32) / np.float32(_UNLIKE), step, sums, weights)
    return sums / weights


def box_mean(values: Array, radius: int) -> Array:
    """Return the rounded mean of bytes in the square around each. Sums are whole, so tiles agree exactly."""
    means = np.empty(values.shape, np.uint8)
    _box_mean(np.pad(values, radius, "edge"), 2 * radius + 1, means)
    return means


def _bytes(values: Floats) -> Array:
    return (np.clip(values, 0, 1) * 255).astype(np.uint8)


@kernel
def _add_alike(planes: Floats, guide: Floats, step: int, sums: Floats, weights: Floats) -> None:
    rows, columns = weights.shape
    likeness = np.empty(columns, np.float32)
    for row in range(rows):
        for other in range(row - _TAPS * step, row + _TAPS * step + 1, step):
            for shift in range(-_TAPS * step, _TAPS * step + 1, step):
                here, there, count = max(-shift, 0), max(shift, 0), columns - abs(shift)
                if not 0 <= other < rows:
                    continue
                likeness[:] = 1
                for channel in range(len(guide)):
                    own, near = guide[channel, row, here:], guide[channel, other, there:]
                    for i in range(count):
                        likeness[i] -= (own[i] - near[i]) * (own[i] - near[i])
                total = weights[row, here:]
                for i in range(count):
                    likeness[i] = likeness[i] * max(likeness[i], np.float32(0))
                    total[i] += likeness[i]
                for plane in range(len(planes)):
                    total, near = sums[plane, row, here:], planes[plane, other, there:]
                    for i in range(count):
                        total[i] += likeness[i] * near[i]


@kernel
def _box_mean(padded: Array, side: int, means: Array) -> None:
    sums, share = np.zeros(padded.shape[1] + 1, np.int32), 1 / (side * side)
    for row in range(len(padded)):
        for i in range(padded.shape[1]):
            sums[i] += padded[row, i]
        top = row + 1 - side
        if top >= 0:
            total = 0
            for i in range(side):
                total += sums[i]
            for i in range(means.shape[1]):
                means[top, i] = int(total * share + 0.5)
                total += sums[i + side] - sums[i]
            for i in range(padded.shape[1]):
                sums[i] -= padded[top, i]
