import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.layer import Layer


def test_a_tile_that_ends_on_a_whole_metre_gets_no_extra_cell():
    grid = Grid.covering(Bounds(0.37, 0.37, 100, 100), 1)
    assert (grid.shape, grid.bounds) == ((100, 100), (0, 0, 100, 100))
    assert np.array_equal(grid.locate(np.array([100.0, 7.0]), np.array([100.0, 7.0])), [[0, 93], [99, 7]])


@given(st.floats(-7e6, 7e6), st.floats(-7e6, 7e6), st.sampled_from([0.1, 0.3, 0.5, 2]), st.floats(3, 50))
def test_two_windows_put_a_point_in_the_same_cell(x, y, cell, buffer):
    places = []
    for grown in (3, buffer):
        grid = Grid.covering(Bounds(x, y, x, y).grown(grown), cell)
        row, column = grid.locate(np.array([x]), np.array([y]))
        east, north = grid.centres()
        places.append((east[column[0]], north[row[0]]))
    assert places[0] == places[1]
    assert places[0] == pytest.approx((x, y), abs=cell / 2 + 1e-6)


def test_a_grid_that_would_need_100_gb_is_refused_by_its_option():
    with pytest.raises(UrbanlasError, match='Raise "cell"'):
        Grid.covering(Bounds(0, 0, 1000, 1000), 0.005)


def test_a_layer_is_unknown_off_its_grid():
    layer = Layer(np.array([[1, 2], [3, 4]]), Grid.covering(Bounds(0, 0, 2, 2), 1))
    assert np.array_equal(layer.on(Grid.covering(Bounds(1, 0, 3, 1), 1)), [[4, np.nan]], equal_nan=True)


def test_a_degree_has_the_length_that_proj_gives():
    from pyproj import Geod

    units = Crs(geographic=True).units(52.0)
    length = Geod(ellps="WGS84").line_length
    assert units.x == pytest.approx(1000 * length([5, 5.001], [52, 52]), rel=1e-6)
    assert units.y == pytest.approx(1000 * length([5, 5], [52, 52.001]), rel=1e-6)
