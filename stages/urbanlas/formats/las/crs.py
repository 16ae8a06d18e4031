"""The coordinate system of a LAS file: WKT, or GeoTIFF keys. PROJ is loaded only where the file needs it."""

import struct
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError, UsageError
from urbanlas.core.wkt import FOOT, US_FOOT, crs_from_wkt, states_vertical_unit
from urbanlas.formats.las.vlrs import MAX_VLR_SIZE, Vlr, find

WKT = ("LASF_Projection", 2112)
GEO_KEYS = ("LASF_Projection", 34735)
_GEO_DOUBLES = ("LASF_Projection", 34736)
_GEO_TEXT = ("LASF_Projection", 34737)
_LIBLAS_WKT = ("liblas", 2112)
CRS_RECORDS = {WKT, GEO_KEYS, _GEO_DOUBLES, _GEO_TEXT, _LIBLAS_WKT}

_MODEL, _GEOGRAPHIC, _PROJECTED, _LINEAR_UNIT, _VERTICAL, _VERTICAL_UNIT = 1024, 2048, 3072, 3076, 4096, 4099
_PROJECTION, _METHOD = 3074, 3075
_USER_DEFINED = 32767
_UNITS = {9001: 1.0, 9002: FOOT, 9003: US_FOOT}


def read_crs(records: Sequence[Vlr], prefer_wkt: bool) -> Crs | None:
    """Return what the records say, or None. Where WKT and keys are both there, the header chooses."""
    keys = _geo_keys(records)
    from_wkt = _from_wkt(records, keys)
    if from_wkt and prefer_wkt:
        return from_wkt
    from_keys = _from_keys(records, keys)
    return from_keys if from_keys and (from_keys.definition or not from_wkt) else from_wkt


def crs_from_text(text: str) -> Crs:
    """Return the coordinate system that a user named, as WKT, "EPSG:n" or anything else that PROJ reads."""
    return crs_from_wkt(_wkt(_lookup(text)))


def crs_records(crs: Crs, as_wkt: bool) -> list[Vlr]:
    """Return records that state `crs`: GeoTIFF keys if wanted and it has an EPSG code, else WKT."""
    if not as_wkt and (keys := _keys_of(crs)):
        entries = [number for key in sorted(keys) for number in (key, 0, 1, keys[key])]
        directory = struct.pack(f"<{4 + len(entries)}H", 1, 1, 0, len(keys), *entries)
        return [Vlr.new(GEO_KEYS, "GeoTIFF keys", directory)]
    wkt = crs.definition if crs.definition.endswith("]") else _wkt(_lookup(crs.definition))
    if len(wkt.encode()) >= MAX_VLR_SIZE:
        raise UrbanlasError("the coordinate system's WKT is too long for a LAS record.")
    return [Vlr.new(WKT, "OGC WKT", wkt.encode() + b"\0")]


def same_crs(one: Crs, other: Crs) -> bool:
    """Return whether coordinates mean the same in both, however each is spelt."""
    units = zip(one.units(), other.units(), strict=True)
    if one.geographic != other.geographic or any(abs(a / b - 1) > 1e-7 for a, b in units):
        return False
    if one.definition == other.definition or not (one.definition and other.definition):
        return one.definition == other.definition
    try:
        systems = [_parts(_lookup(crs.definition)) for crs in (one, other)]
    except UsageError:
        return False
    # A vertical system counts only if both state one.
    return all(
        a.equals(b, ignore_axis_order=True) or (_code(a) is not None and _code(a) == _code(b))
        for a, b in zip(*systems, strict=False)
    )


def crs_name(crs: Crs) -> str:
    """Return a short name for messages."""
    return crs.definition.split('"')[1] if '"' in crs.definition else crs.definition or "no CRS"


def _geo_keys(records: Sequence[Vlr]) -> dict[int, int]:
    directory = find(records, GEO_KEYS)
    data = directory.data[8 : len(directory.data) // 8 * 8] if directory else b""
    return {key: value for key, place, _, value in struct.iter_unpack("<4H", data) if place == 0 and value}


def _from_wkt(records: Sequence[Vlr], keys: dict[int, int]) -> Crs | None:
    for key in (WKT, _LIBLAS_WKT):
        if record := find(records, key):
            with suppress(UrbanlasError):
                crs = crs_from_wkt(record.data.partition(b"\0")[0].decode(errors="replace"))
                if not crs.definition:
                    continue
                if keys.get(_VERTICAL_UNIT) in _UNITS and not states_vertical_unit(crs.definition):
                    return replace(crs, vertical=_UNITS[keys[_VERTICAL_UNIT]])
                return crs
    return None


def _from_keys(records: Sequence[Vlr], keys: dict[int, int]) -> Crs | None:
    unit = _UNITS.get(keys.get(_LINEAR_UNIT, 0))
    geographic = (
        _PROJECTED not in keys and keys.get(_MODEL, 2 if _GEOGRAPHIC in keys and not unit else 1) == 2
    )
    code = keys.get(_GEOGRAPHIC if geographic else _PROJECTED, _USER_DEFINED)
    coded = 1024 <= code < _USER_DEFINED
    crs: Crs | None
    if geographic:
        crs = Crs(f"EPSG:{code}" if coded else _read_by_gdal(records), geographic=True)
    elif coded and unit == 1:
        crs = Crs(f"EPSG:{code}")
    else:
        crs = _from_code(code) if coded else None
        # A system of the producer's own, or a metric code with a key that turns it into feet.
        overridden = crs and unit and abs(crs.horizontal / unit - 1) > 1e-7
        if overridden or (not crs and keys.keys() & {_PROJECTION, _METHOD}):
            crs = crs_from_wkt(_read_by_gdal(records))
        if unit:
            crs = Crs(crs.definition if crs else "", unit, unit)
    if crs is None or not (crs.definition or unit or geographic):
        return None
    vertical = _UNITS.get(keys.get(_VERTICAL_UNIT, 0))
    if vertical is None and _VERTICAL in keys and (system := _from_code(keys[_VERTICAL])):
        vertical = system.vertical
    return replace(crs, vertical=vertical or crs.vertical)


def _from_code(code: int) -> Crs | None:
    try:
        return replace(crs_from_text(f"EPSG:{code}"), definition=f"EPSG:{code}")
    except UrbanlasError:
        return None


def _read_by_gdal(records: Sequence[Vlr]) -> str:
    """Return the WKT of keys that no EPSG code sums up, by showing them to GDAL in a TIFF of one pixel."""
    from rasterio.errors import CRSError, RasterioError
    from rasterio.io import MemoryFile

    plain = {
        256: 1,
        257: 1,
        258: 8,
        262: 1,
        273: 8,
        279: 1,
    }  # size, depth, grey, the pixel's place and length
    entries = [struct.pack("<HHII", tag, 4, 1, value) for tag, value in plain.items()]
    body = bytes(8)
    for key, kind, width in ((GEO_KEYS, 3, 2), (_GEO_DOUBLES, 12, 8), (_GEO_TEXT, 2, 1)):
        if (record := find(records, key)) and record.data:
            data = record.data.replace(b"\0", b"|") + bytes(8) if key == _GEO_TEXT else record.data
            entries.append(struct.pack("<HHII", key[1], kind, len(data) // width, 8 + len(body)))
            body += data + bytes(len(data) % 2)
    tiff = struct.pack("<2sHI", b"II", 42, 8 + len(body)) + body
    tiff += struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4)
    with warnings.catch_warnings(), suppress(RasterioError, CRSError, UnicodeError):
        warnings.simplefilter("ignore")  # The TIFF has no place on the map, and rasterio says so.
        with MemoryFile(tiff) as memory, memory.open() as image:
            return str(image.crs.to_wkt()) if image.crs else ""
    return ""


@lru_cache(maxsize=32)
def _lookup(text: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise UsageError(f'"{text[:80]}" is no known coordinate system. Give WKT or "EPSG:2154".') from None


def _wkt(system: Any) -> str:
    from pyproj.exceptions import CRSError

    with suppress(CRSError):  # LAS asks for WKT 1, which cannot express every system.
        if wkt := system.to_wkt("WKT1_GDAL"):
            return str(wkt)
    return str(system.to_wkt())


def _parts(system: Any) -> list[Any]:
    """Return the horizontal system, and the vertical one if there is one."""
    system = system.source_crs if system.is_bound else system
    return [part.source_crs if part.is_bound else part for part in system.sub_crs_list or [system]]


@lru_cache(maxsize=32)
def _code(system: Any) -> int | None:
    code = system.to_epsg()
    return code if code and code < _USER_DEFINED else None


def _keys_of(crs: Crs) -> dict[int, int]:
    horizontal, *vertical = map(_code, _parts(_lookup(crs.definition)))
    if horizontal is None:
        return {}
    keys = {_MODEL: 2, _GEOGRAPHIC: horizontal} if crs.geographic else {_MODEL: 1, _PROJECTED: horizontal}
    if vertical and vertical[0]:
        keys[_VERTICAL] = vertical[0]
    for code, metres in _UNITS.items():
        if not crs.geographic and abs(crs.horizontal / metres - 1) < 1e-7:
            keys[_LINEAR_UNIT] = code
        if abs(crs.vertical / metres - 1) < 1e-7:
            keys[_VERTICAL_UNIT] = code
    return keys
