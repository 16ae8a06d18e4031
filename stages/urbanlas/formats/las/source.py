"""The point records of a LAS or LAZ file, as they are stored."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.source import Source
from urbanlas.formats.las import laz
from urbanlas.formats.las.fields import RecordLayout
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.laz import Chunk

if TYPE_CHECKING:
    from urbanlas.formats.las.packed import PackedRecords

Records: TypeAlias = "Array | PackedRecords"
SPILLED_POINTS = 4_000_000
"""So many records wait in a temporary file, since stages work on the dimensions decoded from them."""


@dataclass(frozen=True, eq=False)
class LasSource(Source):
    """Records of one file, one row of bytes a point."""

    header: LasHeader
    layout: RecordLayout
    records: Records
    is_whole: bool = False
    """They are all that the file of `header` holds, in its order."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.layout.fields)

    def __len__(self) -> int:
        return len(self.records)

    def decode(self, name: str) -> Array:
        values = np.empty(len(self), self.layout.fields[name].decoded_type)
        self.decode_into(name, values)
        return values

    def decode_into(self, name: str, values: Array) -> None:
        if isinstance(self.records, np.ndarray):
            self.layout.fields[name].decode_into(self.records, values)
        else:
            self.records.decode_into(self.layout.fields[name], values)

    def select(self, mask: Bools) -> "LasSource":
        records = self.records
        chosen = (
            np.compress(mask, records, axis=0) if isinstance(records, np.ndarray) else records.select(mask)
        )
        return replace(self, records=chosen, is_whole=False)


def read_source(
    header: LasHeader, layout: RecordLayout, start: int = 0, count: int | None = None
) -> LasSource:
    """Return the points from number `start` on: `count` of them, or all."""
    wanted = header.count - start if count is None else min(count, header.count - start)
    records = held(layout, stream_records(header, start, count), wanted)
    return LasSource(header, layout, records, len(records) == header.count)


def held(layout: RecordLayout, batches: Iterable[Array], about: int) -> Records:
    """Return batches of records end to end. If there are `about` as many as repay it, they are packed."""
    if about < laz.MANY_POINTS:
        return np.concatenate([np.empty((0, layout.size), np.uint8), *batches])
    from urbanlas.formats.las.packed import PackedRecords

    return PackedRecords.of(layout, batches, spilled=about >= SPILLED_POINTS)


def list_chunks(header: LasHeader) -> list[Chunk]:
    """Return the runs of points that can be read alone. An uncompressed file is cut as LAZ would be."""
    if header.compressed:
        with header.reopen() as file:
            return laz.read_chunks(file, header)
    size, start = header.layout.size, header.block["points_start"]
    firsts = range(0, header.count, laz.CHUNK_POINTS)
    counts = [min(laz.CHUNK_POINTS, header.count - first) for first in firsts]
    return [Chunk(at, n, start + at * size, n * size) for at, n in zip(firsts, counts, strict=True)]


def read_records(header: LasHeader, start: int = 0, count: int | None = None) -> Array:
    """Return the records from number `start` on: `count` of them, or all."""
    return read_source(header, header.layout, start, count).records[:]


def stream_records(header: LasHeader, start: int = 0, count: int | None = None) -> Iterator[Array]:
    """Yield what `read_records` returns a few chunks at a time, so that a file may have any size."""
    stop = header.count if count is None else min(start + count, header.count)
    chunks = [
        chunk for chunk in list_chunks(header) if start < chunk.first + chunk.count and chunk.first < stop
    ]
    with header.reopen() as file:
        for batch in batches(chunks):
            records = _allocate(header, batch)
            _fill(file, header, batch, records)
            yield records[max(start - batch[0].first, 0) : stop - batch[0].first]


def batches(chunks: Sequence[Chunk]) -> Iterator[Sequence[Chunk]]:
    """Group consecutive chunks into as many as the threads can work on at once."""
    start, points = 0, laz.batch_points()
    for stop, chunk in enumerate(chunks, 1):
        if stop == len(chunks) or chunk.first + chunk.count - chunks[start].first >= points:
            yield chunks[start:stop]
            start = stop


def _allocate(header: LasHeader, chunks: Sequence[Chunk]) -> Array:
    count = sum(chunk.count for chunk in chunks)
    try:
        return np.empty((count, header.layout.size), np.uint8)
    except (MemoryError, ValueError):
        raise UrbanlasError(
            f"{header.path}: {count:,} points do not fit in memory. If the file really has so many, run it "
            'in pieces, with "urbanlas classify" or "urbanlas pipeline --each".'
        ) from None


def _fill(file: BinaryIO, header: LasHeader, chunks: Sequence[Chunk], records: Array) -> None:
    try:
        if header.compressed:
            laz.decompress(file, header, chunks, records)
            return
        file.seek(chunks[0].start)
        if file.readinto(records.data.cast("B")) != records.size:  # type: ignore[attr-defined]
            raise UrbanlasError(f"{header.path}: the file was cut short while it was being read.")
    except OSError as error:
        raise UrbanlasError(f"{header.path}: cannot read: {error.strerror}.") from None
