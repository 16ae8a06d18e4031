"""The baselines in scripts/peers.py, which the published scores are set against."""

import numpy as np

import peers
from real_pdal import needs_pdal
from urbanlas.core.scene import Scene


@needs_pdal
def test_pdals_classes_return_in_the_points_order_whatever_their_return_numbers():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 40, (2, 8000))
    roof = (np.abs(x - 10) < 4) & (np.abs(y - 10) < 4)
    crown = (np.hypot(x - 30, y - 30) < 4) & (random.random(len(x)) < 0.7)
    z = np.select([roof, crown], [6, random.uniform(4, 8, len(x))], 0)
    # Crowns have first returns of two, and roofs no return numbers at all.
    returns = {"ReturnNumber": ~roof, "NumberOfReturns": np.select([roof, crown], [0, 2], 1)}
    scene = Scene({"X": x, "Y": y, "Z": z, **returns})
    assert np.array_equal(peers.smrf(scene), np.where(roof | crown, 1, 2))
    classes = peers.recipe(scene)
    for code, chosen in ((2, ~roof & ~crown), (6, roof), (5, crown)):
        assert np.mean(classes[chosen] == code) > 0.7, code


def test_the_watershed_divides_two_touching_cones_at_their_valley():
    x, y = (each.ravel() for each in np.meshgrid(np.arange(0, 20, 0.25), np.arange(0, 12, 0.25)))
    heights = 12 - 2 * np.minimum(np.hypot(x - 7, y - 6), np.hypot(x - 13, y - 6))
    scene = Scene({"X": x, "Y": y, "Z": heights, "HeightAboveGround": heights})
    ids = peers.watershed(scene, np.ones(len(x), bool))
    west, east = (set(ids[side & (heights > 4)]) for side in (x < 9.5, x > 10.5))
    assert sorted([*west, *east]) == [1, 2]
    assert not ids[heights <= 2].any()
