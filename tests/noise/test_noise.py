import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from urbanlas.core.errors import UrbanlasError
from urbanlas.core.scene import Scene
from urbanlas.ground.filters_ground import Ground
from urbanlas.noise.filters_noise import Noise

CORNER = np.array([500_000.0, 5_700_000.0, 100.0])
FIELD = 10_000


def field_with(*extras, slope=0.0):
    """A 50 m field of 4 points/m², then the extra points, whose heights are taken from the field's."""
    field = np.random.default_rng(0).uniform(0, [50, 50, 0.05], (FIELD, 3))
    points = np.vstack([field, *extras])
    points[:, 2] += slope * points[:, 0]
    return Scene(dict(zip("XYZ", (points + CORNER).T, strict=True)))


def extra_classes(scene, **options):
    Noise(**options).run(scene)
    assert (scene["Classification"][:FIELD] == 1).all()
    return scene["Classification"][FIELD:].tolist()


LONE = [(5, 5, -10), (12, 30, -10), (25, 25, -10), (30, 28, -10), (49, 10, -10)]
CLUSTER = [(22, 22, -10), (22.3, 22, -10.1), (22, 22.4, -9.9), (22.5, 22.5, -10)]


@pytest.mark.parametrize("slope", [0, 0.4])
def test_lone_low_points_and_a_cluster_of_four_are_low_noise(slope):
    assert extra_classes(field_with(LONE, CLUSTER, slope=slope)) == [7] * 9


@pytest.mark.parametrize(("legacy", "expected"), [(False, 18), (True, 7)])
def test_a_bird_is_high_noise_in_the_class_that_the_format_has(legacy, expected):
    scene = field_with([(20, 20, 200), (20.2, 20, 200.1)])
    scene.legacy_classes = legacy
    assert extra_classes(scene) == [expected] * 2


def test_a_mast_and_a_tall_lone_tree_are_not_noise():
    mast = [(5, 5, height) for height in range(6, 60, 6)]
    crown = np.random.default_rng(1).normal([40, 40, 30], 1.5, (60, 3))
    assert set(extra_classes(field_with(mast, crown))) == {1}


def test_the_floor_of_a_small_courtyard_in_a_sparse_survey_is_not_noise():
    x, y = np.mgrid[0:60:2.0, 0:60:2.0].reshape(2, -1)
    scene = Scene({"X": x, "Y": y, "Z": np.where((abs(x - 30) < 3) & (abs(y - 30) < 3), 0, 15)})
    assert Noise().run(scene)["classes"] == {"1": 900}


def test_a_point_at_the_origin_is_noise_and_costs_no_memory():
    Noise().run(field_with())  # Loading the kernels is not what is measured.
    scene = field_with([-CORNER])
    tracemalloc.start()
    classes = extra_classes(scene)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert classes == [7]
    assert peak < 10e6


def test_a_cloud_of_a_few_points_is_not_all_stray():
    assert Noise().run(Scene({axis: np.arange(5.0) for axis in "XYZ"}))["classes"] == {"1": 5}


def test_withhold_flags_old_and_new_noise_and_no_other_point():
    scene = field_with([(9, 9, -10), (9, 9, 200), (30, 30, 0), (31, 31, 0)])
    scene["Classification"] = np.append(np.zeros(FIELD + 2), [7, 9])
    assert extra_classes(scene, withhold=True) == [7, 18, 7, 9]
    assert np.flatnonzero(scene["Withheld"]).tolist() == [FIELD, FIELD + 1, FIELD + 2]


@pytest.mark.parametrize("every", [1, 100])
def test_return_numbers_of_zero_give_one_warning_and_stay(every):
    scene = field_with(np.random.default_rng(1).normal([25, 25, 8], 1, (200, 3)))
    numbers = (np.arange(len(scene)) % every != 0).astype(np.uint8)
    scene["ReturnNumber"], scene["NumberOfReturns"] = numbers.copy(), numbers.copy()
    Noise().run(scene)
    Ground().run(scene)
    assert len(scene.warnings) == 1 and "return number" in scene.warnings[0]
    assert scene["Classification"].tolist() == [2] * FIELD + [1] * 200
    assert (scene["ReturnNumber"] == numbers).all() and (scene["NumberOfReturns"] == numbers).all()


def test_return_order_takes_a_last_return_above_the_first():
    scene = field_with([(9.5, 9.5, 5), (9.5, 9.5, 5.4), (20.5, 20.5, 5), (20.5, 20.5, 5.2)])
    scene["ReturnNumber"] = np.append(np.ones(FIELD), [1, 2, 1, 2])
    scene["NumberOfReturns"] = np.append(np.ones(FIELD), [2, 2, 2, 2])
    assert extra_classes(scene, method="return_order") == [1, 18, 1, 1]


def test_return_order_says_when_it_has_nothing_to_go_by():
    scene = field_with([(9, 9, 50)])
    assert extra_classes(scene, method="return_order") == [1]
    assert "later returns" in scene.warnings[0]


def test_quantile_fences_stand_one_and_a_half_spreads_out():
    # Across a 20 m square the field rises 10 m: the quantiles are 4 m from its middle, the fences 16 m.
    scene = field_with([(30, 30, height) for height in (-17, -15, 15, 17)], slope=0.5)
    assert extra_classes(scene, method="quantile") == [7, 1, 1, 18]


def test_jump_takes_points_over_ten_metres_from_all_neighbours():
    extras = [(5.5, 5, -11), (10.5, 5, -9), (15.5, 5, 9), (20.5, 5, 11), (30.5, 5, 20), (31.5, 5, 20)]
    assert extra_classes(field_with(extras), method="jump") == [7, 1, 1, 18, 1, 1]


def test_a_cell_too_small_to_hold_in_memory_is_refused_by_name():
    with pytest.raises(UrbanlasError, match='"cell"'):
        Noise(method="jump", cell=0.001).run(field_with())


@given(st.lists(st.tuples(st.floats(0, 50), st.floats(0, 50), st.floats(-500, -2.1)), max_size=10))
def test_any_ten_points_well_under_a_field_are_noise(points):
    assert extra_classes(field_with(np.reshape(points, (-1, 3)))) == [7] * len(points)


def test_a_pipeline_that_sets_a_limit_of_the_isolated_rule_still_gets_that_rule():
    extras = [(10, 10, -3), (40, 40, -9)]
    assert extra_classes(field_with(extras)) == [7, 7]
    assert extra_classes(field_with(extras), threshold=5) == [1, 7]


def test_wires_high_over_a_field_are_not_noise():
    x = np.tile(np.arange(0, 50, 0.8), 3)
    wires = np.column_stack([x, np.repeat([20, 25, 30], len(x) // 3), 28 + (x - 25) ** 2 / 500])
    assert set(extra_classes(field_with(wires))) == {1}
