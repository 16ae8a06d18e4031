"""Point records held in a fraction of their size, by frame-of-reference bit packing.

Each column of a block of points is stored as its least value and the differences from it, in as few bits as
the greatest needs. It is lossless, and a column is unpacked without the others.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.core.threads import thread_map
from urbanlas.formats.las.fields import Field, RecordLayout
from urbanlas.formats.las.spill import Spilled, SpillFile, part_of
from urbanlas.kernels.intrinsics import bit_length, load, pointer, store
from urbanlas.kernels.jit import kernel

_BLOCK, _BLOCK_HEAD, _SPARE_BYTES = 256, 5, 8
_PAGE = 1 << 16


class _Page(NamedTuple):
    """Up to `_PAGE` packed records."""

    data: Array | Spilled
    starts: Ints
    """Where each column begins in `data`."""
    stored: int
    chosen: Ints | None = None
    """The records that remain after a selection."""

    @property
    def length(self) -> int:
        return self.stored if self.chosen is None else len(self.chosen)


class PackedRecords:
    """Stands in for an array of records. A slice of it is an ordinary array."""

    def __init__(self, edges: Ints, pages: Sequence[_Page]) -> None:
        self._edges, self._pages = edges, pages
        self._firsts = [0, *accumulate(page.length for page in pages)]

    @classmethod
    def of(cls, layout: RecordLayout, batches: Iterable[Array], spilled: bool = False) -> "PackedRecords":
        """Pack records as they come, on all threads. If `spilled`, they wait in a temporary file."""
        edges, spill = _column_edges(layout), SpillFile() if spilled else None

        def packed(records: Array) -> _Page:
            room = records.size + (len(records) // _BLOCK + 1) * _BLOCK_HEAD * len(edges) + _SPARE_BYTES
            data, starts = np.empty(room, np.uint8), np.empty_like(edges)
            _pack(np.require(records, None, ["C", "W"]), edges, data, starts)
            used = data[: starts[-1] + _SPARE_BYTES]
            return _Page(spill.keep(used) if spill else used.copy(), starts, len(records))

        pages = []
        for batch in batches:
            pages += thread_map(packed, (batch[at : at + _PAGE] for at in range(0, len(batch), _PAGE)))
        return cls(edges, pages)

    def __len__(self) -> int:
        return self._firsts[-1]

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(len(self))
        records = np.empty((max(stop - start, 0), self._edges[-1]), np.uint8)

        def fill(number: int) -> None:
            first = self._firsts[number]
            low, high = max(start, first), min(stop, self._firsts[number + 1])
            whole = self._bytes(self._pages[number], 0, records.shape[1])
            records[low - start : high - start] = whole[low - first : high - first]

        if len(records):
            thread_map(
                fill, range(bisect_right(self._firsts, start) - 1, bisect_right(self._firsts, stop - 1))
            )
        return records

    def decode_into(self, field: Field, values: Array) -> None:
        """As `Field.decode_into`. The field must be of the layout that was packed."""
        alone, stop = replace(field, place=0), field.place + np.dtype(field.dtype).itemsize
        is_coordinate = (np.dtype(field.dtype), values.dtype) == (np.int32, np.float64)

        def fill(number: int) -> None:
            page, part = self._pages[number], values[self._firsts[number] : self._firsts[number + 1]]
            if not is_coordinate:
                alone.decode_into(self._bytes(page, field.place, stop), part)
                return
            whole = part if page.chosen is None else np.empty(page.stored)
            _unpack_scaled(
                self._columns(page, field.place, stop)[0], float(field.scale), float(field.offset), whole
            )
            if page.chosen is not None:
                whole.take(page.chosen, out=part, mode="wrap")

        thread_map(fill, range(len(self._pages)))

    def select(self, mask: Bools) -> "PackedRecords":
        """Return the records in `mask`. They share the packed bytes."""
        pages = []
        for page, (first, stop) in zip(self._pages, pairwise(self._firsts), strict=True):
            rows = np.flatnonzero(mask[first:stop])
            if len(rows) == page.length:
                pages.append(page)
            elif len(rows):
                chosen = rows.astype(np.uint16) if page.chosen is None else page.chosen[rows]
                pages.append(page._replace(chosen=chosen))
        return PackedRecords(self._edges, pages)

    def _columns(self, page: _Page, start: int, stop: int) -> tuple[Array, Ints]:
        """Return the packed columns that hold these bytes of a record, and their edges."""
        first, last = bisect_left(self._edges, start), bisect_left(self._edges, stop)
        data = part_of(page.data, int(page.starts[first]), int(page.starts[last]) + _SPARE_BYTES)
        return data, self._edges[first : last + 1] - start

    def _bytes(self, page: _Page, start: int, stop: int) -> Array:
        rows = np.empty((page.stored, stop - start), np.uint8)
        _unpack(*self._columns(page, start, stop), rows)
        return rows if page.chosen is None else rows.take(page.chosen, axis=0)


def _column_edges(layout: RecordLayout) -> Ints:
    """Return where each column of 1, 2 or 4 bytes begins, and then where the record ends."""
    edges = set(range(layout.size + 1))
    for field in layout.fields.values():
        edges -= {field.place + byte for byte in range(np.dtype(field.dtype).itemsize) if byte % 4}
    return np.array(sorted(edges), np.int64)


@kernel
def _pack(records: Array, edges: Ints, packed: Array, starts: Ints) -> None:
    count, size = records.shape
    rows, data, place = pointer(records), pointer(packed), 0
    for column in range(len(edges) - 1):
        starts[column], width = place, edges[column + 1] - edges[column]
        for first in range(0, count, _BLOCK):
            places = range(first * size + edges[column], min(first + _BLOCK, count) * size, size)
            least, greatest = 1 << 32, -1 << 32
            for at in places:
                value = _number(rows, at, width)
                least, greatest = min(least, value), max(greatest, value)
            bits = data[place + 4] = bit_length(greatest - least)
            store(data, place, np.int32, least)
            place += _BLOCK_HEAD
            if bits:
                waiting, filled = 0, 0
                for at in places:
                    waiting |= (_number(rows, at, width) - least) << filled
                    store(data, place, np.int64, waiting)
                    filled += bits
                    place, waiting, filled = place + (filled >> 3), waiting >> (filled & ~7), filled & 7
                place += filled > 0
    starts[-1] = place


@kernel
def _number(rows: Array, at: int, width: int) -> int:
    if width == 4:
        return load(rows, at, np.int32)
    return load(rows, at, np.uint16) if width == 2 else load(rows, at, np.uint8)


@kernel
def _unpack(packed: Array, edges: Ints, records: Array) -> None:
    count, size = records.shape
    rows, data, place = pointer(records), pointer(packed), 0
    for column in range(len(edges) - 1):
        width = edges[column + 1] - edges[column]
        for first in range(0, count, _BLOCK):
            least, bits, bit = load(data, place, np.int32), data[place + 4], 8 * (place + _BLOCK_HEAD)
            for at in range(first * size + edges[column], min(first + _BLOCK, count) * size, size):
                value = least + (load(data, bit >> 3, np.int64) >> (bit & 7) & (1 << bits) - 1)
                if width == 4:
                    store(rows, at, np.int32, value)
                elif width == 2:
                    store(rows, at, np.uint16, value)
                else:
                    rows[at] = value
                bit += bits
            place = bit + 7 >> 3


@kernel
def _unpack_scaled(packed: Array, scale: float, offset: float, values: Array) -> None:
    """Unpack one column of int32 straight into the numbers that it stands for."""
    data, place = pointer(packed), 0
    for first in range(0, len(values), _BLOCK):
        least, bits, bit = load(data, place, np.int32), data[place + 4], 8 * (place + _BLOCK_HEAD)
        for at in range(np.uint64(first), np.uint64(min(first + _BLOCK, len(values)))):
            values[at] = (
                least + (load(data, bit >> 3, np.int64) >> (bit & 7) & (1 << bits) - 1)
            ) * scale + offset
            bit += bits
        place = bit + 7 >> 3
