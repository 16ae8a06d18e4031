"""The coordinate system of a LAS file, from whichever of its records state one."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.proj import crs_from_text, lookup, restated, same_crs, wkt_of
from urbanlas.core.wkt import crs_from_wkt, crs_name, misleads_proj, vertical_code
from urbanlas.formats.las.geokeys import (
    GEO_DOUBLES,
    GEO_KEYS,
    GEO_TEXT,
    crs_from_keys,
    key_records,
    with_heights,
)
from urbanlas.formats.las.vlrs import MAX_VLR_SIZE, Vlr, find

WKT = ("LASF_Projection", 2112)
_WKT2 = ("LASF_Projection", 4224)
_PROJJSON = ("PDAL", 4225)
_LIBLAS_WKT = ("liblas", 2112)
KEY_RECORDS = {GEO_KEYS, GEO_DOUBLES, GEO_TEXT}
CRS_RECORDS = {WKT, _WKT2, _PROJJSON, _LIBLAS_WKT, *KEY_RECORDS}


class StatedCrs(NamedTuple):
    """What a file's records say."""

    crs: Crs | None
    doubts: tuple[str, ...] = ()
    """Where they contradict each other or cannot be read: sentences that go on from the file's name."""


def read_crs(records: Sequence[Vlr], prefer_wkt: bool) -> StatedCrs:
    """Return what the records say. As in PDAL, WKT 2 and PROJJSON come first, and then the header chooses
    between WKT and keys. Unlike there, the other serves if the chosen one is missing."""
    return _read(tuple(Vlr(each.head, each.data) for each in records if each.key in CRS_RECORDS), prefer_wkt)


@lru_cache(maxsize=16)  # A survey's tiles repeat one another's records.
def _read(records: tuple[Vlr, ...], prefer_wkt: bool) -> StatedCrs:
    doubts: list[str] = []
    newer, older = _from_text(records, _WKT2, _PROJJSON), _from_text(records, WKT, _LIBLAS_WKT)
    from_text, from_keys = newer or older, crs_from_keys(records, doubts)
    uses_keys = from_keys and not (from_text and (newer or prefer_wkt or not from_keys.definition))
    crs = from_keys if uses_keys else from_text
    if crs is None:
        damaged = (record := find(records, WKT)) and record.data.strip(b"\0 '\"")
        return StatedCrs(None, ("has a WKT record that cannot be read.",) if damaged else ())
    if not uses_keys:
        doubts.clear()
        if not crs.vertical_stated:
            crs = with_heights(crs, records, doubts)
    for other in (older, from_keys, from_text):
        if other and other.definition and not _agree(crs, other):
            form = "GeoTIFF keys" if uses_keys else "WKT"
            doubts.append(
                f"has records that disagree: {crs_name(crs)}, and {crs_name(other)}. The first is used, from "
                f"its {form}; if that is wrong, give --crs."
            )
            break
    return StatedCrs(crs, tuple(doubts))


def _agree(one: Crs, other: Crs) -> bool:
    if not (one.vertical_stated and other.vertical_stated):
        other = Crs(other.definition, other.horizontal, one.vertical, other.geographic)
    return same_crs(one, other, datums=False)


def _from_text(records: Sequence[Vlr], *keys: tuple[str, int]) -> Crs | None:
    for record in filter(None, (find(records, key) for key in keys)):
        text = record.data.partition(b"\0")[0].decode(errors="replace")
        with suppress(UrbanlasError):
            crs = crs_from_text(text) if record.key == _PROJJSON else crs_from_wkt(text)
            if crs.definition:
                return restated(crs, _vertical_system(text)) if misleads_proj(text) else crs
    return None


def _vertical_system(wkt: str) -> Any:
    with suppress(UrbanlasError):
        system = lookup(vertical_code(wkt) or "")
        return system if system.is_vertical else None
    return None


def crs_records(crs: Crs, as_wkt: bool) -> list[Vlr]:
    """Return records that state `crs`: WKT, or GeoTIFF keys, with WKT too if no EPSG code sums them up."""
    keys: list[Vlr] = []
    if not as_wkt:
        with suppress(UrbanlasError):
            keys, is_coded = key_records(crs)
            if is_coded:
                return keys
    wkt = crs.definition if crs.definition.endswith("]") else wkt_of(lookup(crs.definition))
    if len(wkt.encode()) >= MAX_VLR_SIZE:
        raise UrbanlasError("the coordinate system's WKT is too long for a LAS record.")
    return [*keys, Vlr.new(WKT, "OGC WKT", wkt.encode() + b"\0")]
