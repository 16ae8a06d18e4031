import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from urbanlas.kernels.filling import fill_median, fill_nearest, fill_smooth, nearest_cell

MASKS = arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=20)).filter(np.any)


@given(MASKS)
def test_the_nearest_cell_is_as_near_as_scipy_finds(known):
    index, distance = nearest_cell(known)
    np.testing.assert_allclose(distance, ndimage.distance_transform_edt(~known), 1e-6)
    offsets = np.array(np.divmod(index, known.shape[1])) - np.indices(known.shape)
    np.testing.assert_allclose(np.hypot(*offsets), distance, 1e-6)
    assert known.ravel()[index].all()


@given(MASKS, st.floats(0, 12) | st.just(200.0))
def test_a_limit_only_drops_the_cells_that_are_further(known, within):
    index, distance = nearest_cell(known)
    near_index, near_distance = nearest_cell(known, within)
    np.testing.assert_array_equal(near_index, np.where(distance <= within, index, -1))
    np.testing.assert_array_equal(near_distance, np.where(distance <= within, distance, np.inf))


@pytest.mark.parametrize("count", [2, 12, 60])
def test_of_cells_equally_near_the_leftmost_and_then_the_upper_is_taken(count):
    """From 0 to over 127 cells away, where the search changes its method."""
    known = np.zeros((260, 300), bool)
    known[::10, ::10].flat[np.random.default_rng(count).choice(780, count, replace=False)] = True
    (columns, rows), (row, column) = np.nonzero(known.T), np.indices(known.shape)
    first = ((row[..., None] - rows) ** 2 + (column[..., None] - columns) ** 2).argmin(axis=-1)
    np.testing.assert_array_equal(nearest_cell(known)[0], rows[first] * 300 + columns[first])


@given(MASKS, st.sampled_from([fill_nearest, fill_smooth, fill_median]))
def test_filling_keeps_what_is_known_and_stays_in_its_range(known, fill):
    values = np.where(known, np.random.default_rng(0).random(known.shape), np.nan)
    filled = fill(values)
    assert (filled[known] == values[known]).all()
    assert np.nanmin(values) - 1e-9 <= filled.min() <= filled.max() <= np.nanmax(values) + 1e-9


@pytest.mark.parametrize("fill", [fill_nearest, fill_smooth, fill_median])
def test_a_raster_of_gaps_stays_so(fill):
    assert np.isnan(fill(np.full((3, 4), np.nan))).all()


def test_smooth_filling_continues_a_plane_into_a_gap_at_the_edge():
    plane = np.add.outer(np.arange(50.0), 2 * np.arange(60.0))
    values = plane.copy()
    values[10:30, :40] = np.nan
    np.testing.assert_allclose(fill_smooth(values), plane, atol=1e-9)


def test_each_gap_takes_the_median_of_its_own_rim():
    values = np.random.default_rng(0).random((12, 12))
    values[2:4, 2:5] = values[8, 8] = np.nan
    filled = fill_median(values)
    np.testing.assert_allclose(filled[2:4, 2:5], np.nanmedian(values[1:5, 1:6]))
    assert filled[8, 8] == pytest.approx(np.nanmedian(values[7:10, 7:10]))
