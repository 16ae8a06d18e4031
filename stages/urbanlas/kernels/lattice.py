"""The occupied voxels of a regular lattice, and the links between neighbours."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Ints
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.sparse_convolution import Links

NEIGHBOURS = 29
"""The taps of a voxel: the 27 around it, itself included, between `BELOW` and `ABOVE`."""
BELOW, ABOVE = 0, NEIGHBOURS - 1
"""The taps to the next voxel in the column across a gap, which join a roof or a crown to what is beneath."""
STEPS = np.array([(0, 0, 0), *((e - 1, s - 1, u - 1) for s, e, u in np.ndindex(3, 3, 3)), (0, 0, 0)])
"""How many voxels east, south and up each of the 27 lies."""


class Lattice(NamedTuple):
    """Voxels by column in reading order, and then upwards."""

    rows: int
    columns: int
    firsts: Ints
    """Column `c` holds the voxels from `firsts[c]` up to `firsts[c + 1]`."""
    storeys: Ints
    """The height of each, in voxels."""

    def row_starts(self) -> Ints:
        """Return the first voxel of each row, and the count of all."""
        return self.firsts[:: self.columns]

    def column_of(self, voxel: int) -> int:
        """Return the column that holds a voxel."""
        return int(self.firsts.searchsorted(np.int32(voxel), "right")) - 1

    def neighbours(self, start: int, stop: int) -> Links:
        """Return the links from some voxels. They outweigh the voxels, so are found anew each time."""
        room = NEIGHBOURS * (stop - start) + 1
        starts, sources, taps = (
            np.zeros(stop - start + 1, np.int32),
            np.empty(room, np.int32),
            np.empty(room, np.uint8),
        )
        _link(start, stop, self.column_of(start), self, starts, sources, taps)
        return Links(starts, sources[: starts[-1]], taps[: starts[-1]])


@kernel
def _link(
    start: int, stop: int, cell: int, lattice: Lattice, starts: Ints, sources: Ints, taps: Ints
) -> None:
    rows, columns, firsts, storeys = lattice
    runs, count, last = np.empty((9, 2), np.int64), 0, len(storeys) - 1
    for voxel in range(start, stop):
        if voxel == start or voxel == firsts[cell + 1]:
            while voxel == firsts[cell + 1]:
                cell += 1
            row, column = cell // columns, cell % columns
            for k in range(9):
                r, c = row + k // 3 - 1, column + k % 3 - 1
                inside, other = 0 <= r < rows and 0 <= c < columns, r * columns + c
                runs[k, 0], runs[k, 1] = firsts[other * inside], firsts[(other + 1) * inside]
        storey = storeys[voxel]
        if voxel > firsts[cell] and storeys[voxel - 1] < storey - 1:
            sources[count], taps[count], count = voxel - 1, BELOW, count + 1
        for k in range(9):
            first, end = runs[k, 0], runs[k, 1]
            while first < end and storeys[np.uint32(first)] < storey - 1:
                first += 1
            runs[k, 0] = first
            for step in range(3):  # Without branches, which would keep being mispredicted.
                rise = storeys[np.uint32(min(first + step, last))] - storey
                sources[np.uint32(count)], taps[np.uint32(count)] = first + step, 3 * k + rise + 2
                count += (first + step < end) & (rise <= 1)
        if voxel + 1 < firsts[cell + 1] and storeys[voxel + 1] > storey + 1:
            sources[count], taps[count], count = voxel + 1, ABOVE, count + 1
        starts[voxel + 1 - start] = count
