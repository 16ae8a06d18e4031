"""Small scenes of known trees and of things that look like them."""

import numpy as np

from urbanlas.core.scene import Scene
from urbanlas.simulation.stands import scan


def stand(trees, density=30, size=30, leaf_on=False, seed=0):
    return Scene(scan(trees, density, size, leaf_on, seed))


def with_box(scene, low, high, count, classification=5):
    """Return the scene with `count` points scattered through a box."""
    x, y, z = np.random.default_rng(count).uniform(low, high, (count, 3)).T
    points = {"X": x, "Y": y, "Z": z, "HeightAboveGround": z, "Intensity": np.full(count, 130)}
    return Scene.join([scene, Scene(points | {"Classification": np.full(count, classification)})])


def share_right(scene):
    """Return, for each planted tree, the share of its points that have its commonest id, and that id."""
    shares, ids = [], []
    for tree in np.unique(scene["ReferenceTree"])[1:]:
        found, counts = np.unique(scene["TreeID"][scene["ReferenceTree"] == tree], return_counts=True)
        shares.append(counts.max() / counts.sum())
        ids.append(int(found[counts.argmax()]))
    assert 0 not in ids and len(set(ids)) == len(ids), "a tree is missed or shares its id"
    return np.array(shares), ids
