"""Morphology on rasters, in time that hardly grows with the window.

A window is a square of `size` cells a side, or `(rows, columns)`. Cells past the edge and NaN cells take no
part. A mask gives a mask; anything else gives float32, NaN where the whole window is.
"""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel

Size = int | tuple[int, int]


def window_cells(window: float, cell: float) -> int:
    """Return the odd number of cells whose width is nearest to `window`."""
    return 2 * int(window / cell / 2 + 1e-6) + 1


def erode(values: Array, size: Size) -> Array:
    """Return the least value in the window around each cell."""
    return _extreme(values, size, least=True)


def dilate(values: Array, size: Size) -> Array:
    """Return the greatest value in the window around each cell."""
    return _extreme(values, size, least=False)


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
    padded = np.zeros((mask.shape[0] + 1, mask.shape[1] + 1), bool)
    padded[1:, :-1] = mask
    labels = np.empty(padded.shape, np.int32)
    count = _label(padded.ravel(), padded.shape[1], bool(diagonal), labels.ravel())
    return labels[1:, :-1].copy(), count


def _extreme(values: Array, size: Size, least: bool) -> Array:
    """Each pass over a band of rows doubles the window, first down the columns and then along the rows."""
    reaches = []
    for length, longest in zip(size if isinstance(size, tuple) else (size, size), values.shape, strict=True):
        # An even window leans opposite ways in erosion and dilation, so that an opening moves nothing.
        before, after = (int(length) // 2, (int(length) - 1) // 2)[:: 1 if least else -1]
        reaches += [min(before, longest), min(after, longest)]
    (up, down, left, right), (rows, columns), is_mask = reaches, values.shape, values.dtype == bool
    result, width = np.empty(values.shape, bool if is_mask else np.float32), left + columns + right
    outside = least if is_mask else np.inf if least else -np.inf
    choose = ((np.fmax, np.fmin), (np.logical_or, np.logical_and))[is_mask][least]

    def band(start: int, stop: int) -> None:
        lines = np.full((up + stop - start + down, width), outside, result.dtype)
        given = values[max(start - up, 0) : stop + down]
        lines[max(up - start, 0) :][: len(given), left : left + columns] = given
        cells, spare, valid = lines.ravel(), np.empty(lines.size, result.dtype), lines.size
        for stride, length in ((width, up + down + 1), (1, left + right + 1)):
            covered = 1
            while step := min(covered, length - covered):
                covered, valid = covered + step, valid - step * stride
                choose(cells[:valid], cells[step * stride :][:valid], out=spare[:valid])
                cells, spare = spare, cells
        found = result[start:stop]
        found[:] = cells.reshape(lines.shape)[: stop - start, :columns]
        if not is_mask:
            found[found == outside] = np.nan

    in_parallel(band, rows, least=max(400_000 // result.itemsize // (width + 1), 3 * (up + down)))
    return result


@kernel
def _label(mask: Bools, width: int, diagonal: bool, labels: Ints) -> int:
    """Join each cell with those before it, unless its left neighbour has. `labels` start as parents."""
    for cell in range(width, len(mask)):
        if mask[cell]:
            above, follows = cell - width, mask[cell - 1]
            labels[cell] = labels[cell - 1] if follows else cell
            if mask[above]:
                if not (follows and mask[above - 1]):
                    unite(labels, cell, above)
            elif diagonal:
                if mask[above - 1] and not follows:
                    unite(labels, cell, above - 1)
                if mask[above + 1]:
                    unite(labels, cell, above + 1)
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
