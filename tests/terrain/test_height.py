import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from urbanlas.core.crs import Crs
from urbanlas.core.scene import Scene
from urbanlas.terrain.filters_height import Height
from urbanlas.terrain.thinning import cell_means
from urbanlas.terrain.weighting import inverse_distance, kriging

METHODS = ["linear", "cubic", "idw", "kriging", "nearest"]


def heights(x, y, z, classes, crs=None, **options):
    scene = Scene({"X": x, "Y": y, "Z": z, "Classification": classes}, crs)
    Height(**options).run(scene)
    return scene["HeightAboveGround"], scene.warnings


def scatter(size, density):
    return np.random.default_rng(0).uniform(0, size, (2, int(size**2 * density)))


@pytest.mark.parametrize("density", [0.3, 20])
def test_heights_on_a_steep_slope_are_true_up_to_the_edge(density):
    x, y = scatter(50, density)
    tall = np.arange(len(x)) % 3 == 0
    found, warnings = heights(x, y, 0.4 * x - 0.2 * y + 7 * tall, np.where(tall, 5, 2))
    inside = (np.abs(x - 25) < 25 - 2 / density) & (np.abs(y - 25) < 25 - 2 / density)
    np.testing.assert_allclose(found[inside], 7 * tall[inside], atol=0.01)
    assert not warnings


@pytest.mark.parametrize(
    ("method", "error"),
    [("linear", 0.04), ("cubic", 0.01), ("idw", 0.15), ("kriging", 0.02), ("nearest", 0.3)],
)
def test_each_interpolator_follows_rolling_ground(method, error):
    x, y = scatter(80, 0.5)
    tall = (np.arange(len(x)) % 5 == 0) & (np.abs(x - 40) < 35) & (np.abs(y - 40) < 35)
    z = 2 * np.sin(x / 7) * np.cos(y / 9) + 3 * tall
    found, _ = heights(x, y, z, np.where(tall, 1, 2), interpolation=method)
    assert np.sqrt(np.mean((found[tall] - 3) ** 2)) < error


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("west", [40, -60], ids=["whole", "cut by the edge"])
def test_the_terrain_is_level_beneath_a_warehouse(method, west):
    x, y = scatter(200, 0.5)
    roof = (x > west) & (x < west + 120) & (y > 60) & (y < 140)
    z = 30 + 8 * roof + np.random.default_rng(1).normal(0, 0.02, len(x))
    found, _ = heights(x, y, z, np.where(roof, 6, 2), interpolation=method)
    np.testing.assert_allclose(found[roof], 8, atol=0.25)


@pytest.mark.parametrize("method", ["linear", "cubic"])
def test_a_point_outside_the_hull_is_measured_from_the_nearest_ground(method):
    x, y = np.indices((20, 20)).reshape(2, -1) + 0.5
    found, _ = heights(
        np.r_[x, 40], np.r_[y, 10.5], np.r_[0.5 * x, 20], [2] * 400 + [5], interpolation=method
    )
    assert found[-1] == pytest.approx(20 - 0.5 * 19.5)


def test_noise_and_withheld_points_get_a_height_and_shape_nothing():
    x, y = scatter(30, 4) + np.array([[500_000], [5_700_000]])
    z, classes, withheld = np.full(len(x), 50.0), np.full(len(x), 2), np.zeros(len(x))
    x[0], y[0], z[0], classes[0] = 0, 0, 0, 7
    z[1], withheld[1] = 40, 1
    x[2], y[2], z[2], classes[2] = x[1], y[1], 55, 1
    scene = Scene({"X": x, "Y": y, "Z": z, "Classification": classes, "Withheld": withheld})
    Height().run(scene)
    np.testing.assert_allclose(scene["HeightAboveGround"][:4], [-50, -10, 5, 0], atol=1e-6)


def test_heights_are_in_the_unit_of_z():
    x, y = scatter(20, 2)
    tall = np.arange(len(x)) % 4 == 0
    found, _ = heights(x, y, 100.0 + 30 * tall, np.where(tall, 1, 2), Crs("", 1, 0.3048))
    np.testing.assert_allclose(found, 30 * tall, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 2, 500])
def test_without_ground_the_lowest_points_stand_in_with_a_warning(method, count):
    x, y = scatter(15, 4)[:, :count]
    z = 10.0 + np.arange(count) % 2
    found, warnings = heights(x, y, z, np.ones(count), interpolation=method)
    np.testing.assert_allclose(found, z - 10, atol=1e-6)
    assert "no point is ground" in warnings[0]


@given(st.lists(st.tuples(*[st.integers(-300, 300)] * 3), min_size=1, max_size=50))
def test_thinning_gives_each_cells_centroid(points):
    points = np.array(points) / 100
    cells = np.floor(points[:, 1::-1] * (-1, 1))
    expected = [points[(cells == cell).all(axis=1)].mean(axis=0) for cell in np.unique(cells, axis=0)]
    found = cell_means(*points.T.copy(), np.ones(len(points), bool), 1.0)
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-5)


def test_thinning_keeps_more_cells_than_its_first_table_holds():
    x, y = np.indices((1000, 900)).reshape(2, -1) + 0.5
    assert cell_means(x, y, x, np.ones(len(x), bool), 1.0)[2].sum() == x.sum()


def test_weights_are_the_textbooks():
    np.testing.assert_allclose(inverse_distance(np.array([[1, 2j]]), 2), [[0.8, 0.2]])
    # Under a nearly linear variogram, kriging along a line is linear, and a point behind another is screened.
    np.testing.assert_allclose(kriging(np.array([[-1, 3, 5 + 0j]]), 1e4, 0), [[0.75, 0.25, 0]], atol=1e-3)
    np.testing.assert_allclose(kriging(np.array([[-1, 3, 5 + 0j]]), 50, 1), [[1 / 3] * 3])
