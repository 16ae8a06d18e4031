"""A temporary, decompressed copy of a file's records, grouped by cell for quick buffer queries.

The copy also stands in for a file that has since been rewritten in place, so that every tile sees its
neighbours as they were before the run.

The file is a line of JSON, then batches. A batch is its number of cells and of points, the cells, each
point's place in the batch before grouping, and the records.
"""

import json
import os
import struct
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.crs import Units
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds
from urbanlas.core.threads import thread_stream
from urbanlas.formats.las.fields import Extra, RecordLayout
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.source import stream_records
from urbanlas.survey.coverage import CELL, CELLS, in_metres, inside, merged, touching

FORMAT_VERSION = 1
_COUNTS = struct.Struct("<QQ")
_BATCH = 250_000
_ORDER = np.dtype("<u4")


def unpack(header: LasHeader, layout: RecordLayout, units: Units, path: Path | None) -> Array:
    """Go through a file once and return its coverage, in the stored unit. Keep its records at `path`."""
    found = [np.empty(0, CELLS)]

    def grouped(records: Array) -> tuple[Array, Array, Array]:
        order, cells = _grouped(records, layout, units)
        return cells, order.astype(_ORDER), np.take(records, order, axis=0) if path else records

    with ExitStack() as stack:
        file = stack.enter_context(_draft(path)) if path else None
        if file:
            extras = [extra.descriptor.hex() for extra in layout.extras]
            facts = [FORMAT_VERSION, header.count, layout.point_format, layout.scales, layout.offsets, extras]
            file.write(json.dumps(facts).encode() + b"\n")
        batches = (
            records[at : at + _BATCH]
            for records in stream_records(header)
            for at in range(0, len(records), _BATCH)
        )
        for cells, order, records in thread_stream(grouped, batches):
            found = [*found, cells] if len(found) < 64 else [merged(np.concatenate([*found, cells]))]
            if file:
                file.write(_COUNTS.pack(len(cells), len(records)) + cells.tobytes())
                file.write(order.data)
                file.write(records.data)
    return merged(np.concatenate(found))


class Unpacked:
    """Reads what `unpack` kept."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            _, self.count, point_format, scales, offsets, extras = json.loads(file.readline())
            self._start = file.tell()
        described = tuple(Extra(bytes.fromhex(extra)) for extra in extras)
        self.layout = RecordLayout(point_format, tuple(scales), tuple(offsets), described)

    def batches(self) -> Iterator[tuple[int, Array]]:
        """Yield the records in the file's own order, each batch with the number of its first point."""

        def stored(file: BinaryIO) -> Iterator[tuple[int, Array, Array]]:
            for first, count, _, start in self._index(file):
                order = self._read(file, start, count, _ORDER)
                yield first, order, self._read(file, start + order.nbytes, count, self._row)

        def in_order(batch: tuple[int, Array, Array]) -> tuple[int, Array]:
            first, order, grouped = batch
            places = np.empty(len(order), np.intp)
            places[order] = np.arange(len(order))
            return first, np.take(self._bytes(grouped), places, axis=0)

        with self.path.open("rb") as file:
            yield from thread_stream(in_order, stored(file))

    def near(self, box: Bounds, units: Units, but: Bounds | None = None) -> Iterator[tuple[Array, Ints]]:
        """Yield the records in the cells that touch `box` (metres), with their numbers in the file.

        Cells that lie wholly inside `but` are left out.
        """
        with self.path.open("rb") as file:
            for first, count, cells, start in self._index(file):
                measured = in_metres(cells, units)
                wanted = touching(measured, box) & ~inside(measured, but) if but else touching(measured, box)
                edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False))
                runs = np.cumsum(np.append(0, cells["count"]))[edges].reshape(-1, 2).tolist()
                if runs:
                    rows = start + count * _ORDER.itemsize
                    order = [self._read(file, start + a * _ORDER.itemsize, b - a, _ORDER) for a, b in runs]
                    parts = [self._read(file, rows + a * self.layout.size, b - a, self._row) for a, b in runs]
                    yield (
                        np.concatenate(list(map(self._bytes, parts))),
                        first + np.concatenate(order).astype(np.int64),
                    )

    @property
    def _row(self) -> np.dtype[np.void]:
        return np.dtype((np.void, self.layout.size))

    def _bytes(self, rows: Array) -> Array:
        return rows.view(np.uint8).reshape(len(rows), self.layout.size)

    def _index(self, file: BinaryIO) -> Iterator[tuple[int, int, Array, int]]:
        first, place = 0, self._start
        while first < self.count:
            cell_count, count = self._read(file, place, 2, np.dtype("<u8")).tolist()
            cells = self._read(file, place + _COUNTS.size, cell_count, CELLS)
            place += _COUNTS.size + cells.nbytes
            yield first, count, cells, place
            first, place = first + count, place + count * (_ORDER.itemsize + self.layout.size)

    def _read(self, file: BinaryIO, place: int, count: int, dtype: np.dtype[np.generic]) -> Array:
        file.seek(place)
        data = file.read(count * dtype.itemsize)
        if not count or len(data) != count * dtype.itemsize:
            raise UrbanlasError(f"{self.path}: this working file is damaged. Delete it and run again.")
        return np.frombuffer(data, dtype)


def _grouped(records: Array, layout: RecordLayout, units: Units) -> tuple[Ints, Array]:
    """Return the order that groups the records by cell, and the cells."""
    fields = layout.fields["X"], layout.fields["Y"]
    x, y = (np.ascontiguousarray(field.stored(records)) for field in fields)
    column, row = (
        stored // int(min(max(CELL / unit / abs(field.scale), 1), 2**30))
        for stored, field, unit in zip((x, y), fields, units, strict=False)
    )
    width, height = (int(values.max()) - int(values.min()) + 1 for values in (column, row))
    if width * height < 2**16:  # NumPy sorts 16-bit numbers in linear time.
        key = ((row - row.min()) * width + (column - column.min())).astype(np.uint16)
    else:
        key = (row.astype(np.int64) << 32) + column
    order = np.argsort(key, kind="stable")
    key = key[order]
    starts = np.append(0, np.flatnonzero(key[1:] != key[:-1]) + 1)
    cells = np.empty(len(starts), CELLS)
    cells["key"] = (row[order[starts]].astype(np.int64) << 32) + column[order[starts]]
    cells["count"] = np.diff(starts, append=len(records))
    for stored, field, sides in zip((x, y), fields, (("west", "east"), ("south", "north")), strict=True):
        stored = stored[order]
        ends = [
            join.reduceat(stored, starts) * field.scale + field.offset for join in (np.minimum, np.maximum)
        ]
        cells[sides[0]], cells[sides[1]] = np.minimum(*ends), np.maximum(*ends)
    return order, cells


@contextmanager
def _draft(path: Path) -> Iterator[BinaryIO]:
    """Like `staged`, but without waiting for the disk: a rerun trusts no copy that was not flushed."""
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            yield file
        os.replace(draft, path)
    except OSError as error:
        raise UrbanlasError(f"{path.parent}: cannot keep working files there: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)
