import numpy as np
import pytest

from urbanlas.ground.low_roofs import low_roofs
from urbanlas.ground.surface import Surface
from urbanlas.kernels.columns import Columns


def taken_for_a_roof(height, slope=0.0, building=1.0):
    """Of a patch of 10 × 10 m amid a block of 50 × 50 m, the share of the columns; and of all the others."""
    x, y = (values.ravel() + 0.5 for values in np.indices((90, 90)))
    away = np.maximum(np.abs(x - 45), np.abs(y - 45))
    patch, block = away < 5, (away >= 5) & (away < 25)
    z = slope * x + height * patch + 20 * block
    columns = Columns(x, y, z, np.zeros(len(x), np.uint8), np.ones(len(x), bool))
    patch, block = patch[columns.lowest], block[columns.lowest]
    found = low_roofs(columns, Surface(columns.places(columns.lowest), ~block), building * block)
    return found[patch].mean(), found[~patch].mean()


@pytest.mark.parametrize("slope", [0, 0.3])
def test_a_patch_a_storey_over_the_streets_is_a_roof(slope):
    assert taken_for_a_roof(3, slope) == (1, 0)


@pytest.mark.parametrize(("height", "slope"), [(0, 0), (-4, 0), (1.5, 0), (0, 0.3)])
def test_a_courtyard_is_no_roof_though_it_lies_on_a_hillside(height, slope):
    assert taken_for_a_roof(height, slope) == (0, 0)


def test_a_knoll_among_trees_is_no_roof():
    assert taken_for_a_roof(6, building=0.1) == (0, 0)
