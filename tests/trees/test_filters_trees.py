import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tree_scenes import share_right, stand, with_box
from urbanlas.core.scene import Scene
from urbanlas.simulation.stands import Tree, plant
from urbanlas.trees.filters_trees import Trees

LIME = Tree(15, 15, height=18, radius=7, base=8, trunk=0.6)


@pytest.mark.parametrize("density", [1.5, 5, 40])
def test_separate_trees_are_found_at_any_density(density):
    trees = [Tree(8, 8, 14, 4.5, 4), Tree(22, 9, 8, 3, 3), Tree(14, 22, 22, 3, 6, conifer=True)]
    scene = stand(trees, density, leaf_on=True)
    assert Trees().run(scene)["trees"] == 3
    assert share_right(scene)[0].min() > 0.95
    assert not scene["TreeID"][scene["Classification"] == 2].any()


@pytest.mark.parametrize("leaf_on", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_one_large_crown_is_not_split(leaf_on, seed):
    scene = stand([Tree(13, 13, 24, 12, 7, trunk=1)], 15, 26, leaf_on, seed)
    assert Trees().run(scene)["trees"] == 1


def test_touching_conifers_at_five_points_are_told_apart():
    trees = [Tree(x, y, 20 + (x + y) % 3, 2.8, 7, True) for x in range(4, 28, 5) for y in range(4, 28, 5)]
    scene = stand(trees, 4, leaf_on=True)
    assert Trees().run(scene)["trees"] == 25
    assert share_right(scene)[0].mean() > 0.85


def test_sapling_under_a_large_crown_is_found_by_its_trunk():
    scene = stand([LIME, Tree(19, 15, 5, 1.5, 2.5, trunk=0.2)], 60)
    assert Trees().run(scene) | {"tree_points": 0} == {"trees": 2, "trunks": 2, "tree_points": 0}
    assert share_right(scene)[0].min() > 0.9


def test_two_trunks_divide_a_crown_that_looks_like_one():
    twins = [Tree(13.2, 15, 16, 5.5, 6), Tree(16.8, 15, 16, 5.5, 6)]
    seen = stand(twins)
    hidden = seen.select((seen["Z"] > 6) | (seen["Classification"] == 2))
    assert (Trees().run(hidden)["trees"], Trees().run(seen)["trees"]) == (1, 2)


@pytest.mark.parametrize("x", [3, 11, 19.5], ids=["in the open", "under a crown", "at its edge"])
def test_lamp_post_classed_as_vegetation_is_no_tree(x):
    scene = with_box(stand([LIME]), (x, 15, 0.3), (x + 0.15, 15.15, 6), 30)
    scene = with_box(scene, (x, 15, 5.9), (x + 1.5, 15.3, 6.1), 20)
    assert Trees().run(scene)["trees"] == 1


@pytest.mark.parametrize(
    "boxes",
    [
        [((3, 5, 1), (45, 6.5, 3.2), 3000)],
        [((3, 5, 1), (25, 6.5, 3.2), 1500), ((3, 5, 1), (4.5, 25, 3.2), 1400)],
        [((3, 5, 30), (48, 6.5, 32), 600), ((14, 5, 0), (15.5, 6.5, 36), 200)],
    ],
    ids=["hedge", "hedge round a corner", "crane"],
)
def test_long_thin_thing_classed_as_vegetation_is_no_tree(boxes):
    scene = stand([], 15, 50)
    for box in boxes:
        scene = with_box(scene, *box)
    assert Trees().run(scene)["trees"] == 0


def test_clutter_on_a_roof_is_no_tree():
    scene = with_box(stand([], 15), (5, 5, 9), (20, 20, 9.1), 4000, classification=6)
    assert Trees().run(with_box(scene, (8, 8, 9.2), (11, 11, 10), 100))["trees"] == 0


def test_unclassified_points_in_a_crown_join_it_but_a_van_under_it_does_not():
    scene = stand([LIME], leaf_on=True)
    missed = (scene["ReferenceTree"] > 0) & (np.random.default_rng(0).random(len(scene)) < 0.6)
    scene["Classification"] = np.where(missed, 1, scene["Classification"])
    scene = with_box(scene, (17, 12, 1.5), (19, 17, 1.9), 200, classification=1)
    assert Trees().run(scene)["trees"] == 1
    assert share_right(scene)[0][0] > 0.98
    assert not scene["TreeID"][-200:].any()


def test_unclassified_trees_get_a_warning_and_the_option_that_it_names_works():
    scene = stand([LIME])
    scene["Classification"] = np.where(scene["Classification"] == 2, 2, 1)
    assert Trees().run(scene)["trees"] == 0
    assert '"classes"' in scene.warnings[0]
    assert Trees(classes=(1,)).run(scene)["trees"] == 1


def test_noise_and_withheld_points_are_in_no_tree():
    scene = with_box(stand([LIME]), (14, 14, 10), (16, 16, 12), 20, classification=7)
    scene["Withheld"] = np.arange(len(scene)) % 10 == 0
    Trees().run(scene)
    assert scene["TreeID"].any()
    assert not scene["TreeID"][(scene["Withheld"] == 1) | (scene["Classification"] == 7)].any()


def test_larger_scale_makes_fewer_crowns():
    scene = stand(plant("young wood", 30), 10, leaf_on=True)
    counts = [Trees(scale=scale).run(scene)["trees"] for scale in (0.5, 1, 3)]
    assert counts[0] > counts[1] > counts[2]


def test_stray_point_far_away_changes_nothing():
    scene = stand([LIME])
    stray = with_box(scene, (5e5, 5e6, 9), (5e5, 5e6, 9), 1)
    Trees().run(scene), Trees().run(stray)
    assert stray["TreeID"].tolist() == [*scene["TreeID"], 0]


@given(st.lists(st.tuples(*[st.integers(0, 12)] * 3, st.sampled_from([1, 2, 5, 5, 6])), max_size=80))
def test_any_cloud_on_cell_edges_gives_as_many_ids_as_it_reports(points):
    x, y, z, classes = np.array(points, float).reshape(-1, 4).T
    scene = Scene({"X": x / 2, "Y": y / 2, "Z": z, "HeightAboveGround": z, "Classification": classes})
    assert Trees().run(scene)["trees"] == len(set(scene["TreeID"]) - {0})


@pytest.mark.parametrize("density", [20, 80])
def test_most_small_trees_that_touch_in_their_rows_are_told_apart(density):
    random = np.random.default_rng(4)
    places = [(x, y) for x in np.arange(4, 27, 3.4) for y in np.arange(8, 22, 4.5)]
    trees = [Tree(x, y, random.uniform(3.2, 3.9), 1.7, 1.2, trunk=0.1) for x, y in places]
    assert 0.85 * len(trees) <= Trees().run(stand(trees, density, leaf_on=True))["trees"] <= len(trees)


@pytest.mark.parametrize("seed", range(3))
def test_a_single_row_of_small_trees_that_touch_is_told_apart(seed):
    heights = np.random.default_rng(seed).uniform(3.2, 3.9, 7)
    trees = [Tree(4.5 + 3.4 * k, 15, height, 1.7, 1.2, trunk=0.1) for k, height in enumerate(heights)]
    assert 6 <= Trees().run(stand(trees, 20, leaf_on=True, seed=seed))["trees"] <= 7


@pytest.mark.parametrize("seed", range(3))
def test_ragged_hedge_is_no_row_of_trees(seed):
    scene = stand([], 15, 40)
    for step, top in enumerate(np.random.default_rng(seed).normal(3.2, 0.3, 32)):
        scene = with_box(scene, (4 + step, 19, 1), (5 + step, 20.6, top), 60 + step)
    assert Trees().run(scene)["trees"] <= 2


def test_returns_from_a_midstory_do_not_join_the_crowns_above():
    scene = stand(plant("young wood", 30), 12, leaf_on=True)
    bare = Trees().run(scene)["trees"]
    assert Trees().run(with_box(scene, (0, 0, 1), (30, 30, 7), 4000))["trees"] > 0.85 * bare


def test_saplings_are_found_with_a_lower_min_height():
    scene = stand([Tree(x, 15, 1.9, 0.9, 0.5, trunk=0.05) for x in (6, 14, 22)], 40, leaf_on=True)
    assert (Trees().run(scene)["trees"], Trees(min_height=1.2).run(scene)["trees"]) == (0, 3)


@pytest.mark.parametrize("share", [1, 0.2])
def test_the_orchard_of_42_trees_from_raw_points(share, data, cli):
    points = laspy.read(data / "cases" / "orchard.laz")
    points.classification[:] = 0
    points[np.random.default_rng(0).random(len(points)) < share].write("orchard.las")
    assert cli("classify", "orchard.las", "-o", "out.las", "--trees").status == 0
    assert 40 <= np.count_nonzero(np.unique(laspy.read("out.las")["TreeID"])) <= 42
