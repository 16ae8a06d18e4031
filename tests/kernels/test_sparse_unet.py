import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from training.sparse_networks import activations, gradients
from urbanlas.core.errors import UrbanlasError
from urbanlas.kernels import fixed_point, sparse_unet
from urbanlas.kernels.sparse_convolution import Links, convolve
from urbanlas.kernels.sparse_unet import SparseUNet, layers_of, links_of, weight_shapes
from urbanlas.kernels.unet import UNIT, ZERO
from urbanlas.landcover.cloud import Cloud
from urbanlas.landcover.pyramid import FEATURES, Pyramid

INPUTS = [len(level) for level in FEATURES]


def network(depths=(1, 2, 1, 1)):
    random, shapes = np.random.default_rng(0), weight_shapes(layers_of(depths), INPUTS, (32, 32, 64, 32, 32))
    return SparseUNet(depths, {name: random.normal(0, 0.06, s).astype("f4") for name, s in shapes.items()})


def levels_of(seed, count=3000):
    random = np.random.default_rng(seed)
    x, y, z = random.uniform([0, 0, 0], [12, 90, 6], (count, 3)).T.copy()
    flags = random.choice(np.array([1, 3, 5], np.uint8), count)
    return Pyramid.of(Cloud(x, y, z, z, flags, flags)).levels


def logits(net, levels):
    return np.concatenate([values for _, values in net.logits(levels, 5)])


def convolved(links, weights, inputs, count, backwards=False):
    outputs = np.repeat(np.arange(len(links.starts) - 1), np.diff(links.starts))
    outputs, sources = (links.sources, outputs) if backwards else (outputs, links.sources)
    sums = np.zeros((count, weights.shape[2]))
    for tap, matrix in enumerate(weights):
        np.add.at(sums, outputs[links.taps == tap], inputs[sources[links.taps == tap]] @ matrix)
    return sums


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 700), st.integers(1, 20), st.sampled_from([4, 32, 72]))
def test_a_convolution_is_the_exact_sum_of_its_terms_rounded_once(seed, count, pairs, made):
    random, taken = np.random.default_rng(seed), 2 * pairs
    linked = random.random((count, 5)) < [0, 0.01, 0.3, 0.5, 1]
    starts, taps = np.append(0, linked.sum(axis=1).cumsum()), np.nonzero(linked)[1]
    links = Links(starts.astype("i4"), random.integers(7, 57, len(taps), "i4"), taps.astype("u1"))
    weights, bias = (random.integers(-9000, 9000, shape) / 4096 for shape in ((6, taken, made), made))
    inputs, own, kept = (
        random.integers(-2000, 2000, shape, "i2") for shape in ((57, taken), (count, taken), (count, made))
    )
    of_bias, of_own, of_links = map(fixed_point.of_weights, (bias, weights[5:], weights[:5]))
    out = np.empty((count, made), "i2")
    convolve(of_bias, kept, of_own, own, links, of_links, inputs[7:], 7, -500, out)
    sums = bias * fixed_point.ONE + kept + own @ weights[5] + convolved(links, weights[:5], inputs, count)
    np.testing.assert_array_equal(out, np.floor(sums + 0.5).clip(-500, fixed_point.MOST))


def test_the_network_gives_what_numpy_gives():
    net, levels = network(), levels_of(0)
    known = {f"features{k}": (level.features - float(ZERO)) / UNIT for k, level in enumerate(levels)}
    for name, k, terms, kept in net.layers:
        count, sums = len(levels[k].features), net.weights[f"{name}.bias"] + known.get(kept, 0)
        for source, relation in terms:
            weights, inputs = net.weights[f"{name}.{relation}"], known[source]
            if relation == "same":
                sums = sums + inputs @ weights[0]
            elif relation == "parent":
                children = links_of(levels, k + 1, "children")
                sums = sums + convolved(children, weights, inputs, count, backwards=True)
            else:
                sums = sums + convolved(links_of(levels, k, relation), weights, inputs, count)
        known[name] = sums if name == "head" else np.maximum(sums, 0)
    np.testing.assert_allclose(
        logits(net, levels), known["head"][:, :5], atol=2.5 / fixed_point.ONE
    )  # The fixed point's rounding.


@pytest.mark.parametrize("strip", [1, 130, 900])
@pytest.mark.parametrize("count", [4, 3000])
def test_the_width_of_the_strips_changes_nothing(monkeypatch, strip, count):
    net, levels = network(), levels_of(1, count)
    whole = logits(net, levels)
    monkeypatch.setattr(sparse_unet, "_STRIP", strip)
    np.testing.assert_array_equal(logits(net, levels), whole)


def test_stored_weights_come_back_within_half_a_step():
    net = network()
    back = SparseUNet.from_arrays(net.arrays("net."), INPUTS, "a.model", "net.")
    assert back.depths == net.depths
    for name, values in net.weights.items():
        np.testing.assert_allclose(back.weights[name], values, atol=np.abs(values).max() / 250)


@pytest.mark.parametrize("name", ["enter2.same", "enter2.same.steps", "down2.0.bias", "head.bias"])
@pytest.mark.parametrize("damage", [None, lambda v: v[..., :-1], lambda v: v * np.nan, lambda v: v * 1e4])
def test_a_damaged_network_is_refused(name, damage):
    arrays = network().arrays("")
    values = arrays.pop(name)
    with pytest.raises(UrbanlasError, match=r"a\.model.*damaged"):
        SparseUNet.from_arrays(arrays | ({name: damage(values)} if damage else {}), INPUTS, "a.model", "")


def test_training_sees_the_network_that_is_applied():
    net, levels = network(), levels_of(2)
    exact = activations(net, levels)["head"][:, :5]
    np.testing.assert_allclose(logits(net, levels), exact, atol=2.5 / fixed_point.ONE)


def test_a_gradient_predicts_the_change_in_the_loss():
    net, levels, name = network(), levels_of(3, 500), "down2.0.neighbours"

    def with_step(step):
        stepped = SparseUNet(net.depths, {**net.weights, name: net.weights[name] + step})
        return gradients(stepped, levels, lambda out: (float((out.astype(float) ** 2).sum()) / 2, out.copy()))

    gradient = with_step(0)[1][name]
    step = gradient * np.float32(0.01 / np.linalg.norm(gradient))
    assert with_step(step)[0] - with_step(-step)[0] == pytest.approx(2 * np.vdot(step, gradient), rel=0.02)


def test_a_processor_without_vector_extensions_sums_alike(tmp_path):
    program = (
        "import numpy as np; from urbanlas.kernels import fixed_point as fixed\n"
        "random = np.random.default_rng(0)\n"
        "sums, pairs = np.zeros((5, 32), 'i4'), np.zeros((1, 9, 2), 'i8')\n"
        "weights, inputs = random.integers(-999, 999, (1, 6, 32)), random.integers(-999, 999, (5, 6), 'i2')\n"
        "pairs[0, :5] = np.arange(5)[:, None] * [32, 6]\n"
        "fixed.accumulate(fixed.of_weights(weights / 4096), 0, inputs, pairs, 0, 5, sums)\n"
        "assert '+avx2' not in fixed._FEATURES and (sums == inputs @ weights[0]).all()"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", program], env=environment).returncode == 0
