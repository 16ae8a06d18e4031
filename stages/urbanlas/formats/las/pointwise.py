"""LAZ chunks of point formats 0 to 3, in which one stream holds each point's fields in turn.

The bytes are those of LASzip's items of version 2. These kernels exist beside lazrs because they are faster
and release the GIL.
"""

from typing import Any

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.formats.las.arithmetic import (
    BITS,
    CORRECTORS,
    ENCODING,
    PLACE,
    SPARE_BYTES,
    UNSOUND,
    Coder,
    code_bits,
    code_integer,
    code_symbol,
    finish,
    new_models,
    start,
    wrapped,
)
from urbanlas.formats.las.fields import FORMAT_SIZES, RecordLayout
from urbanlas.kernels.intrinsics import load, pointer, registers, store, widened
from urbanlas.kernels.jit import inline_kernel, kernel

# The first model of each field.
_CHANGES, _ANGLE, _TIME_STEP, _TIME_FACTOR, _COLOUR_CHANGES, _COLOUR = 0, 1, 3, 4, 5, 6
_RETURNS, _CLASS, _USER = 12, 12 + 256, 12 + 2 * 256
_INTENSITY, _SOURCE, _X, _Y, _Z, _TIME, _EXTRA = range(12 + 3 * 256, 2000, CORRECTORS + 22)[:7]

_KINDS = np.array(
    [
        [15, 14, 13, 12, 11, 10, 9, 8],
        [14, 0, 1, 3, 6, 10, 10, 9],
        [13, 1, 2, 4, 7, 11, 11, 10],
        [12, 3, 4, 5, 8, 12, 12, 11],
        [11, 6, 7, 8, 9, 13, 13, 12],
        [10, 10, 11, 12, 13, 14, 14, 13],
        [9, 10, 11, 12, 13, 14, 15, 14],
        [8, 9, 10, 11, 12, 13, 14, 15],
    ]
).ravel()
"""By number of returns and return number: the kind of return, each of which has its own history."""

# What is remembered of earlier points. A step in X or Y has five recent values and a turn for each kind.
_X_STEPS, _Y_STEPS, _INTENSITIES, _HEIGHTS = 0, 96, 192, 208
_TIMES, _STEPS, _MISSES, _CURRENT, _NEWEST, _HISTORY = 216, 220, 224, 228, 229, 230
"""Four sequences of GPS times are followed at once, each with its usual step."""

_GREATEST_FACTOR, _LEAST_FACTOR, _SAME_TIME, _NEW_TIME = 500, -10, 511, 512


def decode_chunk(data: bytes, layout: RecordLayout, records: Array) -> bool:
    """Fill `records` from a chunk. Return whether they took exactly its bytes, as those of a sound one do."""
    if len(data) < layout.size:
        return False
    padded = np.zeros(len(data) + _most_bytes(layout), np.uint8)
    padded[: len(data)] = np.frombuffer(data, np.uint8)
    records[0] = padded[: layout.size]
    return _run(False, padded, len(data), layout, records) == len(data)


def encode_chunk(layout: RecordLayout, records: Array) -> bytes:
    """Return the chunk that holds `records`, of which there is at least one."""
    data = np.empty((len(records) + 1) * _most_bytes(layout), np.uint8)
    data[: layout.size] = records[0]
    return data[: _run(True, data, len(data), layout, np.require(records, None, ["C", "W"]))].tobytes()


def _most_bytes(layout: RecordLayout) -> int:
    """Return a bound on one compressed point. A symbol takes under 17 bits, and codes a byte or more."""
    return 3 * layout.size + 32 + SPARE_BYTES


def _run(encoding: bool, data: Array, limit: int, layout: RecordLayout, records: Array) -> int:
    plain = FORMAT_SIZES[layout.point_format]
    models, history = new_models(_EXTRA + layout.size - plain), np.zeros(_HISTORY, np.int64)
    time, colour = (layout.fields[name].place if name in layout.fields else 0 for name in ("GpsTime", "Red"))
    return _code_chunk(encoding, data, limit, models, history, records, time, colour, plain)


@kernel
def _code_chunk(
    encoding: bool,
    data: Array,
    limit: int,
    models: Array,
    remembered: Array,
    records: Array,
    time: int,
    colour: int,
    extra: int,
) -> int:
    """Code all records but the first, which is stored as it is. Return the chunk's size, or -1."""
    count, size = records.shape
    state, history, rows = registers(), pointer(remembered), pointer(records)
    coder = state, pointer(data), pointer(models)
    start(coder, encoding, size)
    if time:
        history[_TIMES] = load(rows, time, np.int64)
    for row in range(size, count * size, size):
        if state[PLACE] > limit or state[UNSOUND]:
            return -1
        _code_point(coder, history, rows, row, row - size)
        if time:
            _code_time(coder, history, rows, row + time)
        if colour:
            _code_colour(coder, rows, row + colour, row + colour - size)
        for byte in range(extra, size):
            _code_byte(coder, _EXTRA + byte - extra, rows, row + byte, widened(rows[row + byte - size]))
    return -1 if state[UNSOUND] else finish(coder)


@inline_kernel
def _code_byte(coder: Coder, model: int, rows: Any, at: int, predicted: int) -> None:
    rows[at] = predicted + code_symbol(coder, model, 256, (rows[at] - predicted) & 255)


@inline_kernel
def _code_point(coder: Coder, history: Any, rows: Any, row: int, last: int) -> None:
    """Code the 20 bytes that all formats share."""
    changes = 0
    if coder[0][ENCODING]:
        changes = (
            (rows[row + 14] != rows[last + 14]) << 5
            | (load(rows, row + 12, np.int16) != history[_INTENSITIES + _KINDS[rows[row + 14] & 63]]) << 4
            | (rows[row + 15] != rows[last + 15]) << 3
            | (rows[row + 16] != rows[last + 16]) << 2
            | (rows[row + 17] != rows[last + 17]) << 1
            | (load(rows, row + 18, np.int16) != load(rows, last + 18, np.int16))
        )
    changes = code_symbol(coder, _CHANGES, 64, changes)

    returns = widened(rows[last + 14])
    if changes & 32:
        returns = code_symbol(coder, _RETURNS + returns, 256, widened(rows[row + 14]))
    rows[row + 14] = returns
    kind, level, is_single = _KINDS[returns & 63], abs((returns >> 3 & 7) - (returns & 7)), returns & 56 == 8
    if changes & 16:
        history[_INTENSITIES + kind] = code_integer(
            coder, _INTENSITY, min(kind, 3), 16, history[_INTENSITIES + kind], load(rows, row + 12, np.int16)
        )
    store(rows, row + 12, np.int16, history[_INTENSITIES + kind])
    code, angle, user = widened(rows[last + 15]), widened(rows[last + 16]), widened(rows[last + 17])
    source = load(rows, last + 18, np.int16)
    if changes & 8:
        code = code_symbol(coder, _CLASS + code, 256, widened(rows[row + 15]))
    if changes & 4:
        angle += code_symbol(coder, _ANGLE + (returns >> 6 & 1), 256, (rows[row + 16] - angle) & 255)
    if changes & 2:
        user = code_symbol(coder, _USER + user, 256, widened(rows[row + 17]))
    if changes & 1:
        source = code_integer(coder, _SOURCE, 0, 16, source, load(rows, row + 18, np.int16))
    rows[row + 15], rows[row + 16], rows[row + 17] = code, angle, user
    store(rows, row + 18, np.int16, source)

    x_bits = _code_step(coder, _X, widened(is_single), history, _X_STEPS + 6 * kind, rows, row, last)
    context = is_single + min(x_bits & ~1, 20)
    y_bits = _code_step(coder, _Y, context, history, _Y_STEPS + 6 * kind, rows, row + 4, last + 4)
    context = is_single + min((x_bits + y_bits) >> 1 & ~1, 18)
    z = code_integer(coder, _Z, context, 32, history[_HEIGHTS + level], load(rows, row + 8, np.int32))
    history[_HEIGHTS + level] = z
    store(rows, row + 8, np.int32, z)


@inline_kernel
def _code_step(
    coder: Coder, first: int, context: int, history: Any, steps: int, rows: Any, at: int, last: int
) -> int:
    """Code X or Y by its step, which a running median of five predicts. Return the corrector's bits."""
    before, median = load(rows, last, np.int32), history[steps + 2]
    step = code_integer(coder, first, context, 32, median, load(rows, at, np.int32) - before)
    store(rows, at, np.int32, before + step)

    # The five stay sorted. The new step replaces the least or the greatest, as it is the turn of.
    drops_least = history[steps + 5]
    kept = steps + drops_least
    a, b, c, d = history[kept], history[kept + 1], history[kept + 2], history[kept + 3]
    history[steps], history[steps + 4] = min(a, step), max(d, step)
    history[steps + 1] = max(a, min(b, step))
    history[steps + 2] = max(b, min(c, step))
    history[steps + 3] = max(c, min(d, step))
    history[steps + 5] = step >= median + drops_least
    return coder[0][BITS]


@inline_kernel
def _time_symbol(history: Any, time: int) -> int:
    """Return how the encoder describes a time: as a multiple of the usual step, or of another sequence."""
    current = history[_CURRENT]
    step, usual = time - history[_TIMES + current], history[_STEPS + current]
    if step == 0:
        return _SAME_TIME
    if step == wrapped(step, 32):
        ratio = np.float32(step) / np.float32(usual) if usual else np.float32(1)
        factor = widened(ratio + (0.5 if ratio >= 0 else -0.5))
        return min(factor, _GREATEST_FACTOR) if factor >= 0 else _GREATEST_FACTOR - max(factor, _LEAST_FACTOR)
    for onward in range(1, 4):
        step = time - history[_TIMES + (current + onward & 3)]
        if step == wrapped(step, 32):
            return _NEW_TIME + onward
    return _NEW_TIME


@inline_kernel
def _code_time(coder: Coder, history: Any, rows: Any, at: int) -> None:
    """Code a GPS time, whose bits are taken as an integer."""
    time = load(rows, at, np.int64)
    for _ in range(2):  # The first symbol may only name another sequence.
        current = history[_CURRENT]
        usual = history[_STEPS + current]
        symbol = _time_symbol(history, time) if coder[0][ENCODING] else 0
        if usual:
            symbol = code_symbol(coder, _TIME_FACTOR, _NEW_TIME + 4, symbol)
        else:  # With no usual step there are only six symbols: the same time, a step, and the last four.
            symbol = 0 if symbol == _SAME_TIME else max(symbol - _NEW_TIME + 2, 1)
            symbol = code_symbol(coder, _TIME_STEP, 6, symbol)
            symbol = symbol + _NEW_TIME - 2 if symbol > 1 else 1 if symbol else _SAME_TIME
        if symbol <= _NEW_TIME:
            break
        history[_CURRENT] = current + symbol - _NEW_TIME & 3
    else:
        coder[0][UNSOUND] = 1
        return

    before = history[_TIMES + current]
    if symbol == _NEW_TIME:
        high = code_integer(coder, _TIME, 8, 32, before >> 32, time >> 32)
        current = history[_CURRENT] = history[_NEWEST] = history[_NEWEST] + 1 & 3
        history[_TIMES + current] = high << 32 | code_bits(coder, 32, time)
        history[_STEPS + current] = history[_MISSES + current] = 0
    elif symbol != _SAME_TIME:
        factor = symbol if symbol <= _GREATEST_FACTOR else _GREATEST_FACTOR - symbol
        if factor > 1:
            context = 2 + (factor >= 10) + (factor == _GREATEST_FACTOR)
        else:
            context = widened(usual != 0) if factor == 1 else 5 + (factor == _LEAST_FACTOR) if factor else 7
        step = code_integer(coder, _TIME, context, 32, factor * usual, time - before)
        history[_TIMES + current] = before + step
        history[_MISSES + current] += context == 4 or context >= 6
        if not usual or history[_MISSES + current] > 3:
            history[_STEPS + current], history[_MISSES + current] = step, 0
        elif factor == 1:
            history[_MISSES + current] = 0
    store(rows, at, np.int64, history[_TIMES + current])


@inline_kernel
def _code_colour(coder: Coder, rows: Any, at: int, last: int) -> None:
    """Code red, green and blue byte by byte. The change in red predicts green's, and both predict blue's."""
    changes = 0
    if coder[0][ENCODING]:
        for byte in range(6):
            changes |= (rows[at + byte] != rows[last + byte]) << byte
        red = load(rows, at, np.int16)
        changes |= (red != load(rows, at + 2, np.int16) or red != load(rows, at + 4, np.int16)) << 6
    changes = code_symbol(coder, _COLOUR_CHANGES, 128, changes)
    for half in range(2):
        if changes >> half & 1:
            _code_byte(coder, _COLOUR + half, rows, at + half, widened(rows[last + half]))
        else:
            rows[at + half] = rows[last + half]
    for half in range(2):
        change = widened(rows[at + half]) - widened(rows[last + half])
        for byte in (half + 2, half + 4):
            before = widened(rows[last + byte])
            if not changes & 64:  # It is grey.
                rows[at + byte] = rows[at + half]
            elif changes >> byte & 1:
                _code_byte(coder, _COLOUR + byte, rows, at + byte, min(max(before + change, 0), 255))
            else:
                rows[at + byte] = before
            change += rows[at + byte] - before
            change = (change + (change < 0)) >> 1
