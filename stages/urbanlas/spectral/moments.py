"""Hue, saturation and the Hu moments of their windows (Mazruei and Saadatmand-Tarzjan, 2017)."""

import math

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import fast_kernel, kernel

PER_CHANNEL = 9
"""The pixel's value, the window's mean, and seven invariants."""


def hsv(rgb: Floats, hue_origin: float = 0.0) -> Floats:
    """Return hue, saturation and value, each from 0 to 1, of an image of shape (3, rows, columns).

    Hue wraps at `hue_origin` turns from red. Unknown pixels count as black.
    """
    pixels = np.ascontiguousarray(rgb, np.float32).reshape(3, -1)
    channels = np.empty_like(pixels)
    in_parallel(_hsv, pixels.shape[1], pixels, float(hue_origin), channels, least=100_000)
    return channels.reshape(rgb.shape)


def window_features(padded: Floats, radius: int, features: Floats) -> None:
    """Fill `features` (9 × rows × columns) for a channel that has `radius` more pixels on every side.

    A window whose sum is 0 has invariants of 0. With room for two features only, they are left out.
    """
    padded = np.ascontiguousarray(padded, np.float32)
    columns = features.shape[2]
    down, raw = np.empty((4, padded.shape[1]), np.float32), np.empty((16, columns), np.float32)
    _rows(padded, radius, down, raw, features)


@kernel
def _hsv(start: int, stop: int, rgb: Floats, origin: float, channels: Floats) -> None:
    for i in range(start, stop):
        red, green, blue = rgb[0, i], rgb[1, i], rgb[2, i]
        value = max(red, green, blue)
        spread = value - min(red, green, blue)
        hue = saturation = 0.0
        if spread > 0:
            if value == red:
                hue = (green - blue) / spread / 6
            elif value == green:
                hue = (2 + (blue - red) / spread) / 6
            else:
                hue = (4 + (red - green) / spread) / 6
            hue -= origin
            hue -= math.floor(hue)
            saturation = spread / value
        channels[0, i], channels[1, i], channels[2, i] = hue, saturation, value if value > 0 else 0.0


@kernel
def _add(total: Floats, weight: float, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += np.float32(weight) * values[i]


@kernel
def _rows(padded: Floats, radius: int, down: Floats, raw: Floats, features: Floats) -> None:
    """Raw moments are separable: sum down the columns and then along the row, with powers of the offset."""
    side = 2 * radius + 1
    orders = 4 if len(features) == PER_CHANNEL else 1
    for row in range(features.shape[1]):
        down[:] = 0
        raw[:] = 0
        for q in range(orders):
            for k in range(side):
                _add(down[q], float(k - radius) ** q, padded[row + k])
            for p in range(orders - q):
                for k in range(side):
                    _add(raw[4 * p + q], float(k - radius) ** p, down[q, k:])
        for i in range(features.shape[2]):
            features[0, row, i] = padded[row + radius, i + radius]
            features[1, row, i] = raw[0, i] / (side * side)
        if len(features) == PER_CHANNEL:
            _invariants(raw, features[2:], row)


@fast_kernel
def _invariants(raw: Floats, hu: Floats, row: int) -> None:
    for i in range(raw.shape[1]):
        share = 1 / np.float64(raw[0, i]) if raw[0, i] > 1e-6 else 0.0
        x, y = raw[4, i] * share, raw[1, i] * share
        xx, xy, yy = raw[8, i] * share, raw[5, i] * share, raw[2, i] * share
        third = share * math.sqrt(share)
        n20, n11, n02 = (xx - x * x) * share, (xy - x * y) * share, (yy - y * y) * share
        n30 = (raw[12, i] * share - 3 * x * xx + 2 * x * x * x) * third
        n21 = (raw[9, i] * share - 2 * x * xy - y * xx + 2 * x * x * y) * third
        n12 = (raw[6, i] * share - 2 * y * xy - x * yy + 2 * y * y * x) * third
        n03 = (raw[3, i] * share - 3 * y * yy + 2 * y * y * y) * third
        a, b, c, d = n30 + n12, n21 + n03, n30 - 3 * n12, 3 * n21 - n03
        e, f = a * (a * a - 3 * b * b), b * (3 * a * a - b * b)
        hu[0, row, i] = n20 + n02
        hu[1, row, i] = (n20 - n02) * (n20 - n02) + 4 * n11 * n11
        hu[2, row, i] = c * c + d * d
        hu[3, row, i] = a * a + b * b
        hu[4, row, i] = c * e + d * f
        hu[5, row, i] = (n20 - n02) * (a * a - b * b) + 4 * n11 * a * b
        hu[6, row, i] = c * f - d * e  # With x down the rows, as in scikit-image.
