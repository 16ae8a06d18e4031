"""Which voxels of 1 m hold points, as the bits of one number for each column."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.gridding import cell_index
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.quantise import OFF_LATTICE

_EDGE = 4
_BITS = np.array([bin(value).count("1") for value in range(128)], np.uint8)


class Occupancy:
    """The voxels of the points in `mask`. Heights 64 m apart share a bit, which at worst hides a wire."""

    def __init__(self, x: Floats, y: Floats, z: Floats, mask: Bools) -> None:
        self.grid = Grid.covering(Bounds.of(x, y, mask), 1.0).padded(_EDGE)
        self.cells, self._z = cell_index(self.grid, x, y), z
        self._bits = np.zeros(self.grid.rows * self.grid.columns, np.uint64)
        self._lowest = np.full(len(self._bits), np.inf, np.float32)
        _fill(self.cells, z, mask, self._bits, self._lowest)

    def mark(self, points: Ints, occupied: bool) -> None:
        """Fill or empty the voxels of some points."""
        bits = np.uint64(1) << (np.floor(self._z[points] + OFF_LATTICE).astype(np.int64) & 63).astype(
            np.uint64
        )
        if occupied:
            np.bitwise_or.at(self._bits, self.cells[points], bits)
        else:
            np.bitwise_and.at(self._bits, self.cells[points], ~bits)

    def around(self, points: Ints, beside: int, above: int) -> Ints:
        """Return the number of occupied voxels within so many, up to 3, to each side of some points."""
        counts, shape = np.empty(len(points), np.int16), (self.grid.columns, beside, above)
        in_parallel(
            _count, len(points), points, self.cells, self._z, self._bits, shape, _BITS, counts, least=50_000
        )
        return counts

    def clear_beneath(self, points: Ints, depth: float) -> Bools:
        """Return under which points, in their column or one beside it, there is one `depth` metres lower."""
        steps = np.array([0, 1, -1, self.grid.columns, -self.grid.columns])
        return np.asarray(
            self._lowest[self.cells[points, None] + steps].min(axis=1) < self._z[points] - depth
        )


@kernel
def _fill(cells: Ints, z: Floats, mask: Bools, bits: Ints, lowest: Floats) -> None:
    for i in range(len(cells)):
        if mask[i]:
            bits[cells[i]] |= np.uint64(1) << np.uint64(int(np.floor(z[i] + OFF_LATTICE)) & 63)
            lowest[cells[i]] = min(lowest[cells[i]], z[i])


@kernel
def _count(
    start: int,
    stop: int,
    points: Ints,
    cells: Ints,
    z: Floats,
    bits: Ints,
    shape: tuple[int, int, int],
    table: Ints,
    counts: Ints,
) -> None:
    width, beside, above = shape
    window = np.uint64((2 << 2 * above) - 1)
    for k in range(start, stop):
        cell, total = cells[points[k]], 0
        shift = np.uint64(int(np.floor(z[points[k]] + OFF_LATTICE)) - above & 63)
        back = np.uint64(64) - shift & np.uint64(63)
        for middle in range(cell - beside * width, cell + beside * width + 1, width):
            for column in range(middle - beside, middle + beside + 1):
                total += table[(bits[column] >> shift | bits[column] << back) & window]
        counts[k] = total
