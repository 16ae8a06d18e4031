"""Features quantised to uint8: a quarter of the memory of float32, and fastest for the boosted trees."""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.jit import kernel

FULL = 254
"""The byte for a fraction of 1. With at most 255 values, each gets its own histogram bin in training."""

_SPAN = 1600
_STEPS = np.arange(-_SPAN, _SPAN + 1)
_SIGNED = np.round(127 + 127 * np.sign(_STEPS) * np.sqrt(np.abs(_STEPS) / _SPAN)).astype(np.uint8)


class Table:
    """A feature matrix of uint8, (features, voxels), whose rows are indexed by feature name."""

    def __init__(self, names: tuple[str, ...], voxels: int) -> None:
        self._names, self._rows = names, np.zeros((len(names), voxels), np.uint8)

    def __getitem__(self, name: str) -> Ints:
        return self._rows[self._names.index(name)]

    def __setitem__(self, name: str, values: Array) -> None:
        self[name][:] = values

    def rows(self, first: str, count: int) -> Ints:
        """Return a view of `count` rows, from the feature named `first`, for a kernel to fill."""
        return self._rows[self._names.index(first) :][:count]

    @property
    def features(self) -> Ints:
        """A view of the matrix as (voxels, features)."""
        return self._rows.T


def signed(centimetres: Ints) -> Ints:
    """Quantise differences in centimetres, clipped to 16 m, on a signed square-root scale; 0 gives 127."""
    return _SIGNED.take(centimetres + _SPAN, mode="clip")


def levels(values: Array, top: float) -> Ints:
    """Quantise values, clipped to 0 and `top`, to bytes from 0 to `FULL` on a square-root scale."""
    scaled: Floats = np.clip(values.astype(np.float32) * np.float32(FULL * FULL / top), 0, FULL * FULL)
    return np.sqrt(scaled, out=scaled).astype(np.uint8)


def taken(values: Array, places: Ints) -> Array:
    """Return `values.flat[places]`. `np.take` would first copy the int32 indices to int64."""
    found = np.empty(len(places), values.dtype)
    _take(values.reshape(-1), places, found)
    return found


@kernel
def _take(values: Array, places: Ints, found: Array) -> None:
    for i in range(len(places)):
        found[i] = values[np.uint32(places[i])]


@kernel
def level(value: float, top: float) -> int:
    """Quantise one value as `levels` does, inside a kernel."""
    return int(FULL * np.sqrt(min(max(value / top, 0.0), 1.0)))
