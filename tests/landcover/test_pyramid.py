"""The voxels of the sparse U-Net, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from urbanlas.kernels.quantise import metres_of
from urbanlas.kernels.sparse_unet import links_of
from urbanlas.landcover.cloud import ON_GROUND, USABLE, Cloud
from urbanlas.landcover.pyramid import FEATURES, LEVELS, Pyramid

clouds = st.tuples(st.integers(0, 1000), st.integers(1, 1500))


def scattered(seed, count):
    """Whole centimetres east, south and up, off the voxels' faces, and flags."""
    random = np.random.default_rng(seed)
    places = random.integers([-90, 2000, -40], [90, 2100, 60], (count, 3)) * 10 + 5
    return places, random.choice(np.array([USABLE, USABLE | ON_GROUND], np.uint8), count)


def pyramid_of(places, flags):
    x, south, z = (places / 100).T.copy()
    return Pyramid.of(Cloud(x, -south, z, z, flags, flags))


def owners(pyramid):
    """The voxel of each point at each level."""
    found = [pyramid.owner]
    for level in range(LEVELS - 1):
        found.append(links_of(pyramid.levels, level, "parent").sources[found[-1]])
    return found


def feature(pyramid, level, name):
    return pyramid.levels[level].features[:, FEATURES[level].index(name)]


@settings(max_examples=20)
@given(clouds)
def test_each_level_has_one_voxel_for_each_occupied_cube(cloud):
    places, flags = scattered(*cloud)
    pyramid = pyramid_of(places, flags)
    for level, owner in enumerate(owners(pyramid)):
        cubes = np.column_stack([places // (50 << level), flags * (level == 0)])
        count = len(np.unique(cubes, axis=0))
        assert len(pyramid.levels[level].features) == len(set(owner)) == count
        assert len(np.unique(np.column_stack([cubes, owner]), axis=0)) == count


@settings(max_examples=20)
@given(clouds, st.integers(1, LEVELS - 1))
def test_a_voxel_is_linked_to_all_that_touch_it_and_to_the_next_in_its_column(cloud, level):
    places, flags = scattered(*cloud)
    pyramid = pyramid_of(places, flags)
    links = links_of(pyramid.levels, level, "neighbours")
    cubes = np.empty((len(links.starts) - 1, 3), int)
    cubes[owners(pyramid)[level]] = places // (50 << level)
    expected, steps = {}, cubes - cubes[:, None]
    for voxel, other in np.argwhere(np.abs(steps).max(axis=2) <= 1).tolist():
        east, south, up = steps[voxel, other] + 1
        expected[voxel, other] = 1 + 9 * south + 3 * east + up
    for lower in np.flatnonzero((np.diff(cubes[:, :2], axis=0) == 0).all(axis=1)).tolist():
        expected.setdefault((lower, lower + 1), 28)
        expected.setdefault((lower + 1, lower), 0)
    voxels = np.repeat(np.arange(len(cubes)), np.diff(links.starts))
    assert dict(zip(zip(voxels, links.sources, strict=True), links.taps, strict=True)) == expected


@settings(max_examples=10)
@given(clouds)
def test_neither_order_nor_distant_or_unusable_points_change_a_feature(cloud):
    places, flags = scattered(*cloud)
    order = np.random.default_rng(0).permutation(len(flags))
    more = np.vstack([places[order], places + 3, [(-9000, 11_000, 0)]])
    one, other = (
        pyramid_of(places, flags),
        pyramid_of(more, np.concatenate([flags[order], 0 * flags, flags[:1]])),
    )
    other = other._replace(owner=other.owner[: len(order)])
    for level, (own, others) in enumerate(zip(owners(one), owners(other), strict=True)):
        np.testing.assert_array_equal(
            one.levels[level].features[own[order]], other.levels[level].features[others]
        )


@pytest.mark.parametrize("scatter", [0.02, 0.08])
def test_a_sloping_roof_has_its_slope_and_its_scatter(scatter):
    random = np.random.default_rng(0)
    x, south = random.uniform(0, 2000, (2, 40_000))
    places = np.column_stack([x, south, 0.75 * x + random.normal(0, 125 * scatter, len(x))])
    pyramid = pyramid_of(places, np.full(len(x), USABLE, np.uint8))
    assert (np.median(feature(pyramid, 2, "flatness")) - 64) / 128 == pytest.approx(0.8, abs=0.02)
    thickness = metres_of(feature(pyramid, 1, "thickness")[owners(pyramid)[1]]) / 8 - 0.005
    assert np.median(thickness) == pytest.approx(scatter, rel=0.2)


def test_a_point_repeated_many_times_has_no_thickness():
    places = np.random.default_rng(0).uniform(0, 3000, (500, 3)).repeat(7, axis=0)
    pyramid = pyramid_of(places, np.full(len(places), USABLE, np.uint8))
    assert metres_of(feature(pyramid, 0, "thickness")).max() / 8 < 0.01
