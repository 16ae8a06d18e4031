"""Scenes as the rasters that a U-Net is fitted to."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Ints
from urbanlas.kernels.columns import Columns


class Rasters(NamedTuple):
    """One scene as bytes of the shape (rows, columns, channels). The first input marks the occupied cells."""

    inputs: Ints
    targets: Ints


def rasters_of(columns: Columns, inputs: list[Ints], targets: list[Ints]) -> Rasters:
    """Return the rasters of some bytes a column, without the empty rim."""
    truth = np.zeros((*columns.grid.shape, len(targets)), np.uint8)
    truth[columns.occupied] = np.column_stack(targets)
    box = tuple(slice(held.min(), held.max() + 1) for held in np.nonzero(columns.occupied))
    return Rasters(np.moveaxis(columns.channels(inputs), 0, 2)[box].copy(), truth[box].copy())
