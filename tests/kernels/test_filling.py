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
