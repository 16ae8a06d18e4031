"""LAZ's adaptive arithmetic coder (Isenburg, 2013, after Said's FastAC), for both directions.

Each `code_…` function takes a value and returns one. An encoder writes the value and returns it; a decoder
ignores it and returns what it reads. So a format is described once, and the two cannot disagree.
"""

from typing import Any, TypeAlias

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.kernels.intrinsics import bit_length, never_inline, store, widened
from urbanlas.kernels.jit import inline_kernel, kernel

Coder: TypeAlias = tuple[Any, Any, Any]
"""Pointers to the coder's state, to the compressed bytes, and to the models."""

ENCODING, PLACE, BITS, UNSOUND, _LENGTH, _VALUE = range(6)
"""The state, in `registers`. `PLACE` is the next byte; `BITS` is the size of the last integer's corrector."""
CORRECTORS = 32
"""The models that an integer takes, beside one for each of its contexts."""
SPARE_BYTES = 8
"""How far past `PLACE` the coder may read or write."""

# A model is a row of 16-bit numbers: a head, the decoder's table, and for each symbol a pair of where its
# interval starts and how often it came. A model of one bit has only the head.
_LEFT, _CYCLE, _TOTAL, _ZEROS, _ODDS, _USUAL, _USUAL_LOW, _USUAL_SIZE, _TABLE = range(9)
_PAIRS = _TABLE + 512 + 4
_ROW = _PAIRS + 2 * 522
_MOSTLY = 24_000
"""A symbol with so much of the range is tried first, which spares the decoder a division."""
_WHOLE, _SYMBOL_BITS, _BIT_BITS = 0xFFFFFFFF, 15, 13


def new_models(count: int) -> Array:
    """Return models that each set themselves up at their first use."""
    rows = np.empty((count, _ROW), np.uint16)
    rows[:, :_TABLE] = 0
    return rows


@inline_kernel
def start(coder: Coder, encoding: bool, place: int) -> None:
    """Begin at the byte `place`, which is not the first."""
    state, data, _ = coder
    state[ENCODING], state[PLACE], state[_LENGTH], state[_VALUE] = encoding, place, _WHOLE, 0
    if not encoding:
        for _ in range(4):
            state[_VALUE] = state[_VALUE] << 8 | data[state[PLACE]]
            state[PLACE] += 1
        state[UNSOUND] = state[_VALUE] == _WHOLE


@inline_kernel
def finish(coder: Coder) -> int:
    """Return where the bytes end. An encoder first settles its interval and pads it, as LASzip does."""
    state, data, _ = coder
    if state[ENCODING]:
        is_wide = state[_LENGTH] > 1 << 25
        _narrow(coder, 1 << 24 if is_wide else 1 << 23, 1 << 23 if is_wide else 1 << 15)
        for _ in range(2 + is_wide):
            data[state[PLACE]] = 0
            state[PLACE] += 1
    return state[PLACE]


@inline_kernel
def _narrow(coder: Coder, low: int, length: int) -> None:
    """Take a part of the interval, and shift out up to three bytes. Branches here would be mispredicted."""
    state, data, _ = coder
    place = state[PLACE]
    shift = (32 - bit_length(length)) & 24
    if state[ENCODING]:
        value = state[_VALUE] + low
        before, carried = place - 1, data[place - 1] + (value >> 32)
        while carried > 255:
            data[before] = 0
            before -= 1
            carried = data[before] + 1
        data[before] = carried
        data[place], data[place + 1], data[place + 2] = value >> 24, value >> 16, value >> 8
        state[_VALUE] = value << shift & _WHOLE
    else:
        following = data[place] << 16 | data[place + 1] << 8 | data[place + 2]
        state[_VALUE] = ((state[_VALUE] - low) << 24 | following) >> (24 - shift)
    state[_LENGTH], state[PLACE] = length << shift, place + (shift >> 3)


@kernel
def _adapt(models: Any, row: int, symbols: int, encoding: int) -> None:
    """Give a model's symbols intervals that follow their counts."""
    never_inline()
    pairs, cycle = row + _PAIRS, widened(models[row + _CYCLE])
    total, next_cycle = models[row + _TOTAL] + cycle, min(5 * cycle >> 2, (symbols + 6) * 8)
    if not cycle:
        total, next_cycle = symbols, (symbols + 6) >> 1
        for symbol in range(symbols):
            models[pairs + 2 * symbol + 1] = 1
    elif total > 1 << _SYMBOL_BITS:
        total = 0
        for symbol in range(symbols):
            models[pairs + 2 * symbol + 1] = (models[pairs + 2 * symbol + 1] + 1) >> 1
            total += models[pairs + 2 * symbol + 1]
    scale, counted = (1 << 31) // total, 0
    for symbol in range(symbols):
        models[pairs + 2 * symbol] = scale * counted >> 16
        counted += models[pairs + 2 * symbol + 1]
    models[pairs + 2 * symbols] = 1 << _SYMBOL_BITS
    models[row + _TOTAL], models[row + _CYCLE], models[row + _LEFT] = total, next_cycle, next_cycle
    if encoding:
        return
    # The table gives the symbol in which each equal part of the range begins. It is filled four at a time.
    step, part = _table_step(symbols), 0
    for symbol in range(symbols):
        stop, four = (models[pairs + 2 * symbol + 2] + (1 << step) - 1) >> step, symbol * 0x0001000100010001
        while True:
            store(models, row + _TABLE + part, np.int64, four)
            part += 4
            if part >= stop:
                break
        part = stop
    usual = models[row + _USUAL] = models[row + _TABLE + (1 << (_SYMBOL_BITS - 1 - step))]
    low, high = models[pairs + 2 * usual], models[pairs + 2 * usual + 2]
    is_tried = high - low > _MOSTLY and usual < symbols - 1  # The last one also has what rounding leaves.
    models[row + _USUAL_LOW], models[row + _USUAL_SIZE] = low, high - low if is_tried else 0


@inline_kernel
def _table_step(symbols: int) -> int:
    """Return the bits of the range that one entry of the table spans."""
    return 10 if symbols <= 8 else 8 if symbols <= 64 else 6


@inline_kernel
def code_symbol(coder: Coder, model: int, symbols: int, symbol: int) -> int:
    """Code one of `symbols` numbers, with the model of the number `model`."""
    state, _, models = coder
    row = model * _ROW
    if not models[row + _LEFT]:
        _adapt(models, row, symbols, state[ENCODING])
    pairs, unit = row + _PAIRS, state[_LENGTH] >> _SYMBOL_BITS
    if not state[ENCODING]:
        value, length = state[_VALUE] - models[row + _USUAL_LOW] * unit, models[row + _USUAL_SIZE] * unit
        if np.uint64(value) < np.uint64(length) and length >= 1 << 24:
            state[_VALUE], state[_LENGTH] = value, length
            symbol = widened(models[row + _USUAL])
            models[pairs + 2 * symbol + 1] += 1
            models[row + _LEFT] -= 1
            return symbol
        at = min(widened(np.uint32(state[_VALUE]) // np.uint32(unit)), (1 << _SYMBOL_BITS) - 1)
        symbol = widened(models[row + _TABLE + (at >> _table_step(symbols))])
        while models[pairs + 2 * symbol + 2] <= at:
            symbol += 1
    low, high = models[pairs + 2 * symbol] * unit, models[pairs + 2 * symbol + 2] * unit
    _narrow(coder, low, (state[_LENGTH] if symbol == symbols - 1 else high) - low)
    models[pairs + 2 * symbol + 1] += 1
    models[row + _LEFT] -= 1
    return symbol


@inline_kernel
def _code_bit(coder: Coder, model: int, bit: int) -> int:
    state, _, models = coder
    row = model * _ROW
    if not models[row + _LEFT]:
        cycle = widened(models[row + _CYCLE])
        zeros, total = (widened(models[row + _ZEROS]), models[row + _TOTAL] + cycle) if cycle else (1, 2)
        if total > 1 << _BIT_BITS:
            zeros, total = (zeros + 1) >> 1, (total + 1) >> 1
            total += zeros == total
        models[row + _ZEROS], models[row + _TOTAL] = zeros, total
        models[row + _ODDS] = (1 << 31) // total * zeros >> (31 - _BIT_BITS)
        models[row + _LEFT] = models[row + _CYCLE] = min(max(5 * cycle >> 2, 4), 64)
    split = models[row + _ODDS] * (state[_LENGTH] >> _BIT_BITS)
    if not state[ENCODING]:
        bit = widened(state[_VALUE] >= split)
    _narrow(coder, split if bit else 0, state[_LENGTH] - split if bit else split)
    models[row + _ZEROS] += 1 - bit
    models[row + _LEFT] -= 1
    return bit


@inline_kernel
def code_bits(coder: Coder, count: int, value: int) -> int:
    """Code the lowest `count` bits of a number, with no model. Of over 19, the low 16 go first."""
    state, done, result = coder[0], 0, 0
    while done < count:
        width = 16 if count - done > 19 else count - done
        unit, part = state[_LENGTH] >> width, value >> done & (1 << width) - 1
        if not state[ENCODING]:
            part = widened(np.uint32(state[_VALUE]) // np.uint32(unit))
            state[UNSOUND] |= part >> width
        _narrow(coder, part * unit, unit)
        result, done = result | part << done, done + width
    return result


@inline_kernel
def wrapped(value: int, width: int) -> int:
    """Return the signed number that has the lowest `width` bits of `value`."""
    return value << (64 - width) >> (64 - width)


@inline_kernel
def code_integer(coder: Coder, first: int, context: int, width: int, predicted: int, value: int) -> int:
    """Code a signed integer of `width` bits by its corrector: the difference from what was `predicted`.

    Its models begin at `first`: the `CORRECTORS`, one for each size in bits, and then the contexts'.
    """
    corrector = wrapped(value - predicted, width)
    bits = bit_length(max(-corrector, corrector - 1))
    bits = coder[0][BITS] = code_symbol(coder, first + CORRECTORS + context, width + 1, bits)
    if bits == 0:
        corrector = _code_bit(coder, first, corrector)
    elif bits == 32:
        corrector = -1 << 31
    else:
        rank, plain = corrector - 1 + ((1 << bits) if corrector < 0 else 0), max(bits - 8, 0)
        high = code_symbol(coder, first + bits, 1 << (bits - plain), rank >> plain)
        rank = high << plain | code_bits(coder, plain, rank) if plain else high
        corrector = rank + 1 - (0 if rank >> (bits - 1) else 1 << bits)
    return wrapped(predicted + corrector, width)
