"""Texture of an image band: co-occurrence measures and Gabor responses."""

import math

import numpy as np
from scipy import ndimage

from urbanlas.core.arrays import Array, Floats
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel

COOCCURRENCE = (
    "mean",
    "variance",
    "homogeneity",
    "contrast",
    "dissimilarity",
    "entropy",
    "moment",
    "correlation",
)

# The 20 pairs of neighbours in a 3 × 3 window, as its cells are numbered row by row.
_PAIRS = np.array(
    [(a, b) for b in range(9) for a in range(b) if max(abs(a // 3 - b // 3), abs(a % 3 - b % 3)) == 1]
)


def cooccurrence(band: Floats, levels: int) -> Floats:
    """Return the measures of `COOCCURRENCE`, one raster each, for a band that runs from 0 to 1.

    Each cell's matrix is symmetric and pools the four directions of its 3 × 3 window.
    """
    grey = np.pad(np.clip(band * levels, 0, levels - 1).astype(np.uint8), 1, "edge")
    measures = np.empty((len(COOCCURRENCE), *band.shape), np.float32)
    entries = 2 * len(_PAIRS)
    surprise = -np.log(np.maximum(np.arange(entries + 1), 1) / entries)
    closeness = 1 / (1 + np.arange(levels) ** 2.0)
    in_parallel(_cooccurrence, len(band), grey, _PAIRS, surprise, closeness, measures, least=64)
    return measures


@kernel
def _cooccurrence(
    start: int, stop: int, grey: Array, pairs: Array, surprise: Floats, closeness: Floats, measures: Floats
) -> None:
    matrix = np.zeros((len(closeness), len(closeness)), np.uint8)
    window = np.empty(9, np.int64)
    count = len(pairs)
    for row in range(start, stop):
        for column in range(measures.shape[2]):
            for i in range(9):
                window[i] = grey[row + i // 3, column + i % 3]
            total = squares = contrast = dissimilarity = moment = 0
            homogeneity = entropy = 0.0
            for i in range(count):
                a, b = window[pairs[i, 0]], window[pairs[i, 1]]
                matrix[a, b] += 1
                matrix[b, a] += 1
                total += a + b
                squares += a * a + b * b
                contrast += (a - b) * (a - b)
                dissimilarity += abs(a - b)
                homogeneity += closeness[abs(a - b)]
            for i in range(count):
                seen = matrix[window[pairs[i, 0]], window[pairs[i, 1]]]
                entropy += surprise[seen]
                moment += seen
            for i in range(count):
                a, b = window[pairs[i, 0]], window[pairs[i, 1]]
                matrix[a, b] = matrix[b, a] = 0
            variance = (2 * count * squares - total * total) / (4 * count * count)
            measures[0, row, column] = total / (2 * count)
            measures[1, row, column] = variance
            measures[2, row, column] = homogeneity / count
            measures[3, row, column] = contrast / count
            measures[4, row, column] = dissimilarity / count
            measures[5, row, column] = entropy / count
            measures[6, row, column] = moment / (2 * count * count)
            measures[7, row, column] = 1 - contrast / (2 * count * variance) if variance > 0 else 1.0


def gabor(band: Floats, frequency: float, angle: float) -> tuple[Floats, Floats]:
    """Return the real and imaginary response to a wave of `frequency` cycles a cell, at `angle` degrees.

    The filter is scikit-image's, one octave wide. Its envelope is round, so it splits into two passes.
    """
    sigma = 3 * math.sqrt(math.log(2) / 2) / (math.pi * frequency)
    along_x, along_y = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    reach = math.ceil(max(3 * sigma * abs(along_x), 3 * sigma * abs(along_y), 1))
    offsets = np.arange(-reach, reach + 1)
    envelope = np.exp(-0.5 * (offsets / sigma) ** 2) / (sigma * math.sqrt(2 * math.pi))
    response: Array = band
    for along, axis in sorted([(along_x, 1), (along_y, 0)], key=lambda part: abs(part[0])):
        wave = envelope * np.exp(2j * math.pi * frequency * along * offsets)
        if abs(along) < 1e-9:
            response = ndimage.convolve1d(response, envelope, axis)
        else:  # Apart, SciPy sees that one half is even and the other odd, and halves its work.
            even, odd = (ndimage.convolve1d(response, half, axis) for half in (wave.real, wave.imag))
            response = even + np.complex64(1j) * odd
    return response.real, response.imag
