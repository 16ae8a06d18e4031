"""Variable-length records, before the points (VLRs) and after them (EVLRs)."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import BinaryIO

Key = tuple[str, int]
EXTRA_BYTES: Key = ("LASF_Spec", 4)
WAVEFORMS: Key = ("LASF_Spec", 65535)
LASZIP: Key = ("laszip encoded", 22204)
COPC_INFO: Key = ("copc", 1)
COPC_HIERARCHY: Key = ("copc", 1000)

MAX_VLR_SIZE = 65535
_VLR = struct.Struct("<H16sHH32s")
_EVLR = struct.Struct("<H16sHQ32s")
VLR_HEAD_SIZE, EVLR_HEAD_SIZE = _VLR.size, _EVLR.size
_LARGEST_HELD = 1 << 24


@dataclass(frozen=True)
class Vlr:
    """A VLR or EVLR; with no `head`, padding bytes between records."""

    head: bytes
    data: bytes
    start: int = -1
    """Where it lay in the file."""
    unread: int = 0
    """The length of data too large to hold, such as waveforms, which a writer copies from the file."""

    @classmethod
    def new(cls, key: Key, description: str, data: bytes) -> "Vlr":
        """Return a record to go before the points."""
        return cls(_VLR.pack(0, key[0].encode(), key[1], len(data), description.encode()), data)

    @classmethod
    def new_extended(cls, key: Key, description: str, data: bytes) -> "Vlr":
        """Return a record to go after the points."""
        return cls(_EVLR.pack(0, key[0].encode(), key[1], len(data), description.encode()), data)

    @property
    def key(self) -> Key:
        """The user id and the record id."""
        return self.head[2:18].partition(b"\0")[0].decode("latin-1"), int.from_bytes(
            self.head[18:20], "little"
        )

    @property
    def size(self) -> int:
        """The bytes that it takes in a file."""
        return len(self.head) + len(self.data) + self.unread

    def holding(self, data: bytes) -> "Vlr":
        """Return the record as a VLR with other data."""
        head = self.head[:20] + struct.pack("<H", len(data)) + self.head[-32:]
        return replace(self, head=head, data=data)


def find(records: Iterable[Vlr], key: Key) -> Vlr | None:
    """Return the first record with this user id and record id."""
    return next((record for record in records if record.key == key), None)


def read_vlrs(file: BinaryIO, count: int, end: int) -> tuple[tuple[Vlr, ...], bytes]:
    """Read `count` records from the file's position. Return them and the bytes left before `end`."""
    records = []
    for number in range(1, count + 1):
        start = file.tell()
        head = file.read(_VLR.size)
        if start + _VLR.size > end or start + _VLR.size + _VLR.unpack(head)[3] > end:
            raise ValueError(f"the header is damaged: record {number} of {count:,} runs into the points.")
        records.append(Vlr(head, file.read(_VLR.unpack(head)[3]), start))
    if end - file.tell() > _LARGEST_HELD:
        raise ValueError(f"the header is damaged: it puts the first point at byte {end:,}.")
    return tuple(records), file.read(end - file.tell())


def read_tail(file: BinaryIO, start: int, first: int, count: int, end: int) -> tuple[Vlr, ...]:
    """Read all that follows the points, from `start` to `end`. `count` EVLRs begin at `first`."""
    pieces = [_piece(file, b"", start, first - start)]
    for number in range(1, count + 1):
        file.seek(first)
        head = file.read(_EVLR.size)
        if len(head) < _EVLR.size or first + _EVLR.size + _EVLR.unpack(head)[3] > end or not any(head):
            raise ValueError(
                f"the file is cut short or damaged in extended record {number} of {count:,}. Copy it again."
            )
        pieces.append(_piece(file, head, first, _EVLR.unpack(head)[3]))
        first += pieces[-1].size
    pieces.append(_piece(file, b"", first, end - first))
    return tuple(piece for piece in pieces if piece.size)


def _piece(file: BinaryIO, head: bytes, start: int, length: int) -> Vlr:
    piece = Vlr(head, b"", start, length)
    if length > _LARGEST_HELD and piece.key != COPC_HIERARCHY:
        return piece
    file.seek(start + len(head))
    return Vlr(head, file.read(length), start)
