from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import correlate

from urbanlas.core.errors import UrbanlasError
from urbanlas.kernels import unet
from urbanlas.kernels.unet import UNIT, ZERO, UNet, layer_shapes


def network(widths=(4, 8)):
    random, shapes = np.random.default_rng(0), layer_shapes(3, widths, 4)
    return UNet(
        {name: random.normal(0, 0.25, (*shape, shape[2])).astype("f4") for name, shape in shapes.items()},
        {name: random.normal(0, 0.2, shape[0]).astype("f4") for name, shape in shapes.items()},
    )


def test_two_levels_give_what_scipy_gives():
    net, channels = network(), np.random.default_rng(1).integers(0, 255, (3, 32, 48), np.uint8)

    def layer(name, planes, floor=0):
        sums = [
            sum(correlate(*pair, mode="constant") for pair in zip(planes, taps, strict=True))
            for taps in net.weights[name]
        ]
        return np.maximum(np.array(sums) + net.biases[name][:, None, None], floor)

    fine = layer("down0", layer("enter0", (channels - float(ZERO)) / UNIT))
    coarse = layer("down1", layer("enter1", fine.reshape(4, 16, 2, 24, 2).max(axis=(2, 4))))
    expected = layer("head", layer("up0", fine + layer("narrow1", coarse).repeat(2, 1).repeat(2, 2)), -np.inf)
    np.testing.assert_allclose(
        net.logits(channels, np.ones((32, 48), bool)), expected.reshape(4, -1), atol=0.01
    )


@settings(max_examples=10)
@given(st.integers(0, 1000), st.tuples(*[st.integers(0, 2)] * 4))
def test_empty_land_around_the_data_changes_nothing(seed, blocks):
    net, random = network((4, 4, 4, 4, 4)), np.random.default_rng(seed)
    occupied = random.random((48, 32)) < 0.03
    channels = np.where(unet.covered(occupied), random.integers(0, 255, (3, 48, 32)), ZERO).astype(np.uint8)
    around = (16 * np.reshape(blocks, (2, 2))).tolist()
    wider = np.pad(channels, [(0, 0), *around], constant_values=ZERO), np.pad(occupied, around)
    np.testing.assert_array_equal(net.logits(*wider), net.logits(channels, occupied))


def test_a_large_raster_is_worked_in_pieces_without_seams(monkeypatch):
    net, channels = (
        network((4, 4, 4, 4, 4)),
        np.random.default_rng(1).integers(0, 255, (3, 32, 400), np.uint8),
    )
    whole = net.logits(channels, np.ones((32, 400), bool))
    monkeypatch.setattr(unet, "_SIDE", 64)
    np.testing.assert_array_equal(net.logits(channels, np.ones((32, 400), bool)), whole)


@pytest.mark.parametrize("damage", [None, np.zeros((4, 4, 3, 2), "f2"), np.full((4, 4, 3, 3), np.nan, "f2")])
def test_a_damaged_layer_is_refused(damage):
    arrays = network().arrays("")
    assert UNet.from_arrays(arrays, 3, 4, "a.model", "").weights.keys() == network().weights.keys()
    del arrays["up0.weights"]
    with pytest.raises(UrbanlasError, match=r"a\.model.*damaged"):
        UNet.from_arrays(arrays | ({} if damage is None else {"up0.weights": damage}), 3, 4, "a.model", "")


def test_a_gain_makes_the_outputs_finer_and_no_larger():
    net, channels = network(), np.random.default_rng(1).integers(0, 255, (3, 32, 48), np.uint8)
    coarse, fine, finest = (
        replace(net, gain=gain).logits(channels, np.ones((32, 48), bool)) for gain in (1, 4, 16)
    )
    assert np.abs(fine - finest).max() < np.abs(coarse - finest).max() / 2 < 0.005
