"""The point records of a LAS or LAZ file, as they are stored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.source import Source
from urbanlas.formats.las import laz
from urbanlas.formats.las.fields import RecordLayout
from urbanlas.formats.las.header import LasHeader
from urbanlas.formats.las.laz import Chunk


@dataclass(frozen=True, eq=False)
class LasSource(Source):
    """Records of one file, in its order, one row of bytes a point."""

    header: LasHeader
    layout: RecordLayout
    records: Array

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.layout.fields)

    def __len__(self) -> int:
        return len(self.records)

    def decode(self, name: str) -> Array:
        return self.layout.fields[name].decode(self.records)

    def select(self, mask: Bools) -> "LasSource":
        return replace(self, records=np.compress(mask, self.records, axis=0))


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
    stop = header.count if count is None else min(start + count, header.count)
    chunks = [
        chunk for chunk in list_chunks(header) if start < chunk.first + chunk.count and chunk.first < stop
    ]
    records = _allocate(header, chunks)
    with header.reopen() as file:
        done = 0
        for batch in batches(chunks):
            filled = done + sum(chunk.count for chunk in batch)
            _fill(file, header, batch, records[done:filled])
            done = filled
    return records[start - chunks[0].first : stop - chunks[0].first] if chunks else records


def stream_records(header: LasHeader) -> Iterator[Array]:
    """Yield all the records, a few chunks at a time, so that a file of any size can be gone through."""
    chunks = list_chunks(header)
    with header.reopen() as file:
        for batch in batches(chunks):
            records = _allocate(header, batch)
            _fill(file, header, batch, records)
            yield records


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
