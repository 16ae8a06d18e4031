"""Morphology on rasters, in time that does not grow with the window.

A window is a square of `size` cells a side, or `(rows, columns)`. Cells past the edge and NaN cells take no
part. A mask gives a mask; anything else gives float32, NaN where the whole window is.
"""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel

Size = int | tuple[int, int]


def window_cells(window: float, cell: float) -> int:
    """Return the odd number of cells whose width is nearest to `window`."""
    return 2 * int(window / cell / 2 + 1e-6) + 1


def erode(values: Array, size: Size) -> Array:
    """Return the least value in the window around each cell."""
    return _extreme(values, size, -1.0)


def dilate(values: Array, size: Size) -> Array:
    """Return the greatest value in the window around each cell."""
    return _extreme(values, size, 1.0)


def opening(values: Array, size: Size) -> Array:
    """Return `values` without the peaks that the window does not fit into."""
    return dilate(erode(values, size), size)


def closing(values: Array, size: Size) -> Array:
    """Return `values` without the pits that the window does not fit into."""
    return erode(dilate(values, size), size)


def components(mask: Bools, diagonal: bool = True) -> tuple[Ints, int]:
    """Number the connected parts of `mask` from 1, in reading order; return the numbers and how many.

    With `diagonal`, cells that touch at a corner are connected.
    """
    labels = np.zeros(mask.shape, np.int32)
    parents = np.zeros(mask.shape[0] * ((mask.shape[1] + 1) // 2) + 1, np.int32)
    return labels, _label(np.ascontiguousarray(mask, bool), int(diagonal), parents, labels)


def _extreme(values: Array, size: Size, sign: float) -> Array:
    tall, broad = size if isinstance(size, tuple) else (size, size)
    result = values
    for length in (int(tall), int(broad)):
        lines = np.array(result.T, np.float32, order="C")
        # An even window leans opposite ways in erosion and dilation, so that an opening moves nothing.
        before, after = (length // 2, (length - 1) // 2)[:: 1 if sign < 0 else -1]
        longest = lines.shape[1]
        if length > 1:
            reach = min(before, longest), min(after, longest)
            in_parallel(_running_max, len(lines), lines, *reach, sign, least=100_000 // (longest + 1))
        result = lines
    return result > 0 if values.dtype == bool else result


@kernel
def _running_max(start: int, stop: int, lines: Floats, before: int, after: int, sign: float) -> None:
    """Van Herk's method: a window is the tail of one block of its own length and the head of the next."""
    length, size = lines.shape[1], before + after + 1
    head = np.empty(length + 2 * size, np.float32)
    tail = np.empty(length + 2 * size, np.float32)
    for row in range(start, stop):
        for i in range(len(head)):
            head[i] = -np.inf
        for i in range(length):
            if not np.isnan(lines[row, i]):
                head[before + i] = sign * lines[row, i]
        for first in range(0, length + size, size):
            tail[first + size - 1] = head[first + size - 1]
            for i in range(first + size - 2, first - 1, -1):
                tail[i] = max(tail[i + 1], head[i])
            for i in range(first + 1, first + size):
                head[i] = max(head[i - 1], head[i])
        for i in range(length):
            greatest = max(tail[i], head[i + size - 1])
            lines[row, i] = sign * greatest if greatest > -np.inf else np.nan


@kernel
def find_root(parents: Ints, member: int) -> int:
    """Return the root of `member` in a union-find forest, and shorten the way there."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@kernel
def _label(mask: Bools, diagonal: int, parents: Ints, labels: Ints) -> int:
    rows, columns = mask.shape
    runs = 0
    for row in range(rows):
        for column in range(columns):
            if not mask[row, column]:
                continue
            if column == 0 or not mask[row, column - 1]:
                runs += 1
                parents[runs] = runs
            labels[row, column] = runs
            for other in range(max(column - diagonal, 0), min(column + diagonal + 1, columns)):
                if row and mask[row - 1, other]:
                    one = find_root(parents, wide(labels[row - 1, other]))
                    two = find_root(parents, wide(runs))
                    parents[max(one, two)] = min(one, two)
    count = 0
    for run in range(1, runs + 1):  # A parent comes before its child, so it has its final number already.
        if parents[run] == run:
            count += 1
            parents[run] = count
        else:
            parents[run] = parents[parents[run]]
    for row in range(rows):
        for column in range(columns):
            labels[row, column] = parents[labels[row, column]]
    return count
