"""The arithmetic of the networks: 16-bit activations and weights, summed in 32 bits.

A processor multiplies twice as many of these at once as of floats. The sums are exact, so no result depends
on their order, on the tiling or on the processor.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.kernels.intrinsics import intrinsic, widened
from urbanlas.kernels.jit import inline_kernel, kernel

ZERO, UNIT = 128, 48
"""An input byte `b` stands for `(b - ZERO) / UNIT`."""
ONE, LEAST, MOST = 256, -(1 << 15), (1 << 15) - 1
"""The activation that stands for 1, and the limits at which activations saturate."""
ROWS = 4
"""The rows that one product takes."""

_STATED = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = (codegen.get_host_cpu_features() if _STATED is None else _STATED).split(",")
LANES = 16 if "+avx512bw" in _FEATURES else 8
"""One product takes twice this many columns, so that its sums fill eight vector registers."""

_WEIGHT_BITS = 12
_BLOCK = 2 * LANES


def aligned(shape: tuple[int, ...], dtype: type) -> Array:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 63, np.uint8)
    return room[-room.ctypes.data % 64 :][: len(room) - 63].view(dtype).reshape(shape)


def holds(weights: Floats) -> bool:
    """Return whether weights or biases are all numbers within the range of `of_weights`."""
    return bool((np.abs(weights) < MOST >> _WEIGHT_BITS).all())


def of_weights(values: Floats) -> Ints:
    """Return biases, or weights of the shape (taps, inputs, outputs), as the kernels take them.

    The inputs are an even number. The outputs are padded to whole blocks, and each block of a tap is stored
    by pairs of inputs.
    """
    padded = np.zeros((*values.shape[:-1], -(-values.shape[-1] // _BLOCK) * _BLOCK), np.float32)
    padded[..., : values.shape[-1]] = values * (1 << _WEIGHT_BITS)
    if values.ndim == 1:
        return np.rint(padded * ONE).astype(np.int32) + (1 << _WEIGHT_BITS - 1)  # The half rounds `finish`.
    taps, taken, made = padded.shape
    blocks = aligned((taps, made // _BLOCK, taken // 2, 2 * _BLOCK), np.int16)
    paired = np.rint(padded).reshape(taps, taken // 2, 2, -1, _BLOCK).transpose(0, 3, 1, 4, 2)
    blocks.reshape(paired.shape)[...] = paired
    return blocks


def to_floats(activations: Ints) -> Floats:
    """Return the numbers that activations stand for."""
    return activations * np.float32(1 / ONE)


@inline_kernel
def from_byte(byte: int, gain: int) -> int:
    """Return the activation for an input byte, times `gain`."""
    return (widened(byte) - ZERO) * ((ONE << 12) // UNIT) * gain + (1 << 11) >> 12


@inline_kernel
def start_sums(biases: Ints, kept: Ints, first: int, count: int, sums: Ints) -> None:
    """Set `count` rows of `sums` to the biases, plus the rows of `kept` from `first` if it has any."""
    for row in range(count):
        for k in range(len(biases)):
            sums[row, k] = biases[k]
        for k in range(kept.shape[1] if len(kept) else 0):
            sums[row, k] += np.int32(kept[np.uint64(first + row), k]) << _WEIGHT_BITS


@kernel
def accumulate(weights: Ints, tap: int, inputs: Ints, pairs: Ints, own: int, count: int, sums: Ints) -> None:
    """Add inputs times the weights of a tap to sums.

    `pairs[own, :count]` are flat places in `sums`, each at most once, and in `inputs`. After them is room
    for `ROWS` more.
    """
    _, blocks, depth, _ = weights.shape
    for k in range(count, count + ROWS - 1 if count else 0):  # Twice in a product, a sum is stored twice.
        pairs[own, k, 0], pairs[own, k, 1] = pairs[own, count - 1, 0], pairs[own, count - 1, 1]
    for block in range(blocks):
        for k in range(0, count, ROWS):
            place = 2 * (own * pairs.shape[1] + k)
            _product(sums, block * _BLOCK, inputs, pairs, place, weights, tap * blocks + block, depth)


@inline_kernel
def finish(sums: Ints, row: int, floor: int, out: Ints, place: int) -> None:
    """Turn a row of sums into a row of activations, none less than `floor`."""
    least, most = np.int32(floor), np.int32(MOST)
    for k in range(out.shape[1]):
        out[np.uint64(place), k] = min(max(np.int32(sums[row, k] >> _WEIGHT_BITS), least), most)


@intrinsic
def _product(
    _: Any, sums: Any, column: Any, inputs: Any, pairs: Any, place: Any, weights: Any, block: Any, depth: Any
) -> Any:
    """Multiply the inputs of `ROWS` pairs by a block of weights, with the sums in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, values, places, factors = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 2, 3, 5)
        )
        word, long = ir.IntType(32), ir.IntType(64)
        words, shorts = ir.VectorType(word, LANES), ir.VectorType(ir.IntType(16), 2 * LANES)

        def at(data: Any, index: Any, kind: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())

        listed = [builder.load(at(places, builder.add(arguments[4], long(k)), long)) for k in range(2 * ROWS)]
        rows = [at(out, builder.add(row, arguments[1]), words) for row in listed[::2]]
        targets = [builder.gep(row, [word(half)]) for row in rows for half in (0, 1)]
        totals = [cgutils.alloca_once_value(builder, builder.load(target, align=4)) for target in targets]
        with cgutils.for_range(builder, arguments[7]) as loop:
            line = builder.add(builder.mul(arguments[6], arguments[7]), loop.index)
            first = at(factors, builder.mul(line, long(2 * _BLOCK)), shorts)
            halves = [builder.load(builder.gep(first, [word(half)]), align=2) for half in (0, 1)]
            for row, start in enumerate(listed[1::2]):
                two = builder.load(builder.gep(at(values, start, word), [loop.index]), align=2)
                spread = builder.insert_element(words(None), two, word(0))
                spread = builder.bitcast(builder.shuffle_vector(spread, spread, words(None)), shorts)
                for total, half in zip(totals[2 * row :], halves, strict=False):
                    builder.store(builder.add(builder.load(total), _by_pairs(builder, spread, half)), total)
        for total, target in zip(totals, targets, strict=True):
            builder.store(builder.load(total), target, align=4)

    whole = types.int64
    return types.void(sums, whole, inputs, pairs, whole, weights, whole, whole), generate


def _by_pairs(builder: Any, left: Any, right: Any) -> Any:
    """Multiply two vectors of 16 bits, and add adjacent products in 32 bits."""
    words = ir.VectorType(ir.IntType(32), LANES)
    if "+avx2" in _FEATURES:
        name = "llvm.x86.avx512.pmaddw.d.512" if LANES == 16 else "llvm.x86.avx2.pmadd.wd"
        kind = ir.FunctionType(words, [left.type] * 2)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [left, right])
    wide = ir.VectorType(ir.IntType(32), 2 * LANES)
    products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    even, odd = (words(list(range(first, 2 * LANES, 2))) for first in (0, 1))
    return builder.add(*(builder.shuffle_vector(products, products, lanes) for lanes in (even, odd)))
