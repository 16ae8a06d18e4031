"""Binning points into cells. A cell's index is `row * grid.columns + column`; -1 leaves a point out."""

from collections.abc import Sequence

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints, doubles
from urbanlas.core.grid import Grid
from urbanlas.core.threads import in_parallel, thread_count, thread_map
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel

_BLOCK = 1 << 16


def cell_index(grid: Grid, x: Floats, y: Floats, mask: Bools | None = None) -> Ints:
    """Return each point's cell (int32), by the rule of `Grid.locate`; -1 for the points not in `mask`."""
    cells, x, y = np.empty(len(x), np.int32), doubles(x), doubles(y)
    sizes = grid.cell, *grid.shift, grid.first_row, grid.first_column, grid.rows, grid.columns

    def locate(start: int, stop: int) -> None:
        among = np.zeros(0, bool) if mask is None else np.ascontiguousarray(mask[start:stop])
        _locate(x[start:stop], y[start:stop], among, cells[start:stop], *map(float, sizes))

    in_parallel(locate, len(x), least=200_000)
    return cells


def only(cells: Ints, mask: Bools) -> Ints:
    """Return `cells`, with -1 for the points not in `mask`."""
    return np.asarray(cells | mask.view(np.int8) - np.int8(1))


def look_up(table: Array, index: Ints) -> Array:
    """Return `table.take(index)`, in blocks on all threads: `take` would widen the whole index to 64 bits."""
    found, table = np.empty(len(index), table.dtype), table.ravel()

    def take(start: int) -> None:
        table.take(index[start : start + _BLOCK], out=found[start : start + _BLOCK], mode="wrap")

    thread_map(take, range(0, len(index), _BLOCK))
    return found


def is_among(codes: Ints, chosen: Sequence[int]) -> Bools:
    """Return `np.isin` for bytes, such as classes, with no wider copy of them."""
    return look_up(np.isin(np.arange(256), chosen), codes)


def lowest(grid: Grid, cells: Ints, values: Floats) -> Floats:
    """Return the least value in each cell, as float32 of the grid's shape; NaN where there is no point."""
    return _extreme(grid, cells, values, 1.0)


def highest(grid: Grid, cells: Ints, values: Floats) -> Floats:
    """Return the greatest value in each cell, as float32 of the grid's shape; NaN where there is no point."""
    return _extreme(grid, cells, values, -1.0)


def count(grid: Grid, cells: Ints) -> Ints:
    """Return the number of points in each cell, as int32 of the grid's shape."""
    counts = np.zeros(grid.shape, np.int32)
    _count(cells, counts.reshape(-1))
    return counts


def lowest_point(grid: Grid, cells: Ints, x: Floats, y: Floats, z: Floats) -> Ints:
    """Return the index of each cell's lowest point, as int32 of the grid's shape; -1 where there is none.

    Ties go to the least x, then the least y, so that the order of the points does not matter.
    """
    return _extreme_point(grid, cells, x, y, z, 1.0)


def highest_point(grid: Grid, cells: Ints, x: Floats, y: Floats, z: Floats) -> Ints:
    """As `lowest_point`, for the highest."""
    return _extreme_point(grid, cells, x, y, z, -1.0)


def sort_by_cell(grid: Grid, cells: Ints) -> tuple[Ints, Ints]:
    """Return `order` and `starts` (int32): cell `c` holds the points `order[starts[c]:starts[c + 1]]`.

    Within a cell the points keep their order. The time is linear in points and cells.
    """
    size = grid.rows * grid.columns
    # Each run of points has a thread and its own counts, so there are no more runs than points in a cell.
    runs = max(min(thread_count(), len(cells) // max(size, 100_000)), 1)
    ends, places = [len(cells) * run // runs for run in range(runs + 1)], np.zeros((runs, size), np.int32)
    thread_map(lambda run: _count(cells[ends[run] : ends[run + 1]], places[run]), range(runs))
    starts = np.zeros(size + 1, np.int32)
    _first_places(places, starts)
    order = np.empty(starts[-1], np.int32)
    thread_map(
        lambda run: _deal(ends[run], cells[ends[run] : ends[run + 1]], places[run], order), range(runs)
    )
    return order, starts


def _extreme(grid: Grid, cells: Ints, values: Floats, sign: float) -> Floats:
    extremes = np.full(grid.shape, np.nan, np.float32)
    _keep_least(cells, doubles(values), sign, extremes.reshape(-1))
    return extremes


def _extreme_point(grid: Grid, cells: Ints, x: Floats, y: Floats, z: Floats, sign: float) -> Ints:
    chosen = np.full(grid.shape, -1, np.int32)
    _choose_least(cells, doubles(x), doubles(y), doubles(z), sign, chosen.reshape(-1))
    return chosen


@kernel
def _locate(
    x: Floats,
    y: Floats,
    mask: Bools,
    cells: Ints,
    cell: float,
    west: float,
    north: float,
    first_row: float,
    first_column: float,
    rows: float,
    columns: float,
) -> None:
    for i in range(len(cells)):
        row, column = (
            np.floor((north - y[i]) / cell) - first_row,
            np.floor((x[i] - west) / cell) - first_column,
        )
        row, column = row if row > 0 else 0.0, column if column > 0 else 0.0  # NaN too becomes 0.
        row, column = row if row < rows else rows - 1, column if column < columns else columns - 1
        cells[i] = row * columns + column
    for i in range(len(mask)):
        cells[i] |= mask[i] - 1


@kernel
def _keep_least(cells: Ints, values: Floats, sign: float, extremes: Floats) -> None:
    for i in range(len(cells)):
        cell = cells[i]
        if cell >= 0 and not sign * values[i] >= sign * extremes[cell] and not np.isnan(values[i]):
            extremes[cell] = values[i]


@kernel
def _count(cells: Ints, counts: Ints) -> None:
    for i in range(len(cells)):
        if cells[i] >= 0:
            counts[cells[i]] += 1


@kernel
def _choose_least(cells: Ints, x: Floats, y: Floats, z: Floats, sign: float, chosen: Ints) -> None:
    for i in range(len(cells)):
        if cells[i] >= 0:
            j = chosen[cells[i]]
            if (
                j < 0
                or sign * z[i] < sign * z[j]
                or (z[i] == z[j] and (x[i] < x[j] or (x[i] == x[j] and y[i] < y[j])))
            ):
                chosen[cells[i]] = i


@kernel
def _first_places(counts: Ints, starts: Ints) -> None:
    """Turn each run's count in each cell into the place of its first point there."""
    total = 0
    for cell in range(counts.shape[1]):
        for run in range(len(counts)):
            counts[run, cell], total = total, total + counts[run, cell]
        starts[cell + 1] = total


@kernel
def _deal(first: int, cells: Ints, places: Ints, order: Ints) -> None:
    for i in range(len(cells)):
        cell = cells[i]
        if cell >= 0:
            place = unsigned(places[cell])
            order[place], places[cell] = first + i, place + 1
