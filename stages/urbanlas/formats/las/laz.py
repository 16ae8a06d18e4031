"""LAZ chunks, through lazrs or, for a large file of format 0 to 3, our own kernels.

Sizes are checked here first: lazrs allocates whatever a damaged file asks.
"""

import io
import os
import struct
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import Any, BinaryIO

import lazrs
import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.threads import side_by_side, thread_count, thread_map
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT, FORMAT_SIZES, RecordLayout
from urbanlas.formats.las.header import HeaderBlock, LasHeader, changed_meanwhile
from urbanlas.formats.las.vlrs import LASZIP, Vlr, find

CHUNK_POINTS = 50_000
MANY_POINTS = 1_000_000
"""For a file of fewer, our kernels for LAZ and for packing would not repay their loading."""
_UNCHUNKED, _CHUNKED = 1, 2
_VARIABLE = 0xFFFFFFFF
_ITEMS_START = 32
_SPARE_BYTES = 16
_LARGEST_CHUNK = 1 << 28
_POOL_SIZE = "RAYON_NUM_THREADS"
_SPOILT_BY_LAZRS = (9, 10)
"""Formats whose wave packets lazrs 0.8 compresses wrongly when the scanner has several channels."""
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}


@dataclass(frozen=True)
class Chunk:
    """A run of points that can be read without the others."""

    first: int
    count: int
    start: int
    size: int


def batch_points() -> int:
    """Return how many points to hand over at once, so that every thread has several chunks."""
    return CHUNK_POINTS * min(8 * thread_count(), 64)


def read_chunks(file: BinaryIO, header: LasHeader) -> list[Chunk]:
    """Return the chunks of a compressed file, checked against its header."""
    start, end = header.block["points_start"], header.tail[0].start if header.tail else header.stamp[0]
    settings = _settings(header)
    if settings[0] == _UNCHUNKED:
        return [Chunk(0, header.count, start, end - start)] if header.count else []
    if header.count == 0 and end - start < 16 + header.layout.size:
        return []
    table_start = _table_start(file, header, start, end)
    with _explained(header):
        entries = lazrs.read_chunk_table_only(file, lazrs.LazVlr(settings))
    chunk_points = _chunk_points(settings)
    chunks, first, start = [], 0, start + 8
    for count, size in entries:
        if start + size > table_start:
            raise _damaged(header, "the table of chunks does not fit them")
        if chunk_points != _VARIABLE:
            count = min(chunk_points, header.count - first)
            if count <= 0 and size > header.layout.size + 8 + 4 * _layers(header):
                raise _damaged(header, f"the header claims {header.count:,} points, but there are more")
        if count > 0:
            chunks.append(Chunk(first, count, start, size))
        first, start = first + count, start + size
    if first != header.count:
        raise _damaged(header, f"the header claims {header.count:,} points, but there are at most {first:,}")
    return chunks


def decompress(file: BinaryIO, header: LasHeader, chunks: Sequence[Chunk], records: Array) -> None:
    """Fill `records` from `chunks`, on all threads."""
    parts, settings = [_read_chunk(file, header, chunk) for chunk in chunks], _settings(header)
    if header.count >= MANY_POINTS and _is_pointwise(header.layout, settings):
        from urbanlas.formats.las.pointwise import decode_chunk

        blocks = np.split(records, np.cumsum([chunk.count for chunk in chunks[:-1]]))
        pairs = zip(parts, blocks, strict=True)
        if all(thread_map(lambda pair: decode_chunk(pair[0], header.layout, pair[1]), pairs)):
            return  # Otherwise lazrs is the judge of what is damaged.
    if settings[0] == _UNCHUNKED:  # The oldest LAZ is one chunk with no table, but lazrs must not be told.
        settings = struct.pack("<H", _CHUNKED) + settings[2:12] + struct.pack("<I", _VARIABLE) + settings[16:]
    table = [(chunk.count, chunk.size) for chunk in chunks]
    with _explained(header):
        lazrs.decompress_points_with_chunk_table(b"".join(parts), settings, records.reshape(-1), table)
    if not _layers(header) and chunks[-1].first + chunks[-1].count == header.count:
        _check_nothing_left(header, chunks[-1], parts[-1], settings)


def laszip_record(layout: RecordLayout, old: Vlr | None, variable: bool) -> Vlr:
    """Return the record that tells how points of `layout` are compressed: the old one, if it still does."""
    new = _new_settings(layout, variable)
    if old is None:
        return Vlr.new(LASZIP, "compressed by lazrs", new)
    was_variable = _chunk_points(old.data) == _VARIABLE
    same = (old.data[:4], old.data[_ITEMS_START:], was_variable) == (new[:4], new[_ITEMS_START:], variable)
    # lazrs sets a whole chunk aside before the first point, and ends the process if it cannot.
    is_modest = 0 < _chunk_points(old.data) * layout.size <= _LARGEST_CHUNK
    if same and (
        old.data[12:16] == new[12:16] or (is_modest and layout.point_format not in _SPOILT_BY_LAZRS)
    ):
        return old
    return old.holding(new[:16] + old.data[16:_ITEMS_START] + new[_ITEMS_START:])


def compress(
    file: BinaryIO, layout: RecordLayout, settings: bytes, batches: Iterable[list[Array]], count: int
) -> list[int]:
    """Write `count` records, and return each chunk's size. With variable chunks, each array becomes one."""
    if layout.point_format in _SPOILT_BY_LAZRS:
        chunks = chain.from_iterable(map(_cut, batches))
        return _write_chunks(file, settings, ((len(chunk), _by_laszip(layout, chunk)) for chunk in chunks))
    if count >= MANY_POINTS and _is_pointwise(layout, settings) and _chunk_points(settings) == CHUNK_POINTS:
        from urbanlas.formats.las.pointwise import encode_chunk

        jobs = (
            [(len(chunk), partial(encode_chunk, layout, chunk)) for chunk in _cut(batch)] for batch in batches
        )
        return _write_chunks(file, settings, _encoded(jobs))
    _start_threads()
    start, vlr, sink = file.tell(), lazrs.LazVlr(settings), _Sink(file)
    try:
        compressor = lazrs.ParLasZipCompressor(sink, vlr)
        compressor.reserve_offset_to_chunk_table()
        for batch in batches:
            if vlr.uses_variable_size_chunks():
                compressor.compress_chunks([records.reshape(-1) for records in batch])
            else:
                for records in batch:
                    compressor.compress_many(records.reshape(-1))
        compressor.done()
    except lazrs.LazrsError as error:
        raise sink.failure or OSError(str(error)) from None
    file.seek(start)
    sizes = [size for _, size in lazrs.read_chunk_table(file, vlr)]
    file.seek(0, os.SEEK_END)
    return sizes


def has_reusable_layers(origin: LasHeader, settings: bytes) -> bool:
    """Return whether a large file's layers can be copied into one that is compressed with `settings`."""
    if origin.count < MANY_POINTS or not origin.compressed or not _layers(origin):
        return False
    old = _settings(origin)
    return _chunk_points(old) == _chunk_points(settings) and _item_versions(old) == {3}


def recompress(
    file: BinaryIO,
    origin: LasHeader,
    settings: bytes,
    batches: Iterable[Iterable[tuple[Chunk, Array]]],
    changed: Collection[int],
) -> list[int]:
    """As `compress`, for records that differ from the chunks of `origin` only in the bytes `changed`."""
    from urbanlas.formats.las.layered import with_new_layers

    layers = _layers(origin)
    kept = [byte for byte in range(origin.layout.size) if byte not in changed]
    with origin.reopen() as source:

        def job(chunk: Chunk, records: Array) -> tuple[int, Callable[[], bytes]]:
            data = _read_chunk(source, origin, chunk)
            if (np.frombuffer(data, np.uint8)[kept] != records[0, kept]).any():
                raise changed_meanwhile(origin.path)
            return chunk.count, partial(with_new_layers, data, origin.layout, layers, records, changed)

        return _write_chunks(file, settings, _encoded([job(*pair) for pair in batch] for batch in batches))


def _cut(batch: list[Array]) -> list[Array]:
    return [
        records[at : at + CHUNK_POINTS] for records in batch for at in range(0, len(records), CHUNK_POINTS)
    ]


def _encoded(batches: Iterator[Sequence[tuple[int, Callable[[], bytes]]]]) -> Iterator[tuple[int, bytes]]:
    """Encode each batch of chunks on all threads, one of which first makes the next batch ready."""
    batch = next(batches, [])
    while batch:
        jobs: list[Callable[[], Any]] = [partial(next, batches, []), *(encode for _, encode in batch)]
        following, *chunks = side_by_side(*jobs)
        yield from zip((count for count, _ in batch), chunks, strict=True)
        batch = following


def _by_laszip(layout: RecordLayout, records: Array) -> bytes:
    """LASzip insists on writing a header of its own, so the chunk is cut out of a small file in memory."""
    import laszip

    block = HeaderBlock.blank().having(format=layout.point_format, record_size=layout.size, scales=(1, 1, 1))
    memory = io.BytesIO()
    zipper = laszip.LasZipper(memory, block.having(count=len(records)).raw)
    zipper.compress(records.reshape(-1))
    zipper.done()
    data = memory.getvalue()
    points = HeaderBlock(data[: len(block.raw)])["points_start"]
    return data[points + 8 : struct.unpack_from("<q", data, points)[0]]


def _write_chunks(file: BinaryIO, settings: bytes, chunks: Iterable[tuple[int, bytes]]) -> list[int]:
    """Write compressed chunks, each given with its number of points, and then their table."""
    start = file.tell()
    file.write(bytes(8))
    table = [(count, file.write(data)) for count, data in chunks]
    table_start, memory = file.tell(), io.BytesIO()
    lazrs.write_chunk_table(memory, table, lazrs.LazVlr(settings))
    file.write(memory.getvalue())
    file.seek(start)
    file.write(struct.pack("<q", table_start))
    file.seek(0, os.SEEK_END)
    return [size for _, size in table]


class _Sink:
    """A file that remembers why it failed, since lazrs reports a full disk or Ctrl-C as a mere failure."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.failure: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        method = getattr(self.file, name)

        def call(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except BaseException as error:
                self.failure = self.failure or error
                raise

        return call


@cache
def _start_threads() -> None:
    """Start lazrs's thread pool at our size. It reads the variable once, and otherwise takes every core."""
    if _POOL_SIZE not in os.environ:
        os.environ[_POOL_SIZE] = str(thread_count())
        try:
            lazrs.compress_points(lazrs.LazVlr.new_for_compression(0, 0), bytes(FORMAT_SIZES[0]), True)
        finally:
            os.environ.pop(_POOL_SIZE, None)


def _new_settings(layout: RecordLayout, variable: bool) -> bytes:
    extra = layout.size - FORMAT_SIZES[layout.point_format]
    settings = bytes(lazrs.LazVlr.new_for_compression(layout.point_format, extra, variable).record_data())
    # lazrs calls the wave packets of formats 4 and 5 version 2. They are version 1; LASzip knows no other.
    return settings.replace(struct.pack("<3H", 9, 29, 2), struct.pack("<3H", 9, 29, 1))


def _settings(header: LasHeader) -> bytes:
    record = find(header.vlrs, LASZIP)
    assert record is not None
    found, expected = record.data, _new_settings(header.layout, False)
    compressors = (expected[0],) if _layers(header) else (_UNCHUNKED, _CHUNKED)
    items = range(_ITEMS_START + 2, len(expected), 6)  # Each is a type, a size and a version.
    if (
        len(found) < len(expected)
        or found[0] not in compressors
        or found[_ITEMS_START : _ITEMS_START + 2] != expected[_ITEMS_START : _ITEMS_START + 2]
        or any(found[at : at + 4] != expected[at : at + 4] for at in items)
    ):
        raise _damaged(header, "the LASzip record does not match the point format")
    return found


def _chunk_points(settings: bytes) -> int:
    return int.from_bytes(settings[12:16], "little")


def _item_versions(settings: bytes) -> set[int]:
    items = struct.unpack_from("<H", settings, _ITEMS_START)[0]
    return set(struct.unpack_from(f"<{3 * items}H", settings, _ITEMS_START + 2)[2::3])


def _is_pointwise(layout: RecordLayout, settings: bytes) -> bool:
    """Return whether the chunks are of the kind that `pointwise` knows."""
    is_arithmetic = settings[:4] == struct.pack("<HH", _CHUNKED, 0)
    return layout.point_format <= 3 and is_arithmetic and _item_versions(settings) == {2}


def _layers(header: LasHeader) -> int:
    if header.point_format < FIRST_EXTENDED_FORMAT:
        return 0
    return _LAYERS[header.point_format] + header.layout.size - FORMAT_SIZES[header.point_format]


def _table_start(file: BinaryIO, header: LasHeader, start: int, end: int) -> int:
    """Find the table of chunks, and leave the file there."""
    file.seek(start)
    place = int.from_bytes(file.read(8), "little", signed=True)
    if place == -1:  # It was written to a stream, and the table's place comes last.
        file.seek(-8, os.SEEK_END)
        place = int.from_bytes(file.read(8), "little", signed=True)
    if not start + 8 <= place <= end - 8:
        raise _damaged(header, "the table of chunks is missing")
    file.seek(place)
    version, count = struct.unpack("<II", file.read(8))
    if version != 0 or count > (place - start) // header.layout.size + 1:
        raise _damaged(header, "the table of chunks makes no sense")
    file.seek(place)
    return place


def _read_chunk(file: BinaryIO, header: LasHeader, chunk: Chunk) -> bytes:
    file.seek(chunk.start)
    data = file.read(chunk.size)
    if _layers(header):
        _check_layers(header, chunk, data)
    return data


def _check_layers(header: LasHeader, chunk: Chunk, data: bytes) -> None:
    sizes = struct.Struct(f"<{1 + _layers(header)}I")
    if len(data) >= header.layout.size + sizes.size:
        count, *layers = sizes.unpack_from(data, header.layout.size)
        if count != chunk.count:
            found = chunk.first + count
            raise _damaged(
                header, f"the header claims {header.count:,} points, but a chunk ends at {found:,}"
            )
        if header.layout.size + sizes.size + sum(layers) <= len(data):
            return
    raise _damaged(header, f"the chunk at point {chunk.first:,} makes no sense")


def _check_nothing_left(header: LasHeader, chunk: Chunk, data: bytes, settings: bytes) -> None:
    """Refuse a last chunk with more points than the header counts, which a rewrite would drop unseen."""
    shorter, records = data[:-_SPARE_BYTES], bytearray(chunk.count * header.layout.size)
    try:
        with _explained(header):
            lazrs.decompress_points_with_chunk_table(
                shorter, settings, records, [(chunk.count, len(shorter))]
            )
    except UrbanlasError:
        return  # The points need all the chunk's bytes.
    raise _damaged(header, f"the header claims {header.count:,} points, but there are more")


def _damaged(header: LasHeader, cause: str) -> UrbanlasError:
    return UrbanlasError(f"{header.path}: the file is cut short or damaged: {cause}. Copy it again.")


@contextmanager
def _explained(header: LasHeader) -> Iterator[None]:
    _start_threads()
    try:
        yield
    except BaseException as error:
        # A Rust panic arrives as a BaseException whose class cannot be imported.
        if not isinstance(error, lazrs.LazrsError) and type(error).__name__ != "PanicException":
            raise
        raise _damaged(header, f"the {header.count:,} points that it claims cannot be unpacked") from error
