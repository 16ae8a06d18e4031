"""Measures as bytes: a quarter of the memory of floats, and what the trees read fastest."""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.jit import kernel

FULL = 254
"""The byte for a share of 1. With 255 values or fewer, the fitting sees every one."""

_SPAN = 1600
_STEPS = np.arange(-_SPAN, _SPAN + 1)
_SIGNED = np.round(127 + 127 * np.sign(_STEPS) * np.sqrt(np.abs(_STEPS) / _SPAN)).astype(np.uint8)


class Table:
    """One byte for each name and voxel."""

    def __init__(self, names: tuple[str, ...], voxels: int) -> None:
        self._names, self._rows = names, np.zeros((len(names), voxels), np.uint8)

    def __getitem__(self, name: str) -> Ints:
        return self._rows[self._names.index(name)]

    def __setitem__(self, name: str, values: Array) -> None:
        self[name][:] = values

    def rows(self, first: str, count: int) -> Ints:
        """Return consecutive rows, for a kernel to fill."""
        return self._rows[self._names.index(first) :][:count]

    @property
    def features(self) -> Ints:
        """All the values, a row a voxel."""
        return self._rows.T


def signed(centimetres: Ints) -> Ints:
    """Return differences of up to 16 m either way as bytes, the finest steps being those near 0."""
    return _SIGNED.take(centimetres + _SPAN, mode="clip")


def levels(values: Array, top: float) -> Ints:
    """Return values from 0 to `top` as bytes, the finest steps being those near 0."""
    scaled: Floats = np.clip(values.astype(np.float32) * np.float32(FULL * FULL / top), 0, FULL * FULL)
    return np.sqrt(scaled, out=scaled).astype(np.uint8)


def taken(values: Array, places: Ints) -> Array:
    """As `np.take`, which would first copy `places` to twice their size."""
    found = np.empty(len(places), values.dtype)
    _take(values.reshape(-1), places, found)
    return found


@kernel
def _take(values: Array, places: Ints, found: Array) -> None:
    for i in range(len(places)):
        found[i] = values[np.uint32(places[i])]


@kernel
def level(value: float, top: float) -> int:
    """As `levels`, for one value inside a kernel."""
    return int(FULL * np.sqrt(min(max(value / top, 0.0), 1.0)))
