"""Morphology on rasters, in time that does not grow with the window.

A window is a square of `size` cells a side, or `(rows, columns)`. Cells past the edge and NaN cells take no
part. A mask gives a mask; anything else gives float32, NaN where the whole window is.
"""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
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
    """Return the morphological opening: `values` without the peaks that the window does not fit into."""
    return dilate(erode(values, size), size)


def closing(values: Array, size: Size) -> Array:
    """Return the morphological closing: `values` without the pits that the window does not fit into."""
    return erode(dilate(values, size), size)


def components(mask: Bools, diagonal: bool = True) -> tuple[Ints, int]:
    """Label the connected components of `mask` from 1, row by row. Return the labels and their count.

    With `diagonal`, cells that touch at a corner are connected.
    """
    # Importing SciPy's `label` takes longer than this does.
    padded = np.pad(mask.astype(bool), 1)
    width, labels = padded.shape[1], np.arange(padded.size, dtype=np.int32)
    steps = np.array([1, width, width - 1, width + 1] if diagonal else [1, width])
    count = _label(padded.ravel(), steps, labels)
    return labels.reshape(padded.shape)[1:-1, 1:-1].copy(), count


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
def _label(mask: Bools, steps: Ints, labels: Ints) -> int:
    """Join each cell with those `steps` before it. `labels` are the parents, until the last pass."""
    for cell in range(len(mask)):
        if mask[cell]:
            for step in steps:
                if mask[cell - step]:
                    unite(labels, cell, cell - step)
    return number_sets(mask, labels)


@kernel
def unite(parents: Ints, one: int, other: int) -> None:
    """Join the union-find sets of two members, under the lesser root."""
    first, second = find_root(parents, one), find_root(parents, other)
    parents[max(first, second)] = min(first, second)


@kernel
def number_sets(mask: Bools, labels: Ints) -> int:
    """Turn the parents that `unite` left into labels from 1, and 0 outside `mask`. Return their count."""
    count = 0
    for cell in range(len(mask)):
        if not mask[cell]:
            labels[cell] = 0
        elif labels[cell] == cell:
            labels[cell] = count = count + 1
        else:
            labels[cell] = labels[labels[cell]]
    return count


@kernel
def find_root(parents: Ints, member: int) -> int:
    """Return the union-find root of `member`, with path halving."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member
