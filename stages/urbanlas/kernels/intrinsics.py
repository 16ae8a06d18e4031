"""Machine operations for kernels that work on bytes. Nothing here checks a bound."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
widened: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""Converts a number to int64, where Numba's `int` would keep a narrow or unsigned type."""


@intrinsic
def pointer(_: Any, array: Any) -> Any:
    """Return a pointer to a contiguous array's numbers, which costs less than the array to pass and index."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), build


@intrinsic
def registers(_: Any) -> Any:
    """Return a pointer to eight int64 zeros that last until the calling kernel returns.

    If it goes only to inlined kernels, the compiler keeps them in registers.
    """

    def build(context: Any, builder: Any, *_: Any) -> Any:
        numbers = cgutils.alloca_once(builder, context.get_value_type(types.int64), size=8)
        cgutils.memset(builder, numbers, context.get_constant(types.intp, 64), 0)
        return numbers

    return types.CPointer(types.int64)(), build


@intrinsic
def load(_: Any, data: Any, at: Any, kind: Any) -> Any:
    """Return, as int64, the integer of the type `kind` that starts at `data[at]`, aligned or not."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, arguments, kind), align=1)
        return context.cast(builder, value, kind.dtype, types.int64)

    return types.int64(data, types.int64, kind), build


@intrinsic
def store(_: Any, data: Any, at: Any, kind: Any, value: Any) -> Any:
    """Put the low bits of `value`, as an integer of the type `kind`, from `data[at]` on."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        narrowed = context.cast(builder, arguments[3], types.int64, kind.dtype)
        builder.store(narrowed, _address(context, builder, arguments, kind), align=1)
        return context.get_dummy_value()

    return types.none(data, types.int64, kind, types.int64), build


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """Return how many bits an int64 takes as an unsigned number."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(arguments[0], context.get_constant(types.boolean, False))
        return builder.sub(context.get_constant(types.int64, 64), zeros)

    return types.int64(types.int64), build


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Have `array.flat[at]` brought into the cache, so that a loop over scattered points need not wait."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data, byte = context.make_array(array)(context, builder, arguments[0]).data, cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [byte, *[cgutils.int32_t] * 3])
        place = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [place, *map(cgutils.int32_t, (0, 3, 1))],
        )
        return context.get_dummy_value()

    return types.none(array, types.int64), build


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the calling kernel a function of its own, so that rare work does not swell its callers."""

    def build(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), build


def _address(context: Any, builder: Any, arguments: Any, kind: Any) -> Any:
    place = builder.gep(arguments[0], [arguments[1]])
    return builder.bitcast(place, context.get_value_type(kind.dtype).as_pointer())
