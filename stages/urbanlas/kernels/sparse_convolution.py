"""Convolution on occupied voxels alone (Graham and others, 2018), as many small matrix products."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Ints
from urbanlas.kernels.fixed_point import ROWS, accumulate, finish, start_sums
from urbanlas.kernels.jit import kernel

TILE = 256
"""The outputs whose links are sorted by tap at one time. With their inputs, they stay in the cache."""


class Links(NamedTuple):
    """Output `i` is linked to the inputs `sources[starts[i]:starts[i + 1]]`, each by another of `taps`."""

    starts: Ints
    sources: Ints
    taps: Ints


@kernel
def pair_up(start: int, stop: int, links: Links, counts: Ints, pairs: Ints) -> None:
    """Sort the links of up to `TILE` outputs by tap: `pairs[tap, :counts[tap]]` are outputs and inputs."""
    starts, sources, taps = links
    for tap in range(len(counts)):
        counts[tap] = 0
    for output in range(start, stop):
        for link in range(np.uint32(starts[output]), np.uint32(starts[output + 1])):
            place = np.uint32(counts[taps[link]])
            pairs[taps[link], place, 0], pairs[taps[link], place, 1] = output, sources[link]
            counts[taps[link]] = place + 1


@kernel
def convolve(
    biases: Ints,
    kept: Ints,
    own_weights: Ints,
    own: Ints,
    links: Links,
    weights: Ints,
    inputs: Ints,
    first: int,
    floor: int,
    out: Ints,
) -> None:
    """Fill `out`, a row a voxel, with a layer's activations, none less than `floor`.

    Each sums `biases`, its row of `kept`, its row of `own` times `own_weights`, and its linked `inputs`, each
    times the `weights` of its tap. `inputs` starts at the voxel `first`. An unused term has empty arrays.
    """
    counts, pairs = np.empty(len(weights), np.int64), np.empty((len(weights) + 1, TILE + ROWS, 2), np.int64)
    sums, made = np.empty((TILE, len(biases)), np.int32), len(biases)
    for tile in range(0, len(out), TILE):
        count = min(TILE, len(out) - tile)
        start_sums(biases, kept, tile, count, sums)
        if len(own_weights):
            for k in range(count):
                pairs[0, k, 0], pairs[0, k, 1] = k * made, (tile + k) * own.shape[1]
            accumulate(own_weights, 0, own, pairs, 0, count, sums)
        if len(weights):
            pair_up(tile, tile + count, links, counts, pairs)
        for tap in range(len(weights)):
            for k in range(counts[tap]):
                pairs[tap, k, 0] = (pairs[tap, k, 0] - tile) * made
                pairs[tap, k, 1] = (pairs[tap, k, 1] - first) * inputs.shape[1]
            accumulate(weights, tap, inputs, pairs, tap, counts[tap], sums)
        for k in range(count):
            finish(sums, k, floor, out, tile + k)
