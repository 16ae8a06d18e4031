"""The cells around each cell, against SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from urbanlas.kernels.windows import AROUND, shifted, sum_around


@pytest.mark.parametrize("reach", [0, 1, 4, 20])
def test_sums_are_those_of_a_convolution(reach):
    values = np.random.default_rng(reach).integers(0, 99, (9, 13))
    square = np.ones((2 * reach + 1,) * 2, int)
    assert (sum_around(values, reach) == ndimage.convolve(values, square, mode="constant")).all()


def test_each_shifted_raster_holds_the_neighbour_of_its_step():
    values = np.arange(12).reshape(3, 4)
    for step, raster in zip(AROUND, shifted(values, -1), strict=True):
        assert (raster == ndimage.shift(values, np.negative(step), order=0, cval=-1)).all()
