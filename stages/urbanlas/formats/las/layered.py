"""Rewriting LAZ chunks of point formats 6 to 10, which hold each field in a layer of its own.

The layers of the class, the flags and each extra byte depend on no other field that may change, so they are
encoded anew and the rest are copied. The bytes are those of LASzip's items of version 3.
"""

import struct
from collections.abc import Collection

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.formats.las.arithmetic import SPARE_BYTES, code_symbol, finish, new_models, start
from urbanlas.formats.las.fields import CLASS_BYTE, FLAGS_BYTE, FORMAT_SIZES, RecordLayout
from urbanlas.kernels.intrinsics import pointer, registers, widened
from urbanlas.kernels.jit import kernel

_LAYER_OF = {CLASS_BYTE: 2, FLAGS_BYTE: 3}
_RETURNS_BYTE, _CHANNELS, _CONTEXTS = 14, 4, 64


def with_new_layers(
    chunk: bytes, was: RecordLayout, layers: int, records: Array, changed: Collection[int]
) -> bytes:
    """Return the chunk of `records`, given one of `layers` layers that differs only in the bytes `changed`.

    Bytes that the records have beyond the layout `was` are among those.
    """
    sizes = struct.unpack_from(f"<{layers}I", chunk, was.size + 4)
    edges = np.cumsum([was.size + 4 * (layers + 1), *sizes]).tolist()
    parts = [chunk[edge : edge + size] for edge, size in zip(edges, sizes, strict=False)]
    parts += [b""] * (records.shape[1] - was.size)
    for byte in changed:
        is_extra = byte >= FORMAT_SIZES[was.point_format]
        parts[layers + byte - was.size if is_extra else _LAYER_OF[byte]] = encode_layer(records, byte)
    head = struct.pack(f"<{len(parts) + 1}I", len(records), *map(len, parts))
    return b"".join([records[0].tobytes(), head, *parts])


def encode_layer(records: Array, byte: int) -> bytes:
    """Return the layer of the class, of the flags or of an extra byte, given its place in the records."""
    data = np.zeros(3 * len(records) + 2 * SPARE_BYTES, np.uint8)
    models, last = new_models(_CHANNELS * _CONTEXTS), np.full(_CHANNELS, -1, np.int64)
    return data[1 : _encode_layer(np.require(records, None, ["C", "W"]), byte, data, models, last)].tobytes()


@kernel
def _encode_layer(records: Array, byte: int, data: Array, models: Array, last: Array) -> int:
    """Encode one byte of each record from `data[1]` on, and return the end. A constant layer is empty.

    Each scanner channel has its own models and its `last` value, which it first takes from the one before.
    """
    coder = registers(), pointer(data), pointer(models)
    start(coder, True, 1)
    channel = context = -1
    varies = False
    for row in range(len(records)):
        value, own = widened(records[row, byte]), records[row, FLAGS_BYTE] >> 4 & 3
        if byte == FLAGS_BYTE:
            value = value & 15 | value >> 6 << 4
        if row == 0:
            channel = context = own
            last[own] = value
            continue
        # LASzip tells the coder of extra bytes the channel only where it changes, and 0 elsewhere. On a
        # return to a channel, that coder also takes one point from the last value of the one that it leaves.
        told = own if byte <= CLASS_BYTE or own != channel else 0
        holder = told if byte <= CLASS_BYTE or last[told] < 0 else context
        if last[told] < 0:
            last[told] = last[context]
        before, channel, context = last[holder], own, told
        model, symbols, symbol = 0, 256, (value - before) & 255
        if byte == FLAGS_BYTE:
            model, symbols, symbol = before, 64, value
        elif byte == CLASS_BYTE:
            returns = records[row, _RETURNS_BYTE]
            model, symbol = (before & 31) * 2 + (returns & 15 == 1 and returns >> 4 <= 1), value
        code_symbol(coder, context * _CONTEXTS + model, symbols, symbol)
        varies |= value != before
        last[holder] = value
    return finish(coder) if varies else 1
