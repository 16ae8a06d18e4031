import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from las_files import write_random
from urbanlas.core import elementwise
from urbanlas.core.classes import count_classes
from urbanlas.core.crs import Crs
from urbanlas.core.grid import Bounds
from urbanlas.core.scene import Scene
from urbanlas.core.wkt import FOOT
from urbanlas.io.readers_las import LasReader


def test_the_bounds_follow_the_points_and_their_unit():
    scene = Scene(dict(zip("XYZ", np.random.default_rng(0).uniform(0, 99, (3, 50)), strict=True)))
    scene.bounds()
    moved, in_feet = scene.copy(), scene.copy()
    moved["Y"], in_feet.crs = scene["Y"] + 500, Crs(horizontal=FOOT)
    scenes = [scene, moved, in_feet, scene.select(scene["X"] < 50), Scene.join([scene, moved])]
    assert [each.bounds() for each in scenes] == [Bounds.of(*each.xyz()[:2]) for each in scenes]
    assert len({each.bounds() for each in scenes}) == len(scenes)


def test_forgetting_frees_what_was_read_and_keeps_what_was_assigned(tmp_path):
    write_random(tmp_path / "a.las", 1)
    scene = LasReader(filename=str(tmp_path / "a.las"), nosrs=True).read()[0]
    read, assigned = scene["X"], scene["Z"] + 1
    scene["Z"] = scene["Extra"] = assigned
    scene.forget("X", "Z", "Extra", "Absent")
    assert scene["X"] is not read
    np.testing.assert_array_equal([scene["X"], scene["Z"], scene["Extra"]], [read, assigned, assigned])


@given(st.lists(st.integers(0, 22) | st.integers(0, 255)))
def test_classes_are_counted_whatever_their_codes(codes):
    assert count_classes(np.array(codes, np.uint8)) == {str(code): codes.count(code) for code in codes}


@given(st.integers(0, 40))
def test_arithmetic_by_blocks_gives_what_the_whole_arrays_give(monkeypatch, count):
    monkeypatch.setattr(elementwise, "_BLOCK", 8)
    one, other = np.arange(count), np.arange(count) % 3
    found = elementwise.elementwise(lambda a, b: a % 4 > b, one, other)
    np.testing.assert_array_equal(found, one % 4 > other, strict=True)
