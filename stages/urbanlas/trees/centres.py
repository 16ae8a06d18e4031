"""Crowns from a U-Net that marks their centres and points each cell to its own (as in Panoptic-DeepLab)."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.models import load_model
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate
from urbanlas.kernels.unet import UNet
from urbanlas.trees.chm import CELL, COARSE, FINE, CanopyModel, halved

KIND, VERSION = "urbanlas-crowns", 1
SHIPPED = Path(__file__).with_name("crowns.model")
OUTPUTS = ("centre", "south", "east", "radius", "tree")
"""For each 0.5 m cell: the logit of a heat map of centres; the way to the centre of its crown, in `STEP`s;
the logarithm of that crown's radius in `STEP`s; and the logit that it is part of a tree."""
STEP = 2.0
INPUT_CHANNELS, OUTPUT_CHANNELS = 4 * len(FINE) + len(COARSE), 4 * len(OUTPUTS)
"""The network has cells of 1 m, with a channel for each quarter."""

_FAINT, _DISTINCT = 0.2, 0.35
"""The strength of a peak that is a tree if it stands alone, and of one that is a tree beside another."""
_APART, _ALONE = 0.38, 1.0
"""How far such peaks must be from a stronger one, as a share of the sum of their radii."""
_REACH = 1.4
"""No crown goes further from its centre than this many times its radius, and one cell."""
_WIDEST = 14.0
"""The greatest radius, in metres."""
_LEAST_TREE = -1.0
"""The logit under which a cell is part of no tree."""
_GAIN = 4
"""The activations stay under about 20, and in a coarser heat map neighbouring cells tie for a peak."""
_BAND, _HALO = 224, 24
"""Rows of 1 m, in whole blocks of `unet.COVER`. The network sees 19 m far."""


@cache
def shipped() -> UNet:
    """Return the built-in network."""
    return load_network(SHIPPED)


def load_network(path: Path) -> UNet:
    """Read a crown network."""
    arrays = load_model(path, KIND, VERSION).arrays
    return replace(UNet.from_arrays(arrays, INPUT_CHANNELS, OUTPUT_CHANNELS, str(path), ""), gain=_GAIN)


def find_crowns(canopy: CanopyModel, scale: float) -> tuple[Ints, Floats]:
    """Return each cell's crown, numbered from 1, and the strength of each number's peak in the heat map.

    A `scale` above 1 makes fewer, larger crowns.
    """
    centre, south, east, size, tree = _predict(canopy)
    rows, columns = np.nonzero((centre == dilate(centre, 3)) & (centre > -3))
    radii = np.minimum(STEP * np.exp(size[rows, columns].astype(float)), _WIDEST) / CELL
    # The centre of a wide crown is less certain, so its peak is lower.
    strength = np.sqrt(radii * CELL / STEP) / (1 + np.exp(-centre[rows, columns].astype(float)))
    kept = strength > _FAINT
    apart = np.where(strength > _DISTINCT * scale, _APART, _ALONE) * scale
    peaks = np.column_stack([rows, columns, radii, strength, apart])[kept]
    kept = np.ones(len(peaks), bool)
    _suppress(peaks, 2 * _WIDEST / CELL * _ALONE * scale, kept)
    peaks = peaks[kept]
    crowns, misses = np.zeros(centre.shape, np.int32), np.full(centre.shape, np.inf, np.float32)
    _claim(peaks, _REACH * max(scale, 1.0), south, east, misses, crowns)
    return crowns * ((canopy.surface > 0) & (tree > _LEAST_TREE)), np.r_[0, peaks[:, 3]]


def near_canopy(surface: Floats) -> Bools:
    """Return the 1 m cells that the network judges. The centre of a thin crown can lie in a gap."""
    return dilate(halved(surface > 0, np.logical_or), 3)


def _predict(canopy: CanopyModel) -> Floats:
    """Return a raster for each of `OUTPUTS`, worked out in bands so that the network needs little memory."""
    judged = near_canopy(canopy.surface)
    rows, columns = judged.shape
    quarters = canopy.fine.reshape(-1, rows, 2, columns, 2).transpose(0, 2, 4, 1, 3)
    rasters = np.full((len(OUTPUTS), rows, 2, columns, 2), -np.inf, np.float32)
    for top in range(0, rows, _BAND):
        band, own = np.s_[max(top - _HALO, 0) : top + _BAND + _HALO], np.s_[top : top + _BAND]
        if not judged[own].any():
            continue
        channels = quarters[..., band, :].reshape(4 * len(FINE), -1, columns)
        outputs = shipped().logits(np.concatenate([channels, canopy.coarse[:, band]]), judged[band])
        first, count = np.count_nonzero(judged[band.start : top]), np.count_nonzero(judged[own])
        for number, values in enumerate(outputs[:, first : first + count]):
            rasters[number // 4, own, number // 2 % 2, :, number % 2][judged[own]] = values
    return rasters.reshape(len(OUTPUTS), 2 * rows, 2 * columns)


@kernel
def _suppress(peaks: Floats, farthest: float, kept: Bools) -> None:
    """Clear `kept` for the peaks, which are in reading order, that are too near a stronger one."""
    for i in range(len(peaks)):
        for j in range(i + 1, len(peaks)):
            south, east = peaks[j, 0] - peaks[i, 0], peaks[j, 1] - peaks[i, 1]
            if south > farthest:
                break
            weaker = j if peaks[j, 3] <= peaks[i, 3] else i
            if south**2 + east**2 < (peaks[weaker, 4] * (peaks[i, 2] + peaks[j, 2])) ** 2:
                kept[weaker] = False


@kernel
def _claim(peaks: Floats, reach: float, south: Floats, east: Floats, misses: Floats, crowns: Ints) -> None:
    """Give each cell to the peak within reach that it points nearest to. A wide crown is a wider mark."""
    for peak in range(len(peaks)):
        row, column, radius = int(peaks[peak, 0]), int(peaks[peak, 1]), peaks[peak, 2]
        limit = reach * radius + 1
        for i in range(max(row - int(limit), 0), min(row + int(limit) + 1, crowns.shape[0])):
            half = int(np.sqrt(limit**2 - (i - row) ** 2))
            for j in range(max(column - half, 0), min(column + half + 1, crowns.shape[1])):
                down, right = i - row + south[i, j] * (STEP / CELL), j - column + east[i, j] * (STEP / CELL)
                miss = (down**2 + right**2) / radius
                if miss < misses[i, j]:
                    misses[i, j], crowns[i, j] = miss, peak + 1
