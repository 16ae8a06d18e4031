"""Writing the bytes of a LAS or LAZ file."""

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.errors import UrbanlasError
from urbanlas.formats.las import copc, laz
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT, RecordLayout
from urbanlas.formats.las.header import COMPRESSED, HeaderBlock, LasHeader
from urbanlas.formats.las.source import batches, list_chunks
from urbanlas.formats.las.vlrs import COPC_HIERARCHY, COPC_INFO, LASZIP, Vlr, find

Fetch = Callable[[int, int], Array]
"""Gives the records from one number to another. It is called for consecutive ranges."""


@dataclass(frozen=True)
class Output:
    """The description of a file to write. The counts and offsets in `block` are set during writing."""

    block: HeaderBlock
    layout: RecordLayout
    count: int
    compressed: bool
    vlrs: Sequence[Vlr]
    padding: bytes = b""
    tail: Sequence[Vlr] = ()
    origin: LasHeader | None = None
    """The file from which the tail's large pieces are copied."""
    same_points: bool = False
    """The counts and the extent in `block` are still those of the points."""
    changed_bytes: frozenset[int] | None = None
    """If the records are the origin's but for the class, the flags and extra bytes: the bytes that differ."""
    copc_chunks: Sequence[laz.Chunk] | None = None
    """The nodes of the source's COPC index, if that is kept."""
    new_octree: bool = False
    """The file is for `write_copc`."""
    in_degrees: bool = False


@dataclass
class Tally:
    """The extent of the stored coordinates and the number of points of each return."""

    layout: RecordLayout
    ends: list[list[int]] = field(default_factory=lambda: [[], [], []])
    returns: Array = field(default_factory=lambda: np.zeros(16, np.int64))

    def add(self, records: Array) -> None:
        for axis, ends in zip("XYZ", self.ends, strict=True):
            stored = self.layout.fields[axis].stored(records)
            ends += [int(stored.min()), int(stored.max())]
        self.returns += np.bincount(self.layout.fields["ReturnNumber"].decode(records), minlength=16)

    def entered(self, block: HeaderBlock, count: int) -> HeaderBlock:
        extent: list[float] = []
        for ends, scale, offset in zip(self.ends, self.layout.scales, self.layout.offsets, strict=True):
            values = [end * scale + offset for end in ends] or [0.0]
            extent += [max(values), min(values)]
        returns = tuple(self.returns[1:].tolist())
        legacy = count < 2**32 and self.layout.point_format < FIRST_EXTENDED_FORMAT
        return block.having(
            extent=tuple(extent),
            count=count,
            returns=returns,
            legacy_count=count if legacy else 0,
            legacy_returns=returns[:5] if legacy else (0,) * 5,
        )


def write_las(path: Path, output: Output, fetch: Fetch) -> None:
    """Write a file. Only a batch of records is in memory at a time."""
    vlrs = with_laszip(output)
    tally = None if output.same_points else Tally(output.layout)
    with path.open("w+b") as file:
        file.seek(_points_start(output, vlrs))
        sizes = []
        if not (laszip := find(vlrs, LASZIP)):
            for batch in _batches(output.count, None, fetch, tally):
                file.write(batch[0].data)
        elif chunks := _reusable_chunks(output, laszip.data):
            assert output.origin is not None and output.changed_bytes is not None
            pending, records = iter(chunks), _batches(output.count, chunks, fetch, tally)
            pairs = ([(next(pending), own) for own in batch] for batch in records)
            sizes = laz.recompress(file, output.origin, laszip.data, pairs, output.changed_bytes)
        else:
            records = _batches(output.count, output.copc_chunks, fetch, tally)
            sizes = laz.compress(file, output.layout, laszip.data, records, output.count)
        finish_file(file, output, vlrs, tally, sizes)


def finish_file(
    file: BinaryIO, output: Output, vlrs: Sequence[Vlr], tally: Tally | None, sizes: Sequence[int] = ()
) -> None:
    """Write what follows the points, and then what precedes them. `sizes` are those of kept COPC chunks."""
    points_start = _points_start(output, vlrs)
    places = []
    for piece in output.tail:
        places.append(file.tell())
        if piece.key == COPC_HIERARCHY and output.copc_chunks is not None:
            shift = places[-1] - piece.start
            piece = copc.moved_hierarchy(piece, shift, output.copc_chunks, points_start + 8, sizes)
            vlrs = [copc.moved_info(vlr, shift) if vlr.key == COPC_INFO else vlr for vlr in vlrs]
        _write_piece(file, piece, output.origin)

    block = _placed(output, places).having(points_start=points_start, vlr_count=len(vlrs))
    file.seek(0)
    file.write((tally.entered(block, output.count) if tally else block).raw)
    for vlr in vlrs:
        file.write(vlr.head + (_relinked(vlr, output, places) if vlr.key == LASZIP else vlr.data))
    file.write(output.padding)


def _points_start(output: Output, vlrs: Sequence[Vlr]) -> int:
    return len(output.block.raw) + sum(vlr.size for vlr in vlrs) + len(output.padding)


def with_laszip(output: Output) -> list[Vlr]:
    """Return the VLRs, with the record that describes the compression if there is any."""
    if not output.compressed:
        return [vlr for vlr in output.vlrs if vlr.key != LASZIP]
    old = find(output.vlrs, LASZIP)
    was_compressed = output.origin is not None and output.origin.compressed
    variable = output.new_octree or output.copc_chunks is not None
    new = laz.laszip_record(output.layout, old if was_compressed else None, variable)
    return [new if vlr is old else vlr for vlr in output.vlrs] if old else [*output.vlrs, new]


def _reusable_chunks(output: Output, settings: bytes) -> list[laz.Chunk]:
    """Return the origin's chunks if their unchanged layers can be copied, else none."""
    origin = output.origin
    if origin and output.changed_bytes is not None and laz.has_reusable_layers(origin, settings):
        with suppress(UrbanlasError):  # The file has changed or gone since it was read.
            return list_chunks(origin)
    return []


def _batches(
    count: int, chunks: Sequence[laz.Chunk] | None, fetch: Fetch, tally: Tally | None
) -> Iterator[list[Array]]:
    """Yield the records batch by batch: one array, or one for each of `chunks`."""
    if chunks is None:
        step = laz.batch_points()
        cuts = [[start, min(start + step, count)] for start in range(0, count, step)]
    else:
        groups = batches(chunks)
        cuts = [[group[0].first, *(chunk.first + chunk.count for chunk in group)] for group in groups]
    for start, *inner, stop in cuts:
        records = fetch(start, stop)
        if tally:
            tally.add(records)
        yield np.split(records, [cut - start for cut in inner])


def _write_piece(file: BinaryIO, piece: Vlr, origin: LasHeader | None) -> None:
    file.write(piece.head + piece.data)
    if piece.unread and origin:
        with origin.reopen() as source:
            source.seek(piece.start + len(piece.head))
            for left in range(piece.unread, 0, -(1 << 22)):
                wanted = min(left, 1 << 22)
                if file.write(source.read(wanted)) != wanted:
                    raise UrbanlasError(f"{origin.path}: the file was cut short while it was being read.")


def _moved(place: int, output: Output, places: list[int]) -> int | None:
    """Return the new offset of a byte that followed the source's points, if it was kept."""
    for piece, new in zip(output.tail, places, strict=True):
        if piece.start <= place < piece.start + piece.size:
            return place - piece.start + new
    return None


def _placed(output: Output, places: list[int]) -> HeaderBlock:
    block, layout = output.block, output.layout
    marks = block["format"] & 0xC0 or COMPRESSED
    block = block.having(
        format=layout.point_format | (marks if output.compressed else 0),
        record_size=layout.size,
        scales=layout.scales,
        offsets=layout.offsets,
        waveform_start=_moved(block["waveform_start"], output, places) or 0,
    )
    starts = [place for piece, place in zip(output.tail, places, strict=True) if piece.head]
    if starts or block["evlr_count"]:
        block = block.having(evlr_start=starts[0] if starts else 0, evlr_count=len(starts))
    return block


def _relinked(laszip: Vlr, output: Output, places: list[int]) -> bytes:
    """Return the LASzip record's data, with its link to a spatial index in the tail brought up to date."""
    count, place = struct.unpack_from("<qq", laszip.data, 16)
    if place <= 0:
        return laszip.data
    moved = _moved(place, output, places)
    link = (count, moved) if moved and output.same_points else (-1, -1)
    return laszip.data[:16] + struct.pack("<qq", *link) + laszip.data[32:]
