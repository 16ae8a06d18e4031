"""The classifier's geometry, against NumPy and SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter, uniform_filter
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from urbanlas.landcover.plan_view import PlanView, widened
from urbanlas.landcover.segments import Segments
from urbanlas.landcover.shape import MEASURES, describe
from urbanlas.landcover.table import FULL
from urbanlas.landcover.voxels import NEIGHBOURS, Voxels

EXTENT = (12_000, 18_000)
seeds = st.integers(0, 1000)


def scattered(seed, count):
    places = np.random.default_rng(seed).integers([0, 0, -2000], [18_000, 12_000, 3000], (count, 3), np.int32)
    return places, Voxels.of(places, EXTENT, 500)


@given(seeds, st.integers(1, 3000))
def test_a_voxel_holds_the_points_of_one_cube_and_lies_at_their_mean(seed, count):
    places, voxels = scattered(seed, count)
    assert len(voxels) == len(np.unique(places // 500, axis=0))
    np.testing.assert_array_equal(voxels.centres[voxels.owner] // 500, places // 500)
    mean = np.bincount(voxels.owner, places[:, 2]) / np.bincount(voxels.owner)
    np.testing.assert_allclose(voxels.centres[:, 2], mean, atol=1)


@given(seeds, st.integers(200, 3000))
def test_neighbours_are_those_of_a_kd_tree(seed, count):
    _, voxels = scattered(seed, count)
    found = np.linalg.norm(voxels.centres[voxels.neighbours] - voxels.centres[:, None], axis=2)
    # The window of columns may miss a voxel within a quarter of a voxel of the search's limit.
    np.testing.assert_allclose(found, KDTree(voxels.centres).query(voxels.centres, NEIGHBOURS)[0], atol=125)


@given(seeds)
def test_groups_are_the_connected_components(seed):
    _, voxels = scattered(seed, 400)
    random = np.random.default_rng(seed)
    joins, values = (
        random.random(voxels.neighbours.shape) < 0.1,
        random.integers(0, 255, len(voxels), np.uint8),
    )
    edges = np.nonzero(joins)[0], voxels.neighbours[joins]
    parts = connected_components(coo_array((joins[joins], edges), (len(voxels),) * 2), directed=False)[1]
    expected = (np.bincount(parts, values) / np.bincount(parts))[parts]
    np.testing.assert_allclose(Segments(voxels, joins).mean(values), expected, atol=0.5)


@given(seeds, st.integers(0, 9))
def test_sums_and_maxima_around_a_column_are_those_of_scipy(seed, reach):
    _, voxels = scattered(seed, 500)
    plan, size = PlanView(voxels), 2 * reach + 1
    counts = np.bincount(voxels.columns, minlength=24 * 36).reshape(24, 36)
    expected = uniform_filter(counts.astype(float), size, mode="constant") * size**2
    found = plan.around(plan.total(np.ones(len(voxels), np.uint8)), reach)
    np.testing.assert_allclose(found, expected.ravel()[voxels.columns])
    np.testing.assert_array_equal(widened(counts, reach), maximum_filter(counts, size))


@given(st.floats(0, 90), st.floats(0, 360))
def test_a_plane_has_its_slope_and_is_one_face(slope, heading):
    u, v = np.mgrid[-4000:4000:130, -4000:4000:130].reshape(2, -1)
    plan = (u * np.cos(np.radians(slope)) + 1j * v) * np.exp(1j * np.radians(heading))
    places = np.column_stack([plan.real + 6000, plan.imag + 6000, u * np.sin(np.radians(slope))]).astype(
        np.int32
    )
    voxels = Voxels.of(places, EXTENT, 500)
    measures = np.empty((len(MEASURES), len(voxels)), np.uint8)
    shape = describe(voxels, places, 0.12, measures)
    np.testing.assert_allclose(
        measures[MEASURES.index("flatness")] / FULL, np.cos(np.radians(slope)), atol=0.01
    )
    assert np.ptp(Segments(voxels, shape.joins).mean(np.arange(len(voxels)).astype(np.uint8))) == 0
