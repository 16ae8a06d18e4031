import numpy as np
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage
from skimage.measure import find_contours

from urbanlas.buildings.outlines import _boxes
from urbanlas.buildings.rings import rings_of


def sides(rings):
    return sorted(sorted(map(tuple, np.hstack([ring, np.roll(ring, -1, axis=0)]).tolist())) for ring in rings)


@given(arrays(bool, array_shapes(min_dims=2, max_dims=2, max_side=12)))
def test_the_rings_are_those_of_scikit_image_and_run_the_same_way(mask):
    expected = [contour[:-1] - 1 for contour in find_contours(np.pad(mask, 1), 0.5)]
    assert sides(rings_of(mask)) == sides(expected)


def test_the_boxes_of_a_roofs_parts_are_scipys():
    labels = np.random.default_rng(0).integers(1, 9, (7, 11)) * (
        np.random.default_rng(1).random((7, 11)) < 0.5
    )
    assert _boxes(labels) == ndimage.find_objects(labels)
