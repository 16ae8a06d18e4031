import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import griddata

from urbanlas.kernels.tin import Tin


def test_it_is_qhulls_surface_inside_and_the_nearest_point_outside():
    random = np.random.default_rng(0)
    x, y, z = np.round(random.random((3, 2000)) * 50 * 64) / 64
    inside, outside = random.uniform(3, 47, (2, 3000)), random.uniform(-40, -1, (2, 300))
    tin = Tin(x + 500_000, y + 5_700_000, z)
    for (east, north), method in ((inside, "linear"), (outside, "nearest")):
        expected = griddata((x, y), z, (east, north), method)
        np.testing.assert_allclose(tin.at(east + 500_000, north + 5_700_000), expected, atol=0.05)


@given(st.lists(st.tuples(*[st.integers(0, 6)] * 3), min_size=1, max_size=60), st.randoms())
def test_points_in_lines_on_circles_or_repeated_give_one_surface_in_any_order(points, random):
    east, north = np.random.default_rng(0).uniform(-2, 8, (2, 200))
    x, y, z = np.array(points, float).T
    tin = Tin(x, y, z)
    assert tin.at(x, y).tolist() == [min(c for a, b, c in points if (a, b) == point[:2]) for point in points]
    random.shuffle(points)
    assert (Tin(*np.array(points, float).T).at(east, north) == tin.at(east, north)).all()


def test_a_part_of_a_lattice_is_cut_into_the_same_triangles_as_the_whole():
    random = np.random.default_rng(0)
    x, y = np.indices((40, 40)).reshape(2, -1).astype(float)
    z, part = random.random(1600), (x > 12) & (y < 29)
    east, north = random.uniform(14, 27, (2, 1000))
    np.testing.assert_allclose(Tin(x[part], y[part], z[part]).at(east, north), Tin(x, y, z).at(east, north))


def test_points_a_continent_apart_still_make_a_surface():
    x, y, z = np.array([(0, 0, 0), (5e5, 6e6, 10), (5e5 + 50, 6e6, 10), (5e5, 6e6 + 50, 10)]).T
    assert Tin(x, y, z).at(np.array([5e5 + 10, -1e12]), np.array([6e6 + 10, -1e12])).tolist() == [10, 0]
