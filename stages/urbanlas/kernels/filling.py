"""Filling the voids (NaN) of a raster. A raster that is all void comes back as it is."""

import math

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import components, dilate
from urbanlas.kernels.tin import Tin
from urbanlas.kernels.windows import neighbours

_NEAR = 127
"""Up to so many cells away, trying each column is quicker than the lower envelope: it vectorises."""
_NO_ROW = -(1 << 30)


def nearest_cell(known: Bools, within: float = math.inf) -> tuple[Ints, Floats]:
    """Return the flat index of the `known` cell nearest to each cell, and its distance in cells.

    With no known cell `within` so many, they are -1 and infinity. The time is linear in the cells.
    """
    if not known.any():
        return np.full(known.shape, -1, np.int32), np.full(known.shape, np.inf, np.float32)
    index, distance = np.empty(known.shape, np.int32), np.empty(known.shape, np.float32)
    columns = known.shape[1]
    _nearest_row(np.ascontiguousarray(known, bool), index)

    def along_rows(start: int, stop: int) -> None:
        scratch = np.empty((3, columns + 2 * _NEAR), np.int32)
        _nearest_in_rows(start, stop, int(min(within, _NEAR + 1)), index, distance, *scratch)
        if within < math.inf:
            beyond = distance[start:stop] > within
            index[start:stop][beyond], distance[start:stop][beyond] = -1, np.inf

    in_parallel(along_rows, len(known), least=max(300_000 // columns, 64))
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
    """Set each cell to the row of the nearest known cell in its column; the upper one of two."""
    rows, columns = known.shape
    for column in range(columns):
        nearest[0, column] = 0 if known[0, column] else _NO_ROW
    for row in range(1, rows):
        for column in range(columns):
            above = nearest[row - 1, column]
            nearest[row, column] = row if known[row, column] else above
    for row in range(rows - 2, -1, -1):
        for column in range(columns):
            above, below = nearest[row, column], nearest[row + 1, column]
            nearest[row, column] = below if abs(below - row) < row - above else above


@kernel
def _nearest_in_rows(
    start: int, stop: int, most: int, index: Ints, distance: Floats, one: Ints, two: Ints, three: Ints
) -> None:
    """Turn rows into cells. It is in whole numbers and ties go to the left, so all tiles choose alike."""
    reach = most
    for row in range(start, stop):
        if reach <= _NEAR:
            farthest = _try_columns(row, reach, index[row], distance[row], one, two, three)
        else:
            farthest = _lower_envelope(row, index[row], distance[row], one, two, three)
        reach = min(int(np.sqrt(farthest)) + 1, most)  # A cell is at most one further than the one above.


@kernel
def _try_columns(
    row: int, reach: int, index: Ints, distance: Floats, rows: Ints, rises: Ints, best: Ints
) -> int:
    """Try the columns within `reach`, as a squared distance with the step in its last byte."""
    columns, farthest = len(index), 0
    for column in range(len(rises)):
        rises[column] = (1 << 30) + 256
    for column in range(columns):
        rise = abs(index[column] - row)
        rows[column], best[column] = index[column], (1 << 30) + _NEAR
        rises[column + _NEAR] = rise * rise << 8 if rise <= 2 * _NEAR else (1 << 30) + 256
    for step in range(-reach, reach + 1):
        place = unsigned(step + _NEAR)
        run = np.int32((step * step << 8) + place)
        for column in range(columns):
            key = np.int32(rises[column + place] + run)
            best[column] = key if key < best[column] else best[column]
    for column in range(columns):
        owner = unsigned(column + (best[column] & 255) - _NEAR)
        index[column] = rows[owner] * columns + owner
    for column in range(columns):
        distance[column], farthest = np.sqrt(np.float32(best[column] >> 8)), max(farthest, best[column] >> 8)
    return farthest


@kernel
def _lower_envelope(row: int, index: Ints, distance: Floats, owner: Ints, rows: Ints, begins: Ints) -> int:
    """Meijster's lower envelope of parabolas. Both ways return the greatest squared distance."""
    columns, top, farthest = len(index), -1, 0
    for column in range(columns):
        if index[column] < 0:
            continue
        begin, rise = 0, index[column] - row
        while top >= 0:
            other, apart = rows[top] - row, column - owner[top]
            begin = (rise * rise - other * other + apart * (column + owner[top])) // (2 * apart) + 1
            if begin > begins[top]:
                break
            top, begin = top - 1, 0
        if begin < columns:
            top += 1
            owner[top], rows[top], begins[top] = column, index[column], begin
    for column in range(columns - 1, -1, -1):
        top -= begins[top] > column
        rise, run = rows[top] - row, owner[top] - column
        index[column], distance[column] = rows[top] * columns + owner[top], np.sqrt(rise * rise + run * run)
        farthest = max(farthest, rise * rise + run * run)
    return farthest
