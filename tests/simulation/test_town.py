import numpy as np

from urbanlas.simulation.town import make_town


def test_the_town_has_every_class_where_it_belongs():
    town = make_town(size=80)
    x, y, z = town.scene.xyz()
    heights, classes = z - town.ground(x, y), town.scene["Classification"]
    assert set(classes) == {1, 2, 3, 4, 5, 6, 7, 18}
    assert np.abs(heights[classes == 2]).max() < 0.15
    assert heights[classes == 5].min() > 1.4
    assert heights[classes == 7].max() < -3


def test_a_pulses_returns_count_downwards_and_only_foliage_lets_it_on():
    scene = make_town(size=80).scene
    goes_on = np.flatnonzero(scene["ReturnNumber"] < scene["NumberOfReturns"])
    assert scene["NumberOfReturns"].max() >= 3
    assert (scene["Z"][goes_on] > scene["Z"][goes_on + 1]).all()
    assert set(scene["Classification"][goes_on]) <= {4, 5}
