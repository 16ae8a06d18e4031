"""Convolution on occupied voxels alone (Graham and others, 2018), as many small matrix products.

Each output is summed in one fixed order, so it does not depend on the tiling or on the number of threads.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config

from urbanlas.core.arrays import Floats, Ints
from urbanlas.kernels.intrinsics import intrinsic
from urbanlas.kernels.jit import kernel

CHANNELS = 32
"""Output channels come in multiples of this."""
ROWS = 4
"""The rows that `multiply_add` takes."""
_STATED = config.CPU_FEATURES  # type: ignore[attr-defined]
LANES = 16 if "+avx512f" in (codegen.get_host_cpu_features() if _STATED is None else _STATED) else 8
"""`multiply_add` takes twice this many columns, so that its sums fill eight vector registers."""
TILE = 256
"""The outputs whose links are sorted by tap at one time. With their inputs, they stay in the cache."""


class Links(NamedTuple):
    """Output `i` is linked to the inputs `sources[starts[i]:starts[i + 1]]`, each by another of `taps`."""

    starts: Ints
    sources: Ints
    taps: Ints


def aligned(shape: tuple[int, ...]) -> Floats:
    """Return an empty float32 array that starts on a cache line, so that no vector straddles two."""
    room = np.empty(math.prod(shape) + 15, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: len(room) - 15].reshape(shape)


def aligned_copy(values: Floats) -> Floats:
    """Return `values` in an `aligned` array."""
    copy = aligned(values.shape)
    copy[...] = values
    return copy


@intrinsic
def multiply_add(
    typing: Any, sums: Any, places: Any, left: Any, firsts: Any, step: Any, right: Any, column: Any
) -> Any:
    """Add a product of `ROWS` rows and `2 * LANES` columns to `sums`. The arrays are contiguous float32.

    `sums.flat[places[r] + column + c] += left.flat[firsts[r] + k * step] * right[k, column + c]`, for each
    row `k` of `right`. LLVM does not keep so many sums in registers when they are written as loops.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, values, weights = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 5)
        )
        rows, starts = (cgutils.unpack_tuple(builder, arguments[k]) for k in (1, 3))
        stride, shift = arguments[4], arguments[6]
        depth, width = cgutils.unpack_tuple(builder, weights.shape)
        vector, lane = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f32"
        )

        def halves(array: Any, place: Any) -> list[Any]:
            first = builder.bitcast(builder.gep(array.data, [builder.add(place, shift)]), vector.as_pointer())
            return [first, builder.gep(first, [lane(1)])]

        targets = [half for row in rows for half in halves(out, row)]
        totals = [cgutils.alloca_once_value(builder, builder.load(target, align=4)) for target in targets]
        with cgutils.for_range(builder, depth) as loop:
            factors = [
                builder.load(half, align=4) for half in halves(weights, builder.mul(loop.index, width))
            ]
            for row, start in enumerate(starts):
                value = builder.load(
                    builder.gep(values.data, [builder.add(start, builder.mul(loop.index, stride))])
                )
                spread = builder.insert_element(vector(None), value, lane(0))
                spread = builder.shuffle_vector(spread, spread, ir.VectorType(lane, LANES)(None))
                for total, factor in zip(totals[2 * row :], factors, strict=False):
                    builder.store(builder.call(fused, [spread, factor, builder.load(total)]), total)
        for total, target in zip(totals, targets, strict=True):
            builder.store(builder.load(total), target, align=4)

    whole, group = types.int64, types.UniTuple(types.int64, ROWS)
    return types.void(sums, group, left, group, whole, right, whole), generate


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
def convolve(links: Links, weights: Floats, inputs: Floats, first: int, sums: Floats) -> None:
    """Add to each row of `sums` its linked inputs, each times the weights of its tap.

    `weights` is (taps, input channels, output channels). `inputs` has a row for each voxel from `first`.
    """
    counts, pairs = np.empty(len(weights), np.int64), np.empty((len(weights), TILE + ROWS, 2), np.int64)
    taken, made, stop = weights.shape[1], weights.shape[2], len(sums)
    for tile in range(0, stop, TILE):
        pair_up(tile, min(tile + TILE, stop), links, counts, pairs)
        for tap in range(len(weights)):
            matrix, own, count = weights[tap], pairs[tap], counts[tap]
            for k in range(count):
                own[k, 0], own[k, 1] = own[k, 0] * made, (own[k, 1] - first) * taken
            for k in range(count, count + ROWS - 1):  # Twice in one group, a pair stores one sum twice.
                own[k, 0], own[k, 1] = own[count - 1, 0], own[count - 1, 1]
            for k in range(0, count, ROWS):
                rows = own[k, 0], own[k + 1, 0], own[k + 2, 0], own[k + 3, 0]
                firsts = own[k, 1], own[k + 1, 1], own[k + 2, 1], own[k + 3, 1]
                for column in range(0, made, 2 * LANES):
                    multiply_add(sums, rows, inputs, firsts, 1, matrix, column)


@kernel
def transform(matrix: Floats, inputs: Floats, sums: Floats) -> None:
    """Add `inputs @ matrix` to `sums`: a convolution of one tap, which needs no links."""
    (taken, made), last = matrix.shape, len(sums) - 1
    for a in range(0, len(sums), ROWS):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        rows, firsts = (a * made, b * made, c * made, d * made), (a * taken, b * taken, c * taken, d * taken)
        for column in range(0, made, 2 * LANES):
            multiply_add(sums, rows, inputs, firsts, 1, matrix, column)
