import tracemalloc

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.scene import Scene
from urbanlas.ground.cut import minimum_cut
from urbanlas.ground.edges import Edges
from urbanlas.ground.filters_ground import Ground
from urbanlas.kernels.tin import Tin
from urbanlas.noise.filters_noise import Noise
from urbanlas.simulation.town import make_town


def survey(width, length, density, noise=0.02):
    random, count = np.random.default_rng(0), int(width * length * density)
    return random.uniform(0, width, count), random.uniform(0, length, count), random.normal(0, noise, count)


def classified(x, y, z, **dimensions):
    scene = Scene({"X": x, "Y": y, "Z": z, **dimensions})
    Ground().run(scene)
    return scene


def is_ground(x, y, z, **dimensions):
    return classified(x, y, z, **dimensions)["Classification"] == 2


def box(x, y, west, south, width, length):
    return (x >= west) & (x < west + width) & (y >= south) & (y < south + length)


@pytest.mark.parametrize("density", [0.16, 2])
@pytest.mark.parametrize(("west", "south"), [(20, 20), (70, 20), (0, 0)], ids=["whole", "edge", "corner"])
def test_warehouse_roof_is_not_ground(west, south, density):
    x, y, z = survey(160, 120, density)
    roof = box(x, y, west, south, 120, 80)
    assert (is_ground(x, y, z + 8 * roof) == ~roof).all()


def test_a_tile_on_the_middle_of_a_warehouse_sees_its_walls_within_the_buffer():
    x, y, z = survey(200, 200, 1)
    roof, buffer = box(x, y, 40, 60, 120, 80), Ground().buffer()
    seen = box(x, y, 99 - buffer, 99 - buffer, 2 + 2 * buffer, 2 + 2 * buffer)
    assert not is_ground(x[seen], y[seen], (z + 8 * roof)[seen])[roof[seen]].any()


def test_a_tall_roof_is_not_ground_when_a_shadow_hides_its_one_wall():
    x, y, z = survey(90, 50, 2)
    x, y, z = (values[abs(x - 25) > 8] for values in (x, y, z))
    assert (is_ground(x, y, z + 25 * (x > 25)) == (x < 25)).all()


def test_a_low_roof_among_higher_ones_is_not_ground_but_a_courtyard_is():
    x, y, z = survey(120, 70, 2)
    block, low, court = box(x, y, 15, 15, 90, 40), box(x, y, 27, 27, 16, 16), box(x, y, 75, 27, 16, 16)
    assert (is_ground(x, y, z + 15 * block - 7 * low - 15 * court) == (~block | court)).all()


def test_a_vaulted_roof_on_sheer_walls_among_houses_is_not_ground():
    x, y, z = survey(180, 150, 2)
    nave = box(x, y, 40, 35, 100, 80)
    houses = ~box(x, y, 25, 20, 130, 110) & (x % 22 < 14) & (y % 20 < 12)
    z = z + nave * (18 + np.sin(x / 4) * np.sin(y / 5) + 8 * (abs(y - 75) < 9)) + 8 * houses
    ground = is_ground(x, y, z)
    assert not ground[nave].any()
    assert ground[~nave & ~houses].mean() > 0.99


def test_an_even_slope_behind_a_row_of_houses_is_ground():
    x, y, z = survey(90, 80, 6)
    roofs = (abs(x - 45) < 6) & (y % 27 < 18)
    assert is_ground(x, y, z + 0.4 * np.where(roofs, 53, x))[x > 56].mean() > 0.9


def test_lone_points_over_many_kilometres_cost_what_their_number_does():
    x, y, z = np.random.default_rng(0).uniform(0, [[3000], [4000], [5]], (3, 2500))
    is_ground(x[:9], y[:9], z[:9])
    tracemalloc.start()
    ground = is_ground(x, y, z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ground.any() and peak < 40e6


def test_the_eaves_of_a_dense_survey_are_not_ground():
    x, y, z = survey(50, 50, 50)
    roof = abs(x - 25 - 0.2 * y) < 6
    assert not is_ground(x, y, z + 14 * roof)[roof].any()


def test_a_bridge_is_not_ground_but_its_banks_are():
    x, y, z = survey(120, 80, 8)
    valley = -np.clip(30 - abs(x - 60), 0, 7)
    deck = (abs(y - 40) < 6) & (valley < 0)
    ground = is_ground(x, y, z + np.where(deck, 0, valley))
    assert not ground[deck & (abs(x - 60) < 15)].any()
    assert ground[~deck].mean() > 0.99


def test_a_terrace_behind_a_retaining_wall_is_ground():
    x, y, z = survey(100, 80, 2)
    height = np.where(box(x, y, 30, 30, 40, 20), 10, 0.2 * y)  # A wall of 4 m in front, the hill behind.
    assert is_ground(x, y, z + height).mean() > 0.99


@pytest.mark.parametrize("density", [0.16, 4])
def test_a_steep_hill_is_ground(density):
    x, y, z = survey(120, 120, density)
    assert is_ground(x, y, z + 30 * np.exp(-((x - 60) ** 2 + (y - 60) ** 2) / 30**2)).mean() > 0.99


def test_ground_is_found_under_a_steep_forest_without_return_numbers():
    x, y, z = survey(60, 60, 10)
    random = np.random.default_rng(1)
    canopy = random.random(len(x)) < 0.95
    ground = is_ground(x, y, z + 0.7 * x + canopy * random.uniform(2, 25, len(x)))
    assert ground[~canopy].mean() > 0.98
    assert ground[canopy].mean() < 0.001


def test_a_sheet_of_false_low_returns_is_not_ground_and_digs_no_pit():
    x, y, z = survey(60, 60, 4)
    false = box(x, y, 20, 20, 6, 6) & (np.arange(len(x)) % 2 == 0)
    assert (is_ground(x, y, z - 10 * false) == ~false).all()


def test_the_tolerance_follows_the_scatter_of_the_survey():
    x, y, z = survey(30, 30, 40, noise=0.01)
    plant = box(x, y, 10, 10, 2, 2) & (np.arange(len(x)) % 2 == 0)
    ground = is_ground(x, y, z + 0.22 * plant)
    assert ground[~plant].all() and ground[plant].mean() < 0.3
    second_strip = np.arange(len(x)) % 2
    assert is_ground(x, y, z + 0.22 * second_strip).all()


@pytest.mark.parametrize("told", [False, True], ids=["raster", "option"])
def test_a_house_whose_walls_image_matching_blurred_is_not_ground(told):
    grid = Grid(0.5, 0, 0, 120, 120)
    x, y = np.meshgrid(*grid.centres())
    house = box(x, y, 20, -40, 20, 20)
    surface = gaussian_filter(4.0 * house, 3)
    scene = Scene({"X": x.ravel(), "Y": y.ravel(), "Z": surface.ravel()})
    if not told:
        scene.layers["dsm"] = Layer(surface, grid, "height")
    Ground(blurred=told or None).run(scene)
    ground = scene["Classification"].reshape(grid.shape) == 2
    assert not ground[surface > 3.9].any()
    assert ground[surface < 0.05].all()


def test_noise_and_withheld_points_shape_nothing_and_keep_their_class():
    x, y, z = survey(40, 40, 4)
    kind = np.arange(len(x)) % 4
    classes, withheld = np.array([0, 0, 7, 5])[kind], kind == 3
    scene = classified(x, y, z - 5 * (kind > 1), Classification=classes, Withheld=withheld)
    assert (scene["Classification"] == np.array([2, 2, 7, 5])[kind]).all()


def test_keeping_the_ground_changes_none_of_it_and_needs_no_buffer():
    x, y, z = survey(20, 20, 1)
    given_classes = np.where(x < 5, 2, 6)
    scene, stage = Scene({"X": x, "Y": y, "Z": z, "Classification": given_classes}), Ground(keep=(2,))
    stage.run(scene)
    assert (scene["Classification"] == given_classes).all()
    assert stage.buffer() == 0


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_points_give_a_result_and_a_warning(count):
    scene = classified(*(np.arange(float(count)) for _ in "xyz"))
    assert len(scene["Classification"]) == count and scene["Classification"].all()
    assert len(scene.warnings) == 1 and "too few points" in scene.warnings[0]


@pytest.mark.parametrize("pitch", [0, 0.3], ids=["water", "roof"])
def test_one_bare_surface_gives_a_result_and_a_warning(pitch):
    x, y, z = survey(40, 40, 4)
    scene = classified(x, y, z - pitch * abs(x - 20))
    assert (scene["Classification"] == 2).mean() > 0.99
    assert len(scene.warnings) == 1 and "water or a roof" in scene.warnings[0]


@pytest.mark.parametrize(("width", "warnings"), [(100, 1), (40, 0)])
def test_a_wide_hole_gives_a_result_and_a_warning(width, warnings):
    x, y, z = survey(160, 160, 1)
    x, y, z = (values[np.hypot(x - 80, y - 80) > width / 2] for values in (x, y, z))
    house = box(x, y, 8, 8, 15, 15)
    scene = classified(x, y, z + 6 * house)
    assert ((scene["Classification"] == 2) == ~house).all()
    assert ["hole" in warning for warning in scene.warnings] == [True] * warnings


def test_two_far_apart_patches_cost_what_their_points_do():
    x, y, z = survey(40, 40, 2)
    house = box(x, y, 10, 10, 15, 15)
    is_ground(x, y, z)  # Loading the kernels is not what is measured.
    tracemalloc.start()
    ground = is_ground(np.append(x, x + 9000), np.append(y, y + 9000), np.tile(z + 6 * house, 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (ground == np.tile(~house, 2)).all()
    assert peak < 10e6


def test_a_stray_point_called_noise_leaves_the_ground_as_it_was():
    x, y, z = survey(50, 50, 2)
    house = box(x, y, 10, 10, 15, 15)
    scene = Scene({"X": np.append(x + 5e5, 0), "Y": np.append(y + 6e6, 0), "Z": np.append(z + 6 * house, 0)})
    Noise().run(scene)
    Ground().run(scene)
    assert scene["Classification"].tolist() == [*np.where(house, 1, 2), 7]
    assert not scene.warnings


def test_the_town_has_its_true_ground():
    town = make_town(size=80)
    scene = town.raw()
    Noise().run(scene)
    Ground().run(scene)
    scored = town.scene["Classification"] != 3
    found, true = scene["Classification"][scored] == 2, town.scene["Classification"][scored] == 2
    assert (found & true).sum() / (found | true).sum() > 0.99


def test_mean_error_on_the_isprs_samples(data):
    errors = {}
    for path in (data / "ground").glob("*.laz"):
        points = laspy.read(path)
        ground = is_ground(*(np.array(points[axis]) for axis in "xyz"))
        errors[path.stem[4:]] = 100 * np.mean(ground != (np.array(points.classification) == 2))
    assert len(errors) == 10
    assert np.mean(list(errors.values())) <= 3.9
    assert np.mean([error for sample, error in errors.items() if sample not in ("22", "53")]) <= 3.6


PLACES = st.one_of(st.integers(0, 6).map(float), st.floats(-300, 300))


@given(st.lists(st.tuples(PLACES, PLACES, PLACES), min_size=1, max_size=30), st.randoms())
def test_any_cloud_has_some_ground_whatever_its_order(points, random):
    order = random.sample(range(len(points)), len(points))
    ground = is_ground(*np.array(points).T)
    assert ground.any()
    assert (is_ground(*np.array(points)[order].T) == ground[order]).all()


@given(st.integers(0, 10_000), st.integers(1, 10))
def test_the_cut_is_the_largest_of_the_cheapest_sets(seed, count):
    random = np.random.default_rng(seed)
    network = Edges.of(Tin(*random.uniform(0, 10, (3, count))))
    votes, bonds = random.integers(-6, 7, count), random.integers(0, 3, len(network.ends))
    sets = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)
    origins = np.repeat(np.arange(count), np.diff(network.starts))
    costs = ~sets @ votes + (sets[:, origins] & ~sets[:, network.ends]) @ bonds
    assert minimum_cut(network, votes, bonds).tolist() == sets[costs == costs.min()].any(axis=0).tolist()
