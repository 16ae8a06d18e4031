import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels import gridding
from urbanlas.kernels.patches import by_patch

QUARTERS = st.integers(-20, 20).map(lambda n: n / 4)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(QUARTERS, QUARTERS, QUARTERS, st.booleans()), min_size=1, max_size=40))
def test_cells_hold_what_the_grid_locates_in_them(points):
    x, y, z, mask = (np.array(column) for column in zip(*points, strict=True))
    grid = Grid.covering(Bounds.of(x, y), 2.5)
    cells = gridding.cell_index(grid, x, y, mask)
    low, high = gridding.lowest(grid, cells, z), gridding.highest(grid, cells, z)
    counts, chosen = gridding.count(grid, cells), gridding.lowest_point(grid, cells, x, y, z)
    (order, starts), tops = gridding.sort_by_cell(grid, cells), gridding.highest_point(grid, cells, x, y, z)
    rows, columns = grid.locate(x, y)
    for cell, place in enumerate(np.ndindex(grid.shape)):
        inside = np.flatnonzero((rows == place[0]) & (columns == place[1]) & mask)
        assert order[starts[cell] : starts[cell + 1]].tolist() == inside.tolist()
        assert counts[place] == len(inside)
        if len(inside):
            assert (low[place], high[place]) == (z[inside].min(), z[inside].max())
            assert chosen[place] == min(inside, key=lambda i: (z[i], x[i], y[i]))
            assert tops[place] == min(inside, key=lambda i: (-z[i], x[i], y[i]))
        else:
            assert np.isnan(low[place]) and np.isnan(high[place]) and chosen[place] == -1


def test_looking_up_in_blocks_gives_what_numpy_does():
    random = np.random.default_rng(0)
    raster, cells = random.random((7, 9)), random.integers(-1, 63, 150_000, np.int32)
    np.testing.assert_array_equal(gridding.look_up(raster, cells), raster.take(cells))
    codes = cells.astype(np.uint8)
    np.testing.assert_array_equal(gridding.is_among(codes, (2, 255)), np.isin(codes, (2, 255)))


def test_patches_of_a_corridor_and_a_stray_point_are_small_and_see_their_buffer():
    along = np.random.default_rng(0).uniform(0, 5000, 1500)
    x, y = np.append(500_000 + along, 0), np.append(6_000_000 + along, 0)
    widths = []

    def neighbours(x, y):
        return (np.hypot(x - x[:, None], y - y[:, None]) < 30).sum(axis=1)

    def watched(x, y):
        widths.append(np.ptp(x))
        return neighbours(x, y)

    assert by_patch(watched, 30, x, y).tolist() == neighbours(x, y).tolist()
    assert max(widths) < 500


def test_points_sorted_on_several_threads_keep_their_order_within_a_cell(monkeypatch):
    monkeypatch.setenv("URBANLAS_THREADS", "3")
    grid = Grid.covering(Bounds(0, 0, 9, 9), 1.0)
    cells = np.random.default_rng(0).integers(-1, grid.rows * grid.columns, 400_001, np.int32)
    order, starts = gridding.sort_by_cell(grid, cells)
    assert np.array_equal(order, np.argsort(cells, kind="stable")[np.count_nonzero(cells < 0) :])
    assert np.array_equal(np.diff(starts), np.bincount(cells[cells >= 0]))
