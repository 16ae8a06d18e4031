"""Filling the voids (NaN) of a raster. A raster that is all void comes back as it is."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import components, dilate
from urbanlas.kernels.tin import Tin
from urbanlas.kernels.windows import neighbours


def nearest_cell(known: Bools) -> tuple[Ints, Floats]:
    """Return the flat index of the `known` cell nearest to each cell, and its distance in cells.

    With no known cell they are -1 and infinity. The time is linear in the cells.
    """
    index, distance = np.full(known.shape, -1, np.int32), np.full(known.shape, np.inf, np.float32)
    if known.any():
        _nearest_row(np.ascontiguousarray(known, bool), index)
        in_parallel(_nearest_in_rows, len(known), index, distance, least=100_000 // known.shape[1])
    return index, distance


def fill_nearest(values: Floats) -> Floats:
    """Return `values` with each gap cell taking the nearest known value, which keeps edges sharp."""
    return values.ravel()[nearest_cell(~np.isnan(values))[0]]


def fill_smooth(values: Floats) -> Floats:
    """Return `values` with voids filled by a TIN of their edges; past the hull, the nearest value.

    A plane is continued exactly, and no value leaves the range of the known ones.
    """
    gaps = np.isnan(values)
    filled = values.copy()
    if gaps.any() and not gaps.all():
        row, column = np.nonzero(dilate(gaps, 3) & ~gaps)
        surface = Tin(column.astype(float), row.astype(float), values[row, column])
        row, column = np.nonzero(gaps)
        filled[gaps] = surface.at(column.astype(float), row.astype(float))
    return filled


def fill_median(heights: Floats) -> Floats:
    """Return `heights` with each connected gap at the median of the cells that border it."""
    known = ~np.isnan(heights)
    labels, gaps = components(~known, diagonal=False)
    if not gaps or not known.any():
        return heights
    beside = np.sort(neighbours(labels, known, 0), axis=0)
    first_seen = np.diff(beside, axis=0, prepend=np.int32(0)) > 0  # A cell counts once for each gap.
    gap, rim = beside[first_seen], np.broadcast_to(heights[known], beside.shape)[first_seen]
    rim = rim[np.lexsort((rim, gap))]
    ends = np.cumsum(np.bincount(gap))
    middle = ends[:-1] + ends[1:] - 1
    medians = (rim[middle // 2] + rim[(middle + 1) // 2]) / 2
    return np.where(known, heights, medians[labels - 1])


@kernel
def _nearest_row(known: Bools, nearest: Ints) -> None:
    """Set each cell to the row of the nearest known cell in its column."""
    rows, columns = known.shape
    for row in range(rows):
        for column in range(columns):
            if known[row, column]:
                nearest[row, column] = row
            elif row:
                nearest[row, column] = nearest[row - 1, column]
    for row in range(rows - 2, -1, -1):
        for column in range(columns):
            above, below = nearest[row, column], nearest[row + 1, column]
            if above < 0 or abs(below - row) < row - above:
                nearest[row, column] = below


@kernel
def _nearest_in_rows(start: int, stop: int, index: Ints, distance: Floats) -> None:
    """Meijster's lower envelope of parabolas. It is in whole numbers, so ties fall alike in every tile."""
    columns = index.shape[1]
    owner, owner_row = np.empty(columns, np.int64), np.empty(columns, np.int64)
    begins = np.empty(columns, np.int64)
    for row in range(start, stop):
        top = -1
        for column in range(columns):
            if index[row, column] < 0:
                continue
            begin = 0
            while top >= 0:
                lead = (index[row, column] - row) ** 2 - (owner_row[top] - row) ** 2
                begin = (lead + column**2 - owner[top] ** 2) // (2 * (column - owner[top])) + 1
                if begin > begins[top]:
                    break
                top, begin = top - 1, 0
            top += 1
            owner[top], owner_row[top], begins[top] = column, index[row, column], begin
        for column in range(columns - 1, -1, -1):
            while begins[top] > column:
                top -= 1
            index[row, column] = owner_row[top] * columns + owner[top]
            distance[row, column] = np.sqrt((owner_row[top] - row) ** 2 + (owner[top] - column) ** 2)
