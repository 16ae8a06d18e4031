import numpy as np
import pytest

from urbanlas.core.classes import GROUND
from urbanlas.simulation.woods import survey_of_trees


@pytest.mark.parametrize("seed", [0, 1, 6, 7, 8], ids=["closed", "clumps", "conifers", "savanna", "rows"])
def test_each_tree_owns_the_returns_of_one_crown(seed):
    scene, classes, _ = survey_of_trees(seed, 30)
    owners = scene["ReferenceTree"]
    assert owners.any() and (owners[classes == GROUND] > 0).mean() < 0.01
    assert max(np.ptp(scene["X"][owners == tree]) for tree in np.unique(owners[owners > 0])) < 28
    assert np.array_equal(survey_of_trees(seed, 30).scene["Z"], scene["Z"])
