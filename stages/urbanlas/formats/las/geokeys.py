"""A coordinate system as GeoTIFF keys, the form that LAS has before version 1.4."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.proj import (
    epsg_code,
    heights_above,
    lookup,
    parts,
    restated,
    same_size,
    vertical_datum_code,
    wkt_of,
)
from urbanlas.core.wkt import FOOT, US_FOOT, crs_from_wkt, unit_name
from urbanlas.formats.gdal import quiet_gdal
from urbanlas.formats.las.vlrs import Vlr, find

GEO_KEYS = ("LASF_Projection", 34735)
GEO_DOUBLES = ("LASF_Projection", 34736)
GEO_TEXT = ("LASF_Projection", 34737)
_TAGS = {GEO_KEYS: (3, 2), GEO_DOUBLES: (12, 8), GEO_TEXT: (2, 1)}
"""Each record's type as a TIFF tag, and the bytes in one value."""

_MODEL, _GEOGRAPHIC, _PROJECTED, _PROJECTION, _METHOD, _LINEAR_UNIT = 1024, 2048, 3072, 3074, 3075, 3076
_VERTICAL, _VERTICAL_DATUM, _VERTICAL_UNIT = 4096, 4098, 4099
_USER_DEFINED = 32767
_UNITS = {9001: 1.0, 9002: FOOT, 9003: US_FOOT}
_DATUMS_AS_SYSTEMS = range(5101, 5113)
"""GeoTIFF 1.0 listed these datums as vertical systems. Each one's system has a code 600 higher."""

Keys = dict[int, int]


def crs_from_keys(records: Sequence[Vlr], doubts: list[str]) -> Crs | None:
    """Return what the keys state, or None. Where they contradict each other, add a sentence to `doubts`."""
    keys = _keys(records)
    crs = _horizontal(records, keys, doubts)
    return crs and with_heights(crs, records, doubts)


def with_heights(crs: Crs, records: Sequence[Vlr], doubts: list[str]) -> Crs:
    """Return `crs` with the vertical system and unit that the keys state, if any."""
    keys = _keys(records)
    unit, system = _UNITS.get(keys.get(_VERTICAL_UNIT, 0)), _vertical_system(keys)
    if system is not None and system.to_json_dict().get("id"):
        coded = float(system.axis_info[0].unit_conversion_factor)
        if unit and not same_size(unit, coded):
            # Metres are what a writer puts when it does not know: most datums have a code only in metres.
            stated, unit = unit, coded if unit == 1 else unit
            doubts.append(
                f"gives Z the system {system.name}, in {unit_name(coded)}, and the unit {unit_name(stated)}. "
                f"It is taken in {unit_name(unit)}; if that is wrong, give --vertical-units."
            )
        unit = unit or coded
    if unit is None and system is None:
        return crs
    return restated(replace(crs, vertical=unit or crs.vertical, vertical_stated=bool(unit)), system)


def key_records(crs: Crs) -> tuple[list[Vlr], bool]:
    """Return the records that state `crs`, and whether EPSG codes sum it up."""
    horizontal, *vertical = parts(lookup(crs.definition))
    code = epsg_code(horizontal.to_2d())
    if code is None or not (horizontal.is_projected or horizontal.is_geographic):
        return _written_by_gdal(crs.definition), False
    keys = {_MODEL: 2, _GEOGRAPHIC: code} if crs.geographic else {_MODEL: 1, _PROJECTED: code}
    for system in vertical:
        keys[_VERTICAL] = epsg_code(system) or _USER_DEFINED
        if keys[_VERTICAL] == _USER_DEFINED and (datum := vertical_datum_code(system)):
            keys[_VERTICAL_DATUM] = datum
    for unit, metres in _UNITS.items():
        if not crs.geographic and same_size(crs.horizontal, metres):
            keys[_LINEAR_UNIT] = unit
        if same_size(crs.vertical, metres):
            keys[_VERTICAL_UNIT] = unit
    entries = [number for key in sorted(keys) for number in (key, 0, 1, keys[key])]
    directory = struct.pack(f"<{4 + len(entries)}H", 1, 1, 0, len(keys), *entries)
    return [Vlr.new(GEO_KEYS, "GeoTIFF keys", directory)], True


def _keys(records: Sequence[Vlr]) -> Keys:
    directory = find(records, GEO_KEYS)
    data = directory.data[8 : len(directory.data) // 8 * 8] if directory else b""
    return {key: value for key, place, _, value in struct.iter_unpack("<4H", data) if place == 0 and value}


def _system(code: int | None) -> Any:
    """Return the `pyproj.CRS` with this EPSG code, or None."""
    with suppress(UrbanlasError):
        return lookup(f"EPSG:{code}") if code and 1024 <= code < _USER_DEFINED else None
    return None


def _horizontal(records: Sequence[Vlr], keys: Keys, doubts: list[str]) -> Crs | None:
    unit = _UNITS.get(keys.get(_LINEAR_UNIT, 0))
    code, system = keys.get(_PROJECTED), _system(keys.get(_PROJECTED))
    own_projection = bool(keys.keys() & {_PROJECTION, _METHOD})
    geographic = code is None and keys.get(_MODEL, 2 if _GEOGRAPHIC in keys and not unit else 1) == 2
    base = _system(keys.get(_GEOGRAPHIC))
    # Some writers put any system's code under the geographic key.
    if code is None and base and (geographic or not (base.is_geographic or own_projection)):
        code, system, base = keys[_GEOGRAPHIC], base, None
    if system is None or (system.is_vertical and not system.is_compound):
        wkt = _read_by_gdal(records) if geographic or own_projection else ""
        return _defined(wkt) or (
            Crs(geographic=True) if geographic else Crs("", unit, unit) if unit else None
        )

    crs = replace(crs_from_wkt(system.to_wkt()), definition=f"EPSG:{code}")
    if not system.is_projected:
        return crs
    if keys.get(_MODEL) == 2:
        doubts.append(f"calls its coordinates degrees, but names {system.name}, in which they are taken.")
    other_base = base is not None and not base.equals(system.geodetic_crs, ignore_axis_order=True)
    other_unit = _LINEAR_UNIT in keys and not (unit and same_size(unit, crs.horizontal))
    if not (other_base or other_unit or own_projection):
        return crs
    read = _defined(_read_by_gdal(records))
    if read is None or read.geographic or not read.definition.startswith("PROJ"):
        read = restated(replace(crs, horizontal=unit, vertical=unit)) if unit else crs
    if not same_size(read.horizontal, crs.horizontal):
        doubts.append(
            f"names EPSG:{code}, which is in {unit_name(crs.horizontal)}, and the unit "
            f"{unit_name(read.horizontal)}, in which X and Y are taken, as GDAL and PDAL take them. If that "
            f"is wrong, give --crs EPSG:{code}."
        )
    return read


def _defined(wkt: str) -> Crs | None:
    with suppress(UrbanlasError):
        return crs_from_wkt(wkt) if wkt else None
    return None


def _vertical_system(keys: Keys) -> Any:
    code = keys.get(_VERTICAL, 0)
    system = _system(code + 600 if code in _DATUMS_AS_SYSTEMS else code)
    if system is not None and system.is_vertical and not system.is_compound:
        return system
    known = keys.get(_VERTICAL_DATUM, _USER_DEFINED) != _USER_DEFINED
    return heights_above(keys[_VERTICAL_DATUM]) if known else None


def _read_by_gdal(records: Sequence[Vlr]) -> str:
    """Return the horizontal WKT of keys that no code sums up, by showing them to GDAL in a TIFF."""
    # One pixel: its size, its depth, grey, and the place and length of its byte.
    plain = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    entries = [struct.pack("<HHII", tag, 4, 1, value) for tag, value in plain.items()]
    body = bytes(8)
    for key, (kind, width) in _TAGS.items():
        if (record := find(records, key)) and record.data:
            data = record.data.replace(b"\0", b"|").ljust(8) + b"\0" if key == GEO_TEXT else record.data
            entries.append(struct.pack("<HHII", key[1], kind, len(data) // width, 8 + len(body)))
            body += data + bytes(len(data) % 2)
    tiff = struct.pack("<2sHI", b"II", 42, 8 + len(body)) + body
    tiff += struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4)
    with (
        suppress(UrbanlasError, ValueError),
        quiet_gdal("", "read") as rasterio,
        rasterio.MemoryFile(tiff) as memory,
        memory.open() as image,
    ):
        wkt = str(image.crs.to_wkt()) if image.crs else ""
        return wkt_of(lookup(wkt).sub_crs_list[0]) if wkt.startswith("COMP") else wkt
    return ""


def _written_by_gdal(definition: str) -> list[Vlr]:
    """Return the keys that GDAL puts in a TIFF of this system; none if it cannot."""
    profile = {"driver": "GTiff", "width": 1, "height": 1, "count": 1, "dtype": "uint8", "crs": definition}
    with (
        suppress(UrbanlasError, ValueError),
        quiet_gdal("", "write") as rasterio,
        rasterio.MemoryFile() as file,
    ):
        file.open(**profile, endianness="little", geotiff_version="1.0").close()
        tiff = bytes(file.read())
        start = struct.unpack_from("<I", tiff, 4)[0]
        entries = tiff[start + 2 :][: 12 * struct.unpack_from("<H", tiff, start)[0]]
        found = {tag: (count, at) for tag, _, count, at in struct.iter_unpack("<HHII", entries)}
        return [
            Vlr.new(key, "GeoTIFF keys", tiff[found[key[1]][1] :][: found[key[1]][0] * width])
            for key, (_, width) in _TAGS.items()
            if key[1] in found
        ]
    return []
