"""Morphology on rasters, in time that hardly grows with the window.

A window is a square of `size` cells a side, or `(rows, columns)`. Cells past the edge and NaN cells take no
part. A mask gives a mask; anything else gives float32, NaN where the whole window is.
"""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel

Size = int | tuple[int, int]

_STRIP = 256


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
    result, reaches = np.array(values, np.float32, order="C"), []
    for length, longest in zip(size if isinstance(size, tuple) else (size, size), values.shape, strict=True):
        # An even window leans opposite ways in erosion and dilation, so that an opening moves nothing.
        before, after = (int(length) // 2, (int(length) - 1) // 2)[:: 1 if sign < 0 else -1]
        reaches.append((min(before, longest), min(after, longest)))
    rows, columns = result.shape
    in_parallel(_along_rows, rows, result, *reaches[1], np.float32(sign), least=300_000 // (columns + 1))
    in_parallel(_down_columns, columns, result, *reaches[0], np.float32(sign), least=300_000 // (rows + 1))
    return result > 0 if values.dtype == bool else result


@kernel
def _along_rows(start: int, stop: int, raster: Floats, before: int, after: int, sign: float) -> None:
    """Leave the running maximum of `sign` times each row, with minus infinity for NaN.

    Each pass doubles the window, which suits vector instructions better than fewer, serial steps would.
    """
    length, size, lowest = raster.shape[1], before + after + 1, np.float32(-np.inf)
    line, spare = np.empty(length + size, np.float32), np.empty(length + size, np.float32)
    for row in range(start, stop):
        cells, inner, width = raster[row], line[before:], 1
        line[:] = lowest
        for i in range(length):
            inner[i] = sign * cells[i] if cells[i] == cells[i] else lowest
        while width < size:
            step = min(width, size - width)
            width += step
            _greater(line, line[step:], spare[: length + size - width])
            line, spare = spare, line
        for i in range(length):
            cells[i] = line[i]


@kernel
def _down_columns(start: int, stop: int, raster: Floats, before: int, after: int, sign: float) -> None:
    """Finish `_along_rows`, by van Herk's method: a window is one block's tail and the next one's head."""
    rows, size, lowest = len(raster), before + after + 1, np.float32(-np.inf)
    tails = np.empty((rows + before + 1, _STRIP), np.float32)
    head, nothing = np.empty(_STRIP, np.float32), np.full(_STRIP, lowest)
    for left in range(start, stop, _STRIP):
        right = min(left + _STRIP, stop)
        tails[-1] = lowest
        for row in range(rows + before - 1, -1, -1):
            cells = raster[row - before][left:right] if row >= before else nothing
            _greater(cells, tails[row + 1] if (row + 1) % size else nothing, tails[row][: right - left])
        head[:] = lowest
        for row in range(-after, rows):
            if (row + size - 1) % size == 0:
                head[:] = lowest
            if row + after < rows:
                cells = raster[row + after][left:right]
                for i in range(right - left):
                    head[i] = head[i] if head[i] > cells[i] else cells[i]
            if row >= 0:
                cells, tail = raster[row][left:right], tails[row]
                for i in range(right - left):
                    greatest = head[i] if head[i] > tail[i] else tail[i]
                    cells[i] = sign * greatest if greatest > lowest else np.float32(np.nan)


@kernel
def _greater(one: Floats, other: Floats, result: Floats) -> None:
    for i in range(len(result)):
        result[i] = one[i] if one[i] > other[i] else other[i]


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
