"""Features as bytes: a tenth of the memory of floats, and what the trees read fastest."""

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.jit import kernel

FULL = 254
"""The byte for a share of 1. With 255 values or fewer, the fitting sees every one."""

_ROWS = 160  # Room for all features. Rows that are never written take no memory.
_SPAN = 1600
_STEPS = np.arange(-_SPAN, _SPAN + 1)
_SIGNED = np.round(127 + 127 * np.sign(_STEPS) * np.sqrt(np.abs(_STEPS) / _SPAN)).astype(np.uint8)


class Table:
    """Named features of some voxels."""

    def __init__(self, voxels: int) -> None:
        self._rows = np.empty((_ROWS, voxels), np.uint8)
        self.names: list[str] = []

    def __getitem__(self, name: str) -> Ints:
        return self._rows[self.names.index(name)]

    def __setitem__(self, name: str, values: Array) -> None:
        if name not in self.names:
            self.names.append(name)
        self[name][:] = values

    @property
    def features(self) -> Ints:
        """All the values, a row a voxel."""
        return self._rows[: len(self.names)].T


def signed(centimetres: Ints) -> Ints:
    """Return differences of up to 16 m either way as bytes, the finest steps being those near 0."""
    return _SIGNED.take(centimetres + _SPAN, mode="clip")


def levels(values: Array, top: float) -> Ints:
    """Return values from 0 to `top` as bytes, the finest steps being those near 0."""
    scaled: Floats = np.clip(values.astype(np.float32) * np.float32(FULL * FULL / top), 0, FULL * FULL)
    return np.sqrt(scaled, out=scaled).astype(np.uint8)


@kernel
def level(value: float, top: float) -> int:
    """As `levels`, for one value inside a kernel."""
    return int(FULL * np.sqrt(min(max(value / top, 0.0), 1.0)))
