import numpy as np
import pytest

from urbanlas.core.classes import Classifier, usable, vegetation_class
from urbanlas.core.dimensions import BUFFER_RING
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene, Tile


class AllGround(Classifier):
    name = "filters.allground"

    def label(self, scene):
        return np.full(len(scene), 2, np.uint8), {}


def given():
    return Scene({"Classification": np.array([0, 2, 6, 7, 9, 17, 5]), "Withheld": np.array([0] * 6 + [1])})


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [2, 2, 2, 7, 9, 17, 5]),
        ({"reset": True}, [2, 2, 2, 2, 2, 2, 5]),
        ({"keep": (6,)}, [2, 2, 6, 7, 9, 17, 5]),
        ({"keep": (2,)}, [1, 2, 1, 7, 9, 17, 5]),
        ({"keep": (9,), "reset": True}, [2, 2, 2, 2, 9, 2, 5]),
    ],
)
def test_only_free_points_are_relabelled(options, expected):
    scene = given()
    AllGround(**options).run(scene)
    assert scene["Classification"].tolist() == expected


def test_noise_and_withheld_points_shape_nothing():
    assert usable(given()).tolist() == [True, True, True, False, True, True, False]


def test_vegetation_is_split_at_half_a_metre_and_one_and_a_half():
    assert vegetation_class(np.array([0.49, 0.5, 1.5, 1.51])).tolist() == [3, 4, 4, 5]


def test_the_summary_counts_a_tiles_own_points():
    scene = given()
    scene[BUFFER_RING] = np.array([0, 0, 1, 1, 1, 0, 1])
    scene.tile = Tile("a", Bounds(0, 0, 1, 1), Bounds(0, 0, 2, 2))
    assert AllGround().run(scene)["classes"] == {"2": 2, "17": 1}


def test_keeping_a_ground_that_is_not_there_gives_a_warning():
    with_ground, without = given(), Scene({"Classification": np.zeros(3)})
    for scene in (with_ground, without):
        AllGround(keep=(2,)).run(scene)
    assert with_ground.warnings == [] and "no point has it" in without.warnings[0]
