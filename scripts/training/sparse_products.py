"""Sparse convolution in floating point, which training needs and the product's fixed point cannot give."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from urbanlas.core.arrays import Floats
from urbanlas.kernels.fixed_point import LANES, ROWS, aligned
from urbanlas.kernels.intrinsics import intrinsic
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.sparse_convolution import TILE, Links, pair_up


def aligned_copy(values: Floats) -> Floats:
    """Return `values` in an `aligned` array."""
    copy = aligned(values.shape, np.float32)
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
