import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import OPTICS

from tree_scenes import share_right, stand, with_box
from urbanlas.simulation.stands import Tree
from urbanlas.trees.assignment import neighbours
from urbanlas.trees.axes import Axes, cluster_trunks
from urbanlas.trees.filters_treecylinders import TreeCylinders
from urbanlas.trees.optics import reachability, valleys
from urbanlas.trees.safe_regions import Case, beyond, lines_of, safe_regions

PAIR = np.array([[0, 1]])
PAIRS = {
    Case.PARALLEL: (6, (0, 0), (0, 0)),
    Case.DIVERGING: (3, (-0.2, 0), (0.2, 0)),
    Case.CROSSING: (10, (0.25, 0), (-0.25, 0)),
    Case.SKEW: (7, (0.25, 0.25), (-0.25, -0.25)),
}


def planted(distance, first, second):
    return [Tree(12, 15, 14, 3.5, 6, lean=first), Tree(12 + distance, 15, 14, 3.5, 6, lean=second)]


def axes_of(distance, first, second, diameters=(0.3, 0.3), top=4.0):
    upward = np.array([(*first, 1), (*second, 1)], float)
    feet = np.array([(0, 0, 0), (distance, 0, 0)], float)
    direction = upward / np.linalg.norm(upward, axis=1)[:, None]
    return Axes(feet + 3 * upward, direction, feet + top * upward, np.array(diameters))


@pytest.mark.parametrize("case", PAIRS)
def test_pair_gets_its_case_and_nine_points_in_ten(case):
    scene = stand(planted(*PAIRS[case]), 65)
    low = (scene["Z"] > 1.4) & (scene["Z"] < 4.5)
    axes, _ = cluster_trunks(np.column_stack(scene.xyz(low)), np.full(low.sum(), 8), 0.5, 2, 1.5)
    assert safe_regions(axes, PAIR, 5).case.tolist() == [case]
    assert TreeCylinders().run(scene)["trees"] == 2
    assert share_right(scene)[0].min() >= 0.9


def test_thicker_of_two_parallel_trunks_gets_more_room():
    regions = safe_regions(axes_of(8, (0, 0), (0, 0), (0.6, 0.2)), PAIR, 5)
    assert regions.radii[0].tolist() == pytest.approx(np.array([[6, 6], [2, 2]]))


def test_diverging_radii_follow_the_paper_s_construction():
    axes = axes_of(3, (-0.3, 0), (0.1, 0), (0.4, 0.2))
    # In the x-z plane, the planes normal to the axes through the tops are lines that meet in a point.
    normals, tops = axes.direction[:, ::2], axes.top[:, ::2]
    meeting = np.linalg.solve(normals, (normals * tops).sum(1))
    sines = axes.direction[:, 2]
    room = (np.linalg.norm(tops - meeting, axis=1) * sines).sum()
    assert safe_regions(axes, PAIR, 5).radii[0, :, 0] == pytest.approx(np.array([2, 1]) / 3 * room / sines)


def test_cone_narrows_to_half_the_distance_at_which_the_axes_pass():
    axes = axes_of(6, (0.3, 0.2), (-0.3, -0.2))
    lines = [axes.top[i] + np.outer(np.arange(0, 10, 0.01), axes.direction[i]) for i in (0, 1)]
    distances = np.linalg.norm(lines[0][:, None] - lines[1], axis=2)
    radii = safe_regions(axes, PAIR, 5).radii[0, 0]
    assert radii == pytest.approx([distances[0, 0] / 2, distances.min() / 2], abs=0.01)


leans = st.tuples(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5))


@given(st.floats(5, 12), leans, leans, st.tuples(st.floats(0.1, 1), st.floats(0.1, 1)))
def test_regions_never_overlap_and_each_holds_its_trunk(distance, first, second, diameters):
    axes = axes_of(distance, first, second, diameters)
    lines, regions = lines_of(axes), safe_regions(axes, PAIR, 5)
    for point in np.random.default_rng(0).uniform((-8, -8, 0), (16, 8, 30), (300, 3)):
        assert max(beyond(lines, regions, 0, *point)) >= 0
    for side in (0, 1):
        assert beyond(lines, regions, 0, *axes.top[side])[side] < 0


@pytest.mark.parametrize("count", [1, 2, 4])
def test_one_two_and_collinear_trunks_each_get_their_crown(count):
    scene = stand([Tree(5 + 6 * i, 15, 12, 3.5, 5) for i in range(count)], 65)
    assert TreeCylinders().run(scene)["trees"] == count
    assert share_right(scene)[0].min() >= 0.9
    assert not scene.warnings


def test_neighbours_in_a_straight_row_are_the_next_trunks():
    row = np.array([(0, 0), (10, 10), (5, 5), (15, 15)], float) + 5e6
    assert neighbours(row).tolist() == [[0, 2], [1, 2], [1, 3]]


def test_sapling_under_a_large_crown_is_found_and_takes_none_of_it():
    scene = stand([Tree(15, 15, 20, 8, 9, trunk=0.5), Tree(20, 15, 6.5, 1.2, 4, trunk=0.2)], 65)
    assert TreeCylinders().run(scene)["trees"] == 2
    shares, _ = share_right(scene)
    assert shares[0] == 1 and shares[1] >= 0.9


@pytest.mark.parametrize(("shape_test", "trunks"), [(True, 0), (False, 1)])
def test_a_lying_cluster_is_a_trunk_only_without_the_shape_test(shape_test, trunks):
    bough = np.column_stack([np.linspace(0, 1, 30), np.zeros(30), np.linspace(3, 3.1, 30)])
    axes, _ = cluster_trunks(bough, np.full(30, 8), 0.5, 2, 1.5, shape_test)
    assert axes.direction.tolist() == [[0, 0, 1]] * trunks


@pytest.mark.parametrize("case", PAIRS)
def test_the_papers_rules_alone_part_a_pair(case):
    scene = stand(planted(*PAIRS[case]), 65)
    assert TreeCylinders(shape_test=False, understory=False).run(scene)["trees"] == 2
    assert share_right(scene)[0].min() >= 0.9


def test_shrub_at_a_trunk_s_foot_is_no_tree():
    scene = with_box(stand([Tree(15, 15, 14, 5, 6)], 65), (17, 13, 0.5), (20, 16, 2.2), 900)
    assert TreeCylinders().run(scene)["trees"] == 1


@pytest.mark.parametrize("gain", [0, 1, 200])
def test_intensity_limit_adapts_to_the_sensor(gain):
    scene = stand(planted(*PAIRS[Case.PARALLEL]), 40)
    scene["Intensity"] = scene["Intensity"] * gain
    assert TreeCylinders().run(scene)["trees"] == 2


def test_too_few_trunk_returns_point_to_the_other_stage():
    scene = stand(planted(*PAIRS[Case.PARALLEL]), 5, leaf_on=True)
    assert TreeCylinders().run(scene)["trees"] == 0
    assert "Use filters.trees" in scene.warnings[0]


def test_polygons_take_the_place_of_classes(tmp_path):
    (tmp_path / "park.wkt").write_text("POLYGON ((0 0, 17 0, 17 30, 0 30, 0 0))")
    scene = stand(planted(11, (0, 0), (0, 0)), 65)
    scene["Classification"] = np.where(scene["Classification"] == 2, 2, 1)
    assert TreeCylinders(polygons=str(tmp_path / "park.wkt")).run(scene)["trees"] == 1
    assert np.array_equal(scene["TreeID"] > 0, scene["ReferenceTree"] == 1)


def test_reachability_equals_scikit_learn_s():
    points = np.random.default_rng(1).uniform(0, 0.49, (60, 2))
    points = points[np.argsort(points[:, 0])]  # within one cell ties then break alike
    order, reach = reachability(*points.T, np.full(60, 5), 0.5)
    expected = OPTICS(min_samples=5, max_eps=0.5).fit(points)
    assert order.tolist() == expected.ordering_.tolist()
    assert reach == pytest.approx(expected.reachability_[order], abs=1e-5)


def test_two_trunks_within_reach_of_each_other_are_two_valleys():
    points = np.random.default_rng(0).normal(0, 0.04, (60, 2)) + np.repeat([(0, 0), (0.55, 0)], 30, axis=0)
    order, reach = reachability(*points.T, np.full(60, 8), 0.5)
    assert np.isinf(reach).sum() == 1
    assert valleys(reach, np.full(60, 8)).tolist() == (order >= 30).tolist()
