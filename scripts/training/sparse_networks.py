"""Fitting a sparse U-Net: its gradients, and the optimiser."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from training.sparse_products import aligned_copy, convolve, multiply_add, transform
from urbanlas.core.arrays import Floats
from urbanlas.core.threads import thread_map
from urbanlas.kernels.fixed_point import LANES, ROWS, UNIT, ZERO, aligned
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.sparse_convolution import TILE, Links, pair_up
from urbanlas.kernels.sparse_unet import Level, Relation, SparseUNet, layers_of, links_of, weight_shapes

Loss = Callable[[Floats], tuple[float, Floats]]
"""From the logits of level 0 to the loss and its gradient."""
Batch = Callable[[int, int], tuple[Sequence[Level], Loss]]
"""From the number of a step and of a part of its batch, to that part."""

_OPPOSITE: dict[Relation, tuple[int, Relation]] = {
    "same": (0, "same"),
    "neighbours": (0, "neighbours"),
    "children": (-1, "parent"),
    "parent": (1, "children"),
}
"""The level of a term's source, from its layer's, and the relation that leads back from there."""


def untrained(inputs: Sequence[int], widths: Sequence[int], depths: tuple[int, ...]) -> SparseUNet:
    """Return a network with random weights, scaled for the taps that a voxel usually has."""
    random, weights = np.random.default_rng(0), {}
    for name, shape in weight_shapes(layers_of(depths), inputs, widths).items():
        taps = {"neighbours": 60, "children": 5, "parent": 3}.get(name.rpartition(".")[2], 1)
        scale = 0 if len(shape) == 1 else (0.1 if name.startswith("head") else 1) / np.sqrt(taps * shape[1])
        weights[name] = aligned_copy(random.normal(0, scale, shape))
    return SparseUNet(depths, weights)


def activations(network: SparseUNet, levels: Sequence[Level]) -> dict[str, Floats]:
    """Return the inputs and the outputs of every layer, a row a voxel."""
    known = {f"features{k}": (v.features - np.float32(ZERO)) / UNIT for k, v in enumerate(levels)}
    for name, level, terms, kept in network.layers:
        bias = network.weights[f"{name}.bias"]
        sums = known[name] = aligned((len(levels[level].features), len(bias)), np.float32)
        np.add(bias, known[kept] if kept else 0, out=sums)
        for source, relation in terms:
            weights = network.weights[f"{name}.{relation}"]
            if relation == "same":
                transform(weights[0], known[source], sums)
            else:
                convolve(links_of(levels, level, relation), weights, known[source], 0, sums)
        if name != "head":
            np.maximum(sums, 0, out=sums)
    return known


def gradients(network: SparseUNet, levels: Sequence[Level], loss: Loss) -> tuple[float, dict[str, Floats]]:
    """Return the loss, and its gradient for each of the weights."""
    known = activations(network, levels)
    value, last = loss(known["head"])
    pending, found = {"head": last}, {}
    for name, level, terms, kept in reversed(network.layers):
        own, found[f"{name}.bias"] = pending.pop(name), np.zeros_like(network.weights[f"{name}.bias"])
        _through_relu(known.pop(name), name != "head", own, found[f"{name}.bias"])
        if kept in pending:
            pending[kept] += own
        elif kept:
            pending[kept] = aligned_copy(own)
        for source, relation in terms:
            weights, inputs = network.weights[f"{name}.{relation}"], known[source]
            found[f"{name}.{relation}"] = _zeros_like(weights)
            _correlate(links_of(levels, level, relation), inputs, own, found[f"{name}.{relation}"])
            if not source.startswith("features"):
                if source not in pending:
                    pending[source] = _zeros_like(inputs)
                # The tap from a voxel to its neighbour is the mirror of the one back.
                turned = aligned_copy(
                    (weights[::-1] if relation == "neighbours" else weights).transpose(0, 2, 1)
                )
                step, opposite = _OPPOSITE[relation]
                convolve(links_of(levels, level + step, opposite), turned, own, 0, pending[source])
    return value, found


def fit_sparse(
    start: SparseUNet,
    batch: Batch,
    *,
    steps: int,
    parts: int,
    rate: float,
) -> SparseUNet:
    """Fit by orthogonalised momentum steps (Muon; Jordan and others, 2024), and Adam's for the rest.

    Each step takes so many `parts`. The rate falls linearly to nothing.
    """
    network = SparseUNet(start.depths, {name: aligned_copy(values) for name, values in start.weights.items()})
    momenta, squares = ({name: np.zeros_like(v) for name, v in network.weights.items()} for _ in range(2))
    started, recent = time.monotonic(), []
    for step in range(steps):
        results = thread_map(lambda part, step=step: gradients(network, *batch(step, part)), range(parts))
        total = {name: sum(found[name] for _, found in results) / parts for name in network.weights}
        clip = min(1, 1 / np.sqrt(sum(float(np.vdot(values, values)) for values in total.values()) + 1e-12))
        now = rate * min((step + 1) / 50, 1 - step / steps)
        for name, weights in network.weights.items():
            gradient, momentum = total[name] * np.float32(clip), momenta[name]
            momentum += 0.07 * (gradient - momentum)
            if weights.ndim == 1 or name.startswith("head"):
                squares[name] += max(0.01, 1 / (step + 1)) * (gradient**2 - squares[name])
                weights -= now / 3 * momentum / (np.sqrt(squares[name]) + 1e-8)
            else:
                weights *= 1 - 0.03 * now
                weights -= now * _orthogonal(0.07 * gradient + 0.93 * momentum)
        recent.append(np.mean([value for value, _ in results]))
        if len(recent) == 250:
            print(
                f"step {step + 1} of {steps}: loss {np.mean(recent):.4f}, {time.monotonic() - started:.0f} s"
            )
            recent = []
    return network


def _orthogonal(weights: Floats) -> Floats:
    """Bring the singular values near 1, of the matrix that has a column for each output channel."""
    matrix = weights.reshape(-1, weights.shape[2])
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    scales = (np.abs(values) + 2e-5 * values.sum() + 1e-30) ** -0.5
    return (matrix @ (vectors * scales @ vectors.T)).reshape(weights.shape)


def _zeros_like(values: Floats) -> Floats:
    zeros = aligned(values.shape, np.float32)
    zeros.fill(0)
    return zeros


@kernel
def _through_relu(outputs: Floats, rectified: bool, gradient: Floats, total: Floats) -> None:
    for row in range(len(outputs)):
        for k in range(len(total)):
            gradient[row, k] *= np.float32(outputs[row, k] > 0 or not rectified)
            total[k] += gradient[row, k]


@kernel
def _correlate(links: Links, inputs: Floats, gradient: Floats, found: Floats) -> None:
    """Add to each tap's weights the outer products of the inputs and the gradients that it links."""
    (taps, taken, made), count = found.shape, len(gradient)
    counts, pairs = np.empty(taps, np.int64), np.empty((taps, TILE + ROWS, 2), np.int64)
    left, right = np.empty((TILE, taken), np.float32), np.empty((TILE, made), np.float32)
    for tile in range(0, count, TILE):
        pair_up(tile, min(tile + TILE, count), links, counts, pairs)
        for tap in range(taps):
            for k in range(counts[tap]):
                output, source = np.uint32(pairs[tap, k, 0]), np.uint32(pairs[tap, k, 1])
                for channel in range(taken):
                    left[k, channel] = inputs[source, channel]
                for channel in range(made):
                    right[k, channel] = gradient[output, channel]
            for c in range(0, taken, ROWS):
                rows = c * made, (c + 1) * made, (c + 2) * made, (c + 3) * made
                for column in range(0, made, 2 * LANES):
                    multiply_add(
                        found[tap], rows, left, (c, c + 1, c + 2, c + 3), taken, right[: counts[tap]], column
                    )
