"""The rules on each point file: its header, its CRS, and what its points are marked with."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from urbanlas.acceptance.findings import (
    FAIL,
    LISTED,
    PASS,
    RuleFinding,
    UnmeasurableError,
    at_most,
    counted_points,
    faulty_files,
    several,
)
from urbanlas.acceptance.measuring import MeasuredDelivery
from urbanlas.acceptance.scan import FileTally
from urbanlas.core.classes import HIGH_NOISE, LOW_NOISE, class_name
from urbanlas.core.crs import Crs
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.map_scale import is_used_at
from urbanlas.core.proj import lookup, parts
from urbanlas.core.wkt import crs_name, is_geocentric, unit_name
from urbanlas.formats.las.crs import WKT
from urbanlas.formats.las.fields import FIRST_EXTENDED_FORMAT
from urbanlas.formats.las.header import STANDARD_TIME_BIT, WEEK, WKT_BIT, LasHeader
from urbanlas.formats.las.vlrs import find
from urbanlas.formats.specification import ClassRule, CountRule, CrsRule, PointFormatRule, VersionRule

_WKT_1 = (b"COMPD_CS", b"PROJCS", b"GEOGCS", b"GEOCCS", b"LOCAL_CS")


def readable(found: MeasuredDelivery, _: Any) -> RuleFinding:
    """Unreadable files."""
    faults = {
        path: [error.removeprefix(f"{path}: ").rstrip(".")] for path, error in sorted(found.errors.items())
    }
    return faulty_files(faults, "The other rules leave them out." * bool(faults))


def header(found: MeasuredDelivery, _: Any) -> RuleFinding:
    """Headers that do not match their points."""
    return faulty_files(_each(found, _header_faults))


def las_version(found: MeasuredDelivery, rule: VersionRule) -> RuleFinding:
    """LAS version."""
    versions = _each(found, lambda tally: version_of(tally.header))
    details = [
        {"file": path, "text": f"LAS {each}"} for path, each in versions.items() if each != rule.equals
    ]
    value = ", ".join(sorted(set(versions.values())))
    return RuleFinding(FAIL if details else PASS, value, "", rule.equals, "=", details=details[:LISTED])


def point_format(found: MeasuredDelivery, rule: PointFormatRule) -> RuleFinding:
    """Point format."""
    formats = _each(found, lambda tally: tally.header.point_format)
    details = [
        {"file": path, "text": f"format {each}"} for path, each in formats.items() if each < rule.least
    ]
    return RuleFinding(
        FAIL if details else PASS, min(formats.values()), "", rule.least, ">=", "", details[:LISTED]
    )


def gps_time(found: MeasuredDelivery, _: Any) -> RuleFinding:
    """Files without adjusted standard GPS time."""

    def faults(tally: FileTally) -> Iterator[str]:
        first, last = tally.times
        kind = time_type(tally.header)
        if kind == "GPS week time" and first > 2 * WEEK:
            yield "its times look adjusted, but the header marks them as week time"
        elif kind != "adjusted GPS time":
            yield f"it has {kind}"
        elif tally.header.count and first == last == 0:
            yield "all its times are 0"
        elif 0 <= first <= last <= WEEK:
            yield "its times are marked as adjusted, but look like seconds of the week"

    return faulty_files(_each(found, faults))


def crs(found: MeasuredDelivery, rule: CrsRule) -> RuleFinding:
    """Files with a missing or faulty CRS."""
    return faulty_files(_each(found, lambda tally: _crs_faults(tally, rule)))


def agreement(found: MeasuredDelivery, _: Any) -> RuleFinding:
    """Files that differ from the others."""
    frame = found.frame

    def traits(tally: FileTally) -> tuple[str, ...]:
        system = "no CRS"
        if tally.crs and tally.crs.definition:
            system = describe_crs(frame.crs if frame.admits(tally.crs) else tally.crs)
            if not frame.admits(tally.crs) and system == describe_crs(frame.crs):
                system += " with other parameters"
        own = tally.header
        return system, f"LAS {version_of(own)}", f"point format {own.point_format}", time_type(own)

    each = _each(found, traits)
    usual = [Counter(column).most_common(1)[0][0] for column in zip(*each.values(), strict=True)]
    return faulty_files(
        {
            path: [f"it has {a}, and the others {b}" for a, b in zip(own, usual, strict=True) if a != b]
            for path, own in each.items()
        }
    )


def return_numbers(found: MeasuredDelivery, rule: CountRule) -> RuleFinding:
    """Invalid return numbers."""
    counts = _each(found, lambda tally: int(tally.returns[:, 0].sum() + np.triu(tally.returns, 1).sum()))
    return counted_points(counts, rule.most)


def source_ids(found: MeasuredDelivery, rule: CountRule) -> RuleFinding:
    """Points with no strip ID."""
    return counted_points(_each(found, lambda tally: tally.without_source), rule.most)


def classes(found: MeasuredDelivery, rule: ClassRule) -> RuleFinding:
    """Classes that are missing or not allowed."""
    counts = _each(found, lambda tally: tally.classes[0])
    total = np.sum(list(counts.values()), axis=0)
    details = [
        {"text": f"no point has class {code} ({class_name(code)})", "class": code, "points": 0}
        for code in rule.required
        if not total[code]
    ]
    for code in np.flatnonzero(total).tolist():
        if code in rule.forbidden or (rule.allowed is not None and code not in rule.allowed):
            paths = [path for path in counts if counts[path][code]]
            where = paths[0] + f" and {several(len(paths) - 1, 'other file')}" * (len(paths) > 1)
            text = f"class {code} ({class_name(code)}) on {several(total[code], 'point')}, in {where}"
            details.append({"text": text, "class": code, "points": int(total[code])})
    return at_most(len(details), 0, "", details=details)


def withheld_noise(found: MeasuredDelivery, rule: CountRule) -> RuleFinding:
    """Noise that is not withheld."""
    counts = _each(found, lambda tally: int(tally.classes[0, [LOW_NOISE, HIGH_NOISE]].sum()))
    return counted_points(counts, rule.most)


def overlap_flag(found: MeasuredDelivery, rule: CountRule) -> RuleFinding:
    """Points with the overlap flag."""
    return counted_points(_each(found, lambda tally: tally.overlap_flags), rule.most)


def duplicates(found: MeasuredDelivery, rule: CountRule) -> RuleFinding:
    """Duplicate points in a file."""
    counts = _each(found, lambda tally: tally.duplicates)
    if not any(counts.values()) and any(tally.is_scattered for tally in found.tallies):
        raise UnmeasurableError("Some points are too scattered to compare.")
    return counted_points(counts, rule.most)


def version_of(own: LasHeader) -> str:
    """Return a file's LAS version, as in "1.4"."""
    return f"1.{own.block['minor_version']}"


def time_type(own: LasHeader) -> str:
    """Return what a file's times count from, in words."""
    if "GpsTime" not in own.layout.fields:
        return "no GPS time"
    return "adjusted GPS time" if own.block["global_encoding"] & STANDARD_TIME_BIT else "GPS week time"


def describe_crs(system: Crs) -> str:
    """Return a system's name and its units."""
    plan, heights = (
        "degrees" if system.geographic else unit_name(system.horizontal),
        unit_name(system.vertical),
    )
    return f"{crs_name(system)}, in {plan}" + f", heights in {heights}" * (heights != plan)


def has_heights(system: Crs) -> bool:
    """Return whether a system names the datum that its heights count from."""
    with suppress(UrbanlasError):
        found = parts(lookup(system.definition))
        return len(found) > 1 and not found[1].name.lower().startswith(("unknown", "unnamed"))
    return False


def _each(found: MeasuredDelivery, measure: Callable[[FileTally], Any]) -> dict[str, Any]:
    if not found.tallies:
        raise UnmeasurableError(
            "No point file could be read." if found.files.points else "No points were given."
        )
    return {tally.header.path: measure(tally) for tally in found.tallies}


def _header_faults(tally: FileTally) -> Iterator[str]:
    own, block = tally.header, tally.header.block
    for i, axis in enumerate("XYZ" if own.count else ""):
        ends = zip(
            ("highest", "lowest"), block["extent"][2 * i :], (tally.most[i], tally.least[i]), strict=False
        )
        for end, stated, true in ends:
            # Some writers take the bounds before they round the coordinates.
            if not abs(stated - true) <= 1.001 * abs(block["scales"][i]):
                yield f"the {end} {axis} is {true:.12g}, and the header says {stated:.12g}"
    is_new = block["minor_version"] >= 4
    stated = list(block["returns" if is_new else "legacy_returns"])
    true = tally.returns.sum(axis=0)[1 : len(stated) + 1].tolist()
    for number, (said, counted) in enumerate(zip(stated, true, strict=True), 1):
        if said != counted:
            yield f"it has {counted:,} points of return {number}, and the header says {said:,}"
            break
    legacy = [block["legacy_count"], *block["legacy_returns"]]
    if own.point_format >= FIRST_EXTENDED_FORMAT and not is_new:
        yield f"LAS {version_of(own)} has no point format {own.point_format}"
    elif own.point_format >= FIRST_EXTENDED_FORMAT and any(legacy):
        yield f"the legacy point counts must be 0 in point format {own.point_format}"
    elif is_new and legacy[0] not in (0, block["count"]):
        yield f"it counts {block['count']:,} points, but {legacy[0]:,} in the legacy field"
    spare = own.tail[0].size if own.tail and not own.tail[0].head else 0
    if spare >= own.layout.size and not own.compressed and not block["waveform_start"]:
        yield f"{spare:,} bytes follow the {own.count:,} points that the header counts"


def _crs_faults(tally: FileTally, rule: CrsRule) -> Iterator[str]:
    """What the file itself states is judged, whatever the flags say."""
    own = tally.header
    yield from (doubt.partition(" The first is used")[0].rstrip(".") for doubt in own.stated.doubts)
    if not (own.crs and own.crs.definition):
        yield "it states no CRS"
        return
    try:
        system = parts(lookup(own.crs.definition))[0]
    except UrbanlasError:
        yield "PROJ cannot read its CRS"
        return
    if is_geocentric(own.crs):
        yield "it is geocentric, so Z is no height"
    elif tally.middle and not _lies_in(system, *tally.middle):
        yield f"its points lie far from where {system.name} is used"
    if rule.wkt or own.point_format >= FIRST_EXTENDED_FORMAT:
        if not (record := find(own.records, WKT)):
            yield "its CRS is not stored as WKT"
        elif not own.block["global_encoding"] & WKT_BIT:
            yield "the header's WKT bit is not set"
        elif rule.wkt and not record.data.lstrip().upper().startswith(_WKT_1):
            yield "its CRS is not WKT 1"
    if rule.vertical and not has_heights(own.crs):
        yield "its CRS has no vertical part"


def _lies_in(system: Any, x: float, y: float) -> bool:
    from pyproj import Transformer

    if not (system.is_projected or system.is_geographic):
        return True
    try:
        angles = Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform(x, y)
    except RuntimeError:  # PROJ cannot undo this projection.
        return True
    longitude, latitude = (
        math.degrees(a * system.geodetic_crs.axis_info[0].unit_conversion_factor) for a in angles
    )
    return abs(longitude) <= 360 and abs(latitude) <= 90 and is_used_at(system, longitude, latitude)
