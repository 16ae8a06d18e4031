"""Choosing an output's LAS version, point format, scaling, extra bytes and CRS, after its source."""

import datetime
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from urbanlas.core.crs import Crs
from urbanlas.core.errors import UsageError, suggest
from urbanlas.core.proj import lookup, wkt_of
from urbanlas.core.scene import Scene
from urbanlas.core.version import __version__
from urbanlas.formats.las.crs import CRS_RECORDS, KEY_RECORDS, WKT, crs_records, read_crs
from urbanlas.formats.las.encoding import DoesNotFitError, las_parts
from urbanlas.formats.las.fields import (
    EXTRA_TYPES,
    FIRST_EXTENDED_FORMAT,
    FORMAT_SIZES,
    WAVE_FORMATS,
    Extra,
    RecordLayout,
    standard_fields,
)
from urbanlas.formats.las.header import HEADER_SIZES, STANDARD_TIME_BIT, WEEK, WKT_BIT, HeaderBlock
from urbanlas.formats.las.output import Output
from urbanlas.formats.las.source import read_records
from urbanlas.formats.las.vlrs import EXTRA_BYTES, MAX_VLR_SIZE, WAVEFORMS, Vlr, find

LEAST_VERSION = (0, 0, 2, 2, 3, 3, 4, 4, 4, 4, 4)
"""The minor version that brought in each point format."""
_STEPS = 2**31 - 1

Setting = float | Literal["auto"] | None


def new_block() -> HeaderBlock:
    """Return the header of a LAS 1.4 file made today."""
    today = datetime.datetime.now(datetime.UTC).timetuple()
    return HeaderBlock.blank().having(
        global_encoding=WKT_BIT,
        system_id=b"OTHER",
        software_id=f"urbanlas {__version__}".encode(),
        creation_doy=today.tm_yday,
        creation_year=today.tm_year,
    )


def choose_format(scene: Scene, minor_version: int | None, lowest: int = 0) -> int:
    """Return the source's point format if it will do, else the least that holds the points' dimensions."""
    stored = {part.layout.point_format for part in las_parts(scene)}
    allowed = [n for n, least in enumerate(LEAST_VERSION) if minor_version is None or least <= minor_version]
    allowed = [n for n in allowed if n >= lowest]
    if len(stored) == 1 and stored <= set(allowed):
        return stored.pop()
    extended = max(stored, default=FIRST_EXTENDED_FORMAT) >= FIRST_EXTENDED_FORMAT
    waves = not stored.isdisjoint(WAVE_FORMATS)
    wanted = {"GpsTime", "Red", "Green", "Blue", "Infrared"}.intersection(scene.names)
    return min(
        allowed,
        key=lambda n: (
            (n >= FIRST_EXTENDED_FORMAT) != extended,
            (n in WAVE_FORMATS) != waves,
            len(wanted - standard_fields(n).keys()),
            FORMAT_SIZES[n],
        ),
    )


def choose_scaling(scene: Scene, axis: str, scale: Setting, offset: Setting) -> tuple[float, float]:
    """Return the scale and offset of an axis. "auto" means what PDAL's manual says."""
    fields = [part.layout.fields[axis] for part in las_parts(scene)]
    untouched = len(fields) == 1 and axis not in scene.changed
    if untouched and scale is None and offset is None:
        return fields[0].scale, fields[0].offset
    values = scene[axis]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    if not math.isfinite(high - low):
        raise DoesNotFitError(f"{axis} has a value that is not a number. Drop such points first.")
    degrees = scene.crs.geographic and axis != "Z"
    stored = las_parts(scene)[0].header.crs if fields and axis in scene.changed else None
    if stored and stored.geographic != scene.crs.geographic and axis != "Z":
        fields = []  # Reprojected: a step that suits metres is useless for degrees.
    step = min((field.scale for field in fields), key=abs, default=1e-8 if degrees else 0.001)
    step = step if scale is None or scale == "auto" else scale

    def fits(origin: float) -> bool:
        return max(abs(high - origin), abs(low - origin)) <= abs(step) * _STEPS

    if offset is None:
        middle = (low + high) / 2
        candidates = [field.offset for field in fields[:1]] + [round(middle, -3), round(middle, 0)]
        origin = next(filter(fits, candidates), candidates[-1])
    else:
        origin = low if offset == "auto" else offset
    if scale == "auto":
        return max(abs(high - origin), abs(low - origin)) / (_STEPS - 1) or 1.0, origin
    while scale is None and not fields and not fits(origin):
        step *= 10
    return step, origin


def choose_extras(scene: Scene, layout: RecordLayout, asked: Mapping[str, str]) -> RecordLayout:
    """Return `layout` with the sources' extra attributes, and then those that are asked for."""
    parts = las_parts(scene)
    extras = list(parts[0].layout.extras) if parts else []
    for part in parts[1:]:
        known = layout.with_extras(extras).fields.keys()
        extras += [extra for extra in part.layout.extras if extra.fields(0).keys() - known]
    types = {name: "" for name in scene.names if "all" in asked} | dict(asked)
    types.pop("all", None)
    stored = layout.with_extras(extras)
    for name, dtype in types.items():
        if name not in scene:
            raise DoesNotFitError(
                f'"extra_dims" names "{name}", which the points do not have.{suggest(name, scene.names)}'
            )
        field = stored.fields.get(name)
        if field is None:
            # Arrays from PDAL carry every standard dimension, used or not.
            if name in asked or name not in standard_fields(10) or scene[name].any():
                extras.append(_new_extra(scene, name, dtype))
        elif field.place >= stored.places[0]:
            too_narrow = name in scene.changed and field.misfit(scene[name]) is not None
            retyped = too_narrow or dtype not in ("", field.dtype)
            for i, extra in enumerate(stored.extras):
                if retyped and list(extra.fields(stored.places[i]).items()) == [(name, field)]:
                    extras[i] = _new_extra(scene, name, dtype)
    layout = layout.with_extras(
        [
            extra.without_range() if len(parts) > 1 or scene.changed & extra.fields(0).keys() else extra
            for extra in extras
        ]
    )
    if layout.size > MAX_VLR_SIZE:
        raise DoesNotFitError("the extra attributes are more than a LAS file can hold.")
    return layout


def _new_extra(scene: Scene, name: str, dtype: str) -> Extra:
    dtype = dtype or {"bool": "uint8", "float16": "float32"}.get(
        scene[name].dtype.name, scene[name].dtype.name
    )
    if dtype in EXTRA_TYPES and len(name.encode()) <= 32:
        extra = Extra.new(name, dtype)
        if name in extra.fields(0):
            return extra
    raise DoesNotFitError(
        f'"{name}" cannot be stored: it must be a number, named by up to 32 letters, digits and _.'
    )


def with_descriptors(output: Output) -> Output:
    """Describe the extra bytes anew if they changed, in one record, since readers heed no second one."""
    if output.layout.extras == (output.origin.layout.extras if output.origin else ()):
        return output
    data = b"".join(extra.descriptor for extra in output.layout.extras)
    if len(data) > MAX_VLR_SIZE:
        raise DoesNotFitError(f"{len(output.layout.extras)} extra attributes are more than LAS can describe.")
    old = find(output.vlrs, EXTRA_BYTES)
    new = old.holding(data) if old else Vlr.new(EXTRA_BYTES, "Extra bytes", data)
    vlrs = [new if vlr is old else vlr for vlr in output.vlrs if vlr is old or vlr.key != EXTRA_BYTES]
    tail = [piece for piece in output.tail if piece.key != EXTRA_BYTES]
    return replace(output, vlrs=vlrs if old else [*vlrs, new], tail=tail)


def with_version(output: Output, minor: int) -> Output:
    """Return the output as another version of LAS. Before 1.4, extended records go before the points."""
    old = output.block
    if minor == old["minor_version"]:
        return output
    shared = min(HEADER_SIZES[minor], HEADER_SIZES[old["minor_version"]])
    raw = (old.raw[:25] + bytes([minor]) + old.raw[26:shared]).ljust(HEADER_SIZES[minor], b"\0")
    flags = old["global_encoding"] & (0, 0, 0x1, 0xF, 0xFFFF)[minor]
    block = HeaderBlock(raw).having(header_size=len(raw), global_encoding=flags)
    vlrs, tail = list(output.vlrs), []
    for piece in output.tail:
        if minor >= 4 or not piece.head or (minor == 3 and piece.key == WAVEFORMS):
            tail.append(piece)
        elif piece.unread or len(piece.data) > MAX_VLR_SIZE:
            user, number = piece.key
            raise DoesNotFitError(f'the record "{user}" {number} is too large for LAS 1.{minor}. Write 1.4.')
        else:
            vlrs.append(piece.holding(piece.data))
    return replace(output, block=block, vlrs=vlrs, tail=tail, same_points=False)


def with_crs(output: Output, crs: Crs) -> Output:
    """State `crs`, unless the records already do so in a form that the version and point format allow."""
    origin, records = output.origin, [*output.vlrs, *output.tail]
    as_wkt = output.block["minor_version"] >= 4
    marked = output.block.having(global_encoding=output.block["global_encoding"] | (WKT_BIT if as_wkt else 0))
    raised = origin is not None and output.layout.point_format >= FIRST_EXTENDED_FORMAT > origin.point_format
    if not crs.definition:
        return replace(output, block=marked) if raised else output
    if origin and origin.crs and origin.crs.definition == (crs.overruled or crs.definition):
        if not raised and (as_wkt or origin.block["minor_version"] < 4):
            return output
        # From now on, other software reads only one kind of record.
        heeded = [record for record in records if record.key in ({WKT} if raised else KEY_RECORDS)]
        if read_crs(heeded, raised).crs == crs:
            return replace(output, block=marked)
    return replace(
        output,
        block=marked,
        vlrs=[vlr for vlr in output.vlrs if vlr.key not in CRS_RECORDS] + crs_records(crs, as_wkt),
        tail=[piece for piece in output.tail if piece.key not in CRS_RECORDS],
    )


def made_valid(output: Output, crs: Crs) -> Output:
    """Have the counts and the extent worked out anew, and mark times that cannot be of a week as standard.

    From format 6 on, state `crs` as WKT 1 alone.
    """
    output, origin = replace(output, same_points=False), output.origin
    if origin and origin.count and "GpsTime" in origin.layout.fields and output.block["minor_version"] >= 2:
        times = origin.layout.fields["GpsTime"].decode(read_records(origin, 0, 1000))
        if np.median(np.abs(times)) > 2 * WEEK:
            output = _with_flag(output, STANDARD_TIME_BIT)
    if output.layout.point_format < FIRST_EXTENDED_FORMAT:
        return output
    output = _with_flag(output, WKT_BIT)
    if not crs.definition:
        return output
    with suppress(UsageError):
        is_wkt1 = crs.definition.startswith(("COMPD_CS", "PROJCS", "GEOGCS"))
        crs = crs if is_wkt1 else replace(crs, definition=wkt_of(lookup(crs.definition)))
    vlrs, tail = (
        [each for each in part if each.key not in CRS_RECORDS] for part in (output.vlrs, output.tail)
    )
    return replace(output, vlrs=vlrs + crs_records(crs, as_wkt=True), tail=tail)


def _with_flag(output: Output, bit: int) -> Output:
    return replace(output, block=output.block.having(global_encoding=output.block["global_encoding"] | bit))


def unchanged(scene: Scene, total: int | None, *names: str) -> bool:
    """Return whether the scene, or the `total` points that it stands for, is all of one file, with these
    dimensions as they were stored."""
    parts = las_parts(scene)
    if len(parts) != 1 or (len(scene) if total is None else total) != parts[0].header.count:
        return False
    return all(
        total is None and np.array_equal(scene[name], parts[0].decode(name), equal_nan=True)
        for name in names
        if name in scene.changed and name in parts[0].names
    )
