"""`filters.bridges` on decks, and on the banks and roofs that look like them."""

import numpy as np
import pytest

from urbanlas.core.classes import BRIDGE_DECK, BUILDING, GROUND, UNCLASSIFIED
from waterside_scenes import iou, local, made, meadow, pulses, river, run, valley

CHAIN = ("ground", "water", "bridges")


def test_a_viaduct_is_a_deck_and_the_terrain_runs_beneath():
    scene, truth = valley(filled=False)
    assert iou(run(scene, *CHAIN, "height", "landcover"), truth, BRIDGE_DECK) > 0.85
    assert BUILDING not in scene["Classification"]
    middle = (truth == BRIDGE_DECK) & (np.abs(local(scene)[0] - 70) < 15)
    np.testing.assert_allclose(scene.heights(middle), 12, atol=0.3)


@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("density", [2, 12])
def test_a_bridge_over_a_river_is_a_deck(share, density):
    scene, truth = river(share, density=density)
    assert iou(run(scene, *CHAIN), truth, BRIDGE_DECK) > 0.75


def test_a_deck_that_was_delivered_as_ground_is_found():
    scene, truth = river()
    scene["Classification"] = np.full(len(scene), GROUND)
    assert iou(run(scene, "water", "bridges"), truth, BRIDGE_DECK) > 0.75


def test_the_edge_of_a_deck_and_its_piers_do_not_stay_in_the_terrain():
    scene, truth = river(share=0)
    x, y = local(scene)
    ledge = (truth == BRIDGE_DECK) & (x > 74) & (np.abs(y - 45) < 3)
    scene["Z"], scene["Classification"] = scene["Z"] - 0.9 * ledge, np.full(len(scene), GROUND)
    assert GROUND not in run(scene, "bridges")[np.abs(y - 45) < 8]


def test_an_embankment_stays_ground():
    assert np.mean(run(valley(filled=True)[0], *CHAIN) == GROUND) > 0.99


def test_a_track_on_a_culvert_stays_ground():
    x, y, random = pulses(100, 80)
    ditch = np.clip(0.7 * (np.abs(y - 40) - 1), 0, 1.5)
    z = np.maximum(ditch, 1.5 - 0.8 * np.maximum(np.abs(x - 50) - 3, 0))
    assert BRIDGE_DECK not in run(made(x, y, z, GROUND, random, z > 0)[0], *CHAIN)


@pytest.mark.parametrize("slope", [0, 0.1], ids=["on the level", "meeting a hillside"])
def test_a_long_flat_roof_is_no_deck(slope):
    x, y, random = pulses(150, 70)
    land = meadow(x, y) + slope * x
    roof = (np.abs(x - 70) < 45) & (np.abs(y - 35) < 7)
    scene, _ = made(x, y, np.where(roof, np.maximum(11.5, land), land), GROUND, random)
    assert BRIDGE_DECK not in run(scene, *CHAIN)


def test_a_lorry_on_a_deck_is_neither_deck_nor_building():
    scene, _ = valley(filled=False)
    x, y = local(scene)
    lorry = (np.abs(x - 70) < 8) & (np.abs(y - 38) < 1.3)
    scene["Z"] = scene["Z"] + 3.8 * lorry
    assert np.mean(run(scene, *CHAIN, "height", "landcover")[lorry] == UNCLASSIFIED) > 0.95
