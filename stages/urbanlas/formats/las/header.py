"""A LAS file's header, VLRs and EVLRs, kept as raw bytes so that they can be written back unchanged."""

import math
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds
from urbanlas.formats.las.crs import StatedCrs, read_crs
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT, FORMAT_SIZES, RecordLayout
from urbanlas.formats.las.vlrs import EXTRA_BYTES, LASZIP, Vlr, find, read_tail, read_vlrs

HEADER_SIZES = {0: 227, 1: 227, 2: 227, 3: 235, 4: 375, 5: 393}
"""By minor version."""
COMPRESSED = 0x80
STANDARD_TIME_BIT, WKT_BIT = 0x01, 0x10
WEEK = 604_800
"""In seconds: the range of GPS week time."""

_FIELDS = {
    "filesource_id": (4, "H"),
    "global_encoding": (6, "H"),
    "project_id": (8, "16s"),
    "major_version": (24, "B"),
    "minor_version": (25, "B"),
    "system_id": (26, "32s"),
    "software_id": (58, "32s"),
    "creation_doy": (90, "H"),
    "creation_year": (92, "H"),
    "header_size": (94, "H"),
    "points_start": (96, "I"),
    "vlr_count": (100, "I"),
    "format": (104, "B"),
    "record_size": (105, "H"),
    "legacy_count": (107, "I"),
    "legacy_returns": (111, "5I"),
    "scales": (131, "3d"),
    "offsets": (155, "3d"),
    "extent": (179, "6d"),  # max x, min x, max y, …
    "waveform_start": (227, "Q"),
    "evlr_start": (235, "Q"),
    "evlr_count": (243, "I"),
    "count": (247, "Q"),
    "returns": (255, "15Q"),
}


@dataclass(frozen=True)
class HeaderBlock:
    """The public header block. A field that its version lacks reads as 0 and cannot be set."""

    raw: bytes

    @classmethod
    def blank(cls) -> "HeaderBlock":
        """Return an empty LAS 1.4 header."""
        size = HEADER_SIZES[4]
        raw = (b"LASF".ljust(24, b"\0") + bytes([1, 4])).ljust(size, b"\0")
        return cls(raw).having(header_size=size, points_start=size)

    def __getitem__(self, name: str) -> Any:
        place, code = _FIELDS[name]
        values = struct.unpack_from("<" + code, self.raw if self._has(place) else bytes(400), place)
        return values[0] if len(values) == 1 else values

    def _has(self, place: int) -> bool:
        return place < min(HEADER_SIZES.get(self.raw[25], 227), len(self.raw))

    def having(self, **values: Any) -> "HeaderBlock":
        """Return the block with some fields changed."""
        raw = bytearray(self.raw)
        for name, value in values.items():
            place, code = _FIELDS[name]
            if self._has(place):
                struct.pack_into("<" + code, raw, place, *(value if isinstance(value, tuple) else [value]))
        return HeaderBlock(bytes(raw))

    def text(self, name: str) -> str:
        """Return a text field."""
        return str(self[name].partition(b"\0")[0].decode(errors="replace").strip())


@dataclass(frozen=True)
class LasHeader:
    """The parsed header and variable-length records of a LAS or LAZ file."""

    path: str
    stamp: tuple[int, int]
    """The file's size and time of change when it was read."""
    block: HeaderBlock
    vlrs: tuple[Vlr, ...]
    padding: bytes
    """Whatever lies between the last VLR and the first point."""
    tail: tuple[Vlr, ...] = ()
    """Whatever follows the points: EVLRs, waveforms, and bytes that nothing accounts for."""

    @property
    def count(self) -> int:
        """The number of points."""
        return int(self.block["count"] or self.block["legacy_count"])

    @property
    def point_format(self) -> int:
        """The point data record format, 0 to 10."""
        return int(self.block["format"] & 0x3F)

    @property
    def compressed(self) -> bool:
        """Whether the file is LAZ."""
        return bool(self.block["format"] & 0xC0)

    @property
    def bounds(self) -> Bounds:
        """The extent that the header claims, in the stored unit."""
        east, west, north, south = self.block["extent"][:4]
        return Bounds(west, south, east, north)

    @property
    def records(self) -> tuple[Vlr, ...]:
        """The VLRs, then the EVLRs."""
        return self.vlrs + self.tail

    @cached_property
    def layout(self) -> RecordLayout:
        """Where each dimension lies in a point record."""
        descriptors = b"".join(vlr.data for vlr in self.records if vlr.key == EXTRA_BYTES)
        block = self.block
        return RecordLayout.stored(
            self.point_format, block["scales"], block["offsets"], block["record_size"], descriptors
        )

    @property
    def dimensions(self) -> tuple[str, ...]:
        """The names of the dimensions, as PDAL has them."""
        return tuple(self.layout.fields)

    @cached_property
    def stated(self) -> StatedCrs:
        """What the records say of the coordinate system."""
        marked = bool(self.block["global_encoding"] & WKT_BIT)
        return read_crs(self.records, prefer_wkt=marked or self.point_format >= FIRST_EXTENDED_FORMAT)

    @property
    def crs(self) -> Crs | None:
        """The coordinate system, or None if the file states none that can be understood."""
        return self.stated.crs

    @contextmanager
    def reopen(self) -> Iterator[BinaryIO]:
        """Open the file again, and refuse if it is no longer the one that this header describes."""
        with _opened(self.path) as file:
            if _stamp(file) != self.stamp:
                raise changed_meanwhile(self.path)
            yield file

    def check_unchanged(self) -> None:
        """Refuse to go on if the file has been replaced: writing over it would undo another's work."""
        with self.reopen():
            pass


def changed_meanwhile(path: str) -> UrbanlasError:
    """Return the error for a file that changed after its header was read."""
    return UrbanlasError(f"{path}: something else changed it during the run. Run again.")


def read_header(path: str | Path) -> LasHeader:
    """Read and check everything but the points: count, bounds, CRS, dimensions. It takes a millisecond."""
    path = os.fspath(path)
    with _opened(path) as file:
        try:
            return _read(path, file)
        except ValueError as error:
            raise UrbanlasError(f"{path}: {error}") from None


def _opened(path: str) -> BinaryIO:
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise UrbanlasError(f"{path}: cannot read: it is not a plain file. Name a LAS or LAZ file.")
        return open(path, "rb")
    except OSError as error:
        raise UrbanlasError(f"{path}: cannot read: {error.strerror}.") from None


def _stamp(file: BinaryIO) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


def _read(path: str, file: BinaryIO) -> LasHeader:
    stamp = _stamp(file)
    size = stamp[0]
    block = _read_block(file, size)
    vlrs, padding = read_vlrs(file, block["vlr_count"], block["points_start"])
    header = LasHeader(path, stamp, block, vlrs, padding)
    _check_points(header)

    start = block["points_start"]
    evlr_start = block["evlr_start"] if block["evlr_count"] else size
    if not start <= evlr_start <= size:
        raise ValueError("the file is cut short or damaged: its extended records are missing. Copy it again.")
    if header.compressed:
        later = (block["waveform_start"], _index_start(vlrs))
        end = min([evlr_start, *(place for place in later if place > start)])
    else:
        end = start + header.count * block["record_size"]
        if end > evlr_start:
            raise ValueError(
                f"the header claims {header.count:,} points, but there is room for only "
                f"{(evlr_start - start) // block['record_size']:,}. The file is cut short or its header is "
                "wrong: copy it again."
            )
    return replace(header, tail=read_tail(file, end, evlr_start, block["evlr_count"], size))


def _read_block(file: BinaryIO, size: int) -> HeaderBlock:
    block = HeaderBlock(file.read(HEADER_SIZES[0]))
    if not block.raw:
        raise ValueError("the file is empty (0 bytes). Copy it again.")
    if block.raw[:4] != b"LASF":
        raise ValueError(
            'not a LAS or LAZ file: it does not start with "LASF". Text needs the ending .txt, .csv or .xyz.'
        )
    if len(block.raw) < HEADER_SIZES[0] or block["points_start"] > size:
        raise ValueError("the file is cut short: it ends before its first point. Copy it again.")
    major, minor = block["major_version"], block["minor_version"]
    if major != 1 or minor not in HEADER_SIZES:
        raise ValueError(f"LAS version {major}.{minor} is unknown. Is the header damaged?")
    # Some writers label a header of the old size 1.3.
    if not HEADER_SIZES[minor if minor != 3 else 2] <= block["header_size"] <= block["points_start"]:
        raise ValueError(f"the header is damaged: it gives its own size as {block['header_size']} bytes.")
    raw = block.raw + file.read(block["header_size"] - len(block.raw))
    if HEADER_SIZES[2] < len(raw) < HEADER_SIZES[minor]:
        raise ValueError(f"the header is damaged: it gives its own size as {len(raw)} bytes.")
    return HeaderBlock(raw)


def _check_points(header: LasHeader) -> None:
    block = header.block
    if header.point_format >= len(FORMAT_SIZES):
        raise ValueError(f"point format {header.point_format} is unknown. Is the header damaged?")
    if block["record_size"] < FORMAT_SIZES[header.point_format]:
        raise ValueError(
            f"the header is damaged: {block['record_size']} bytes cannot hold a point of format "
            f"{header.point_format}."
        )
    for axis, scale, offset in zip("XYZ", block["scales"], block["offsets"], strict=True):
        if scale == 0 or not math.isfinite(abs(scale) * 2.0**31 + abs(offset)):
            raise ValueError(f"the header is damaged: {axis} has the scale {scale} and the offset {offset}.")
    if header.compressed and find(header.vlrs, LASZIP) is None:
        raise ValueError("the points are marked as compressed, but the LASzip record is missing.")


def _index_start(vlrs: tuple[Vlr, ...]) -> int:
    """Return where LAStools appended a spatial index to a LAZ file; less than 1 if it did not."""
    laszip = find(vlrs, LASZIP)
    return int.from_bytes(laszip.data[24:32], "little", signed=True) if laszip else 0
