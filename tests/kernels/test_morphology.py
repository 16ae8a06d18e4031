import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from urbanlas.kernels.morphology import closing, components, dilate, erode, opening, window_cells

SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=14)
RASTERS = arrays(np.float32, SHAPES, elements=st.integers(-5, 5))
MASKS = arrays(bool, SHAPES, fill=st.nothing())
ODD = st.integers(0, 20).map(lambda half: 2 * half + 1)


@given(RASTERS, st.tuples(ODD, ODD))
def test_erosion_and_dilation_match_scipy(values, size):
    assert (erode(values, size) == ndimage.minimum_filter(values, size, mode="nearest")).all()
    assert (dilate(values, size) == ndimage.maximum_filter(values, size, mode="nearest")).all()


@given(RASTERS, st.integers(1, 8))
def test_an_opening_only_lowers_and_a_second_changes_nothing(values, size):
    opened = opening(values, size)
    assert (opened <= values).all()
    assert (closing(values, size) >= values).all()
    assert (opening(opened, size) == opened).all()


def test_a_raster_of_several_bands_matches_scipy():
    values = np.random.default_rng(0).random((700, 600), np.float32)
    np.testing.assert_array_equal(
        dilate(values, (9, 31)), ndimage.maximum_filter(values, (9, 31), mode="nearest")
    )


def test_unknown_cells_take_no_part():
    values = np.array([[1, np.nan, np.nan, np.nan, 5]])
    np.testing.assert_array_equal(erode(values, 3), [[1, 1, np.nan, 5, 5]])


def test_an_opened_mask_keeps_only_what_the_window_fits_into():
    block = np.zeros((9, 9), bool)
    block[1:4, 1:5] = True
    opened = opening(block | np.eye(9, dtype=bool), 3)
    assert opened.dtype == bool
    assert (opened == block).all()


@given(MASKS, st.booleans())
def test_components_match_scipy(mask, diagonal):
    expected, count = ndimage.label(mask, np.ones((3, 3)) if diagonal else None)
    labels, found = components(mask, diagonal)
    assert found == count
    assert (labels == expected).all()


@pytest.mark.parametrize(
    ("window", "cell", "cells"), [(2.25, 0.25, 9), (1.75, 0.25, 7), (0, 1, 1), (7, 1, 7)]
)
def test_a_window_in_metres_is_an_odd_number_of_cells(window, cell, cells):
    assert window_cells(window, cell) == cells
