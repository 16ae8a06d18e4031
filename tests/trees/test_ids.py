import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tree_scenes import stand
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene
from urbanlas.simulation.stands import plant
from urbanlas.trees.filters_treecylinders import TreeCylinders
from urbanlas.trees.filters_trees import Trees
from urbanlas.trees.finder import STRENGTH
from urbanlas.trees.ids import id_columns, tree_ids


@given(st.lists(st.tuples(*[st.floats(0, 5)] * 3), unique=True, max_size=40), st.floats(-1e7, 1e7))
def test_crowded_tops_get_distinct_ids_at_any_northing(tops, northing):
    x, y, z = np.array(tops).reshape(-1, 3).T
    ids = tree_ids(x, y + northing, z, id_columns(None)[0])
    assert ids.dtype == np.uint32 and ids.all() and len(set(ids)) == len(tops)


@pytest.mark.parametrize(("width", "height"), [(100e3, 100e3), (500e3, 20e3), (10e3, 900e3)])
def test_every_place_in_ten_thousand_square_kilometres_has_its_own_id(width, height):
    columns, unique = id_columns(Bounds(3e5, 9e6, 3e5 + width, 9e6 + height))
    x, y = np.array([0, width, 0, width]), np.array([0, 0, 1.6, height])
    # Ids count along rows: a row ends before the next starts, and the last comes before the count wraps.
    steps = (tree_ids(x + 3e5, y + 9e6, x, columns).astype(int) - 1) % (2**32 - 1)
    steps = (steps - steps[0]) % (2**32 - 1)
    assert unique and steps[1] < steps[2]
    assert steps[3] == pytest.approx(height / 1.6 * columns, rel=1e-3)


def test_survey_too_large_for_the_ids_is_known():
    assert not id_columns(Bounds(0, 0, 200e3, 200e3))[1]


@pytest.mark.parametrize("stage", [Trees(), TreeCylinders()], ids=lambda stage: stage.name)
def test_ids_are_the_same_shuffled_and_on_other_threads(stage, monkeypatch):
    scene = stand(plant("mixed", 30), 40)
    monkeypatch.setenv("URBANLAS_THREADS", "1")
    order = np.random.default_rng(0).permutation(len(scene))
    shuffled = Scene({name: scene[name][order] for name in scene.names})
    assert stage.run(scene)["trees"] > 20
    monkeypatch.setenv("URBANLAS_THREADS", "8")
    stage.run(shuffled)
    assert np.array_equal(shuffled["TreeID"], scene["TreeID"][order])


def test_the_bands_of_the_crown_network_leave_no_seams(monkeypatch):
    scene = stand(plant("mixed", 90), 3, 90, leaf_on=True)
    Trees().run(scene)
    whole = {name: scene[name] for name in ("TreeID", STRENGTH)}
    monkeypatch.setattr("urbanlas.trees.centres._BAND", 16)
    assert Trees().run(scene)["trees"] > 300
    assert all(np.array_equal(scene[name], values) for name, values in whole.items())


@pytest.mark.parametrize("stage", [Trees(), TreeCylinders()], ids=lambda stage: stage.name)
def test_tile_with_its_buffer_agrees_with_the_whole_forest(stage):
    scene = stand(plant("old wood", 90), 15, 90)
    near = scene["X"] < 30 + stage.buffer()
    tile = scene.select(near)
    stage.run(scene), stage.run(tile)
    own = (tile["X"] < 30) & (tile["ReferenceTree"] > 0)
    assert tile["TreeID"][own].astype(bool).mean() > 0.9
    assert (tile["TreeID"] == scene["TreeID"][near])[own].mean() >= 0.99
