"""The layout of a LAS point record, and the decoding and encoding of its fields."""

import math
import re
import struct
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.dimensions import TYPES, held_as
from urbanlas.core.threads import in_parallel

FORMAT_SIZES = (20, 28, 26, 34, 57, 63, 30, 36, 38, 59, 67)
FIRST_EXTENDED_FORMAT = 6
FLAGS_BYTE, CLASS_BYTE = 15, 16
"""Their places in the records of an extended format."""
WAVE_PACKET_SIZE = 29
WAVE_FORMATS = (4, 5, 9, 10)
"""Their records end in a wave packet, which no stage reads."""

EXTRA_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64")
_C_TYPES = ("uchar", "char", "ushort", "short", "uint", "int", "ulong", "long", "float", "double")
"""PDAL's other name for each of `EXTRA_TYPES`."""
_DESCRIPTOR = struct.Struct("<2xBB32s76x3d3d32x")
_HAS_RANGE, _HAS_SCALE, _HAS_OFFSET = 0b110, 0b1000, 0b10000
_RUN = 7
"""The most undocumented bytes in one descriptor: laspy takes a larger count for the flag of a scale."""

_GPS_TIME = {1: 20, 3: 20, 4: 20, 5: 20, 6: 22, 7: 22, 8: 22, 9: 22, 10: 22}
_COLOUR = {2: 20, 3: 28, 5: 28, 7: 30, 8: 30, 10: 30}
_INFRARED = {8: 36, 10: 36}

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Field:
    """One dimension in a record. Records are rows of bytes."""

    place: int
    dtype: str
    shift: int = 0
    bits: int = 0
    """How many bits of its byte it takes; 0 if it has whole bytes."""
    scale: float = 1.0
    offset: float = 0.0

    def stored(self, records: Array) -> Array:
        """Return a view of the stored numbers."""
        dtype = np.dtype(self.dtype).newbyteorder("<")
        return records[:, self.place : self.place + dtype.itemsize].view(dtype)[:, 0]

    @property
    def decoded_type(self) -> str:
        """The type of its values."""
        return self.dtype if (self.scale, self.offset) == (1, 0) else "float64"

    def decode(self, records: Array) -> Array:
        """Return the values, as a new array."""
        values = np.empty(len(records), self.decoded_type)
        self.decode_into(records, values)
        return values

    def decode_into(self, records: Array, values: Array) -> None:
        """Put the values into an array of the `decoded_type`."""
        stored = self.stored(records)

        def fill(start: int, stop: int) -> None:
            part = values[start:stop]
            part[:] = stored[start:stop]
            if self.bits:
                part >>= self.shift
                part &= (1 << self.bits) - 1
            elif (self.scale, self.offset) != (1, 0):
                part *= self.scale
                part += self.offset

        in_parallel(fill, len(values), least=200_000)

    def misfit(self, values: Array) -> float | None:
        """Return a value that the field cannot hold, if there is one."""
        if not len(values) or np.dtype(self.dtype).kind == "f":
            return None
        limits = np.iinfo(self.dtype)
        least, most = (0, (1 << self.bits) - 1) if self.bits else (limits.min, limits.max)
        ends = np.array([values.min(), values.max()])
        with np.errstate(all="ignore"):
            numbers = self._numbers(ends).tolist()
        return next(
            (end for end, n in zip(ends.tolist(), numbers, strict=True) if not least <= n <= most), None
        )

    def encode(self, records: Array, values: Array) -> None:
        """Store values that fit, leaving every other bit of the records as it is."""
        stored, numbers = self.stored(records), self._numbers(values)
        if self.bits:
            others = np.uint8(~(((1 << self.bits) - 1) << self.shift) & 0xFF)
            numbers = (stored & others) | (numbers.astype(np.uint8, copy=False) << np.uint8(self.shift))
        stored[:] = numbers

    def _numbers(self, values: Array) -> Array:
        if (self.scale, self.offset) != (1, 0):
            values = np.subtract(values, self.offset, dtype=np.float64) / self.scale
        if values.dtype.kind != "f" or np.dtype(self.dtype).kind == "f":
            return values
        # Halves go away from zero, as in PDAL.
        numbers: Array = np.copysign(0.5, values, dtype=np.float64)
        numbers += values
        return np.trunc(numbers, out=numbers)


@dataclass(frozen=True)
class Extra:
    """An attribute in the extra bytes, as its 192-byte descriptor has it."""

    descriptor: bytes

    @classmethod
    def new(cls, name: str, dtype: str) -> "Extra":
        """Describe a plain number."""
        return cls(_DESCRIPTOR.pack(EXTRA_TYPES.index(dtype) + 1, 0, name.encode(), *[0.0] * 6))

    @classmethod
    def undocumented(cls, place: int, size: int) -> "Extra":
        """Describe a few bytes of which nothing is known."""
        return cls(_DESCRIPTOR.pack(0, size, f"Undocumented{place}".encode(), *[0.0] * 6))

    @property
    def size(self) -> int:
        """Its bytes in each record."""
        kind, options = self.descriptor[2:4]
        return ((kind - 1) // 10 + 1) * np.dtype(EXTRA_TYPES[(kind - 1) % 10]).itemsize if kind else options

    def fields(self, place: int) -> dict[str, Field]:
        """Return its dimensions: none if undocumented, and "Name0", "Name1" … for an array."""
        kind, options, label, *factors = _DESCRIPTOR.unpack(self.descriptor)
        name = re.sub(r"\W", "_", label.partition(b"\0")[0].decode(errors="replace").strip())
        if not kind or not name or name.startswith("_"):
            return {}
        dtype, count = EXTRA_TYPES[(kind - 1) % 10], (kind - 1) // 10 + 1
        fields = {}
        for i in range(count):
            scale = factors[i] if options & _HAS_SCALE else 1.0
            offset = factors[3 + i] if options & _HAS_OFFSET else 0.0
            if scale == 0 or not math.isfinite(abs(scale) * 2.0**64 + abs(offset)):
                scale, offset = 1.0, 0.0
            field = Field(place + i * np.dtype(dtype).itemsize, dtype, scale=scale, offset=offset)
            fields[f"{name}{i}" if count > 1 else name] = field
        return fields

    def without_range(self) -> "Extra":
        """Return the attribute with its least and greatest value marked as unknown."""
        raw = bytearray(self.descriptor)
        if raw[2]:
            raw[3] &= ~_HAS_RANGE
        return Extra(bytes(raw))


@dataclass(frozen=True)
class RecordLayout:
    """The layout of a point record: its format, scales, offsets and extra bytes."""

    point_format: int
    scales: Triple
    offsets: Triple
    extras: tuple[Extra, ...] = ()

    @classmethod
    def stored(
        cls, point_format: int, scales: Triple, offsets: Triple, size: int, described: bytes
    ) -> "RecordLayout":
        """Return the layout of records of `size` bytes. Bytes that no descriptor fits are undocumented."""
        extras, place = [], FORMAT_SIZES[point_format]
        for end in range(_DESCRIPTOR.size, len(described) + 1, _DESCRIPTOR.size):
            extra = Extra(described[end - _DESCRIPTOR.size : end])
            if extra.descriptor[2] > 3 * len(EXTRA_TYPES) or place + extra.size > size:
                break
            extras.append(extra)
            place += extra.size
        extras += [Extra.undocumented(at, min(size - at, _RUN)) for at in range(place, size, _RUN)]
        return cls(point_format, scales, offsets, tuple(extras))

    def described_as(self, types: dict[str, str]) -> "RecordLayout":
        """Return the layout with its extra bytes read as these attributes, whatever the file says."""
        described = b"".join(Extra.new(name, dtype).descriptor for name, dtype in types.items())
        return self.stored(self.point_format, self.scales, self.offsets, self.size, described)

    def with_extras(self, extras: list[Extra]) -> "RecordLayout":
        """Return the layout with other extra bytes."""
        return replace(self, extras=tuple(extras))

    @property
    def size(self) -> int:
        """The bytes in a record."""
        return self.places[-1]

    @cached_property
    def places(self) -> list[int]:
        """Where each extra attribute starts, and then where the record ends."""
        return np.cumsum([FORMAT_SIZES[self.point_format], *(extra.size for extra in self.extras)]).tolist()

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The dimensions, under PDAL's names. An attribute whose name is taken gets "Extra" before it."""
        fields = {
            axis: Field(4 * i, "int32", scale=self.scales[i], offset=self.offsets[i])
            for i, axis in enumerate("XYZ")
        } | standard_fields(self.point_format)
        for extra, place in zip(self.extras, self.places, strict=False):
            for name, field in extra.fields(place).items():
                while name in fields:
                    name = "Extra" + name
                fields[name] = field
        return fields


def standard_fields(point_format: int) -> dict[str, Field]:
    """Return the dimensions of a point format, apart from X, Y and Z."""
    if point_format < FIRST_EXTENDED_FORMAT:
        bits = {
            14: {"ReturnNumber": 3, "NumberOfReturns": 3, "ScanDirectionFlag": 1, "EdgeOfFlightLine": 1},
            15: {"Classification": 5, "Synthetic": 1, "KeyPoint": 1, "Withheld": 1},
        }
        angle, whole = Field(16, "int8"), {"UserData": 17, "PointSourceId": 18}
    else:
        flags = {"Synthetic": 1, "KeyPoint": 1, "Withheld": 1, "Overlap": 1}
        bits = {
            14: {"ReturnNumber": 4, "NumberOfReturns": 4},
            FLAGS_BYTE: {**flags, "ScanChannel": 2, "ScanDirectionFlag": 1, "EdgeOfFlightLine": 1},
        }
        angle, whole = (
            Field(18, "int16", scale=0.006),
            {"Classification": CLASS_BYTE, "UserData": 17, "PointSourceId": 20},
        )
    whole["Intensity"] = 12
    if point_format in _GPS_TIME:
        whole["GpsTime"] = _GPS_TIME[point_format]
    if point_format in _COLOUR:
        whole |= {name: _COLOUR[point_format] + 2 * i for i, name in enumerate(("Red", "Green", "Blue"))}
    if point_format in _INFRARED:
        whole["Infrared"] = _INFRARED[point_format]
    fields = {"ScanAngleRank": angle} | {name: Field(place, TYPES[name]) for name, place in whole.items()}
    for place, widths in bits.items():
        shift = 0
        for name, width in widths.items():
            fields[name] = Field(place, "uint8", shift, width)
            shift += width
    return {name: fields[name] for name in TYPES if name in fields}


def parse_extra_dims(text: str, held: Collection[str] = ()) -> dict[str, str]:
    """Return the name and NumPy type of each entry of "A=uint8, B=float"; of a bare name, no type.

    A name that means one of `held` is spelt as it is there.
    """
    aliases = dict(zip(_C_TYPES, EXTRA_TYPES, strict=True))
    types = {}
    for entry in filter(None, map(str.strip, text.split(","))):
        name, equals, dtype = map(str.strip, entry.partition("="))
        dtype = aliases.get(dtype.lower(), dtype.lower().removesuffix("_t"))
        if not re.fullmatch(r"[^\W_]\w*", name) or len(name.encode()) > 32:
            raise ValueError(f'"{name}" cannot name an attribute: use up to 32 letters, digits and _.')
        if equals and dtype not in EXTRA_TYPES:
            raise ValueError(f'"{entry}" has no known type. Use one of {", ".join(EXTRA_TYPES)}.')
        types[name if name == "all" else held_as(name, held)] = dtype
    return types
